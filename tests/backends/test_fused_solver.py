"""The Numba solvers against the reference: values, gradients, tiles and threads."""

import numpy as np
import pytest
import torch
from problems import ASYMMETRIC_KERNEL
from solver_inputs import RADIUS, assert_same, radius_map, solver_inputs

import torch_blindinpaint as bi
from torch_blindinpaint.backends.numba import fused
from torch_blindinpaint.backends.numba.bregman import forward as bregman_forward
from torch_blindinpaint.backends.numba.bregman import streams
from torch_blindinpaint.ops.tv import gradient
from torch_blindinpaint.solvers.bregman import fourier, gauss_seidel
from torch_blindinpaint.solvers.operators.pictures import PictureBlur

# Around the 32 columns that one pair of vectors holds, and down to a single row or column.
SHAPES = [
    (1, 1, 1, 2), (1, 1, 9, 1), (2, 1, 2, 2), (1, 1, 17, 19), (1, 2, 8, 31), (2, 1, 7, 32),
    (2, 3, 12, 33), (1, 5, 5, 64), (1, 1, 50, 97),
]  # fmt: skip


def gradients(iterate, inputs, iterations):
    """Of a random linear function of both results. A fifth input is a map of the radius."""
    f, weight, u, v, *radii = leaves = [x.clone().requires_grad_() for x in inputs]
    ramp = torch.arange(u.numel(), dtype=u.dtype).view(u.shape)
    v = v * (gradient(ramp) != 0)  # zero across the borders, as in every solve
    results = iterate(f, weight, u, v, radii[0] if radii else RADIUS, iterations)
    generator = torch.Generator().manual_seed(1)
    arriving = [torch.randn(x.shape, dtype=x.dtype, generator=generator) for x in results]
    return torch.autograd.grad(results, leaves, arriving)


@pytest.mark.parametrize("iterations", [1, 2, fused.SEGMENT + 3])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_values_match_the_reference(shape, iterations, dtype):
    inputs = solver_inputs(shape, dtype)
    before = [x.clone() for x in inputs]
    found = fused.iterate(*inputs, RADIUS, iterations)
    assert_same(found, gauss_seidel.iterate(*before, RADIUS, iterations))
    assert all(map(torch.equal, inputs, before))


@pytest.mark.parametrize("iterations", [1, 2, fused.SEGMENT + 3])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_gradients_match_the_reference(shape, iterations):
    inputs = solver_inputs(shape)
    expected = gradients(gauss_seidel.iterate, inputs, iterations)
    assert_same(gradients(fused.iterate, inputs, iterations), expected)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_map_of_the_radius_matches_the_reference_in_values_and_gradients(shape):
    inputs, count = (*solver_inputs(shape), radius_map(shape)), fused.SEGMENT + 3
    assert_same(fused.iterate(*inputs, count), gauss_seidel.iterate(*inputs, count))
    expected = gradients(gauss_seidel.iterate, inputs, count)
    assert expected[-1].abs().max() > 0
    assert_same(gradients(fused.iterate, inputs, count), expected)


def test_one_map_serves_a_whole_batch_and_alone_asks_for_a_gradient():
    inputs, radius = solver_inputs((3, 2, 9, 11)), radius_map((1, 1, 11, 9)).mT.requires_grad_()
    found, expected = (
        torch.autograd.grad(solver.iterate(*inputs, radius, 20)[0].square().sum(), radius)
        for solver in (fused, gauss_seidel)
    )
    assert_same(found, expected)


def test_a_tiny_radius_has_finite_gradients_in_float32():
    shape = 1, 1, 9, 11
    f, weight, u, v = solver_inputs(shape, torch.float32)
    radius = radius_map(shape, torch.float32) * torch.where(f > 0.5, 1e-8, 1)
    inputs = f, weight, u.round(), 0 * v, radius
    assert_same(
        gradients(fused.iterate, inputs, 4), gradients(gauss_seidel.iterate, inputs, 4), 1e-3
    )


def test_float32_gradients_match_the_reference():
    inputs = solver_inputs((2, 3, 12, 33), torch.float32)
    assert_same(
        gradients(fused.iterate, inputs, 4), gradients(gauss_seidel.iterate, inputs, 4), 1e-3
    )


