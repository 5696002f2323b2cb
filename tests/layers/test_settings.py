"""Learnable settings, schedules, per-call values and the checks on them."""

import math

import numpy as np
import pytest
import torch
from problems import ASYMMETRIC_KERNEL, NAMES, problem, psnr
from subjects import MASK, PURSUITS, SOLVERS, Subject, call, each
from torch import nn
from torch.testing import assert_close

import torch_blindinpaint as bi


@pytest.fixture
def f(device):
    return problem("mixed", (12, 14), batch=2, device=device).f


@pytest.mark.parametrize("kind", [bi.AOP, bi.PenalizedAOP])
@pytest.mark.parametrize("name", NAMES)
def test_the_default_iterations_restore_every_problem(kind, name, backend, device):
    p = problem(name, device=device)
    layer = kind(0.01, p.fraction + 0.03 if kind is bi.AOP else 0.005, p.noise, p.kernel)
    layer.backend = backend
    u = nn.Sequential(nn.Identity(), layer).to(device)(p.f)
    assert psnr(u, p.clean) > psnr(p.f, p.clean) + 9
    assert torch.equal(u, layer.solve(p.f).image)


@each([*SOLVERS, MASK])
def test_only_what_is_named_is_learned_and_it_starts_where_it_was_put(subject):
    fixed = subject.make()
    assert not list(fixed.parameters())
    for name in subject.settings:
        layer = type(fixed)(**{name: getattr(fixed, name)}, learn=(name,))
        assert len(list(layer.parameters())) == 1
        assert getattr(layer, name).requires_grad
        assert torch.equal(getattr(layer, name), getattr(fixed, name))


@each([*SOLVERS, MASK])
@pytest.mark.parametrize("step", [1e30, -1e30, "mixed"])
def test_settings_stay_valid_under_any_step(subject, step, backend, f):
    layer = subject.make(backend, learn=True).to(f.device)
    for parameter in layer.parameters():
        size = 1e3 * torch.randn_like(parameter) if step == "mixed" else step
        parameter.grad = size * torch.ones_like(parameter)
    torch.optim.SGD(layer.parameters(), lr=1e20 if step != "mixed" else 1).step()
    for name in subject.settings:
        value = getattr(layer, name)
        if name == "kernel":
            assert value.min() >= 0
            assert value.sum().item() == pytest.approx(1)
        else:
            assert 0 < value < (1 if name == "outlier_fraction" else math.inf)
    layer.zero_grad()
    u = layer(f)
    u.square().sum().backward()
    assert all(x.isfinite().all() for x in (u, *(p.grad for p in layer.parameters())))


def test_a_kernel_is_learned_even_where_it_starts_at_zero(device):
    start, true = torch.tensor([[0.0, 1.0, 0.0]]), torch.tensor([[0.0, 0.6, 0.4]], device=device)
    clean = problem("random", (12, 14), device=device).clean
    layer = bi.TVInpaint(0.002, 8, start, learn=("kernel",)).to(device)
    optimiser = torch.optim.Adam(layer.parameters(), lr=0.15, betas=(0.7, 0.9))
    for _ in range(40):
        optimiser.zero_grad()
        (layer(bi.blur(clean, true)) - clean).square().sum().backward()
        optimiser.step()
    assert_close(layer.kernel, true, atol=0.08, rtol=0)


def test_each_round_uses_its_own_fraction(f):
    counts = []

    def record(f, trusted, u):
        counts.append(int((trusted[0] == 0).sum()))
        return torch.full_like(u, 0.5)

    layer = bi.AOP(outlier_fraction=[0.05, 0.25, 0.5], outer_iterations=3, inpaint=record)
    assert layer.to(f.device).solve(f).outliers[0].sum() == 84
    assert counts == [8, 42, 84]


def test_each_round_uses_its_own_lambda1(f):
    layer = bi.AOP([0.2, 0.01], 0.0, outer_iterations=2, inner_iterations=300).to(f.device)
    result = layer.solve(f)
    assert_close(result.image, bi.TVInpaint(0.01, 300)(f), atol=1e-4, rtol=0)
    first = bi.AOP(0.2, 0.0, outer_iterations=1, inner_iterations=300).solve(f)
    assert_close(result.energy[0], first.energy[0])


@each(PURSUITS)
@pytest.mark.parametrize("estimator", ["secant", "straight_through"])
def test_a_schedule_is_learned_value_by_value(subject, estimator, f):
    single = subject.make(**{subject.level: 0.1 if subject.kind == "AOP" else 0.005}).to(f.device)
    values = {name: [getattr(single, name).item()] * 2 for name in ("lambda1", subject.level)}
    layer = subject.make(learn=True, estimator=estimator, **values).to(f.device)
    u = layer(f)
    assert_close(u, single(f))
    u.square().sum().backward()
    for name in values:
        first, second = layer.settings[name].shift.grad
        assert 0 != first != second != 0


