"""The layers as ordinary modules: copied, converted, transformed, compiled and exported."""

import copy
import io
import pickle

import pytest
import torch
from problems import problem
from subjects import ALL, MASK, Subject, call, each
from torch.autograd import forward_ad
from torch.func import functional_call, grad, jvp, vmap
from torch.testing import assert_close

import torch_blindinpaint as bi


@pytest.fixture
def f(device):
    return problem("mixed", (8, 10), batch=2, device=device).f


def trained(subject, device, **options):
    layer = subject.make(learn=True, **options).to(device)
    for parameter in layer.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter) + 0.05
    return layer


@each(ALL)
@pytest.mark.parametrize("learn", [True, False], ids=["learning", "fixed"])
def test_a_state_dict_carries_the_trained_values(subject, learn, f):
    layer, fresh = trained(subject, f.device), subject.make(learn=learn).to(f.device)
    assert not torch.equal(fresh(f), layer(f))
    file = io.BytesIO()
    torch.save(layer.state_dict(), file)
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    fresh.load_state_dict(state)
    assert_close(fresh(f), layer(f))
    assert state.keys() == layer.state_dict().keys()


def test_fixed_values_load_into_a_learning_layer(device):
    layer = trained(Subject("AOP"), device)
    layer.load_state_dict(bi.AOP(0.5, 0.125).state_dict())
    assert (layer.lambda1.item(), layer.outlier_fraction.item()) == (0.5, 0.125)


@each(ALL)
def test_copies_and_pickles_are_equal_and_independent(subject, f):
    layer = trained(subject, f.device)
    expected = layer(f)
    expected.sum().backward()
    copies = copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))
    for parameter in layer.parameters():
        parameter.data.zero_()
    assert all(torch.equal(other(f), expected) for other in copies)


@each(ALL)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float16, torch.bfloat16], ids=str)
def test_conversion_to_another_dtype(subject, dtype, f):
    layer = trained(subject, f.device).to(dtype)
    assert {value.dtype for value in layer.state_dict().values()} == {dtype}
    u = layer(f.to(dtype))
    assert u.dtype == dtype
    assert_close(u, copy.deepcopy(layer).float()(f.to(dtype)), atol=1e-5, rtol=0)
    u.square().sum().backward()
    assert all(p.grad.dtype == dtype and p.grad.isfinite().all() for p in layer.parameters())


def test_the_repr_shows_the_current_values():
    assert "0.125, learn=True" in repr(bi.AOP(0.5, 0.125, learn=("outlier_fraction",)))


def loss_of(layer):
    return lambda parameters, f: (functional_call(layer, parameters, f) - 0.3).square().sum()


def backpropagated(layer, f):
    parameters, f = dict(layer.named_parameters()), f.clone().requires_grad_()
    *slopes, by_f = torch.autograd.grad(loss_of(layer)(parameters, f), (*parameters.values(), f))
    return dict(zip(parameters, slopes, strict=True)), by_f


@each(ALL)
def test_func_grad_and_per_sample_gradients(subject, f):
    layer, f = trained(subject, f.device).double(), f.double()
    parameters = {name: value.detach() for name, value in layer.named_parameters()}
    expected = backpropagated(layer, f)
    assert_close(grad(loss_of(layer), (0, 1))(parameters, f), expected)
    slopes, by_f = vmap(grad(loss_of(layer), (0, 1)), (None, 0))(parameters, f)
    assert_close(({name: x.sum(0) for name, x in slopes.items()}, by_f), expected)


@each(ALL)
def test_vmap_and_a_gradient_taken_outside_it(subject, f):
    layer, f = subject.make().to(f.device), f.double().requires_grad_()
    mapped, batched, weights = vmap(layer)(f), layer(f), torch.randn_like(f)
    assert_close(mapped, batched)
    assert_close(torch.autograd.grad(mapped, f, weights), torch.autograd.grad(batched, f, weights))


def test_vmap_over_settings_and_with_tol(f):
    layer, fractions = Subject("AOP").make(rounds=4, tol=0.01), f.new_tensor([0.1, 0.3])
    mapped = vmap(lambda fraction: call(layer, f, outlier_fraction=fraction))(fractions)
    assert_close(mapped, torch.stack([call(layer, f, outlier_fraction=x) for x in fractions]))


