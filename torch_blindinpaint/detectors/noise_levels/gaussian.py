"""The level of the Gaussian noise, measured in the smoothest blocks of a picture with impulses."""

import math

import torch
from torch import Tensor

from torch_blindinpaint.detectors.first_guess import first_guess

_BLOCK = 8
_MAX_BLOCKS = 2048
_SMOOTH_SHARE = 0.2
# Noise is unrelated from one pixel to the next, and texture is not. This multiple of the
# neighbours' covariance is taken off the variance as texture.
_TEXTURE = 3.3


def measure_sigma(f: Tensor, scattered: float) -> float:
    """σ of `[N, C, H, W]` patches, NaN where unusable, a share `scattered` of the rest impulses.

    In each block, a quadratic surface and a Gaussian-plus-uniform mixture for its residuals are
    fitted together by expectation-maximisation.
    """
    missing = f.isnan()
    f = f.nan_to_num()
    guess = first_guess(f, missing, "random", "auto")
    values, guess, known = (_blocks(x) for x in (f, guess, (~missing).to(f.dtype)))
    enough = known.sum(1) >= 5
    values, guess, known = values[enough], guess[enough], known[enough]
    if len(values) == 0:
        return 0.0
    basis = _basis(quadratic=bool(known.mean() > 0.4)).to(f)
    outer = (basis[:, :, None] * basis[:, None, :]).flatten(1)
    ridge = 1e-3 * torch.eye(basis.shape[1], dtype=f.dtype, device=f.device)
    odds = max(scattered, 1e-3) / (1 - scattered) * math.sqrt(2 * math.pi)
    weight = known * (guess == values)
    for step in range(8):
        normal = (weight @ outer).view(-1, *ridge.shape) + ridge
        level = (weight * values).sum(1, keepdim=True) / weight.sum(1, keepdim=True).clamp(min=1e-3)
        fit = torch.linalg.solve(normal, (weight * (values - level)) @ basis) @ basis.T
        residual = values - level - fit
        freedom = (weight.sum(1) - basis.shape[1]).clamp(min=0.5)
        variance = (weight * residual**2).sum(1) / freedom + 1e-10
        if step < 7:
            spread = variance[:, None]
            weight = known * torch.sigmoid(
                -(residual**2) / (2 * spread) - (odds * spread.sqrt()).log()
            )
    return _pooled(variance, freedom, level[:, 0], residual, weight)


def _pooled(
    variance: Tensor, freedom: Tensor, level: Tensor, residual: Tensor, weight: Tensor
) -> float:
    """σ from the blocks whose variance noise alone explains."""
    usable = freedom >= min(8.0, float(freedom.median()))
    # Near black and white, clipping may have cut the noise down.
    distance = torch.minimum(level.abs(), (1 - level).abs())
    unclipped = usable & ((distance > 2.5 * variance.sqrt()) | (variance < 1e-9))
    usable = unclipped if unclipped.sum() >= 0.25 * usable.sum() else usable
    variance, freedom, residual, weight = (x[usable] for x in (variance, freedom, residual, weight))
    noise = variance.quantile(_SMOOTH_SHARE)
    for _ in range(6):
        smooth = variance <= noise * (1 + (2 / freedom).sqrt())
        bias = 1 - 0.29 * (2 / freedom[smooth].mean()).sqrt()  # of a normal law cut off there
        noise = (variance * freedom)[smooth].sum() / freedom[smooth].sum() / bias
    residual, weight = (x[smooth].view(-1, _BLOCK, _BLOCK) for x in (residual, weight))
    weighted = weight * residual
    products, pairs = (
        (x[:, 1:] * x[:, :-1]).sum() + (x[:, :, 1:] * x[:, :, :-1]).sum()
        for x in (weighted, weight)
    )
    fitted_away = 1 - freedom[smooth].sum() / weight.sum()  # the fit anticorrelates neighbours
    correlation = products / pairs.clamp(min=1) / noise + 0.75 * fitted_away
    return float((noise * (1 - _TEXTURE * correlation.clamp(min=0))).clamp(min=0).sqrt())


def _blocks(image: Tensor) -> Tensor:
    if min(image.shape[-2:]) < _BLOCK:
        return image.new_zeros(0, _BLOCK**2)
    blocks = image.unfold(-2, _BLOCK, _BLOCK).unfold(-2, _BLOCK, _BLOCK).reshape(-1, _BLOCK**2)
    count = min(len(blocks), _MAX_BLOCKS)
    return blocks[torch.linspace(0, len(blocks) - 1, count, device=image.device).long()]


def _basis(quadratic: bool) -> Tensor:
    steps = torch.linspace(-1, 1, _BLOCK, device="cpu")
    y, x = (grid.flatten() for grid in torch.meshgrid(steps, steps, indexing="ij"))
    terms = [torch.ones_like(x), x, y, x * x, x * y, y * y]
    return torch.stack(terms if quadratic else terms[:3], dim=1)
