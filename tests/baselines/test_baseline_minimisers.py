"""The variational baselines against CVXPY, on their objectives as the paper writes them."""

import cvxpy as cp
import numpy as np
import pytest
import torch
from problems import problem
from scipy.signal import convolve2d

from torch_blindinpaint.baselines import (
    ACWMF,
    AMF,
    TVL1,
    L1Outliers,
    PenaltyDecomposition,
    TwoStage,
)

SIZE = (10, 11)
with_and_without_blur = pytest.mark.parametrize("name", ["mixed", "blurred"])


class Model:
    """The unknown scene, with `Hu − f` and `TV(u)` as CVXPY expressions."""

    def __init__(self, case):
        kernel = np.ones((1, 1)) if case.kernel is None else case.kernel.numpy()
        rows, columns = kernel.shape[0] - 1, kernel.shape[1] - 1
        height, width = SIZE[0] + rows, SIZE[1] + columns
        basis = np.eye(height * width).reshape(-1, height, width)
        blur = np.array([convolve2d(pixel, kernel, "valid").ravel() for pixel in basis]).T
        across = np.diff(basis, axis=2, append=basis[:, :, -1:]).reshape(len(basis), -1).T
        down = np.diff(basis, axis=1, append=basis[:, -1:]).reshape(len(basis), -1).T
        self.u = cp.Variable(height * width)
        self.residual = blur @ self.u - case.f.numpy().ravel()
        self.tv = cp.sum(cp.norm(cp.vstack([across @ self.u, down @ self.u]), axis=0))
        seen = np.arange(height * width).reshape(height, width)[rows // 2 :, columns // 2 :]
        self.inside = seen[: SIZE[0], : SIZE[1]].ravel()

    def minimise(self, objective):
        return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)

    def distance(self, image):
        return np.sqrt(np.mean((self.u.value[self.inside] - image.numpy().ravel()) ** 2))


def posed(name):
    case = problem(name, SIZE, dtype=torch.float64)
    return case, Model(case)


@with_and_without_blur
def test_tvl1(name):
    case, model = posed(name)
    least = model.minimise(cp.norm1(model.residual) + 0.4 * model.tv)
    result = TVL1(0.4, case.kernel, 150, 4, smoothing=1e-5).solve(case.f)
    assert result.energy[-1].item() == pytest.approx(least, rel=5e-4)
    assert model.distance(result.image) < 5e-3


@with_and_without_blur
def test_l1_outliers(name):
    case, model = posed(name)
    v = cp.Variable(case.f.numel())
    misfit = cp.sum_squares(model.residual + v) / 2
    least = model.minimise(misfit + 0.018 * model.tv + 0.03 * cp.norm1(v))
    result = L1Outliers(0.018, 0.03, case.kernel, 100, 6).solve(case.f)
    assert result.energy[-1].item() == pytest.approx(least, rel=2e-4)
    assert model.distance(result.image) < 2e-3
    assert result.outliers.flatten().tolist() == (np.abs(v.value) > 1e-5).tolist()


@pytest.mark.parametrize(("make", "scale"), [(TVL1, 1), (L1Outliers, 0.02)])
def test_default_iterations_come_near_the_minimum(make, scale):
    case, model = posed("mixed")
    width = 1e-3 if make is TVL1 else 0.02
    least = model.minimise(cp.sum(cp.huber(model.residual, width)) / (2 * width) + 0.6 * model.tv)
    assert make().solve(case.f).energy[-1].item() == pytest.approx(scale * least, rel=2e-3)


@with_and_without_blur
@pytest.mark.parametrize("detector", [ACWMF(), AMF()], ids=repr)
def test_two_stage(name, detector):
    case, model = posed(name)
    kept = (detector(case.f) == case.f).numpy().ravel()
    least = model.minimise(cp.sum_squares(model.residual[kept]) / 2 + 0.01 * model.tv)
    result = TwoStage(0.01, detector, case.kernel, 600).solve(case.f)
    assert result.energy[-1].item() == pytest.approx(least, rel=2e-4)
    assert result.outliers.flatten().tolist() == (~kept).tolist()


@with_and_without_blur
def test_penalty_decomposition_follows_exact_block_descent(name):
    case, model = posed(name)
    count, v = 11, cp.Variable(case.f.numel())

    def largest(values):
        return np.where(np.abs(values) > np.sort(np.abs(values))[-count - 1], values, 0)

    w = largest((case.f - ACWMF()(case.f)).numpy().ravel())
    for rho in (0.5, 1.0, 2.0):
        misfit = cp.sum_squares(model.residual + v) / 2
        model.minimise(misfit + 0.01 * model.tv + rho / 2 * cp.sum_squares(v - w))
        w = largest(v.value)
    layer = PenaltyDecomposition(0.01, count / 110, "random", case.kernel, 3, 400, penalty=(0.5, 2))
    result = layer.solve(case.f)
    assert model.distance(result.image) < 1e-3
    assert result.outliers.flatten().tolist() == (w != 0).tolist()