@each(ALL)
def test_forward_mode_agrees_with_backward_mode(subject, f):
    layer, f = trained(subject, f.device).double(), f.double()
    parameters = {name: value.detach() for name, value in layer.named_parameters()}
    steps, step = {name: torch.randn_like(x) for name, x in parameters.items()}, torch.randn_like(f)
    slopes, by_f = backpropagated(layer, f)
    expected = (by_f * step).sum() + sum((slopes[name] * steps[name]).sum() for name in steps)
    assert_close(jvp(loss_of(layer), (parameters, f), (steps, step))[1], expected)
    with forward_ad.dual_level():
        dual = loss_of(layer)(parameters, forward_ad.make_dual(f, step))
        assert_close(forward_ad.unpack_dual(dual).tangent, (by_f * step).sum())


# A trace takes seconds, so these use a tiny image and share the code paths out between them.


def compiled(function, compiler):
    torch.compiler.reset()
    return torch.compile(function, fullgraph=True, backend=compiler)


@pytest.mark.parametrize(
    ("subject", "backend", "compiler"),
    [
        (Subject("AOP"), "auto", "aot_eager"),
        (Subject("PenalizedAOP", True), "torch", "eager"),
        (Subject("TVInpaint"), "torch", "eager"),
        (MASK, "torch", "eager"),
    ],
    ids=str,
)
def test_compile_as_one_graph_with_gradients(subject, backend, compiler, device):
    options = {} if subject == MASK else {"checkpoint": True}
    layer = trained(subject, device, backend=backend, rounds=1, iterations=1, **options)
    f = torch.rand(2, 1, 3, 3, device=device)
    f[0, 0, 1, 2] = torch.nan
    inputs, weights = (f.requires_grad_(), *layer.parameters()), torch.randn_like(f)
    found, expected = compiled(layer, compiler)(f), layer(f)
    assert_close(found, expected)
    assert_close(*(torch.autograd.grad(u, inputs, weights) for u in (found, expected)))


def test_compiled_despike_follows_the_number_of_defects(device):
    layer = bi.Despike().to(device)
    fused, flat = compiled(layer, "eager"), torch.full((1, 1, 16, 16), 100.0, device=device)
    for defects in range(3):
        f = flat + defects * torch.randn_like(flat)  # at first, no pixel stands out at all
        f[0, 0, 5, 3 : 3 + 6 * defects : 6] = 5000
        inputs, weights = (f.requires_grad_(), *layer.parameters()), torch.randn_like(f)
        found, expected = fused(f), layer(f)
        assert found.max() < 120
        assert_close(found, expected)
        assert_close(*(torch.autograd.grad(u, inputs, weights) for u in (found, expected)))


def test_compile_solve_with_changing_sizes_and_values(device):
    layer = Subject("AOP").make(rounds=1, iterations=1).to(device)
    solve = compiled(layer.solve, "eager")
    for shape, lambda1 in [((2, 1, 8, 10), 0.01), ((3, 1, 11, 7), 0.05)]:
        f = torch.rand(shape, device=device)
        assert_close(solve(f, lambda1=lambda1), layer.solve(f, lambda1=lambda1))


@pytest.mark.parametrize(
    ("subject", "backend"),
    [
        (Subject("AOP"), "auto"),
        (Subject("PenalizedAOP"), "torch"),
        (Subject("TVInpaint", True), "auto"),
        (MASK, "torch"),
    ],
    ids=str,
)
def test_export(subject, backend, device):
    layer = subject.make(backend, rounds=1, iterations=1).to(device)
    example, f = torch.rand(2, 2, 1, 3, 3, device=device)
    exported = torch.export.export(layer, (example,)).module()
    f[0, 0, 1, 2] = torch.nan  # nothing about the example's values may be baked in
    assert_close(exported(f), layer(f))
    assert "ops.blindinpaint" not in exported.code


@pytest.mark.parametrize("backend", ["auto", "numba"])
def test_an_export_holds_the_fused_operators_only_on_request(backend):
    layer, f = bi.OutlierMask(0.3, backend=backend), torch.rand(2, 1, 3, 3)
    exported = torch.export.export(layer, (f,), strict=True).module()
    assert_close(exported(f), layer(f))
    assert ("ops.blindinpaint" in exported.code) == (backend == "numba")
