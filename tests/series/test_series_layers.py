"""What both layers for sequences promise of tensors, and the parts that they are made of."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from footage import X, Y, marked, shot
from scipy import ndimage
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_blindinpaint as bi
from torch_blindinpaint.ops.blocks import block_means, enlarged
from torch_blindinpaint.ops.regions import joined_to, label_regions, numbered_regions, sums_by_label
from torch_blindinpaint.ops.warp import warp
from torch_blindinpaint.solvers.flow import estimate_flow

aten = torch.ops.aten


@pytest.fixture(scope="module", params=["RetouchFilm", "DespikeSeries"])
def layer(request):
    return getattr(bi, request.param)().requires_grad_(False)


def still(length=5):
    """A small grey clip that suits both layers, with a mark in its third frame."""
    grain = 0.01 * torch.randn(length, 1, *Y.shape, generator=torch.Generator().manual_seed(0))
    clip = shot(1, grain=0)[:, :1] + grain
    clip[2] = marked(clip[2], 20, 24, value=2.0)
    return clip[..., :40, :48]


def test_a_clip_has_the_same_result_alone_in_any_batch_and_in_other_units(layer):
    clip = still()
    expected = layer.solve(clip)
    assert expected.outliers[2, 0, 20, 24]
    batch = layer.solve(torch.stack([clip, 5000 * clip - 300, clip * torch.nan]))
    torch.testing.assert_close(batch.image[0], expected.image)
    torch.testing.assert_close((batch.image[1] + 300) / 5000, expected.image, atol=1e-3, rtol=0)
    assert batch.energy.shape == (0, 3, 5)


def test_a_frame_depends_on_no_frames_but_those_it_is_said_to_need(layer):
    clip, reach = still(12)[[11, 10, 9, 8, 7, 7, 2, 2, 3, 3, 4, 5]], layer.frames_needed
    part = layer.solve(clip[6 - reach : 7 + reach], frames=slice(reach, reach + 1)).image
    torch.testing.assert_close(part, layer(clip)[6:7])


def test_the_gradient_of_a_fill_goes_to_the_frames_that_it_came_from(layer):
    clip = still().requires_grad_()
    result = layer(clip)
    (gradient,) = torch.autograd.grad(result[2, 0, 20, 24] + result[0, 0, 5, 5], clip)
    assert gradient[0, 0, 5, 5] == 1
    assert not gradient[2].any()
    assert gradient[..., 16:25, 20:29].sum() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "shape", [(3, 1, 1, 1), (3, 2, 1, 9), (1, 1, 5, 4), (0, 3, 1, 8, 8), (2, 0, 1, 8, 8)], ids=str
)
def test_a_constant_of_any_shape_comes_back_with_a_finite_gradient(layer, shape):
    clip = torch.full(shape, 0.7, requires_grad=True)
    result = layer(clip)
    assert torch.equal(result, clip)
    assert torch.autograd.grad(result.sum(), clip)[0].isfinite().all()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64], ids=str)
def test_the_dtype_is_kept_under_autocast(layer, dtype):
    with torch.autocast("cpu"):
        result = layer(still().to(dtype))
    assert result.dtype == dtype
    torch.testing.assert_close(result.float(), layer(still()), atol=0.06, rtol=0)


@pytest.mark.parametrize("kind", [bi.RetouchFilm, bi.DespikeSeries])
def test_a_layer_is_saved_with_its_options(kind, tmp_path):
    layer = kind(noise="bright", threshold=0.7)
    bi.save_layer(layer, tmp_path / "layer.pt")
    loaded = bi.load_layer(tmp_path / "layer.pt")
    assert (type(loaded), loaded.noise, loaded.threshold) == (kind, "bright", 0.7)
    assert torch.equal(loaded(still()), layer(still()))


def test_a_flow_of_ones_own_is_not_silently_lost_in_a_file(tmp_path):
    with pytest.raises(TypeError, match="flow"):
        bi.save_layer(bi.RetouchFilm(flow=estimate_flow), tmp_path / "layer.pt")


def test_a_film_on_cuda_stays_there():
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        clip = torch.empty(3, 1, 8, 8, device="cuda")
        assert bi.restore(clip, "retouch", across_frames=True).is_cuda


class Operators(TorchDispatchMode):
    """Records all operators, and those that touch the host."""

    def __init__(self):
        super().__init__()
        self.all, self.on_the_host = set(), set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        self.all.add(function)
        tensors = filter(torch.is_tensor, tree_leaves((args, kwargs, result)))
        if any(x.numel() and not x.is_meta for x in tensors):
            self.on_the_host.add(function)
        if function is aten.cumsum.default:  # CUDA has no deterministic one for floats
            assert not args[0].is_floating_point()
        return result


@pytest.mark.parametrize("kind", [bi.RetouchFilm, bi.DespikeSeries])
def test_on_a_device_nothing_is_read_or_uploaded_and_all_is_deterministic(kind):
    layer, clips = kind().to("meta"), torch.empty(2, 5, 3, 20, 24, device="meta")
    with torch.no_grad(), Operators() as operators:
        assert layer(clips, ignore=clips > 0).shape == clips.shape
    assert operators.on_the_host == set()
    assert not operators.all & {aten.median.dim, aten.nanmedian.dim, aten.kthvalue.default}


def test_restore_keeps_the_clips_of_a_batch_apart_and_reports_each_frame(layer):
    clips = (100 * torch.stack([still(), still().flip(-1)])).round().clamp(0, 255).byte()
    result, reports = bi.restore(clips, layer=layer, across_frames=True, return_report=True)
    assert (result - layer(clips.float())).abs().max() <= 0.51
    assert [report.outlier_fraction > 0.02 for report in reports] == [0, 0, 1, 0, 0] * 2


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bi.RetouchFilm()(still()[:, 0]), ValueError, r"T, C, H, W"),
        (lambda: bi.RetouchFilm()(still(), frames=slice(0, 4, 2)), ValueError, "consecutive"),
        (lambda: bi.RetouchFilm(flow=lambda a, b: [a])(still()), ValueError, "flow must return"),
        (lambda: bi.RetouchFilm(threshold=0), ValueError, "probability"),
        (lambda: bi.RetouchFilm(noise="light"), ValueError, "noise must be"),
        (lambda: bi.DespikeSeries(despike="bright"), TypeError, "Despike layer"),
        (lambda: bi.restore(still(), "tv", across_frames=True), ValueError, "for film"),
        (lambda: bi.restore(still(), layer=bi.RetouchFilm()), ValueError, "needs across_frames"),
        (lambda: bi.restore(still(), layer=bi.AOP(), across_frames=True), ValueError, "takes a"),
    ],
)
def test_a_wrong_call_is_refused_by_name(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_flow_finds_a_large_shift_and_a_zoom_through_dirt_and_flicker():
    second = shot(1, grain=0)[:, :1]
    true = torch.stack([9 + 0.03 * (X - 64), -5.5 + 0.03 * (Y - 48)])[None]
    flow = estimate_flow(marked(0.8 * warp(second, true) + 0.1), second)
    assert (flow - true).norm(dim=1)[:, 12:-12, 12:-20].quantile(0.9) < 0.6


def test_regions_and_their_sums_are_those_of_scipy():
    random = np.random.default_rng(0)
    mask, values = ndimage.gaussian_filter(random.random((60, 70)), 2) > 0.53, random.random(4200)
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    found = numbered_regions(label_regions(torch.from_numpy(mask)[None, None]), count + 1)
    sums = sums_by_label(torch.from_numpy(values).view(found.shape), found, count + 1)
    expected = ndimage.sum(values, labels.ravel(), range(count + 1))
    np.testing.assert_allclose(sums[0, 0, found[0, 0]], expected[labels])
    seeds = mask & (random.random(mask.shape) < 0.02)
    joined = joined_to(torch.from_numpy(seeds), torch.from_numpy(mask))
    assert np.array_equal(joined, ndimage.binary_propagation(seeds, np.ones((3, 3)), mask))


@pytest.mark.parametrize("side", [1, 3, 4])
def test_block_means_are_those_of_average_pooling_and_spread_out_again(side):
    image = torch.rand(2, 3, 9, 14, generator=torch.Generator().manual_seed(0))
    means = block_means(image, side)
    padded = F.pad(image, (0, -14 % side, 0, -9 % side), "replicate")
    torch.testing.assert_close(means, F.avg_pool2d(padded, side))
    nearest = F.interpolate(means, scale_factor=side)
    assert torch.equal(enlarged(means, side, image), nearest[..., :9, :14])
