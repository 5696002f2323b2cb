import functools
import math

import pytest
import torch
from torch import nn

import torch_blindinpaint as bi
from torch_blindinpaint.training import HiddenPixelLoss, Sample, StagedLoss, SupervisedLoss


def only_noisy(noisy):
    return Sample(noisy, None, None, None)


class Spy(nn.Module):
    """Keeps its input, and answers with `answer`."""

    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def forward(self, f):
        self.seen = f
        return self.answer


def test_supervised_loss_is_the_mean_psnr_rescaled():
    clean = torch.zeros(2, 1, 8, 8)
    noisy = clean + torch.tensor([0.1, 0.01]).view(2, 1, 1, 1)  # 20 and 40 dB
    loss = SupervisedLoss()(nn.Identity(), Sample(noisy, clean, None, None))
    assert -10 * loss.item() / math.log(10) == pytest.approx(30, abs=1e-3)


@pytest.mark.parametrize("decoys", [0, 0.4, 1])
def test_scored_pixels_are_nowhere_in_the_input(decoys):
    noisy = torch.randperm(2 * 3 * 64 * 64).view(2, 3, 64, 64).float()  # every value is unique
    spy = Spy((noisy + 0.01).requires_grad_())
    HiddenPixelLoss(0.05, decoys)(spy, only_noisy(noisy)).backward()
    scored = spy.answer.grad != 0
    assert 0.035 < scored.float().mean() < 0.055
    assert (spy.seen != noisy)[scored].all()
    assert not torch.isin(noisy[scored], spy.seen).any()
    assert spy.seen[scored].isfinite().float().mean() == pytest.approx(decoys, abs=0.08)


def test_impulses_among_the_hidden_pixels_do_not_pull_the_guess():
    noisy = bi.noise.corrupt(torch.full((1, 1, 96, 96), 0.2), "random", 0.4, 0.02)
    guesses = torch.linspace(0.1, 0.4, 31)

    def loss(guess):
        torch.manual_seed(1)
        return HiddenPixelLoss()(Spy(guess.expand_as(noisy)), only_noisy(noisy))

    assert noisy.mean() > 0.3
    assert min(guesses, key=loss).item() == pytest.approx(0.2, abs=0.011)


def test_salt_and_pepper_are_not_scored():
    noisy = bi.noise.corrupt(torch.full((1, 1, 48, 48), 0.5), "salt_pepper", 0.5, 0.02)
    spy = Spy(torch.full_like(noisy, 0.3).requires_grad_())
    HiddenPixelLoss()(spy, only_noisy(noisy)).backward()
    assert spy.answer.grad.any()
    assert not spy.answer.grad[(noisy == 0) | (noisy == 1)].any()


@pytest.mark.parametrize("fraction", [0.5, [0.5, 0.5]], ids=["number", "schedule"])
def test_the_fraction_of_outliers_is_one_of_the_visible_pixels(fraction):
    masks = []

    def note(f, trusted, u):
        masks.append(trusted)
        return torch.zeros_like(u)

    layer = bi.AOP(outlier_fraction=fraction, outer_iterations=2, inpaint=note)
    layer.register_forward_pre_hook(lambda _, inputs: masks.append(inputs[0].isfinite()))
    HiddenPixelLoss(share=0.2, decoys=0)(layer, only_noisy(torch.rand(1, 1, 64, 64)))
    visible, *_, trusted = masks
    assert visible.float().mean() < 0.9
    assert (layer.outlier_fraction == 0.5).all()
    assert trusted[visible].mean().item() == pytest.approx(0.5, abs=1e-3)


def test_missing_and_flat_data_give_finite_gradients():
    noisy = torch.full((2, 1, 24, 24), 0.5)
    noisy[0, :, 4:14] = torch.nan
    layer = bi.AOP(0.02, 0.25, learn=("lambda1", "outlier_fraction"))
    HiddenPixelLoss()(layer, only_noisy(noisy)).backward()
    assert all(parameter.grad.isfinite() for parameter in layer.parameters())


def test_a_deblurred_guess_is_blurred_again_before_it_is_scored():
    kernel, sharp = bi.kernels.disk(2), torch.rand(1, 1, 24, 24)
    layer = bi.AOP(kernel=kernel)
    layer.forward = lambda f: sharp
    batch = only_noisy(bi.blur(sharp, kernel))
    assert HiddenPixelLoss()(layer, batch) == HiddenPixelLoss()(Spy(batch.noisy), batch)


@pytest.mark.parametrize(("name", "value"), [("share", 0), ("decoys", 2), ("scale", 0)])
def test_bad_options_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        HiddenPixelLoss(**{name: value})


def test_staged_loss_names_the_layer_that_it_needs():
    with pytest.raises(TypeError, match="LearnedAOP"):
        StagedLoss()(bi.AOP(), only_noisy(torch.rand(1, 1, 8, 8)))


def hints_in_training(loss, batch):
    layer, seen = bi.LearnedAOP(1, (4,)), {}
    solve = layer.solve

    @functools.wraps(solve)
    def note(f, **hints):
        seen.update(hints)
        return solve(f, **hints)

    layer.solve = note
    assert loss(layer, batch).isfinite()
    return seen


def test_staged_loss_shows_the_layer_every_hint_that_can_be_passed():
    clean = torch.full((100, 1, 8, 8), 0.5)
    noisy, hit = bi.noise.impulses(clean, "random", 0.3)
    loss = StagedLoss(told=0.8)
    seen = hints_in_training(loss, Sample(noisy, clean, hit, torch.full((100,), 0.02)))
    hints = {"sigma", "random_fraction"}
    assert seen.keys() == hints
    given = torch.stack([seen[name].isfinite() for name in hints])
    assert given.float().mean(1).tolist() == pytest.approx([0.8] * len(hints), abs=0.12)
    assert (given.any(0) & ~given.all(0)).any()  # each is also seen without the other


def test_salt_pepper_and_holes_do_not_count_as_random_values():
    clean = torch.full((3, 1, 10, 10), 0.5)
    noisy = clean.clone()
    noisy[:, 0, 0], noisy[:, 0, 1], noisy[:, 0, 2, :2] = 0, 1, torch.nan
    noisy[1, 0, 4:6], noisy[2, 0, 4:9] = 0.8, 0.1
    batch = Sample(noisy, clean, noisy != clean, torch.zeros(3))
    told = hints_in_training(StagedLoss(told=1), batch)["random_fraction"]
    assert told.tolist() == pytest.approx([0, 0.2, 0.5], rel=0.1)
