"""`TrimmedLoss` against its definition, and as a way to fit a model."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from torch_blindinpaint.layers.trimmed_loss import TrimmedLoss


@pytest.mark.parametrize("shape", [(100,), (100, 1), (2, 2, 5, 5)], ids=str)
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex128], ids=str)
def test_it_is_the_mean_of_the_smallest_squares(shape, dtype, device):
    prediction, target = torch.randn(2, *shape, dtype=dtype, device=device)
    squares = np.sort(np.abs((prediction - target).cpu().numpy()).ravel() ** 2)
    assert TrimmedLoss(0.35, 0)(prediction, target).item() == pytest.approx(squares[:65].mean())
    assert TrimmedLoss(0.0, 0)(prediction, target).item() == pytest.approx(squares.mean())


def test_only_calls_in_training_mode_count_and_the_count_is_stored():
    prediction, target = torch.randn(2, 20)
    loss, absolute = TrimmedLoss(0.0, warmup_steps=2), F.l1_loss(prediction, target)
    for mode in (True, False, False, True):
        assert_close(loss.train(mode)(prediction, target), absolute)
    resumed = TrimmedLoss(0.0, warmup_steps=2)
    resumed.load_state_dict(loss.state_dict())
    assert_close(resumed(prediction, target), F.mse_loss(prediction, target))


@pytest.mark.parametrize(("warmup", "expected"), [(1, [-0.25] * 4), (0, [-2, -2, -2, 0])])
def test_missing_and_trimmed_targets_pass_no_gradient(warmup, expected):
    prediction = torch.zeros(6, requires_grad=True)
    target = torch.tensor([3, 3, 3, 1e30, torch.nan, torch.inf])
    TrimmedLoss(0.25, warmup)(prediction, target).backward()
    assert prediction.grad.tolist() == pytest.approx([*expected, 0, 0])


def test_a_model_that_has_diverged_shows():
    assert TrimmedLoss(0.5, 0)(torch.tensor([0, 0, 0, torch.nan]), torch.ones(4)).isnan()


def test_half_precision_meta_tensors_and_no_values():
    loss = TrimmedLoss(0.1, 0)
    assert loss(torch.zeros(3).half(), torch.full((3,), 1000).half()) == 1e6
    assert loss(*torch.empty(2, 5, device="meta")).shape == ()
    assert loss(*torch.empty(2, 0)) == 0


def test_it_fits_a_line_that_one_sided_outliers_pull_an_absolute_error_from():
    x = torch.stack((torch.linspace(-1, 1, 400), torch.ones(400)), 1)
    truth = torch.tensor([0.7, -0.2])
    y = x @ truth + 0.1 * torch.randn(400) + 3 * (torch.arange(400) % 3 == 0)
    errors = []
    for loss in (F.l1_loss, TrimmedLoss(0.34, warmup_steps=40)):
        weights = torch.zeros(2, requires_grad=True)
        for _ in range(100):
            weights = weights - 0.1 * torch.autograd.grad(loss(x @ weights, y), weights)[0]
        errors.append(torch.dist(weights, truth))
    assert errors[1] < errors[0] / 2


def calls_of_warm_up(loss, residuals):
    """How many of the residuals in turn get their mean absolute error."""
    for calls, residual in enumerate(residuals):
        if not loss(residual, torch.zeros_like(residual)).isclose(residual.abs().mean()):
            return calls
    return len(residuals)


def test_the_warm_up_lasts_while_a_small_region_is_being_learned():
    noise, region = 0.02 * torch.randn(200), torch.arange(200) < 20
    assert calls_of_warm_up(TrimmedLoss(), [noise + region] * 150) == 100
    learning = [noise + region * max(0, 1 - step / 180) for step in range(900)]
    assert calls_of_warm_up(TrimmedLoss(), learning) == 800


def test_the_state_of_a_fixed_warm_up_loads_into_the_default():
    residual, loss = torch.randn(20), TrimmedLoss()
    for calls, left in (90, 10), (100, 0):
        loss.load_state_dict({"num_batches_tracked": torch.tensor(calls)})
        assert calls_of_warm_up(loss, [residual] * 20) == left


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="for 25% pass"):
        TrimmedLoss(25)
    with pytest.raises(ValueError, match="warmup_steps"):
        TrimmedLoss(0.1, -1)
    with pytest.raises(TypeError, match="cannot be learned"):
        TrimmedLoss(torch.nn.Parameter(torch.tensor(0.1)))
    with pytest.raises(ValueError, match="same shape"):
        TrimmedLoss()(torch.zeros(4, 1), torch.zeros(4))
