"""The deepinv subclasses, with deepinv's own physics, optimisers and trainer."""

import pytest
import torch
from problems import scene

import torch_blindinpaint as bi
from torch_blindinpaint.samples import sample_photograph

deepinv = pytest.importorskip("deepinv")

from torch_blindinpaint.integrations.deepinv import (  # noqa: E402
    BlindInpaintingDenoiser,
    BlindInpaintingReconstructor,
    RandomValuedNoise,
)

physics = deepinv.physics
CAMERA = torch.from_numpy(sample_photograph("camera"))
CLEAN = torch.stack([CAMERA[:, 100:148, 200:256], CAMERA[:, 130:178, 250:306]])
# Even-sized and lopsided, so that a flip or a shift by one pixel would show.
FILTER = torch.tensor([[0.0, 0, 0, 0], [1, 0, 0, 0], [3, 1, 0, 0], [6, 2, 1, 0]])[None, None] / 14


def psnr(image, clean=CLEAN):
    return -10 * (image - clean).square().mean().log10().item()


def test_the_classes_are_deepinvs_own():
    assert isinstance(BlindInpaintingDenoiser(), deepinv.models.Denoiser)
    assert isinstance(BlindInpaintingReconstructor(), deepinv.models.Reconstructor)
    assert isinstance(RandomValuedNoise(), physics.NoiseModel)


def test_noise_levels_and_seeds():
    model = physics.Denoising(RandomValuedNoise(0.3, rng=torch.Generator()))
    assert torch.equal(model(CLEAN, seed=1), model(CLEAN, seed=1))
    model.update(fraction=torch.tensor([0.1, 0.5]))
    shares = (model.clone()(CLEAN) != CLEAN).float().mean((1, 2, 3))
    assert shares.tolist() == pytest.approx([0.1, 0.5], abs=0.03)
    assert (model(CLEAN, fraction=0.0, sigma=0.1) - CLEAN).std() == pytest.approx(0.1, rel=0.05)


def test_noise_models_compose():
    both = RandomValuedNoise(0.0) * physics.GaussianNoise(0.1)
    assert (both(CLEAN) - CLEAN).std() == pytest.approx(0.1, rel=0.05)


def test_sigma_is_positional_and_per_sample():
    noisy, denoiser = RandomValuedNoise(0.2, 0.02)(CLEAN), BlindInpaintingDenoiser(method="tv")
    result = denoiser(noisy, torch.tensor([0.02, 0.2]).view(2, 1, 1, 1))
    assert torch.equal(result[:1], denoiser(noisy[:1], 0.02))
    assert torch.equal(result[1], bi.restore(noisy[1], "tv", sigma=torch.tensor(0.2).item()))
    assert psnr(denoiser(noisy)) > psnr(noisy) + 8


def test_no_channel_is_taken_for_alpha():
    noisy = RandomValuedNoise(0.2)(CLEAN)
    result = BlindInpaintingDenoiser(method="tv")(noisy.transpose(0, 1))
    assert psnr(result[0, 1], CLEAN[1]) > psnr(noisy[1], CLEAN[1]) + 8


def test_the_denoiser_as_a_plug_and_play_prior():
    model = physics.Denoising(RandomValuedNoise(0.2))
    solver = deepinv.optim.optim_builder(
        "PGD",
        prior=deepinv.optim.PnP(BlindInpaintingDenoiser(bi.AOP())),
        data_fidelity=deepinv.optim.L2(),
        params_algo={"stepsize": 1.0, "g_param": 0.02},
        max_iter=2,
    )
    noisy = model(CLEAN)
    assert psnr(solver(noisy, model)) > psnr(noisy) + 8


@pytest.mark.parametrize("layer", [None, bi.AOP(0.002, 0.13)], ids=["restore", "layer"])
@pytest.mark.parametrize("kind", ["valid", "reflect", "fft", "per sample", "gain"])
def test_the_blur_comes_from_the_physics(layer, kind):
    kernel = {"per sample": torch.cat([FILTER, FILTER.flip(-1)]), "gain": FILTER / 2}.get(
        kind, FILTER
    )
    if kind == "fft":
        model = physics.BlurFFT(CLEAN.shape[1:], kernel)
    else:
        model = physics.Blur(kernel, padding="valid" if kind == "valid" else "reflect")
    model.set_noise_model(RandomValuedNoise(0.1))
    result = BlindInpaintingReconstructor(layer)(model(CLEAN), model)
    assert result.shape == CLEAN.shape
    inside = (..., slice(4, -4), slice(4, -4))
    blurred = bi.blur(CLEAN, FILTER)
    assert psnr(result[inside], CLEAN[inside]) > psnr(blurred[inside], CLEAN[inside]) + 5


