"""`Retouch` as a layer: awkward tensors, gradients and storage."""

import pytest
import torch
from dusty import as_tensor, scan, with_dust
from torch.testing import assert_close

import torch_blindinpaint as bi

F = as_tensor(with_dust(scan(72), count=8)[0])


@pytest.fixture(scope="module")
def layer():
    return bi.Retouch().requires_grad_(False)


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (3, 1, 9), (0, 3, 8, 8), (2, 2, 3, 17, 19), (2, 5, 7, 6)], ids=str
)
def test_any_shape(shape, backend):
    f = torch.rand(shape, requires_grad=True)
    result = bi.Retouch(backend=backend).solve(f)
    assert result.image.shape == result.trusted.shape == shape
    result.image.sum().backward()
    assert f.grad.isfinite().all()


@pytest.mark.parametrize("value", [0.0, 0.4, 1.0])
def test_a_constant_picture_stays_even_around_a_hole(layer, value):
    f = torch.full((3, 40, 40), value)
    f[:, 5:12, :4] = torch.nan
    u = layer(f.requires_grad_())
    assert_close(u, torch.full_like(u, value))
    u.sum().backward()
    assert f.grad.isfinite().all()


def test_samples_do_not_mix_and_nothing_is_kept_between_calls(layer):
    alone = layer(F)
    together = layer(torch.cat((F, 100 * F, F * torch.nan)))
    assert_close(together[:1], alone)
    assert torch.equal(layer(F), alone)
    assert_close(layer(F.contiguous(memory_format=torch.channels_last)), alone)


def test_channels_that_are_no_colours_are_judged_alone(layer):
    assert_close(layer(F[:, :2]), layer(F[0, :2, None]).transpose(0, 1))


def test_a_fourth_band_leaves_the_colours_as_they_would_be(layer):
    four = layer(torch.cat((F, 1 - F[:, :1]), 1))
    assert_close(four, torch.cat((layer(F), layer(1 - F[:, :1])), 1))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_the_dtype_comes_back_and_trusted_pixels_with_it(layer, dtype):
    f = F.to(dtype)
    result = layer.solve(f)
    assert result.image.dtype == dtype
    assert torch.equal(result.image[~result.outliers], f[~result.outliers])
    assert (result.image.float() - layer(F)).abs().mean() < 2e-3


def test_autocast_changes_little(layer):
    with torch.autocast("cpu"):
        u = layer(F)
    assert u.dtype == F.dtype
    assert (u - layer(F)).abs().mean() < 2e-4


def test_ignored_pixels_are_never_read_and_known_bad_ones_are_filled(layer):
    ignore, bad = torch.zeros(2, 72, 72, dtype=torch.bool)
    ignore[20:30], bad[:, 50] = True, True
    first, second = (
        layer.solve(F.masked_fill(ignore | bad, junk), known_bad=bad, ignore=ignore)
        for junk in (0, 9)
    )
    assert torch.equal(first.image[..., ~ignore], second.image[..., ~ignore])
    assert (second.image[..., ignore] == 9).all()
    assert not second.outliers[..., ignore].any()
    assert (second.image - F)[..., bad & ~ignore].abs().mean() < 0.03


@pytest.mark.parametrize(
    ("options", "convert"),
    [
        ({"data_range": (-1, 1)}, lambda x: 2 * x - 1),
        ({"mean": 0.4, "std": (0.25,) * 3}, lambda x: (x - 0.4) * 4),
    ],
)
def test_other_units_give_the_same_picture(layer, options, convert):
    assert (bi.Retouch(**options)(convert(F)) - convert(layer(F))).abs().mean() < 1e-5


@pytest.mark.parametrize("white", [255, 65535])
def test_without_a_data_range_the_usual_ones_are_found(layer, white):
    assert (layer(white * F) / white - layer(F)).abs().mean() < 1e-5


def test_the_fused_path_gives_the_references_values_and_gradients():
    results = []
    for backend in ("auto", "torch"):
        layer, f = bi.Retouch(backend=backend), F.clone().requires_grad_()
        u = layer(f)
        gradients = torch.autograd.grad(
            u.square().sum(), [f, *layer.parameters()], allow_unused=True
        )
        results.append(
            (u, gradients[0], torch.cat([x.flatten() for x in gradients[1:] if x is not None]))
        )
    for fused, reference in zip(*results, strict=True):
        assert (fused - reference).norm() < 2e-3 * reference.norm()


def test_the_gradient_of_a_fill_is_that_of_finite_differences():
    layer = bi.Retouch(threshold=1, backend="torch").double().requires_grad_(False)
    f, bad = F[:, :1, :12, :12].double().requires_grad_(), torch.zeros(12, 12, dtype=torch.bool)
    bad[4:7, 5:8] = True
    assert torch.autograd.gradcheck(lambda x: layer(x, known_bad=bad), f, fast_mode=True)


def test_an_image_loss_trains_the_hard_mask():
    layer = bi.Retouch()
    before = layer.solve(F)
    assert set(before.trusted.unique().tolist()) == {0, 1}
    optimizer = torch.optim.Adam(layer.parameters(), 3e-4)
    for _ in range(4):
        optimizer.zero_grad()
        (layer(F) - F).square().sum().backward()  # as if the dust were wanted
        optimizer.step()
    assert layer.solve(F).outliers.sum() < 0.9 * before.outliers.sum()


def test_a_device_is_never_asked_for_a_value():
    f = torch.empty(2, 3, 2000, 3000, device="meta")
    assert bi.Retouch().to("meta")(f).shape == f.shape


def test_options_and_weights_are_stored(tmp_path):
    layer = bi.Retouch(0.3, data_range=255, noise="dark")
    layer.network.write.bias.data += 0.1
    bi.save_layer(layer, tmp_path / "layer.pt")
    assert torch.equal(bi.load_layer(tmp_path / "layer.pt")(255 * F), layer(255 * F))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bi.Retouch(threshold=0), "threshold must be a probability"),
        (lambda: bi.Retouch(noise="white"), "noise must be one of"),
        (lambda: bi.Retouch()(F.byte()), "float"),
        (lambda: bi.Retouch()(F, ignore=0.0), "boolean mask"),
    ],
)
def test_errors_name_their_cause(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