@pytest.mark.parametrize("name", ["AOP", "PenalizedAOP"])
@pytest.mark.parametrize("estimator", ["secant", "straight_through"])
def test_a_layers_gradients_match_the_reference(name, estimator):
    """Through the masks and the carried state, to the image, λ1 and the mask's level."""
    f, target = torch.rand(2, 2, 3, 13, 18, dtype=torch.float64)
    level = {"AOP": "outlier_fraction", "PenalizedAOP": "lambda2"}[name]
    found = {}
    for backend in ("torch", "numba"):
        layer = getattr(bi, name)(learn=("lambda1", level), backend=backend, estimator=estimator)
        layer.double()
        loss = (layer(f.requires_grad_()) - target).square().sum()
        found[backend] = torch.autograd.grad(loss, [f, *layer.parameters()])
    assert all(grad.abs().max() > 1e-4 for grad in found["torch"])
    torch.testing.assert_close(found["numba"], found["torch"], rtol=1e-9, atol=1e-9)


@pytest.fixture
def use_narrow_tiles(monkeypatch):
    def use():
        monkeypatch.setattr(streams, "_MAX_WIDTH", 64)
        monkeypatch.setattr(streams, "_plan", streams._plan.__wrapped__)  # past the cache

    return use


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize("shape", [(1, 1, 131, 203), (2, 3, 61, 70), (9, 1, 30, 35)], ids=str)
def test_tiles_and_threads_change_no_bit(shape, count, use_threads, use_narrow_tiles):
    inputs, radii = solver_inputs(shape, torch.float32), radius_map(shape, torch.float32)

    def results():
        yield from (*fused.iterate(*inputs, RADIUS, 5), *gradients(fused.iterate, inputs, 5))
        yield from fused.iterate(*inputs, radii, 5)
        yield from gradients(fused.iterate, (*inputs, radii), 5)

    use_threads(1)
    whole = list(results())
    use_threads(count)
    use_narrow_tiles()
    assert all(map(torch.equal, results(), whole))


@pytest.mark.parametrize("iterations", [1, 4])
@pytest.mark.parametrize("shape", [(1, 1, 400, 350), (1, 3, 601, 40)], ids=str)
def test_it_changes_no_bit_where_two_threads_meet(shape, iterations, use_threads):
    """Given time, a second thread starts from the bottom, and they meet elsewhere on each run."""
    inputs = solver_inputs(shape, torch.float32)
    use_threads(1)
    alone = fused.iterate(*inputs, RADIUS, iterations)
    use_threads(2)
    for _ in range(10):
        assert all(map(torch.equal, fused.iterate(*inputs, RADIUS, iterations), alone))


@pytest.mark.parametrize("iterations", [1, 4])
@pytest.mark.parametrize("shape", [(1, 1, 40, 35), (1, 3, 41, 8)], ids=str)
def test_it_changes_no_bit_if_rows_are_taken_from_the_bottom(shape, iterations, monkeypatch):
    """As when the thread that should start at the top is held up."""
    inputs, plan_tiles = solver_inputs(shape, torch.float32), streams.plan_tiles
    downwards = fused.iterate(*inputs, RADIUS, iterations)

    def last_stream_first(*job):
        plan = plan_tiles(*job)
        return plan._replace(streams=plan.streams[::-1].copy())

    monkeypatch.setattr(bregman_forward, "plan_tiles", last_stream_first)
    assert all(map(torch.equal, fused.iterate(*inputs, RADIUS, iterations), downwards))


@pytest.mark.parametrize("threads", [1, 2, 5, 16])
def test_every_pixel_is_solved_however_the_image_is_cut(threads, use_threads, monkeypatch):
    monkeypatch.setattr(np, "empty_like", lambda like: np.full_like(like, np.nan))
    use_threads(threads)
    sizes = np.random.default_rng(threads).integers([1, 2, 700, 1], [3, 30, 2500, 9], (3, 4))
    for batch, height, width, iterations in sizes.tolist():
        inputs = solver_inputs((batch, 1, height, width), torch.float32)
        expected = gauss_seidel.iterate(*inputs, RADIUS, iterations)
        assert_same(fused.iterate(*inputs, RADIUS, iterations), expected)


def test_it_changes_no_bit_whether_a_gradient_is_wanted():
    f, *others = solver_inputs((2, 1, 9, 21), torch.float32)
    plain = fused.iterate(f, *others, RADIUS, 3 * fused.SEGMENT + 1)
    recorded = fused.iterate(f.requires_grad_(), *others, RADIUS, 3 * fused.SEGMENT + 1)
    assert all(map(torch.equal, plain, recorded))


