"""Gradients: exact through a fixed mask, straight through a moving one, and by secants."""

import pytest
import torch
from problems import problem
from subjects import ALL, MASK, PURSUITS, SOLVERS, Subject, call, each
from torch.autograd import grad, gradcheck, gradgradcheck
from torch.testing import assert_close

import torch_blindinpaint as bi


@pytest.fixture
def p(device):
    return problem("mixed", (14, 16), batch=2, device=device, dtype=torch.float64)


def fixed_mask_solver(backend, device, blurred, mapped, blend=False):
    like = {"dtype": torch.float64, "device": device}
    inputs = [torch.rand(2, 2, 3, 4, **like), 0.1 + 0.8 * torch.rand(2, 2, 3, 4, **like)]
    inputs.append(0.02 + 0.05 * torch.rand((2, 1, 3, 4) if mapped else (2,), **like))
    if blurred:
        inputs.append(torch.rand(2, 6, **like).softmax(1).view(2, 2, 3))
    layer = bi.TVInpaint(iterations=3, backend=backend, blend=blend)

    def solve(f, trusted, lambda1, kernel=None):
        return layer(f, trusted, lambda1=lambda1, kernel=kernel)

    return solve, [x.requires_grad_() for x in inputs]


@pytest.mark.parametrize("mapped", [False, True], ids=["number", "map"])
@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_gradcheck_in_image_soft_mask_lambda1_and_kernel(blurred, mapped, backend, device):
    solve, inputs = fixed_mask_solver(backend, device, blurred, mapped)
    assert gradcheck(solve, inputs, atol=1e-8, rtol=1e-5, fast_mode=True)


@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_second_derivatives(blurred, backend, device):
    assert gradgradcheck(*fixed_mask_solver(backend, device, blurred, False), fast_mode=True)


def test_a_saturated_soft_mask_has_a_finite_gradient(backend, p):
    trusted = torch.ones_like(p.f, dtype=torch.float32)
    trusted[..., :6, :6] = 1e-42
    u = bi.TVInpaint(iterations=3, backend=backend)(p.f.float(), trusted.requires_grad_())
    assert grad(u.square().sum(), trusted)[0].isfinite().all()


@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_a_blend_is_the_same_solver_for_a_binary_mask(blurred, backend, p):
    subject = Subject("TVInpaint", blurred)
    a, b = (subject.make(backend, blend=blend).to(p.f.device) for blend in (False, True))
    assert_close(a(p.f, ~p.hit), b(p.f, ~p.hit))
    assert not torch.allclose(a(p.f, 0.5), b(p.f, 0.5))


@each(ALL)
def test_the_value_is_the_same_with_and_without_gradients(subject, backend, dtype, p):
    f, layer = p.f.to(dtype), subject.make(backend, learn=True).to(p.f.device)
    run = getattr(layer, "solve", layer)
    with torch.inference_mode():
        expected = run(f)
    assert_close(run(f.clone().requires_grad_()), expected)
    assert_close(call(subject.make(backend).to(f.device), f), layer(f))


@each(ALL)
def test_every_back_end_gives_the_references_gradients(subject, backend, p):
    def gradients(backend):
        layer, f = subject.make(backend, learn=True).to(p.f), p.f.clone().requires_grad_()
        return grad((layer(f) - p.clean).square().sum(), (f, *layer.parameters()))

    found = gradients("auto" if backend == "torch" else backend)
    assert_close(found, gradients("torch"))
    assert all(x.any() for x in found)


@each([*SOLVERS, MASK])
def test_each_sample_sends_its_own_gradient_to_its_own_values(subject, backend, p):
    layer = subject.make(backend).to(p.f)
    start = {"lambda1": [0.01, 0.04], "lambda2": [0.0005, 0.001], "outlier_fraction": [0.1, 0.3]}
    start["kernel"] = torch.rand(2, 4).softmax(1).view(2, 2, 2).tolist()

    def gradients(part):
        values = {n: p.f.new_tensor(start[n])[part].requires_grad_() for n in subject.settings}
        loss = (call(layer, p.f[part], **values) - p.clean[part]).square().sum()
        return grad(loss, list(values.values()))

    for together, *alone in zip(gradients(slice(2)), gradients(0), gradients(1), strict=True):
        assert_close(together, torch.stack(alone))
        assert together.all()


@pytest.mark.parametrize(
    ("subject", "name", "value", "ends"),
    [
        (Subject("AOP"), "outlier_fraction", 0.2, (0.18, 0.22)),
        (Subject("AOP"), "lambda1", 0.023, (0.02, 0.02645)),
        (Subject("PenalizedAOP"), "lambda2", 0.0026, (0.002, 0.00338)),
    ],
    ids=str,
)
def test_the_default_slope_in_a_setting_is_a_secant(subject, name, value, ends, p):
    layer, weights = subject.make().to(p.f), torch.randn_like(p.f)
    level = p.f.new_tensor(value, requires_grad=True)
    (slope,) = grad(call(layer, p.f, **{name: level}), level, weights)
    below, above = (call(layer, p.f, **{name: end}) for end in ends)
    assert_close(slope, (weights * (above - below)).sum() / (ends[1] - ends[0]))


