"""The shipped `BlindInpaint`, on damage that is drawn here by NumPy, SciPy and Pillow alone."""

import io

import numpy as np
import pytest
import torch
from pictures import damaged, photograph, psnr
from PIL import Image, ImageDraw
from scipy import ndimage
from torch.testing import assert_close

import torch_blindinpaint as bi

MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


def as_tensor(picture):
    return torch.tensor(np.atleast_3d(picture) / 255, dtype=torch.float32).permute(2, 0, 1)


@torch.no_grad()
def restored(picture, layer=None, **options):
    u = (layer or bi.BlindInpaint())(as_tensor(picture), **options)
    return 255 * u.permute(1, 2, 0).numpy().reshape(picture.shape).clip(0, 1)


def marked(clean, draw, value):
    marks = Image.new("1", clean.shape[1::-1])
    draw(ImageDraw.Draw(marks), np.random.default_rng(0).integers(4, 120, (40, 4)).tolist())
    picture = clean.copy()
    picture[np.array(marks)] = value
    return picture


def in_one_corner(clean):
    picture = clean.copy()
    picture[:50, :50] = damaged(clean[:50, :50], fraction=0.4)
    return picture


def as_jpeg(clean):
    file = io.BytesIO()
    speckled = damaged(np.atleast_3d(clean), "salt_pepper", 0.08, whole_pixels=True)
    Image.fromarray(speckled.squeeze()).save(file, "JPEG", quality=85)
    return np.array(Image.open(file))


