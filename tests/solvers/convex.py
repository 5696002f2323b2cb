"""The inpainting problem in CVXPY. It shares no code with the package."""

from functools import reduce

import cvxpy as cp
import numpy as np
from scipy import signal, sparse


def minimise(f, trusted, lambda1, kernel=None, *, fixed=None):
    """The image and the least value of `½ Σ Λ (Hu − f)² + Σ λ1 |∇u|`, for one `[C, H, W]` sample.

    Under blur, `u` is the whole scene that `f` saw, and a map of λ1 is mirrored into its margin.
    With a `fixed` image only that margin is free, so the value is that image's energy.
    """
    f, trusted = _array(f), _array(trusted)
    kernel = np.ones((1, 1)) if kernel is None else _array(kernel)
    channels, height, width = f.shape
    margins = [((side - 1) // 2, side // 2) for side in kernel.shape]
    weights = np.pad(np.broadcast_to(_array(lambda1), (height, width)), margins, "symmetric")
    inside = np.pad(np.ones((height, width), bool), margins).ravel()
    rows, columns = weights.shape

    units = np.eye(rows * columns).reshape(-1, rows, columns)
    blur = sparse.csr_array([signal.convolve2d(unit, kernel, "valid").ravel() for unit in units])
    across = sparse.kron(sparse.eye(rows), _differences(columns))
    down = sparse.kron(_differences(rows), sparse.eye(columns))

    u = cp.Variable((channels, rows * columns))
    residual = u @ blur - f.reshape(channels, -1)
    misfit = cp.sum_squares(cp.multiply(np.sqrt(trusted).reshape(channels, -1), residual)) / 2
    lengths = cp.norm(cp.vstack([u @ across.T, u @ down.T]), axis=0)
    image = u[:, np.flatnonzero(inside)]
    constraints = [] if fixed is None else [image == _array(fixed).reshape(channels, -1)]
    problem = cp.Problem(cp.Minimize(misfit + weights.ravel() @ lengths), constraints)
    problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.status == cp.OPTIMAL
    return image.value.reshape(f.shape), problem.value


def minimise_through(matrix, f, trusted, lambda1, shape):
    """The minimiser, of shape `[C, *grid]`, for a real or complex matrix H and one sample."""
    matrix, f, trusted = (x.detach().cpu().numpy() for x in (matrix, f, trusted))
    channels, *grid = shape
    parts = [cp.Variable((channels, np.prod(grid))) for _ in range(1 + np.iscomplexobj(matrix))]
    u = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    kept = trusted.ravel()
    misfit = cp.sum_squares(matrix[kept] @ cp.vec(u, order="C") - f.ravel()[kept]) / 2
    along = [
        reduce(np.kron, [_differences(n) if j == k else np.eye(n) for j, n in enumerate(grid)])
        for k in range(len(grid))
    ]
    lengths = cp.norm(cp.vstack([part @ d.T for part in parts for d in along]), axis=0)
    weights = np.broadcast_to(_array(lambda1), grid).ravel()
    problem = cp.Problem(cp.Minimize(misfit + weights @ lengths))
    problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.status == cp.OPTIMAL
    return u.value.reshape(shape)


def _differences(length):
    matrix = np.eye(length, k=1) - np.eye(length)
    matrix[-1] = 0
    return matrix


def _array(value):
    return np.asarray(value.detach().cpu() if hasattr(value, "cpu") else value, np.float64)
