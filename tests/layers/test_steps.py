"""`AOP` is a loop over two modules, which can be given, swapped, hooked and frozen."""

import inspect
from pathlib import Path

import pytest
import torch
import torch.nn.functional as F
from problems import problem, psnr
from torch import nn
from torch.overrides import TorchFunctionMode
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.solvers.bregman import gauss_seidel


@pytest.fixture
def f(device):
    return problem("mixed", (12, 14), batch=2, device=device).f


class Calls(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.names = []

    def __torch_function__(self, function, types, args=(), kwargs=None):
        self.names.append(function.__name__)
        return function(*args, **(kwargs or {}))


class Cut(nn.Module):
    def forward(self, residual):
        return residual.abs() <= 0.1


@pytest.mark.parametrize("kernel", [None, [[0.2, 0.5, 0.3]]], ids=["sharp", "blurred"])
def test_a_layer_from_its_parts_is_the_same_layer(kernel, f, tmp_path):
    whole = bi.AOP([0.01, 0.02], 0.2, "bright", kernel, 2, 7).to(f.device)
    inpaint, mask = bi.TVInpaint([0.01, 0.02], 7, kernel), bi.OutlierMask(0.2, noise="bright")
    composed = bi.AOP(outer_iterations=2, inpaint=inpaint, mask=mask).to(f.device)
    bi.save_layer(composed, tmp_path / "layer.pt")
    swapped = bi.AOP(noise="bright", kernel=kernel, outer_iterations=2)
    swapped.inpaint, swapped.mask = bi.TVInpaint([0.01, 0.02], 7), bi.OutlierMask(0.2)
    for layer in (composed, bi.load_layer(tmp_path / "layer.pt"), swapped):
        assert_close(layer.to(f.device).solve(f), whole.solve(f), atol=0, rtol=0)


def test_penalized_aop_is_aop_with_the_other_mask(f):
    layer = bi.AOP(0.02, mask=bi.OutlierMask(lambda2=0.005))
    expected = bi.PenalizedAOP(0.02, 0.005).solve(f)
    assert_close(layer.solve(f), expected, atol=0, rtol=0)
    assert_close(bi.AOP(0.02, mask=Cut())(f), expected.image)


def test_the_steps_own_their_settings():
    layer = bi.AOP(0.02, 0.25, learn=True)
    layer.lambda1, layer.mask.outlier_fraction = 0.125, 0.5
    layer.backend, layer.inpaint.iterations = "torch", 3
    assert (layer.inpaint.lambda1, layer.outlier_fraction) == (0.125, 0.5)
    assert (layer.mask.backend, layer.inner_iterations) == ("torch", 3)
    layer.inpaint.requires_grad_(False)
    assert (layer.lambda1.requires_grad, layer.outlier_fraction.requires_grad) == (False, True)


def test_hooks_see_every_step(f):
    layer, seen = bi.AOP(0.02, 0.25, outer_iterations=2), []
    for name in ("inpaint", "mask"):
        getattr(layer, name).register_forward_hook(lambda *call, n=name: seen.append((n, call[2])))
    result = layer.solve(f)
    assert [name for name, _ in seen] == ["mask", "inpaint", "mask", "inpaint", "mask"]
    assert torch.equal(seen[-2][1], result.image)
    assert torch.equal(seen[-1][1], result.trusted)


@pytest.mark.parametrize("blur", [None, "fft", "conv2d"])
def test_what_a_hook_returns_counts(blur, f):
    options = {} if blur is None else {"kernel": [[0.2, 0.5, 0.3]], "blur": blur}
    layer = bi.AOP(0.02, 0.25, inner_iterations=3, **options).to(f.device)
    plain = layer(f)
    with layer.inpaint.register_forward_hook(lambda *call: call[2].clone()):
        assert_close(layer(f), plain)
    with layer.inpaint.register_forward_hook(lambda *call: call[2].clamp(max=0.4)):
        assert layer(f).max() == 0.4
    f[0, 0, 2, 3] = torch.nan
    with layer.mask.register_forward_hook(lambda *call: torch.ones_like(call[2])):
        assert layer.solve(f).outliers.nonzero().tolist() == [[0, 0, 2, 3]]


def test_conv2d_runs_no_fft_and_restores_as_well(device):
    p = problem("blurred", device=device)
    kernel = F.pad(p.kernel, (2,) * 4)  # too large for the FFT to be skipped in any case
    layers = {x: bi.AOP(0.002, 0.17, kernel=kernel, blur=x).to(device) for x in ("fft", "conv2d")}
    scores, names = {}, {}
    for blur, layer in layers.items():
        with Calls() as calls:
            scores[blur], names[blur] = psnr(layer(p.f), p.clean), calls.names
    assert names["conv2d"].count("conv2d") > 2 * 4 * 50
    assert [any("fft" in name for name in x) for x in names.values()] == [True, False]
    assert scores["conv2d"] > scores["fft"] - 0.3


def test_a_mask_step_is_told_the_round_and_trains(f):
    class Soft(nn.Module):
        def __init__(self):
            super().__init__()
            self.widths = nn.Parameter(torch.tensor([0.2, 0.1, 0.05]))

        def forward(self, residual, iteration):
            return 1 / (1 + (residual / self.widths[iteration]) ** 2)

    layer = bi.AOP(0.02, outer_iterations=3, mask=Soft()).to(f.device)
    u = layer(f)
    u.square().sum().backward()
    assert layer.mask.widths.grad.all()
    with torch.no_grad():
        assert_close(layer(f), u)


def test_a_subclass_of_a_step_keeps_its_place_in_the_loop(f):
    class Clamped(bi.TVInpaint):
        def forward(self, *inputs, **options):
            return super().forward(*inputs, **options).clamp(-5, 5)

    layer = bi.AOP(outlier_fraction=0.25, inpaint=Clamped(0.02, 10))
    assert_close(layer(f, lambda1=0.05), bi.AOP(0.05, 0.25)(f))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda1": 0.1, "inpaint": bi.TVInpaint()}, "TVInpaint has its own settings"),
        ({"inner_iterations": 3, "inpaint": bi.TVInpaint()}, "TVInpaint has its own settings"),
        ({"learn": True, "inpaint": bi.TVInpaint()}, "TVInpaint has its own settings"),
        ({"outlier_fraction": 0.1, "mask": Cut()}, "mask step has its own settings"),
        ({"kernel": [[1.0]], "inpaint": bi.TVInpaint(kernel=[[1.0]])}, "not both"),
        ({"mask": "median"}, "mask must be a callable"),
        ({"mask": lambda residual: residual[0]}, "mask must return a tensor of shape"),
        ({"mask": lambda residual: residual + 5}, r"mask must return values in \[0, 1\]"),
        ({"blur": "direct"}, "blur must be one of"),
    ],
)
def test_steps_that_do_not_fit_are_refused(options, message, f):
    with pytest.raises((TypeError, ValueError), match=message):
        bi.AOP(**options)(f.cpu())


