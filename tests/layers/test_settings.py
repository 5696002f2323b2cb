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
        first, second = layer.named_settings()[name].shift.grad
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


def test_a_users_own_parameters_are_the_layers_and_stay_usable(f):
    own = [nn.Parameter(torch.tensor(x)) for x in (0.02, 0.2, [[0.25, 0.75]])]
    layer = bi.AOP(own[0], own[1], kernel=own[2], inner_iterations=3).to(f.device)
    assert set(layer.parameters()) == set(own)
    layer(f).square().sum().backward()
    assert all(parameter.grad.all() for parameter in own)
    with torch.no_grad():
        own[0].fill_(-1), own[1].fill_(3)
    assert layer.lambda1 > 0
    assert layer.outlier_fraction < 1
    assert layer(f).isfinite().all()
    fixed = bi.AOP(kernel=[[1.0, 1.0]], inner_iterations=3).to(f.device)
    fixed.load_state_dict(layer.state_dict())
    assert_close(fixed(f), layer(f))


def test_a_tensor_that_is_cut_off_from_its_gradient_is_warned_of():
    with pytest.warns(UserWarning, match="gets no gradient"):
        bi.AOP(torch.tensor(0.02, requires_grad=True))


@each([*SOLVERS, MASK])
@pytest.mark.parametrize("learn", [False, True])
def test_a_setting_can_be_assigned_and_keeps_its_parameter(subject, learn, f):
    values = {"lambda1": 0.05, "lambda2": 0.001, "outlier_fraction": 0.1}
    values["kernel"] = ASYMMETRIC_KERNEL.T
    values = {name: values[name] for name in subject.settings}
    layer = subject.make(learn=learn).to(f.device)
    before = {nn.init.ones_(parameter) for parameter in layer.parameters()}
    for name, value in values.items():
        setattr(layer, name, value)
    assert_close(layer(f), subject.make(**values).to(f.device)(f))
    assert set(layer.parameters()) == before
    with pytest.raises(ValueError, match="must be"):
        setattr(layer, subject.settings[0], -1)


def test_learn_true_names_the_numbers_and_not_the_kernel():
    assert bi.AOP(kernel=[[1.0]], learn=True).learn == ("lambda1", "outlier_fraction")
    assert bi.OutlierMask(lambda2=0.1, learn=True).lambda2.requires_grad
    assert not list(bi.TVInpaint(learn=False).parameters())


@pytest.mark.parametrize("shape", [(1, 3), (1, 3, 1, 1)], ids=str)
def test_a_fraction_for_each_channel(shape, backend, device):
    f, fractions = problem("colour", (10, 10), 3, device=device).f, torch.tensor([0.1, 0.0, 0.3])
    layer = bi.AOP(outlier_fraction=fractions.view(shape), backend=backend).to(device)
    for outliers in (
        layer.solve(f).outliers,
        layer.solve(f[0]).outliers[None],
        bi.AOP(backend=backend).solve(f, outlier_fraction=fractions.view(shape)).outliers,
        bi.OutlierMask(0.5)(f, outlier_count=torch.tensor([10, 0, 30]).view(shape)) == 0,
    ):
        assert outliers.sum((2, 3)).tolist() == [[10, 0, 30]] * len(outliers)


@pytest.mark.parametrize("estimator", ["secant", "straight_through"])
def test_each_channel_learns_its_own_fraction(estimator):
    p = problem("colour")
    f = torch.cat((p.f[:, :1], p.clean[:, 1:]), 1)  # only the first channel needs more
    layer = bi.AOP(0.005, [[0.05] * 3], learn="outlier_fraction", estimator=estimator)
    (layer(f) - p.clean).square().sum().backward()
    first, *others = layer.named_settings()["outlier_fraction"].shift.grad[0]
    assert first < -3 * max(map(abs, others))


@pytest.mark.parametrize("shape", [(3,), (3, 1, 1), (1, 3, 1, 1)], ids=str)
def test_lambda1_for_each_channel_says_what_to_write(shape):
    f, layer = problem("colour", (8, 9), 2).f, bi.AOP(inner_iterations=2)
    with pytest.raises(ValueError, match=r"f\.unsqueeze\(-3\) and a lambda1 of shape \(2, 3\)"):
        layer.solve(f, lambda1=torch.full(shape, 0.1))
    weights = torch.tensor([0.01, 0.1, 0.3]).expand(2, 3)
    u = layer.solve(f.unsqueeze(-3), lambda1=weights).image
    assert_close(u[:, 1], layer.solve(f[:, 1:2], lambda1=0.1).image)
