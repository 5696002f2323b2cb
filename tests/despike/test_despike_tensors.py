"""`Despike` as a layer: its invariances, gradients, awkward inputs and errors."""

import io

import pytest
import torch
from measured import counted, flat_field, scattered, spiked_stars, star_light

import torch_blindinpaint as bi
from torch_blindinpaint.pipeline import tiles


@pytest.fixture(scope="module")
def layer():
    return bi.Despike().requires_grad_(False)


@pytest.mark.parametrize("seed", range(8))
def test_scaling_and_shifting_changes_nothing_else(layer, seed):
    draws = torch.rand(3, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
    scale = 10 ** (24 * draws[0] - 12)
    shift = scale * 2e5 * (draws[1] - 0.5)
    f = counted(star_light(3, seed) * 10 ** (-3 * float(draws[2])), seed).double()
    f += 1000 * scattered(0.01, seed)
    f[0, 40:44, 50:53] = torch.nan
    plain, moved = layer.solve(f), layer.solve(scale * f + shift)
    assert plain.outliers.sum() > 60
    assert torch.equal(plain.outliers, moved.outliers)
    torch.testing.assert_close((moved.image - shift) / scale, plain.image, rtol=0, atol=1e-4)


def test_the_candidates_alone_give_the_dense_result(layer):
    f = torch.stack([spiked_stars(seed) + 150 * scattered(0.02, 9) for seed in range(2)])
    f[0, 0, :9, :20] = torch.nan
    dense, fast = bi.Despike(backend="torch").solve(f), layer.solve(f)
    assert torch.equal(dense.outliers, fast.outliers)
    assert torch.equal(dense.extras["spots"], fast.extras["spots"])
    torch.testing.assert_close(dense.image, fast.image, rtol=1e-4, atol=1e-2)


def test_a_tile_with_its_overlap_has_the_whole_frames_result(layer):
    f = torch.cat([spiked_stars(seed) * (1 + seed) for seed in range(3)], -1)
    f += 200 * scattered(0.02, 1, f.shape)
    f[0, 30:40, 115:125], f[0, 60:63, 159:162] = torch.nan, 1e5
    whole, reach = layer.solve(f), layer.reach
    tile = layer.solve(f[..., 120 - reach : 160 + reach], floor=layer.floor(f))
    assert torch.equal(tile.outliers[..., reach:-reach], whole.outliers[..., 120:160])
    torch.testing.assert_close(tile.image[..., reach:-reach], whole.image[..., 120:160])


def test_a_long_vector_goes_in_few_tiles_and_has_the_whole_ones_result(layer, monkeypatch):
    vector = flat_field(shape=(1, 30000)) + 9000 * scattered(0.001, 0, (1, 1, 30000))
    expected, solve, calls = layer(vector), bi.Despike.solve, []
    monkeypatch.setattr(bi.Despike, "solve", lambda *a, **k: calls.append(1) or solve(*a, **k))
    monkeypatch.setattr(tiles, "values_at_once", lambda device: 2**14)
    assert torch.equal(bi.restore(vector[0, 0], "despike"), expected[0, 0])
    assert 1 < len(calls) < 5


def test_samples_and_channels_are_judged_alone(layer):
    f = spiked_stars()
    alone = layer(f)
    others = torch.cat((f, 100 * flat_field(), torch.full_like(f, torch.nan)))
    for together in (layer(others)[:1], layer(others[:, None])[0], layer(f)):
        torch.testing.assert_close(together, alone)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 9), (1, 9, 1), (0, 3, 8, 8), (2, 2, 3, 5, 4)])
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_any_shape(shape, backend):
    f = torch.rand(shape, generator=torch.Generator().manual_seed(0), requires_grad=True)
    result = bi.Despike(backend=backend).solve(f, known_bad=f > 0.9)
    assert result.image.shape == result.trusted.shape == shape
    result.image.sum().backward()
    assert result.image.isfinite().all()
    assert f.grad.isfinite().all()


def test_memory_layout_does_not_matter(layer):
    f = torch.cat((spiked_stars(0), spiked_stars(1)))[None]
    assert torch.equal(layer(f.contiguous(memory_format=torch.channels_last)), layer(f))
    assert torch.equal(layer(f.mT), layer(f.mT.contiguous()))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_the_dtype_comes_back(layer, dtype):
    f = (spiked_stars() / 4).to(dtype)
    with torch.autocast("cpu", torch.bfloat16):
        restored = layer(f)
    torch.testing.assert_close(restored, layer(f.float()).to(dtype), rtol=1e-3, atol=0.01)


@pytest.mark.parametrize("value", [0.0, 0.3, 65535.0])
def test_a_constant_frame_stays_and_has_finite_gradients(value):
    f, layer = torch.full((1, 12, 12), value, requires_grad=True), bi.Despike()
    restored = layer(f, known_bad=scattered(0.1, 0, f.shape))
    restored.sum().backward()
    assert torch.equal(restored, f)
    assert all(x.grad.isfinite().all() for x in (f, *layer.parameters()))


def test_the_gradient_in_the_frame_is_that_of_finite_differences(layer):
    generator = torch.Generator().manual_seed(0)
    f, direction, weights = torch.randn(3, 1, 24, 24, dtype=torch.float64, generator=generator)
    f[0, 5, 5], f[0, 12:14, 9:11] = 200, 300
    weights = weights * (f > 100)  # only the filled pixels, whose gradient is not trivial
    (gradient,) = torch.autograd.grad((layer(f.requires_grad_()) * weights).sum(), f)
    change = (layer(f + 1e-6 * direction) - layer(f - 1e-6 * direction)) / 2e-6
    assert (gradient[f > 100] == 0).all()
    torch.testing.assert_close((gradient * direction).sum(), (change * weights).sum())


def test_an_image_loss_trains_the_mask():
    layer, clean = bi.Despike(), flat_field()
    f = clean + 220 * scattered(0.01)  # five deviations: the shipped weights are unsure
    optimizer, errors = torch.optim.Adam(layer.parameters(), 3e-4), []
    for _ in range(6):
        optimizer.zero_grad()
        error = (layer(f) - clean).square().mean()
        error.backward()
        optimizer.step()
        errors.append(error.item())
    assert errors[-1] < 0.9 * errors[0]


def test_options_and_weights_are_stored(tmp_path):
    layer, f = bi.Despike("bright", 0.3, keep_points=False), spiked_stars()
    bi.save_layer(layer, tmp_path / "layer.pt")
    assert torch.equal(bi.load_layer(tmp_path / "layer.pt")(f), layer(f))
    torch.save(layer, pickled := io.BytesIO())
    assert torch.equal(torch.load(io.BytesIO(pickled.getvalue()), weights_only=False)(f), layer(f))


def test_loading_draws_no_random_numbers():
    before = torch.get_rng_state()
    bi.Despike()
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: bi.Despike(threshold=5), "threshold must be a probability"),
        (lambda f: bi.Despike(noise="hot"), "noise must be one of"),
        (lambda f: bi.Despike()(f.int()), r"pass f.float\(\)"),
        (lambda f: bi.Despike()(f[0]), r"f\[None\]"),
        (lambda f: bi.Despike()(f, ignore=-1), "f == -1"),
        (lambda f: bi.Despike()(f, ignore=torch.ones(3, 3)), "ignore must broadcast"),
        (lambda f: bi.Despike().solve(f, floor=torch.zeros(1)), "floor must be positive"),
        (lambda f: bi.Despike().solve(f, floor=torch.ones(5)), "floor must broadcast"),
    ],
)
def test_errors_name_their_cause(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call(flat_field())
