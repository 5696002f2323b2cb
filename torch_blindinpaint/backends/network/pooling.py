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
    # The pooling must not pad: on CUDA, torch 2.11 then gets channels-last gradients wrong.
    reach = window // 2
    means = F.pad(x.abs(), (0, 0, *(reach,) * 4)).movedim(3, 1)
    for sides in ((window, 1), (1, window)):
        means = F.avg_pool2d(means, sides, 1)
    rows, columns = (_share_inside(length, reach, x) for length in x.shape[1:3])
    return means.movedim(1, 3) / (rows[:, None] * columns)[..., None]


def _share_inside(length: int, reach: int, like: Tensor) -> Tensor:
    """How much of each window along one axis lies inside the image."""
    places = torch.arange(length, device=like.device)
    inside = places.clamp(max=reach) + (length - 1 - places).clamp(max=reach) + 1
    return inside.to(like.dtype) / (2 * reach + 1)


def fill_holes(image: Tensor, weight: Tensor, backend: Backend) -> Tensor:
    """`ops.fill.fill_holes`, for an image and a weight of one shape."""
    if image.dtype == torch.float32 and is_fusable(image, backend) and not needs_grad(weight):
        from torch_blindinpaint.backends.numba.network import window_means

        planes, weights = as_arrays(image.flatten(0, 1), weight.flatten(0, 1))
        filled = window_means.fill_holes(planes, weights, fill.FAINT)
        return torch.from_numpy(filled).view(image.shape)
    return fill.fill_holes(image, weight)
