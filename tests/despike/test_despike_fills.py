"""Known holes on steps, lines and slopes, against the surfaces that they were cut from."""

import numpy as np
import pytest
import torch
from measured import X, Y, counted, tensor

import torch_blindinpaint as bi
from torch_blindinpaint.layers.despike import lines


@pytest.fixture(scope="module")
def layer():
    return bi.Despike().requires_grad_(False)


def noise(sigma):
    return np.random.default_rng(0).normal(0, sigma, X.shape)


@pytest.mark.parametrize("slant", [0, 0.35, 1])
@pytest.mark.parametrize("width", [1, 4, 14])
def test_a_hole_on_a_step_is_filled_with_one_of_its_sides(layer, slant, width):
    across, floor = X - 47.5 - slant * (Y - 48), 900 + 1.5 * X - Y
    hole = torch.tensor((across > -width / 2) & (across <= width / 2))
    result = layer(tensor(floor + 600 * (across > 0) + noise(2)), known_bad=hole)
    above = (result - tensor(floor))[0, hole]
    assert (torch.minimum(above.abs(), (above - 600).abs()) < 40).float().mean() > 0.97
    is_outer = torch.tensor(abs(across) > width / 4 + 0.5)[hole]
    assert torch.equal((above > 300)[is_outer], torch.tensor(across > 0)[hole][is_outer])


def test_where_three_surfaces_meet_each_pixel_gets_one(layer):
    levels, hole = torch.tensor([100.0, 400, 1000]), torch.tensor(np.hypot(Y - 48, X - 48) < 6)
    f = levels[np.where(X < 48, 0, np.where(Y < 48, 1, 2))] + tensor(noise(1))
    filled = layer(f, known_bad=hole)[0, hole]
    assert (filled[:, None] - levels).abs().amin(1).max() < 10


def test_a_slope_is_not_taken_for_a_step(layer):
    clean, hole = tensor(20.0 * X + 5 * Y), torch.tensor(abs(X - 48) <= 1)
    assert (layer(clean, known_bad=hole) - clean)[0, 8:-8].abs().max() < 10


@pytest.mark.parametrize("across", [X - 48, Y - 48, X - Y, X + Y - 96], ids=["|", "-", "\\", "/"])
def test_a_gap_in_a_thin_line_is_filled_along_it(layer, across):
    light = 40 + 5000 * np.exp(-(across**2) / 2)
    gap = torch.tensor((across == 0) & (abs(X - 48) < 6) & (abs(Y - 48) < 6))
    assert (layer(counted(light), known_bad=gap)[0, gap] - 5040).abs().max() < 250


def test_the_gradient_of_a_mended_fill_is_that_of_finite_differences(layer):
    f = tensor(600 * (X > 70) + 3000 * np.exp(-((X - 20) ** 2) / 2) + noise(2))[:, :32].double()
    hole = torch.tensor(((abs(X - 70) < 2) | (X == 20)) & (abs(Y - 16) < 4))[:32]
    direction = torch.randn(f.shape, dtype=f.dtype, generator=torch.Generator().manual_seed(0))

    def total(frame):
        return layer(frame, known_bad=hole)[0, hole].square().sum()

    (gradient,) = torch.autograd.grad(total(f.requires_grad_()), f)
    change = (total(f + 1e-5 * direction) - total(f - 1e-5 * direction)) / 2e-5
    torch.testing.assert_close((gradient * direction).sum(), change, rtol=1e-5, atol=0)


def test_a_wide_hole_in_a_plane_is_filled_with_the_plane(layer):
    down, across = np.mgrid[:40, :300]
    clean = tensor(1000 + 2.0 * across + 3.0 * down)
    hole = torch.tensor((abs(down - 20) < 16) & (abs(across - 150) < 140))
    assert (layer(clean, known_bad=hole) - clean).abs().max() < 3


def test_a_defect_on_the_rim_of_a_wide_hole_does_not_leak_into_it(layer):
    f, hole = tensor(500 + noise(2)), torch.tensor(np.hypot(Y - 48, X - 48) < 40)
    f[0, 48, 8] = 1e6
    assert (layer(f, known_bad=hole) - 500).abs().max() < 12


def test_a_pixel_that_no_ray_connects_with_the_data_gets_their_mean(layer):
    f = torch.full((1, 9, 9), torch.nan)
    f[0, 0, :2] = torch.tensor([10.0, 12.0])
    result = layer(f)
    assert result[0, 8, 4] == 11
    assert ((result >= 10) & (result <= 12)).all()


def test_lines_are_completed_as_by_counting():
    votes = np.random.default_rng(0).random((100, 9)) < np.linspace(0, 0.4, 9)
    mirrored = np.pad(votes, ((32, 32), (0, 0)), "reflect")
    counts = [(mirrored[y : y + 32].sum(0), mirrored[y + 33 : y + 65].sum(0)) for y in range(100)]
    weak = np.random.default_rng(1).random(votes.shape) < 0.5
    expected = np.where(weak, np.max(counts, 1), np.min(counts, 1)) >= 5
    votes, weak, expected = (torch.tensor(x)[None] for x in (votes, weak, expected))
    assert torch.equal(lines.completed(votes, weak, -2), expected)
    assert torch.equal(lines.completed(votes.mT, weak.mT, -1), expected.mT)