DAMAGE = {
    "impulses": lambda x: damaged(x, fraction=0.3, sigma=8),
    "one corner": in_one_corner,
    "blobs": lambda x: marked(
        x, lambda pen, at: [pen.rectangle((a, b, a + 2, b + 2), 1) for a, b, *_ in at], 255
    ),
    "scratches": lambda x: marked(x, lambda pen, at: [pen.line(p, 1, 2) for p in at[:5]], 255),
    "columns": lambda x: marked(
        x, lambda pen, at: [pen.line((a, 0, a, 200), 1) for a, *_ in at[:4]], 0
    ),
    "dropouts": lambda x: marked(
        x, lambda pen, at: [pen.line((a, b, a + c // 4, b), 1) for a, b, c, _ in at], 140
    ),
    "JPEG": as_jpeg,
}


@pytest.mark.parametrize("colour", [False, True], ids=["grey", "colour"])
@pytest.mark.parametrize("kind", DAMAGE)
def test_each_kind_of_damage_goes_better_than_by_any_median(kind, colour):
    clean = photograph(colour)
    picture = DAMAGE[kind](clean)
    rivals = [ndimage.median_filter(picture, size, axes=(0, 1)) for size in (1, 3, 5, 7)]
    best = max(psnr(rival, clean) for rival in rivals)
    assert psnr(restored(picture), clean) > best + 2.5
    assert psnr(restored(picture, bi.BlindInpaint(fast=True)), clean) > best + 1


def test_the_mask_is_binary_and_finds_the_damage():
    clean = photograph(colour=True)
    picture = DAMAGE["scratches"](clean)
    result = bi.BlindInpaint().solve(as_tensor(picture))
    error = as_tensor(np.abs(picture - clean.astype(int)))
    assert result.trusted.unique().tolist() == [0, 1]
    assert result.outliers[error > 0.2].float().mean() > 0.95
    assert result.outliers[error == 0].float().mean() < 0.005


def test_the_hard_mask_passes_a_gradient_to_the_weights():
    layer = bi.BlindInpaint(fast=True)
    layer.solve(as_tensor(damaged(photograph(side=32)))).trusted.sum().backward()
    assert all(p.grad.any() for p in layer.fast_rounds.refiner.write.parameters())


@pytest.mark.parametrize("fast", [False, True])
def test_every_weight_that_wants_a_gradient_gets_one(fast):
    """DistributedDataParallel fails otherwise."""
    for channels in (1, 3):
        layer = bi.BlindInpaint(fast)
        layer(torch.rand(channels, 16, 16)).sum().backward()
        assert all(p.grad is not None for p in layer.parameters() if p.requires_grad)


@pytest.mark.parametrize("channels", [2, 5])
def test_any_number_of_channels_is_restored_jointly(channels):
    clean = np.dstack([photograph(side=64) * (1 - 0.1 * k) for k in range(channels)]).astype("u1")
    picture = damaged(clean, "salt_pepper", 0.5)
    apart = np.dstack([restored(picture[..., k]) for k in range(channels)])
    assert psnr(restored(picture), clean) > psnr(apart, clean) + 1


@pytest.mark.parametrize(
    ("options", "convert"),
    [
        ({"data_range": 255}, lambda x: 255 * x),
        ({"data_range": (-1, 1)}, lambda x: 2 * x - 1),
        (
            {"mean": MEAN, "std": STD},
            lambda x: (x - torch.tensor(MEAN)[:, None, None]) / torch.tensor(STD)[:, None, None],
        ),
    ],
    ids=["255", "signed", "normalised"],
)
def test_other_units_give_the_same_picture_whether_given_or_found(options, convert):
    f = as_tensor(damaged(photograph(colour=True, side=48), "salt_pepper", 0.3))
    told, expected = bi.BlindInpaint(**options)(convert(f)), convert(bi.BlindInpaint()(f))
    assert (told - expected).abs().mean() < 1e-4 * expected.abs().max()
    assert (bi.BlindInpaint()(convert(f)) - expected).abs().mean() < 1e-4 * expected.abs().max()


@pytest.mark.parametrize(
    "picture",
    [lambda x: x / 20, lambda x: x + 0.15 * torch.randn_like(x), lambda x: x + 900 * (x > 0.995)],
    ids=["dark", "unclipped noise", "hot pixels"],
)
def test_a_picture_that_fits_the_unit_range_is_not_stretched(picture):
    torch.manual_seed(0)
    f = picture(as_tensor(damaged(photograph(side=32))))
    assert torch.equal(bi.BlindInpaint(True)(f), bi.BlindInpaint(True, data_range=1)(f))


def test_each_sample_gets_its_own_range():
    f, layer = as_tensor(damaged(photograph(side=32))), bi.BlindInpaint(fast=True)
    f[..., 0, :2] = torch.tensor([0.0, 1.0])
    gains = torch.tensor([1, 255, 4095, 65535]).view(4, 1, 1, 1)
    assert (layer(gains * f) / gains - layer(f)).abs().mean((1, 2, 3)).max() < 1e-4


def test_an_amount_of_damage_is_not_taken_for_fast():
    with pytest.raises(TypeError, match="fast must be True or False"):
        bi.BlindInpaint(0.7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data_range": (1, 0)}, "data_range"),
        ({"mean": MEAN}, "std"),
        ({"mean": 0.5, "std": 0}, "std"),
        ({"mean": MEAN[:2], "std": STD[:2]}, "channel"),
    ],
)
def test_wrong_units_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        bi.BlindInpaint(**options)(torch.rand(3, 8, 8))


def test_each_sample_is_deblurred_by_its_own_kernel():
    scene, inside = photograph(side=80), np.s_[8:-8, 8:-8]
    kernels = torch.zeros(2, 5, 5)
    kernels[0, 2], kernels[1, :, 1] = 0.2, torch.linspace(0.1, 0.3, 5)
    blurred = [ndimage.convolve(scene * 1.0, kernel.numpy())[inside] for kernel in kernels]
    f = torch.stack([as_tensor(damaged(x, "salt_pepper", 0.1, 1)) for x in blurred])
    with torch.no_grad():
        together = bi.BlindInpaint()(f, kernel=kernels)
        assert_close(together[1], bi.BlindInpaint()(f[1], kernel=kernels[1]), atol=1e-3, rtol=0)
    for result, start in zip(together, blurred, strict=True):
        assert psnr(255 * result[0].numpy(), scene[inside]) > psnr(start, scene[inside]) + 4


def test_faint_impulses_do_not_spoil_a_deblurring_without_noise():
    scene, kernel, inside = photograph(side=112), bi.kernels.disk(3), np.s_[8:-8, 8:-8]
    blurred = ndimage.convolve(scene * 1.0, kernel.numpy())[inside].round()
    rng = np.random.default_rng(0)
    faint = rng.choice([-4, 0, 4], blurred.shape, p=[0.01, 0.98, 0.01])
    with torch.no_grad():
        f = torch.tensor(np.stack([blurred, blurred + faint]) / 255).float()[:, None]
        without, despite = 255 * bi.BlindInpaint()(f, kernel=kernel)[:, 0].numpy()
    assert psnr(despite, scene[inside]) > psnr(without, scene[inside]) - 1


@pytest.mark.parametrize("shape", [(1, 1, 1), (0, 3, 5, 6), (2, 2, 3, 4)], ids=str)
def test_a_kernel_may_be_larger_than_the_image(shape):
    f = torch.rand(shape, requires_grad=True)
    u = bi.BlindInpaint(fast=True)(f, kernel=bi.kernels.disk(3))
    u.sum().backward()
    assert u.shape == shape
    assert u.isfinite().all()
    assert f.grad.isfinite().all()


@pytest.mark.parametrize("fast", [False, True])
def test_the_fused_path_gives_the_references_values_and_gradients(fast):
    f, found = as_tensor(damaged(photograph(colour=True, side=37))), []
    for backend in ("torch", "numba"):
        layer, leaf = bi.BlindInpaint(fast, backend=backend), f.clone().requires_grad_()
        u = layer(leaf)
        (u - 0.5).square().sum().backward()
        weights = torch.cat([p.grad.flatten() for p in layer.parameters() if p.requires_grad])
        found.append((u, leaf.grad, weights))
    for reference, fused in zip(*found, strict=True):
        assert (fused - reference).norm() < 0.01 * reference.norm()
    assert_close(found[0][0], found[1][0], atol=1e-3, rtol=0)


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("colour", [False, True], ids=["grey", "colour"])
def test_the_kernels_for_inference_give_the_references_values(fast, colour):
    picture = damaged(photograph(colour, side=75), sigma=5)[:61]
    reference, fused = (
        restored(picture, bi.BlindInpaint(fast, backend=x)) for x in ("torch", "numba")
    )
    assert np.abs(fused - reference).max() < 0.02


def test_options_and_weights_are_stored(tmp_path):
    layer, f = bi.BlindInpaint(fast=True, mean=MEAN, std=STD), torch.randn(3, 16, 16).clamp(-1, 1)
    bi.save_layer(layer, tmp_path / "layer.pt")
    torch.save(layer, tmp_path / "pickle.pt")
    assert torch.equal(bi.load_layer(tmp_path / "layer.pt")(f), layer(f))
    assert torch.equal(torch.load(tmp_path / "pickle.pt", weights_only=False)(f), layer(f))
