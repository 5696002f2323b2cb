"""The Triton kernels against the reference. `test_triton_kernel.py` runs these in a new process.

Triton chooses between a GPU and its interpreter when it is first imported.
"""

from functools import partial

import pytest
import torch
from problems import problem
from solver_inputs import RADIUS, assert_same, radius_map, solver_inputs
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.backends.choice import MAX_TRITON_CHANNELS
from torch_blindinpaint.backends.triton import bregman_tile, checks, filters, gpu, spectral
from torch_blindinpaint.detectors import median
from torch_blindinpaint.solvers.bregman import gauss_seidel
from torch_blindinpaint.solvers.spectral import Prior, spectral_correction

pytestmark = pytest.mark.filterwarnings("error:the Triton kernel")


@pytest.fixture
def launches(monkeypatch):
    """The shapes on which the kernel has run, in a process that has not checked it yet."""
    shapes, launch = [], gpu.launch

    def record(f, *rest):
        shapes.append(f.shape)
        return launch(f, *rest)

    monkeypatch.setattr(checks, "verdicts", {})
    monkeypatch.setattr(gpu, "launch", record)
    return shapes


# A grey tile writes 23 × 55 pixels, and a colour one 23 × 23.
SHAPES = [(1, 1, 1, 2), (1, 1, 9, 1), (1, 1, 23, 55), (2, 1, 47, 56), (2, 3, 24, 47), (1, 4, 5, 30)]


@pytest.mark.parametrize(
    ("shape", "dtype"),
    [*((shape, torch.float64) for shape in SHAPES), ((1, 3, 24, 24), torch.float32)],
    ids=str,
)
def test_values_match_the_reference(shape, dtype, device):
    inputs = solver_inputs(shape, dtype, device)
    before = [x.clone() for x in inputs]
    assert_same(gpu.launch(*inputs, RADIUS, 3), gauss_seidel.iterate(*before, RADIUS, 3))
    assert all(map(torch.equal, inputs, before))


@pytest.mark.parametrize(
    ("shape", "dtype"), [((2, 1, 24, 56), torch.float32), ((2, 3, 9, 24), torch.float64)], ids=str
)
def test_a_map_of_the_radius_matches_the_reference(shape, dtype, device):
    inputs = *solver_inputs(shape, dtype, device), radius_map(shape, dtype, device)
    assert_same(gpu.launch(*inputs, 3), gauss_seidel.iterate(*inputs, 3))


def test_the_kernel_for_maps_is_checked_before_its_first_use(device, launches):
    inputs = *solver_inputs((2, 1, 6, 7), device=device), radius_map((1, 1, 6, 7), device=device)
    assert_same(gpu.iterate(*inputs, 2), gauss_seidel.iterate(*inputs, 2))
    assert launches == [(2, 1, 37, 71), (2, 1, 6, 7)]


def test_strided_inputs(device):
    f, weight, u, v = solver_inputs((1, 2, 9, 11), device=device)
    inputs = f.mT.contiguous().mT, weight[:, :1].expand_as(f), u, v.mT.contiguous().mT
    assert_same(gpu.launch(*inputs, RADIUS, 2), gauss_seidel.iterate(*inputs, RADIUS, 2))