@pytest.mark.parametrize(("fraction", "wants_more"), [(0.05, True), (0.7, False)])
def test_the_secant_points_towards_the_true_fraction(fraction, wants_more, device):
    p = problem("mixed", (32, 32), batch=4, device=device)
    layer = bi.AOP(0.01, fraction, learn="outlier_fraction").to(device)
    (slope,) = grad((layer(p.f) - p.clean).square().sum(), list(layer.parameters()))
    assert (slope < 0) == wants_more


@each(PURSUITS)
@pytest.mark.parametrize(("name", "lambda1"), [("mixed", 0.003), ("salt_pepper", 0.0005)])
def test_gradients_do_not_grow_with_the_rounds(subject, name, lambda1, device):
    p = problem(name, device=device)
    level = {subject.level: p.fraction + 0.05 if subject.kind == "AOP" else 0.001}
    layer = subject.make(rounds=10, iterations=5, lambda1=lambda1, noise=p.noise, **level)
    f, weights = p.f.requires_grad_(), torch.randn_like(p.f)
    assert grad(layer.to(device)(f), f, weights)[0].norm() < 10 * weights.norm()


@each(PURSUITS)
def test_the_images_gradient_passes_straight_through_the_mask(subject, p):
    """With its mask held fixed, the result would not depend on the pixels that it ignores."""
    f, seen = p.f.requires_grad_(), []

    def fill_with_grey(f, trusted, u):
        seen.append(trusted == 0)
        return trusted * f + (1 - trusted) * 0.5

    (slope,) = grad(subject.make(inpaint=fill_with_grey).to(f)(f).sum(), f)
    assert slope[seen[0] & seen[1]].any()
    assert grad(subject.make().to(f).solve(f).trusted.sum(), f)[0].any()


@each(PURSUITS)
def test_the_estimator_changes_only_the_gradients_of_lambda1_and_the_level(subject, p):
    def gradients(estimator):
        layer = subject.make(learn=True, estimator=estimator).to(p.f)
        (layer(p.f) - p.clean).square().sum().backward()
        return {name: layer.named_settings()[name].shift.grad for name in subject.settings}

    secant, straight = gradients("secant"), gradients("straight_through")
    for name in ("lambda1", subject.level):
        assert 0 != straight.pop(name) != secant.pop(name)
    assert_close(secant, straight)


@pytest.mark.parametrize("estimator", ["secant", "straight_through"])
@pytest.mark.parametrize("tol", [None, 1e-3])
@pytest.mark.parametrize("output", ["trusted", "energy"])
def test_the_mask_and_the_energy_carry_gradients_too(output, tol, estimator, p):
    layer = Subject("AOP").make(learn=True, rounds=3, tol=tol, estimator=estimator).to(p.f)
    value = getattr(layer.solve(p.f), output)
    (value[-1] if output == "energy" else value).sum().backward()
    assert layer.named_settings()["outlier_fraction"].shift.grad < 0  # more outliers lower both


@each(SOLVERS)
@pytest.mark.parametrize("mapped", [False, True], ids=["number", "map"])
def test_a_vanishing_lambda1_from_a_network_stays_finite(subject, mapped, p):
    f = p.f.float()
    lambda1 = f.new_full(f.shape if mapped else (2,), 1e-45)
    lambda1.view(-1)[: lambda1.numel() // 3 + 1] = 0.02
    u = call(subject.make().to(f.device), f, lambda1=lambda1.requires_grad_())
    assert u.isfinite().all()
    assert grad(u.square().sum(), lambda1)[0].isfinite().all()


def saved_bytes(run):
    """The result of `run`, and how much autograd keeps for it."""
    storages = {}

    def pack(tensor):
        storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(pack, lambda tensor: tensor):
        return run(), sum(storages.values())


@each(SOLVERS)
def test_checkpointing_gives_the_same_gradients_from_less_memory(subject, p):
    def measure(checkpoint):
        layer = subject.make("torch", learn=True, iterations=23, checkpoint=checkpoint).to(p.f)
        f = p.f.clone().requires_grad_()
        u, size = saved_bytes(lambda: layer(f))
        return (u, *grad((u - p.clean).square().sum(), (f, *layer.parameters()))), size

    (expected, plain), (found, lean) = measure(False), measure(True)
    assert_close(found, expected)
    assert lean < plain / 3
