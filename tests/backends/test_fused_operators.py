"""The fused paths as PyTorch sees them: operators, graphs, and derivatives that they lack."""

from collections import Counter

import pytest
import torch
from problems import ASYMMETRIC_KERNEL
from solver_inputs import RADIUS, assert_same, radius_map, solver_inputs
from torch.autograd import forward_ad

import torch_blindinpaint as bi
from torch_blindinpaint.backends.numba import fused
from torch_blindinpaint.detectors import first_guess  # noqa: F401  # registers its operator
from torch_blindinpaint.solvers.bregman import fourier
from torch_blindinpaint.solvers.operators.pictures import PictureBlur


def arguments(name):
    f, weight, u, v = inputs = solver_inputs((2, 3, 6, 7))
    if name == "split_bregman":
        return *(x.requires_grad_() for x in inputs), RADIUS, 3
    kernel = ASYMMETRIC_KERNEL.double()[None, None]
    return {
        "split_bregman_backward": (f, weight, u, v, f[:, :1] + 0.1, u + 1, v + 1, RADIUS, 3),
        "deblur": (
            f,
            weight,
            kernel,
            f[:, :1, :1, :1],
            *fourier.start(PictureBlur(kernel), u).carry,
            RADIUS,
            3,
        ),
        "all_but_largest": (f.flatten(1), torch.tensor([3, 40])),
        "first_guess": (f, weight == 0, "salt_pepper"),
    }[name]


@pytest.mark.parametrize(
    "name", ["split_bregman", "split_bregman_backward", "deblur", "all_but_largest", "first_guess"]
)
def test_opcheck(name):
    report = torch.library.opcheck(getattr(torch.ops.blindinpaint, name).default, arguments(name))
    assert set(report.values()) == {"SUCCESS"}


def test_opcheck_with_a_map():
    inputs = *arguments("split_bregman"), radius_map((2, 3, 6, 7))[:, 0].requires_grad_()
    report = torch.library.opcheck(torch.ops.blindinpaint.split_bregman.default, inputs)
    assert set(report.values()) == {"SUCCESS"}


@pytest.mark.parametrize("has_map", [False, True])
def test_first_and_second_derivatives_match_finite_differences(has_map):
    f, weight, u, v = solver_inputs((1, 2, 3, 4))
    inputs = [x.requires_grad_() for x in (f, weight + 0.1, *[radius_map(f.shape)] * has_map)]

    def solve(f, weight, radius=RADIUS):
        return fused.iterate(f, weight, u, v, radius, 3)[0]

    assert torch.autograd.gradcheck(solve, inputs, fast_mode=True)
    assert torch.autograd.gradgradcheck(solve, inputs, fast_mode=True)


def penalty_gradient(layer, f, direction):
    f = f.clone().requires_grad_()
    (grad,) = torch.autograd.grad(layer(f).square().sum(), f, create_graph=True)
    return torch.autograd.grad(grad, f, direction)[0]


def dual_number(layer, f, direction):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(layer(forward_ad.make_dual(f, direction))).tangent


DERIVATIVES = {
    "create_graph": penalty_gradient,
    "forward_ad": dual_number,
    "func.jvp": lambda layer, f, direction: torch.func.jvp(layer, (f,), (direction,))[1],
    "func.grad": lambda layer, f, direction: torch.func.grad(lambda x: layer(x).square().sum())(f),
    "functional.jvp": lambda *problem: torch.autograd.functional.jvp(*problem)[1],
}


@pytest.mark.parametrize("kernel", [None, ASYMMETRIC_KERNEL], ids=["sharp", "blurred"])
@pytest.mark.parametrize("way", DERIVATIVES)
def test_no_derivative_is_silently_zero(way, kernel):
    f, direction = torch.rand(2, 1, 1, 8, 9, dtype=torch.float64)
    fast, plain = (
        bi.AOP(kernel=kernel, outer_iterations=2, inner_iterations=3, backend=backend)
        for backend in ("numba", "torch")
    )
    expected = DERIVATIVES[way](plain, f, direction)
    assert expected.abs().max() > 0.01
    assert_same([DERIVATIVES[way](fast, f, direction)], [expected])


def traced(layer, f):
    """How often each function is called in the one graph that `torch.compile` makes."""
    calls = Counter()

    def note(graph, _):
        calls.update(str(node.target) for node in graph.graph.nodes if node.op == "call_function")
        return graph

    torch.compiler.reset()
    assert torch.equal(torch.compile(layer, backend=note, fullgraph=True)(f), layer(f))
    return calls


@pytest.mark.parametrize("training", [False, True], ids=["inference", "training"])
def test_each_step_is_one_node_in_a_compiled_graph(training):
    f = torch.rand(2, 1, 12, 14, requires_grad=training)
    calls = traced(bi.AOP(0.02, 0.25, outer_iterations=2, inner_iterations=fused.SEGMENT), f)
    assert calls["blindinpaint.first_guess.default"] == 1
    assert calls["blindinpaint.split_bregman.default"] == 2
    assert calls["blindinpaint.all_but_largest.default"] == 2
    assert calls == traced(bi.AOP(0.02, 0.25, outer_iterations=2, inner_iterations=1), f)


def test_without_gradients_any_number_of_iterations_is_one_node():
    calls = traced(bi.TVInpaint(iterations=3 * fused.SEGMENT), torch.rand(1, 1, 12, 14))
    assert calls["blindinpaint.split_bregman.default"] == 1


def test_deblurring_is_one_node_in_a_compiled_graph():
    calls = traced(bi.TVInpaint(kernel=ASYMMETRIC_KERNEL), torch.rand(1, 1, 12, 14))
    assert calls["blindinpaint.deblur.default"] == 1
