"""Means over windows that the trained layers spend time on, with CPU kernels for inference."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, is_fusable
from torch_blindinpaint.backends.network.conv3x3 import fits_kernel
from torch_blindinpaint.backends.operators import as_arrays, empty_features
from torch_blindinpaint.ops import fill
from torch_blindinpaint.ops.tracing import needs_grad


def mean_size(x: Tensor, window: int, backend: Backend) -> Tensor:
    """The mean of `|x|` over each odd `window`×`window` square, for `[N, H, W, C]` features."""
    if is_fusable(x, backend) and fits_kernel(x, x.shape[3]):
        from torch_blindinpaint.backends.numba.network import window_means

        result, row = empty_features(*x.shape), empty_features(*x.shape[2:])
        window_means.mean_size(*as_arrays(x, result, row), window // 2)
        return result
    x = x.abs().movedim(3, 1)
    for sides in ((window, 1), (1, window)):
        x = F.avg_pool2d(x, sides, 1, (sides[0] // 2, sides[1] // 2), count_include_pad=False)
    return x.movedim(1, 3)


def fill_holes(image: Tensor, weight: Tensor, backend: Backend) -> Tensor:
    """`ops.fill.fill_holes`, for an image and a weight of one shape."""
    if image.dtype == torch.float32 and is_fusable(image, backend) and not needs_grad(weight):
        from torch_blindinpaint.backends.numba.network import window_means

        planes, weights = as_arrays(image.flatten(0, 1), weight.flatten(0, 1))
        filled = window_means.fill_holes(planes, weights, fill.FAINT)
        return torch.from_numpy(filled).view(image.shape)
    return fill.fill_holes(image, weight)
