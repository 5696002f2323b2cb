"""Plain Adam with the default gradients ends where a grid search does, from bad starts."""

import numpy as np
import pytest
import torch

import torch_blindinpaint as bi
from torch_blindinpaint.samples import sample_photograph
from torch_blindinpaint.training import HiddenPixelLoss, Sample, SupervisedLoss

LAMBDAS = np.geomspace(0.002, 0.1, 12)
FRACTIONS = np.arange(0.18, 0.45, 0.03)
BAD_STARTS = [(0.003, 0.10), (0.1, 0.55)]
CORNERS = {"camera": (120, 220), "astronaut": (90, 190), "coins": (100, 80), "chelsea": (90, 150)}


def crops(size, kernel=None):
    parts = [sample_photograph(n)[:, y : y + size, x : x + size] for n, (y, x) in CORNERS.items()]
    clean = torch.tensor(np.stack(parts))
    blurred = clean if kernel is None else bi.blur(clean, kernel)
    return Sample(bi.noise.corrupt(blurred, "random", 0.3, 10 / 255), clean, None, None)


@torch.no_grad()
def psnr(layer, batch):
    return -10 * (layer(batch.noisy) - batch.clean).square().mean((1, 2, 3)).log10().mean().item()


@torch.no_grad()
def best_on_grid(layer, batch, lambdas, levels):
    """The highest mean PSNR. Each call tries every λ1, on a copy of the batch for each."""
    noisy, clean = (x.repeat(len(lambdas), 1, 1, 1) for x in (batch.noisy, batch.clean))
    lambda1 = torch.tensor(lambdas).float().repeat_interleave(len(batch.noisy))
    results = [layer(noisy, lambda1=lambda1, **{layer.level_name: float(x)}) for x in levels]
    errors = (torch.stack(results) - clean).square().mean((2, 3, 4))
    return -10 * errors.log10().view(-1, len(batch.noisy)).mean(1).min().item()


def trained(layer, batch, loss, steps):
    adam = torch.optim.Adam(layer.parameters(), 0.1)
    for step in range(steps):
        if step == steps - 20:  # on so few pixels, the full rate jitters by about 0.2 dB
            adam.param_groups[0]["lr"] = 0.02
        adam.zero_grad()
        loss(layer, batch).backward()
        adam.step()
    return layer


@pytest.mark.parametrize(
    ("kind", "levels", "starts", "kernel"),
    [
        (bi.AOP, FRACTIONS, BAD_STARTS, None),
        (bi.PenalizedAOP, np.geomspace(0.001, 0.03, 9), [(0.003, 0.05), (0.1, 3e-4)], None),
        (bi.AOP, FRACTIONS[1::2], BAD_STARTS, bi.kernels.disk(2)),
    ],
    ids=["L", "lambda2", "blurred"],
)
def test_adam_ends_within_015_db_of_a_grid_search(kind, levels, starts, kernel):
    batch = crops(32 if kernel is None else 24, kernel)
    options = {"kernel": kernel, "inner_iterations": None if kernel is None else 5}
    best = best_on_grid(kind(*starts[0], **options), batch, LAMBDAS, levels)
    for start in starts:
        layer = kind(*start, learn=("lambda1", kind.level_name), **options)
        assert psnr(layer, batch) < best - 2
        assert psnr(trained(layer, batch, SupervisedLoss(), 80), batch) > best - 0.15


def test_self_supervision_ends_within_half_a_db_of_a_grid_search():
    batch = crops(48)
    best = best_on_grid(bi.AOP(*BAD_STARTS[0]), batch, LAMBDAS[5:], FRACTIONS)
    layer = bi.AOP(*BAD_STARTS[0], learn=("lambda1", "outlier_fraction"))
    trained(layer, batch._replace(clean=None), HiddenPixelLoss(), 100)
    assert psnr(layer, batch) > best - 0.5
