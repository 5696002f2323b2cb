"""The benchmark's images and contenders. Each maps noisy `[B, 1, H, W]` images to restored ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np
import torch
from scipy.ndimage import median_filter
from skimage.restoration import denoise_tv_bregman, inpaint_biharmonic
from torch import Tensor

import torch_blindinpaint as bi
from torch_blindinpaint.detectors.median import centre_weighted_median
from torch_blindinpaint.samples import sample_photograph

FRACTION, SIGMA = 0.25, 10 / 255
Restorer = Callable[[Tensor], Any]


def images(side: int, batch: int = 1, *, colour: bool = False) -> tuple[Tensor, Tensor]:
    """`(clean, noisy)`: the 512² "camera" photograph, mirrored or cut into pieces as needed.

    In `colour` it is "astronaut". The noise is random-valued on top of Gaussian, and rounded
    to the 8 bits that OpenCV takes.
    """
    across = int(np.ceil(np.sqrt(batch)))
    photograph = sample_photograph("astronaut", 3) if colour else sample_photograph("camera")
    extent, channels = across * side, len(photograph)
    margins = [(0, max(extent - length, 0)) for length in photograph.shape[1:]]
    mosaic = np.pad(photograph, [(0, 0), *margins], "symmetric")
    first = (mosaic.shape[1] - extent) // 2
    square = torch.from_numpy(mosaic[:, first : first + extent, first : first + extent])
    pieces = square.unfold(1, side, side).unfold(2, side, side).reshape(channels, -1, side, side)
    clean = pieces.transpose(0, 1)[:batch].contiguous()
    generator = torch.Generator().manual_seed(0)
    noisy = bi.noise.corrupt(clean, "random", FRACTION, SIGMA, generator=generator)
    return clean, (noisy.clamp(0, 1) * 255).round() / 255


@dataclass(frozen=True)
class Contender:
    """A contender. `make` takes its effort: an iteration count or a window size."""

    name: str
    make: Callable[[int], Restorer]
    effort: int = 0
    efforts: tuple[int, ...] = ()  #: the points of its curve of PSNR against time
    threaded: bool = False


def _each_plane(restore: Callable[[np.ndarray], np.ndarray]) -> Restorer:
    return lambda f: np.stack([restore(plane) for plane in f[:, 0].numpy()])[:, None]


def _opencv(iterations: int) -> Restorer:
    def restore(plane: np.ndarray) -> np.ndarray:
        result = np.empty(plane.shape, np.uint8)
        cv2.denoise_TVL1([(plane * 255).round().astype(np.uint8)], result, 1.3, iterations)
        return result / np.float32(255)

    return _each_plane(restore)


def _bregman(iterations: int) -> Restorer:
    return _each_plane(lambda plane: denoise_tv_bregman(plane, 2.0, iterations, eps=0))


def _biharmonic(_: int) -> Restorer:
    """It must be told where the holes are, and gets the pixels that ACWMF changes."""

    def restore(plane: np.ndarray) -> np.ndarray:
        filtered = centre_weighted_median(torch.from_numpy(plane)).numpy()
        return inpaint_biharmonic(plane, filtered != plane)

    return _each_plane(restore)


def _deepinv(iterations: int) -> Restorer:
    from deepinv.models import TVDenoiser

    # A new one for each call, since it would start from its last result.
    return lambda f: TVDenoiser(n_it_max=iterations)(f, 0.2)


def _median(size: int) -> Restorer:
    return _each_plane(lambda plane: median_filter(plane, size))


def _aop(*settings: float, backend: Any = "auto") -> Callable[[int], Restorer]:
    """An effort of 0 is the layer's default."""
    return lambda count: bi.AOP(*settings, inner_iterations=count or None, backend=backend)


def _trained(**options: Any) -> Callable[[int], Restorer]:
    """It has no effort to set, and is loaded once."""
    return cache(lambda _: bi.BlindInpaint(**options))


def _restore(method: str) -> Callable[[int], Restorer]:
    """It gets 8 bits, as OpenCV does."""
    return lambda _: lambda f: bi.restore((255 * f).round().byte(), method) / 255


# The weights of the Bregman and deepinv denoisers gave the best PSNR on training images.
METHODS = {
    "aop": Contender("AOP()", _aop(), 0, (2, 4, 10, 20), threaded=True),
    "given": Contender("AOP(0.02, 0.25)", _aop(0.02, 0.25), 0, (2, 4, 10, 20), threaded=True),
    "torch": Contender(
        'AOP(0.02, 0.25, backend="torch")', _aop(0.02, 0.25, backend="torch"), threaded=True
    ),
    "blind": Contender("BlindInpaint()", _trained(), 0, (0,), threaded=True),
    "fast": Contender("BlindInpaint(fast=True)", _trained(fast=True), 0, (0,), threaded=True),
    "restore": Contender("restore(image)", _restore("auto"), threaded=True),
    "restore_fast": Contender('restore(image, "fast")', _restore("fast"), threaded=True),
    "restore_tv": Contender('restore(image, "tv")', _restore("tv"), 0, (0,), threaded=True),
    "opencv": Contender("OpenCV TV-L1", _opencv, 100, (10, 20, 40, 100, 200)),
    "bregman": Contender("scikit-image Bregman", _bregman, 10, (2, 4, 10, 30)),
    "biharmonic": Contender("scikit-image biharmonic", _biharmonic, 0, (0,)),
    "deepinv": Contender("deepinv TVDenoiser", _deepinv, 100, (20, 50, 100), threaded=True),
    "median": Contender("SciPy median", _median, 5, (3, 5, 7)),
}


def default(key: str) -> Restorer:
    """A contender at its usual effort."""
    return METHODS[key].make(METHODS[key].effort)