def test_a_wide_image_matches_the_reference():
    inputs = solver_inputs((1, 1, 6, 2 * streams._MAX_WIDTH + 5))
    expected = gauss_seidel.iterate(*inputs, RADIUS, fused.SEGMENT)
    assert_same(fused.iterate(*inputs, RADIUS, fused.SEGMENT), expected)


def test_strided_inputs_and_gradients():
    f, weight, u, v = solver_inputs((2, 3, 9, 11))
    f = f.contiguous(memory_format=torch.channels_last).requires_grad_()
    inputs = f, weight[:1, :1].expand_as(f), u.mT.contiguous().mT, v
    found, expected = (solver.iterate(*inputs, RADIUS, 3)[0] for solver in (fused, gauss_seidel))
    assert_same([found], [expected])
    assert_same(torch.autograd.grad(found.sum(), f), torch.autograd.grad(expected.sum(), f))


def test_a_nan_stays_in_its_own_sample():
    inputs = solver_inputs((2, 1, 9, 21))
    expected = [grad[1] for grad in gradients(fused.iterate, inputs, 3)]
    inputs[0][0] = torch.nan
    assert_same([grad[1] for grad in gradients(fused.iterate, inputs, 3)], expected)


def test_the_callers_denormals_survive():
    gradients(fused.iterate, solver_inputs((1, 1, 4, 4), torch.float32), 1)
    assert np.float32(2e-38) / np.float32(8) > 0


def test_training_keeps_far_less_memory_than_the_reference():
    def kept(solver):
        f, weight, u, v = solver_inputs((1, 1, 16, 16))
        saved = {}

        def note(tensor):
            saved[tensor.data_ptr()] = tensor
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
            solver.iterate(f.requires_grad_(), weight, u, v, RADIUS, 2 * fused.SEGMENT)
        return sum(tensor.nbytes for tensor in saved.values()) / f.nbytes

    assert kept(fused) < kept(gauss_seidel) / 10


@pytest.mark.parametrize(
    ("shape", "kernel_shape"),
    [((1, 1, 1, 1), (1, 1)), ((2, 1, 17, 19), (2, 1)), ((2, 3, 9, 30), (1, 3))],
    ids=str,
)
def test_deblurring_matches_the_reference(shape, kernel_shape, dtype):
    f, weight, u, _ = solver_inputs(shape, dtype)
    kernel = ASYMMETRIC_KERNEL.to(dtype) + torch.rand(*kernel_shape, 4, 4, dtype=dtype) / 50
    rho, state = (
        3 + torch.rand(len(f), 1, 1, 1, dtype=dtype),
        fourier.start(PictureBlur(kernel), u).carry,
    )
    found = fourier.iterate(f, weight, kernel, rho, *state, RADIUS, 7, "numba")
    assert_same(found, fourier.iterate(f, weight, kernel, rho, *state, RADIUS, 7, "torch"))


@pytest.mark.parametrize("kernel", [None, ASYMMETRIC_KERNEL], ids=["sharp", "blurred"])
def test_a_layer_with_maps_is_fused_and_matches_the_reference(kernel):
    f, (lambda1, lambda2) = torch.rand(2, 3, 13, 18).double(), torch.rand(2, 2, 1, 13, 18).double()
    maps = {"lambda1": 0.002 + lambda1 / 20, "lambda2": 0.002 + lambda2 / 20}
    fast, plain = (
        bi.PenalizedAOP(0.02, 0.005, kernel=kernel, backend=x) for x in ("numba", "torch")
    )
    with torch.profiler.profile() as profile:
        found = fast(f, **maps)
    operator = "blindinpaint::split_bregman" if kernel is None else "blindinpaint::deblur"
    assert operator in {event.name for event in profile.events()}
    assert_same([found], [plain(f, **maps)])

    leaves = [x.requires_grad_() for x in maps.values()]
    found, expected = (
        torch.autograd.grad(x(f, **maps).square().sum(), leaves) for x in (fast, plain)
    )
    assert all(grad.abs().max() > 1e-3 for grad in expected)
    torch.testing.assert_close(found, expected, rtol=1e-9, atol=1e-9)