def test_no_two_programs_write_the_same_pixel(device):
    """Inputs are never written, so this is the only race that there could be."""
    inputs, sizes = solver_inputs((1, 1, 30, 60), device=device), bregman_tile.tiling(1, 2)
    earlier = None
    for programs in range(1, bregman_tile.tiles(30, 60, sizes) + 1):
        u, v = torch.full_like(inputs[2], torch.nan), torch.full_like(inputs[3], torch.nan)
        bregman_tile.split_bregman[(programs,)](*inputs, None, u, v, 30, 60, RADIUS, 1.0, **sizes)
        top, left = 23 * ((programs - 1) // 2), 55 * ((programs - 1) % 2)
        expected = torch.zeros_like(u, dtype=torch.bool) if earlier is None else earlier.clone()
        expected[..., top : top + 23, left : left + 55] = True
        earlier = ~u.isnan()
        assert torch.equal(earlier, expected)
        assert torch.equal(~v.isnan(), expected.unsqueeze(1).expand_as(v))
    assert earlier.all()


def test_a_layer_checks_the_kernel_once_and_then_uses_it(device, launches):
    f = problem("mixed", device=device, dtype=torch.float64).f
    fast, plain = (bi.AOP(inner_iterations=3, backend=name) for name in ("triton", "torch"))
    assert_same([fast(f)], [plain(f)])
    assert launches[0] != f.shape
    assert launches[1:] == [f.shape] * fast.outer_iterations


def test_gradients_and_many_channels_take_the_reference_path(device, launches):
    fast, plain = (bi.TVInpaint(iterations=2, backend=name) for name in ("triton", "torch"))
    f = torch.rand(1, 1, 6, 7, device=device, requires_grad=True)
    assert_same(*(torch.autograd.grad(layer(f).square().sum(), f) for layer in (fast, plain)))
    f = torch.rand(1, MAX_TRITON_CHANNELS + 1, 6, 7, device=device)
    assert_same([fast(f)], [plain(f)])
    assert launches == []


def slightly_off(*problem):
    u, v = gauss_seidel.iterate(*problem)
    u[..., -1, -1] += 1e-3
    return u, v


def not_a_number(*problem):
    return tuple(x * torch.nan for x in gauss_seidel.iterate(*problem))


def no_compiler(*problem):
    raise RuntimeError("Failed to find C compiler")


@pytest.mark.parametrize(
    ("broken", "cause"),
    [(slightly_off, "differs"), (not_a_number, "differs"), (no_compiler, "C compiler")],
)
def test_a_faulty_kernel_is_replaced_with_one_warning(broken, cause, device, monkeypatch):
    monkeypatch.setattr(checks, "verdicts", {})
    monkeypatch.setattr(gpu, "launch", broken)
    f = problem("mixed", device=device).f
    layer = bi.TVInpaint(iterations=3, backend="auto" if f.is_cuda else "triton")
    with pytest.warns(RuntimeWarning, match=cause):
        first = layer(f)
    expected = bi.TVInpaint(iterations=3, backend="torch")(f)
    assert torch.equal(first, expected)
    assert torch.equal(layer(f), expected)  # a second warning would be an error


def test_the_operator_keeps_to_its_schema_and_its_fake(device):
    inputs = *solver_inputs((1, 1, 6, 7), torch.float32, device), RADIUS, 2
    checks = "test_schema", "test_faketensor"
    operator = torch.ops.blindinpaint.split_bregman_gpu.default
    assert set(torch.library.opcheck(operator, inputs, test_utils=checks).values()) == {"SUCCESS"}


def with_ties(shape, dtype, device):
    """Transposed, and with few distinct values."""
    return (torch.randint(12, shape, device=device) / 11).to(dtype).mT


@pytest.mark.parametrize(
    ("shape", "size", "ranks", "dilation"),
    [
        ((2, 1, 19, 15), 3, [0, 4, 8], 1),
        ((1, 1), 5, [12], 1),
        ((1, 3, 9), 5, [12], 4),  # the window is mirrored more than once
        ((9, 8), 7, [48, 0, 24], 1),
    ],
    ids=str,
)
def test_order_statistics_are_exact(shape, size, ranks, dilation, device):
    image = with_ties(shape, torch.float32, device)
    expected = median.order_statistics(image, size, ranks, dilation=dilation, backend="torch")
    assert torch.equal(filters.order_statistics(image, size, ranks, dilation), expected)


def test_the_filters_take_their_kernels_and_are_exact(dtype, device, monkeypatch):
    monkeypatch.setattr(checks, "verdicts", {})
    f = with_ties((1, 2, 9, 11), dtype, device)
    for run in (median.centre_weighted_median, partial(median.adaptive_median, max_window=3)):
        assert_close(run(f, backend="triton"), run(f, backend="torch"), atol=0, rtol=0)
    assert [(key[0], passed) for key, passed in checks.verdicts.items()] == [
        ("ACWMF", True),
        ("medians", True),
    ]


def spectral_problem(shape, device):
    """A smooth image, whose spectrum spans many orders of magnitude, and an untrained prior."""
    u = torch.rand(shape, device=device).cumsum(2).cumsum(3) / (shape[2] * shape[3])
    trusted = (3 * torch.rand_like(u) - 1).clamp(0, 1)
    prior = Prior(*u.new_tensor((0.06, 1e-5, 0.45, 6e-5, 0.03)))
    return u, u + 0.02 * torch.randn_like(u), trusted, prior


@pytest.mark.parametrize(
    ("shape", "size", "steps"),
    [((2, 1, 9, 1), 16, 1), ((1, 2, 8, 5), 16, 3), ((1, 3, 7, 13), 24, 6)],
    ids=str,
)
def test_the_spectral_step_matches_the_reference(shape, size, steps, device, monkeypatch):
    monkeypatch.setattr(checks, "verdicts", {})
    inputs = *spectral_problem(shape, device), size, steps
    found, expected = (spectral_correction(*inputs, name) for name in ("triton", "torch"))
    assert list(checks.verdicts.values()) == [True]
    assert_close(found, expected, atol=1e-3 * expected.abs().max().item(), rtol=0)


@pytest.mark.parametrize(
    ("module", "name", "run"),
    [
        (filters, "order_statistics", lambda x, back: median.median_filter(x[0], 3, backend=back)),
        (
            filters,
            "centre_weighted_median",
            lambda x, back: median.centre_weighted_median(x[0], 0.1, back),
        ),
        (spectral, "correct", lambda x, back: spectral_correction(*x, 16, 1, back)),
    ],
)
def test_every_kernel_falls_back_and_none_takes_a_gradient(module, name, run, device, monkeypatch):
    monkeypatch.setattr(checks, "verdicts", {})
    monkeypatch.setattr(module, name, no_compiler)
    inputs = spectral_problem((1, 1, 5, 6), device)
    assert run((inputs[0].clone().requires_grad_(), *inputs[1:]), "triton").requires_grad
    with pytest.warns(RuntimeWarning, match="C compiler"):
        assert torch.equal(run(inputs, "triton"), run(inputs, "torch"))