def test_a_setting_for_a_step_that_was_replaced_is_refused(f):
    with pytest.raises(ValueError, match="replaces the one that takes outlier_fraction"):
        bi.AOP(mask=Cut())(f, outlier_fraction=0.1)
    with pytest.raises(ValueError, match="unless this layer is a step of AOP"):
        bi.TVInpaint([0.1, 0.2])(f)


def test_the_iteration_lies_few_calls_below_the_layer(f, monkeypatch):
    package, depths, project = Path(bi.__file__).parent, [], gauss_seidel.project

    def note(*arguments):
        files = [Path(frame.filename) for frame in inspect.stack(0)]
        depths.append(sum(package in file.parents for file in files) - 1)
        return project(*arguments)

    monkeypatch.setattr(gauss_seidel, "project", note)
    bi.AOP(0.02, 0.25, outer_iterations=1, inner_iterations=1, backend="torch")(f)
    assert 0 < max(depths) <= 8


@pytest.mark.parametrize("kind", [bi.AOP, bi.PenalizedAOP])
def test_the_reported_settings_give_the_same_result_again(kind, f):
    layer = kind(outer_iterations=2)
    result = layer.solve(f)
    assert {name: x.shape for name, x in result.settings.items()} == {
        "lambda1": (2,),
        kind.level_name: (2,),
    }
    assert_close(layer(f, **result.settings), result.image)
    counted = layer.solve(f, lambda1=0.125, outlier_count=42).settings
    assert counted["lambda1"].tolist() == [0.125] * 2
    assert counted["outlier_fraction"].tolist() == [0.25] * 2


def test_learning_without_a_start_learns_a_factor_that_is_stored(f, tmp_path):
    layer, frozen = bi.AOP(learn=True).to(f.device), bi.AOP().to(f.device)
    before = frozen.solve(f).settings["lambda1"]
    layer(f).square().sum().backward()
    assert all(parameter.grad != 0 for parameter in layer.parameters())
    nn.init.constant_(next(layer.inpaint.parameters()), 1.0)
    frozen.load_state_dict(layer.state_dict())
    bi.save_layer(frozen, tmp_path / "layer.pt")
    assert not list(frozen.parameters())
    for each in (layer, frozen, bi.load_layer(tmp_path / "layer.pt").to(f.device)):
        assert_close(each.solve(f).settings["lambda1"], torch.e * before)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bi.AOP(0.02, 0.25),
        lambda: bi.PenalizedAOP(0.02, 0.005, kernel=[[0.5, 0.5]]),
        bi.TVInpaint,
        bi.baselines.TVL1,
        bi.baselines.TwoStage,
        bi.baselines.PenaltyDecomposition,
    ],
)
def test_ignored_pixels_are_never_read_flagged_or_changed(make, f):
    layer, ignore = make().to(f.device), torch.zeros_like(f, dtype=torch.bool)
    ignore[..., :3, :5] = True
    first, second = (layer.solve(f.masked_fill(ignore, x), ignore=ignore) for x in (9, torch.nan))
    assert (first.image[ignore] == 9).all()
    assert second.image[ignore].isnan().all()
    assert torch.equal(first.image[~ignore], second.image[~ignore])
    assert not first.outliers[ignore].any()
    assert torch.equal(layer(f.masked_fill(ignore, 9), ignore=ignore), first.image)