@each(SOLVERS)
def test_a_value_given_with_the_call_replaces_the_layers_for_that_call(subject, f):
    values = {"lambda1": 0.05, "lambda2": 0.001, "outlier_fraction": 0.1}
    values["kernel"] = np.array([[0.25, 0.75]])[:, ::-1]
    values = {name: values[name] for name in subject.settings}
    layer, built = subject.make().to(f.device), subject.make(**values).to(f.device)
    before = layer(f)
    assert_close(call(layer, f, **values), built(f))
    assert torch.equal(layer(f), before)


@each(SOLVERS)
@pytest.mark.parametrize("shape", [(12, 14), (2, 12, 14), (2, 1, 12, 14), (1, 1, 12, 1)], ids=str)
def test_a_constant_map_of_lambda1_is_that_number(subject, shape, f):
    layer = subject.make().to(f.device)
    assert_close(call(layer, f, lambda1=torch.full(shape, 0.05)), call(layer, f, lambda1=0.05))


def test_one_kernel_for_each_channel(device):
    f, kernels = problem("colour", (8, 9), 3, device=device).f, torch.rand(3, 2, 2) / 2
    layer = bi.TVInpaint(iterations=3)
    assert_close(layer(f, kernel=kernels[None])[1], layer(f[1], kernel=kernels))
    with pytest.raises(ValueError, match="kernel must be"):  # three kernels, two samples
        layer(f[:2], kernel=kernels)


@pytest.mark.parametrize(("noise", "sign"), [("bright", 1), ("dark", -1)])
@each([Subject("AOP"), Subject("PenalizedAOP")])
def test_one_sided_noise_flags_one_side(subject, noise, sign, f):
    result = subject.make(noise=noise, tie_break=1e-3).to(f.device).solve(f)
    assert (sign * (f - result.image))[result.outliers].min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda1": "1e-3"}, "lambda1 must be a number"),
        ({"lambda1": [0.1, 0.2]}, "or 4 of them, one per outer iteration"),
        ({"lambda1": [0.1] * 4, "tol": 0.1}, "leave tol out"),
        ({"noise": "gaussian"}, "noise must be one of"),
        ({"backend": "cuda"}, "backend must be one of"),
        ({"estimator": "exact"}, "estimator must be one of"),
        ({"outer_iterations": 0}, "outer_iterations must be an integer"),
        ({"inner_iterations": 2.5}, "inner_iterations must be an integer"),
        ({"tol": -1}, "tol must be"),
        ({"tie_break": -1}, "tie_break must be"),
        ({"learn": ("lambda2",)}, "learn may name"),
        ({"learn": ("kernel",)}, "pass a kernel to start from"),
        ({"learn": ("outlier_fraction",), "outlier_fraction": 0}, "cannot be learned from 0"),
        ({"learn": ("kernel",), "kernel": [[2.0, -1.0]]}, "without negative taps"),
        ({"kernel": [1.0, 2.0]}, "kernel must have shape"),
        ({"kernel": [[1.0, -1.0]]}, "must not sum to zero"),
        ({"kernel": [[math.nan]]}, "kernel must be finite"),
        ({"inpaint": "tv"}, "inpaint must be a callable"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bi.AOP(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda1": torch.ones(14)}, "lambda1 must be a number or have one value per sample"),
        ({"lambda1": torch.ones(5, 5)}, "lambda1 must broadcast"),
        ({"outlier_fraction": torch.zeros(3)}, "outlier_fraction must be a number or have one"),
        ({"outlier_fraction": 0.1, "outlier_count": 3}, "not both"),
        ({"outlier_count": 168}, "below the 168 values"),
        ({"outlier_count": 0.25}, "for a share use outlier_fraction"),
        ({"kernel": ASYMMETRIC_KERNEL.expand(3, 4, 4)}, "kernel must be"),
        ({"known_bad": torch.ones(14, 12)}, "known_bad must broadcast"),
    ],
)
def test_bad_values_in_a_call_are_named(options, message, f):
    with pytest.raises(ValueError, match=message):
        bi.AOP().solve(f.cpu(), **options)


def test_the_single_steps_check_their_own_arguments(f):
    with pytest.raises(ValueError, match="divide an 8-bit mask by 255"):
        bi.TVInpaint()(f.cpu(), torch.full(f.shape, 255, dtype=torch.uint8))
    with pytest.raises(ValueError, match="exactly one of"):
        bi.OutlierMask(0.1, lambda2=0.1)
    with pytest.raises(ValueError, match="at most one of"):
        bi.OutlierMask(0.1)(f, outlier_count=3, lambda2=0.1)
