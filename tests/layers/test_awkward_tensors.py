"""Awkward tensors, for every layer on every back end."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from problems import ASYMMETRIC_KERNEL, problem
from scipy.signal import convolve2d
from subjects import ALL, BLIND, LEARNED, MASK, PURSUITS, SOLVERS, Subject, call, each
from torch.testing import assert_close
from torch.utils.data import DataLoader

COUNTING = [MASK, Subject("AOP"), Subject("AOP", True)]


@pytest.fixture
def f(device):
    return problem("colour", (10, 13), batch=2, device=device).f


def trained(layer):
    return [parameter for parameter in layer.parameters() if parameter.requires_grad]


def outliers(layer, f, **options):
    return (
        layer.solve(f, **options).outliers if hasattr(layer, "solve") else layer(f, **options) == 0
    )


@each([*ALL, BLIND])
@pytest.mark.parametrize("value", [0.3, 1.0])
def test_a_constant_stays_constant_with_finite_gradients(subject, value, backend, device):
    layer = subject.make(backend, learn=True).to(device)
    f = torch.full((1, 2, 9, 11), value, device=device, requires_grad=True)
    u = layer(f)
    if subject not in (MASK, LEARNED):  # no image, and an untrained network's own pattern
        assert_close(u, f, atol=2e-6, rtol=0)
    u.backward(torch.rand_like(u))
    assert all(x.grad.isfinite().all() for x in (f, *trained(layer)))


@each([*ALL, BLIND])
def test_calls_leave_no_trace(subject, backend, f):
    layer, original = subject.make(backend).to(f.device), f.clone()
    state = torch.get_rng_state()
    first, _, again = layer(f), layer(1 - f[:1, :1, 2:]), layer(f)
    assert torch.equal(first, again)
    assert torch.equal(f, original)
    assert torch.equal(state, torch.get_rng_state())


@each([*ALL, BLIND])
def test_training_steps_share_no_graph(subject, backend, f):
    layer = subject.make(backend, learn=True).to(f.device)
    optimiser = torch.optim.SGD(layer.parameters(), lr=0.01)
    for _ in range(2):
        optimiser.zero_grad()
        (layer(f) - 0.3).square().mean().backward()  # through a kept graph, this would raise
        optimiser.step()
    assert all(p.grad.isfinite().all() and p.grad.any() for p in trained(layer))
    kept = [value for module in layer.modules() for value in vars(module).values()]
    assert not any(isinstance(value, torch.Tensor) for value in kept)


@each([*ALL, BLIND])
@pytest.mark.filterwarnings("ignore:much of the input")
def test_a_sample_ignores_its_neighbours(subject, backend, f):
    layer = subject.make(backend).to(f.device)
    batch = torch.stack((100 * f[1], f[0], torch.full_like(f[0], math.nan)))
    together = layer(batch)
    assert_close(together[1], layer(f[0]))
    assert together.isfinite().all()


@each(PURSUITS)
def test_each_sample_stops_on_its_own(subject, backend, f):
    layer = subject.make(backend, rounds=10, iterations=8, tol=0.01).to(f.device)
    batch = torch.stack((100 * f[1], f[0], torch.full_like(f[0], math.nan)))
    together, alone = layer.solve(batch), [layer.solve(sample) for sample in batch]
    assert len({len(result.energy) for result in alone}) > 1
    for k, result in enumerate(alone):
        assert_close(together.image[k], result.image)
        assert torch.equal(together.trusted[k], result.trusted)
        assert_close(together.energy[: len(result.energy), k], result.energy)
        assert_close(together.energy[-1, k], result.energy[-1])
    assert torch.equal(layer(batch), together.image)


@each(ALL)
def test_values_apply_per_sample_where_b_equals_c_and_w(subject, backend, device):
    f = problem("colour", (8, 3), batch=3, device=device).f
    choices = {
        "lambda1": torch.tensor([0.003, 0.02, 0.2]),
        "lambda2": torch.tensor([0.0005, 0.005, 0.05]),
        "outlier_fraction": torch.tensor([0.0, 0.2, 0.5]),
        "kernel": torch.rand(3, 6).softmax(1).view(3, 2, 3),
        "sigma": torch.tensor([0.0, 0.05, 0.2]),
    }
    values = {name: choices[name] for name in subject.settings or ("sigma",)}
    layer = subject.make(backend).to(device)
    alone = [call(layer, f[k], **{name: x[k] for name, x in values.items()}) for k in range(3)]
    assert_close(call(layer, f, **values), torch.stack(alone))
    for name, x in values.items():
        assert not torch.equal(call(layer, f, **{name: x}), call(layer, f, **{name: x[0]}))


@each([subject for subject in SOLVERS if subject.blurred])
def test_a_blurred_point_is_found_where_it_was(subject, backend, device):
    point = torch.zeros(1, 17, 19, device=device)
    point[0, 8, 9] = 1
    whole = convolve2d(point[0].cpu(), ASYMMETRIC_KERNEL)
    f = torch.tensor(whole[None, 2:-1, 2:-1], device=device)
    level = {"outlier_fraction": 0.0, "lambda2": 1.0}
    options = {name: value for name, value in level.items() if name == subject.level}
    layer = subject.make(backend, rounds=1, iterations=150, lambda1=1e-4, **options).to(device)
    assert_close(layer(f), point, atol=0.02, rtol=0)


@each([*ALL, BLIND])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (2, 3, 1, 7), (1, 7, 1), (1, 2, 2), (0, 3, 5, 6), (2, 1, 2, 4, 5)], ids=str
)
def test_any_shape_even_below_the_kernels(subject, shape, backend, device):
    layer = subject.make(backend, learn=True).to(device)
    f = torch.rand(shape, device=device, requires_grad=True)
    u = layer(f)
    assert u.shape == shape
    assert u.isfinite().all()
    u.sum().backward()
    assert f.grad.isfinite().all()
    if hasattr(layer, "solve"):
        result = layer.solve(f.detach())
        assert result.outliers.shape == shape
        assert result.energy.shape == (1 if subject.kind == "TVInpaint" else 2, *shape[:-3])


@each([*ALL, BLIND])
def test_memory_layout_makes_no_difference(subject, backend, f):
    layer = subject.make(backend).to(f.device)
    expected = layer(f)
    strided = f.repeat_interleave(2, -1)[..., ::2]
    for view in (f.mT.contiguous().mT, f.contiguous(memory_format=torch.channels_last), strided):
        assert torch.equal(layer(view), expected)
    assert_close(layer(f[:1].expand_as(f))[1], expected[0])


@each([*ALL, BLIND])
@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16], ids=str)
def test_half_precision_is_computed_in_float32(subject, half, backend, f):
    layer = subject.make(backend).to(f.device)
    assert_close(layer(f.to(half)), layer(f.to(half).float()).to(half), atol=0, rtol=0)


@each([*ALL, BLIND])
def test_float64_is_computed_in_float64(subject, backend, f):
    layer, f = subject.make(backend).to(f.device), f.double()
    u = layer(f)
    assert u.dtype == torch.float64
    if subject == MASK:
        close = torch.tensor([[[1, 1, 1 + 1e-12, 1]]], dtype=torch.float64, device=f.device)
        assert layer(close).flatten().tolist() == [1, 1, 0, 1]
    else:
        assert 0 < (layer(f * (1 + 1e-11)) - u).abs().max() < 1e-9


@each([*ALL, BLIND])
def test_autocast_does_not_round_the_solvers(subject, backend, f):
    layer = subject.make(backend, learn=True).to(f.device)
    with torch.autocast(f.device.type, torch.bfloat16):
        u = layer(f)
    assert_close(u, layer(f), atol=0.02 if subject in (LEARNED, BLIND) else 0, rtol=0)
    u.sum().backward()
    assert all(p.grad.isfinite().all() for p in trained(layer))


@each(COUNTING)
@pytest.mark.parametrize("count", [3, 143])
def test_equal_residuals_never_give_more_than_l_outliers(subject, count, backend, device):
    f = torch.full((1, 12, 12), 100 / 255, device=device)
    f[0, ::3, ::3], f[0, :, 7:] = 101 / 255, 200 / 255
    layer = subject.make(backend).to(device)
    found = outliers(layer, f, outlier_count=count)
    assert 0 < found.sum() <= count
    assert torch.equal(found, outliers(layer, f.expand(2, -1, -1, -1), outlier_count=count)[1])
    assert outliers(layer, f).sum() <= 36


@each(COUNTING)
def test_fraction_zero_gives_no_outliers(subject, backend, f):
    assert not outliers(subject.make(backend, outlier_fraction=0).to(f.device), f).any()
    assert not outliers(subject.make(backend).to(f.device), f, outlier_fraction=0).any()


@each([*SOLVERS, MASK])
def test_values_out_of_range_are_named_with_their_fix(subject, backend, f):
    wrong = {
        "outlier_fraction": ([1, -0.1, 25, math.nan], "outlier_fraction must .* pass 0.25"),
        "lambda1": ([0, -1.0, math.inf, math.nan], "lambda1 must be positive .* try 0.02"),
        "lambda2": ([0, -1.0, math.inf, math.nan], "lambda2 must be positive .* try 0.005"),
    }
    layer = subject.make(backend).to(f.device)
    for name in wrong.keys() & subject.settings:
        values, message = wrong[name]
        for value in values:
            with pytest.raises(ValueError, match=message):
                subject.make(backend, **{name: value})
            for given in (value, torch.tensor([0.1, value])):
                with pytest.raises(ValueError, match=message):
                    call(layer, f, **{name: given})


@each([*ALL, BLIND])
def test_what_is_not_a_float_image_is_named_with_its_fix(subject, backend, f):
    layer = subject.make(backend)
    with pytest.raises(TypeError, match=r"f must be a float tensor.*f\.float\(\) / 255"):
        layer(f.byte())
    with pytest.raises(TypeError, match="for arrays use restore"):
        layer(np.zeros((1, 4, 4)))
    with pytest.raises(ValueError, match=r"pass f\[None\]"):
        layer(f[0, 0])


@each([*ALL, BLIND])
def test_nan_and_inf_are_known_outliers_and_never_spread(subject, backend, device):
    clean = torch.linspace(0.4, 0.6, 20, device=device).repeat(1, 18, 1)
    f = clean.clone()
    f[0, 0, 0], f[0, 3, 19], f[0, 15, 2], f[0, 6:13, 6:14] = math.nan, math.inf, -math.inf, math.nan
    bad = ~f.isfinite()
    few = {"outlier_fraction": 0.02} if subject in COUNTING else {}
    layer = subject.make(backend, learn=True, iterations=10, **few).to(device)
    u = layer(f.requires_grad_())
    if subject.kind == "TVInpaint":
        assert_close(u, layer(f.masked_fill(bad, 7), ~bad))
    else:
        assert_close(u, layer(f.masked_fill(bad, 7), known_bad=bad))
        assert outliers(layer, f)[bad].all()
    if subject in (*SOLVERS, BLIND):
        assert_close(u, clean, atol=0.04, rtol=0)
    u.square().sum().backward()
    assert all(x.isfinite().all() for x in (u, f.grad, *(p.grad for p in trained(layer))))
    assert not f.grad[bad].any()


@each(PURSUITS)
def test_an_enormous_finite_impulse_is_removed(subject, backend, device):
    f = torch.full((1, 9, 9), 0.5, device=device)
    f[0, 4, 4] = 1e30
    layer = subject.make(backend, learn=True, tie_break=1e-8).to(device)
    result = layer.solve(f.requires_grad_())
    assert_close(result.image, torch.full_like(f, 0.5))
    result.image.square().sum().backward()
    gradients = f.grad, *(p.grad for p in trained(layer))
    assert all(x.isfinite().all() for x in (result.energy, *gradients))


@each(SOLVERS)
@pytest.mark.parametrize("noise", ["random", "salt_pepper", "bright", "dark"])
def test_impulses_in_corners_on_borders_and_on_seams(subject, noise, backend, device):
    # The fused kernel cuts this width into tiles, at a multiple of 16.
    size = (7, 800) if noise == "random" else (7, 40)
    clean = torch.linspace(0.45, 0.55, size[1], device=device).repeat(1, size[0], 1)
    hit = torch.zeros_like(clean, dtype=torch.bool)
    hit[0, ::6, ::16] = hit[0, 3, 15::16] = hit[0, ::3, -1] = hit[0, 3, 0] = True
    f = clean.masked_fill(hit, float(noise != "dark"))
    if subject.kind == "TVInpaint":
        u = subject.make(backend).to(device)(f, ~hit)
    else:
        result = subject.make(backend, noise=noise).to(device).solve(f)
        u = result.image
        assert result.outliers[hit].all()
    assert_close(u, clean, atol=0.02, rtol=0)


@pytest.mark.skipif(sys.platform != "linux", reason="needs forked workers")
@pytest.mark.filterwarnings("ignore:This DataLoader will create", "ignore:.*use of fork")
@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_in_dataloader_workers_after_use_in_the_parent(backend):
    layers, images = (
        [subject.make(backend) for subject in (*ALL, BLIND)],
        problem("mixed", batch=2).f,
    )

    def restore(f):
        return torch.stack([layer(f) for layer in layers])

    threads, expected = torch.get_num_threads(), [restore(f) for f in images]
    options = {"num_workers": 2, "multiprocessing_context": "fork", "timeout": 120}
    assert_close(list(DataLoader(images, None, collate_fn=restore, **options)), expected)
    assert torch.get_num_threads() == threads


@each([*ALL, BLIND])
def test_from_two_threads(subject, backend, f):
    layer, images = subject.make(backend).to(f.device), [f, 1 - f[..., 2:], f[0], f]
    threads, expected = torch.get_num_threads(), [layer(image) for image in images]
    with ThreadPoolExecutor(2) as pool:
        assert_close(list(pool.map(layer, images)), expected, atol=0, rtol=0)
    assert torch.get_num_threads() == threads


@each([*ALL, BLIND])
def test_no_tensor_is_made_on_the_wrong_device_or_read_back(subject):
    """The meta device refuses both, as a stand-in for a GPU."""
    layer = subject.make(learn=True, rounds=1, iterations=1).to("meta")
    u = layer(torch.empty(1, 1, 3, 3, device="meta"))
    assert (u.shape, u.device.type) == ((1, 1, 3, 3), "meta")
