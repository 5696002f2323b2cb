"""Small simulated inverse problems of many kinds. Each follows from a seed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

import torch_blindinpaint as bi
from experiments.fit_estimator.scenes import log_uniform, picture, signal, volume

Pair = tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]
KINDS = ("tomography", "mri", "coils", "downsampling", "tomography", "matrix", "mask", "blur")


class Inverse(NamedTuple):
    """One sample, with its operator."""

    kind: str
    truth: Tensor
    f: Tensor
    operator: Pair
    dims: int
    share: float  #: of the values of `f` that are outliers


def draw_problem(photographs: list[np.ndarray], seed: int) -> Inverse:
    rng = np.random.default_rng([99, seed])
    torch.manual_seed(seed)
    kind, side = KINDS[seed % len(KINDS)], 2 * int(rng.integers(16, 25))
    if kind == "matrix":
        truth = signal(photographs, 8 * side, 1, rng)[None]
    elif rng.random() < 0.3:  # a phantom
        truth = volume(photographs, side, rng)[None, :, side // 2]
    else:
        truth = F.avg_pool2d(picture(photographs, 3 * side, 1, rng)[None], 3)
    if kind in ("mri", "coils"):
        truth = torch.polar(truth, rng.uniform(0, 1.5) * torch.linspace(-1, 1, side))
    operator = _OPERATORS[kind](truth.shape[-1], rng)
    clean = operator[0](truth)
    top = truth.abs().max() if clean.is_complex() else clean.abs().max()
    noise = log_uniform(rng, 5e-4, 0.03) * top * torch.randn_like(clean)
    share = log_uniform(rng, 0.005, 0.1 if kind in ("mri", "coils", "matrix") else 0.3)
    share *= rng.random() > 0.15
    hit, wrong = torch.rand(clean.shape) < share, top * torch.rand_like(clean)
    if clean.is_complex() or rng.random() < 0.4:
        wrong = clean + log_uniform(rng, 0.3, 10) * top * torch.randn_like(clean)
    if kind == "tomography" and share and rng.random() < 0.6:  # dead detectors or blank views
        axis = int(rng.choice([2, 3]))
        lines = torch.tensor(rng.choice(clean.shape[axis], 2))
        hit, wrong = hit.index_fill(axis, lines, True), wrong.index_fill(axis, lines, 0)
    is_seen = operator[0](torch.randn_like(truth)) != 0
    f = torch.where(hit, wrong, clean + noise) * is_seen
    return Inverse(kind, truth, f, operator, truth.ndim - 2, (hit & is_seen).float().mean().item())


def _tomography(side: int, rng: Generator) -> Pair:
    views, cells = int(side * rng.uniform(0.4, 1.1)), 3 * side // 2
    y, x = torch.cartesian_prod(*[torch.arange(side) - (side - 1) / 2] * 2).T
    angles = torch.arange(views)[:, None, None] * math.pi / views
    offsets = x * angles.cos() + y * angles.sin() - (torch.arange(cells)[:, None] - (cells - 1) / 2)
    dense = (1 - offsets.abs()).clamp(min=0).flatten(0, 1)
    there, back = dense.to_sparse_csr(), dense.T.to_sparse_csr()
    return (
        lambda u: (there @ u.flatten(1).T).T.reshape(-1, 1, views, cells),
        lambda f: (back @ f.flatten(1).T).T.reshape(-1, 1, side, side),
    )


def _mri(side: int, rng: Generator, coils: int = 1) -> Pair:
    """Lines of k-space, with zeros where none is measured."""
    lines = (torch.rand(side) < rng.uniform(0.2, 0.8)) | (torch.fft.fftfreq(side).abs() < 0.08)
    y, x = torch.meshgrid(*[torch.linspace(-1, 1, side)] * 2, indexing="ij")
    turns = math.tau * torch.arange(coils)[:, None, None] / coils
    maps = torch.polar((x * turns.cos() + y * turns.sin()).exp(), turns + x * turns.sin())
    maps = maps / maps.abs().square().sum(0).sqrt()
    return (
        lambda u: lines * torch.fft.fft2(maps * u, norm="ortho"),
        lambda f: (maps.conj() * torch.fft.ifft2(lines * f, norm="ortho")).sum(1, keepdim=True),
    )


def _downsampling(side: int, rng: Generator, stride: int = 2) -> Pair:
    kernel = bi.kernels.gaussian(rng.uniform(0.6, 1.2))[None, None]
    options = {"stride": stride, "padding": kernel.shape[-1] // 2}
    return (
        lambda u: F.conv2d(u, kernel, **options),
        lambda f: F.conv_transpose2d(f, kernel, output_padding=stride - 1, **options),
    )


def _matrix(length: int, rng: Generator) -> Pair:
    matrix = torch.randn(int(length * rng.uniform(0.5, 2)), length)
    return lambda u: u @ matrix.T, lambda f: f @ matrix


def _mask(side: int, rng: Generator) -> Pair:
    mask = (torch.rand(side, side) < rng.uniform(0.5, 1.3)).float()
    return mask.mul, mask.mul


_OPERATORS: dict[str, Callable[[int, Generator], Pair]] = {
    "tomography": _tomography,
    "mri": _mri,
    "coils": lambda side, rng: _mri(side, rng, coils=3),
    "downsampling": _downsampling,
    "matrix": _matrix,
    "mask": _mask,
    "blur": lambda side, rng: _downsampling(side, rng, stride=1),
}
