"""Section 4 of the paper, for both algorithms, with accurate inner solves."""

import numpy as np
import pytest
import torch
from convex import minimise
from problems import problem

import torch_blindinpaint as bi
from torch_blindinpaint.solvers.masks import tie_breaker

LAMBDA1, LAMBDA2, COUNT, LIMIT = 0.02, 0.0007, 30, 30


@pytest.fixture(scope="module", params=[bi.AOP, bi.PenalizedAOP])
def kind(request):
    return request.param


@pytest.fixture(scope="module", params=["mixed", "colour", "blurred"])
def run(request, kind, device):
    p = problem(request.param, (10, 12), device=device, dtype=torch.float64)
    layer = kind(kernel=p.kernel, outer_iterations=LIMIT, inner_iterations=600, tol=1e-7)
    level = {"outlier_count": p.f.numel() // 4} if kind is bi.AOP else {"lambda2": LAMBDA2}
    return p, level, layer.solve(p.f, lambda1=LAMBDA1, **level)


def test_the_energy_never_rises(run):
    steps = run[2].energy[:, 0].diff()
    assert steps.max() <= 1e-7
    assert steps.min() < -1e-4, "the problem is too easy to show anything"


def test_the_loop_stops_at_the_first_round_that_gains_nothing(run):
    gains = -run[2].energy[:, 0].diff()
    assert len(gains) + 1 < LIMIT
    assert gains[-1] <= 1e-7 < gains[:-1].min()


def test_no_other_image_is_better_for_the_last_mask(run):
    p, level, result = run
    _, least = minimise(p.f[0], result.trusted[0], LAMBDA1, p.kernel)
    _, reached = minimise(p.f[0], result.trusted[0], LAMBDA1, p.kernel, fixed=result.image[0])
    assert reached == pytest.approx(least, rel=1e-5)
    price = level.get("lambda2", 0) * result.outliers.sum().item()
    assert result.energy[-1].item() == pytest.approx(least + price, rel=1e-5)


def test_no_other_mask_is_better_for_the_last_image(run):
    p, level, result = run
    fitted, seen = result.image, (...,)
    if p.kernel is not None:  # the result leaves out the margin, on which the border depends
        fitted, seen = bi.blur(result.image, p.kernel), (..., slice(2, -2), slice(2, -2))
    costs, outliers = ((fitted - p.f) ** 2 / 2)[seen], result.outliers[seen]
    if "lambda2" in level:
        assert costs[~outliers].max() <= LAMBDA2 < costs[outliers].min()
    else:
        assert result.outliers.sum() == level["outlier_count"]
        assert costs[~outliers].max() <= costs[outliers].min()


@pytest.mark.parametrize("tie_break", [0, 1e-4])
def test_the_end_is_a_local_minimum_over_images_and_masks_together(kind, tie_break, device):
    """Nearby images, each with its best mask, have a higher energy: E₀ of the paper."""
    f = problem("mixed", (10, 12), device=device, dtype=torch.float64).f
    options = {"outer_iterations": LIMIT, "inner_iterations": 2000, "tol": 1e-10}
    level = {"outlier_count": COUNT} if kind is bi.AOP else {"lambda2": LAMBDA2}
    result = kind(tie_break=tie_break, **options).solve(f, lambda1=LAMBDA1, **level)
    jitter = tie_breaker(f, tie_break, seed=0).cpu().numpy() if tie_break else 0

    def energy(u):
        costs = np.sort(((u - f[0].cpu().numpy()) ** 2 / 2 + jitter).ravel())
        misfit = costs[:-COUNT].sum() if kind is bi.AOP else np.minimum(costs, LAMBDA2).sum()
        across, down = np.diff(u, append=u[..., -1:]), np.diff(u, axis=1, append=u[:, -1:])
        return misfit + LAMBDA1 * np.hypot(across, down).sum()

    u = result.image[0].cpu().numpy()
    assert result.energy[-1].item() == pytest.approx(energy(u), rel=1e-9)
    assert result.energy[:, 0].diff().max() <= 1e-8
    steps = 1e-4 * np.eye(u.size).reshape(-1, *u.shape)
    assert min(energy(u + step) for step in [*steps, *-steps]) >= energy(u) - 1e-10