def test_a_filter_for_each_channel():
    clean = CLEAN.transpose(0, 1)
    model = physics.Blur(torch.cat([FILTER, FILTER.flip(-1)], 1), padding="reflect")
    blurred = model(clean)
    result = BlindInpaintingReconstructor()(RandomValuedNoise(0.1)(blurred), model)
    assert psnr(result, clean) > psnr(blurred, clean) + 3


@pytest.mark.parametrize("layer", [None, bi.AOP(0.005, 0.1)], ids=["restore", "layer"])
def test_missing_pixels_come_from_the_physics(layer):
    model = physics.Inpainting(CLEAN.shape[1:], 0.6, noise_model=RandomValuedNoise(0.1))
    assert psnr(BlindInpaintingReconstructor(layer)(model(CLEAN), model)) > 22


def linear_physics(name):
    """A physics for 16 × 16 pixels, and an image for it."""
    x = scene((16, 16))
    if name == "tomography":
        return physics.Tomography(16, 16, normalize=False), x
    if name == "mri":
        mask = (torch.arange(16) % 4 != 1).float().expand(16, 16)
        return physics.MRI(mask), torch.cat((x, x / 2), 1)
    if name == "volume":
        return physics.Denoising(), torch.stack([x] * 3, 2)
    halved = physics.Downsampling((1, 16, 16), "gaussian", 2)
    return (halved.stack(physics.Inpainting((1, 16, 16), 0.7)) if name == "stack" else halved), x


@pytest.mark.parametrize(
    ("name", "lambda1"), [("tomography", 0.02), ("mri", None), ("stack", 0.002), ("volume", None)]
)
def test_any_linear_physics_with_a_layer_or_without(name, lambda1):
    model, x = linear_physics(name)
    y = model.A(x)
    for part in y if name == "stack" else [y]:
        part += part.std() * 3 * (torch.rand_like(part) < 0.04) * (part != 0)
    layer = lambda1 and bi.AOP(lambda1, 0.06, inner_iterations=25)
    with torch.inference_mode():
        assert psnr(BlindInpaintingReconstructor(layer)(y, model), x) > 30


@pytest.mark.parametrize("kind", ["mri", "inpainting"])
def test_l_is_a_share_of_what_was_measured(kind):
    masks = []

    def record(f, trusted, u):
        masks.append(trusted)
        return torch.rand_like(u)

    model, x = linear_physics("mri")
    if kind == "inpainting":
        model = physics.Inpainting(x.shape[1:], model.mask[0])
    layer = bi.AOP(outlier_fraction=0.25, outer_iterations=2, inpaint=record)
    BlindInpaintingReconstructor(layer)(model(x), model)
    assert masks[-1].sum() == 0.75 * model.mask.expand_as(x).sum()


def test_the_learned_layer_is_told_sigma():
    noisy, layer = RandomValuedNoise(0.2, 0.04)(CLEAN), bi.LearnedAOP(1, (4,))
    expected = layer.solve(noisy, sigma=0.04).image
    assert torch.equal(BlindInpaintingDenoiser(layer)(noisy, 0.04), expected)


@pytest.mark.filterwarnings("ignore:The tuple format", "ignore:non_blocking_transfers")
def test_a_layer_trains_in_deepinvs_trainer():
    layer = bi.AOP(lambda1=0.3, learn=("lambda1",))
    model = BlindInpaintingReconstructor(layer)
    deepinv.Trainer(
        model,
        physics=physics.Denoising(RandomValuedNoise(0.2)),
        optimizer=torch.optim.Adam(model.parameters(), 0.1),
        train_dataloader=torch.utils.data.DataLoader(deepinv.datasets.TensorDataset(x=CLEAN)),
        online_measurements=True,
        epochs=1,
        device="cpu",
        save_path=None,
        verbose=False,
    ).train()
    assert layer.lambda1 < 0.29


def test_a_deepinv_denoiser_as_the_inpainting_step():
    noisy = RandomValuedNoise(0.2, 0.02)(CLEAN)
    denoiser = deepinv.models.TVDenoiser(n_it_max=20)
    result = bi.AOP(outlier_fraction=0.2, inpaint=bi.DenoiserStep(denoiser, 0.03))(noisy)
    assert psnr(result) > max(psnr(noisy) + 8, psnr(denoiser(noisy, 0.03)))


def test_what_cannot_be_done_is_refused():
    with pytest.raises(TypeError, match="must be a LinearPhysics, got Physics"):
        BlindInpaintingReconstructor()(CLEAN, physics.Physics(torch.square))
    with pytest.raises(ValueError, match="does not invert Downsampling"):
        BlindInpaintingReconstructor(bi.Despike())(CLEAN, physics.Downsampling((1, 96, 112), None))
    with pytest.raises(ValueError, match="does not deblur"):
        BlindInpaintingReconstructor(bi.LearnedAOP(1, (4,)))(CLEAN, physics.Blur(FILTER))
    with pytest.raises(ValueError, match="not both"):
        BlindInpaintingDenoiser(bi.AOP(), noise="bright")
