"""The blur H: a true convolution, centred at `k // 2`, and its adjoint.

It acts along the last `dims` axes of `[B, C, *grid]`. Kernels are `[B or 1, C or 1, *taps]`.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.along_axes import AXES, TAPS, check_dims, mirror
from torch_blindinpaint.ops.tracing import is_exporting

# A kernel with more taps than this is applied faster by the FFT.
MAX_DIRECT_TAPS = 25


def margins(kernel: Tensor) -> tuple[int, int, int, int]:
    """How far outside a picture the kernel reaches: left, right, top, bottom."""
    left, right, top, bottom = reach(kernel, 2)
    return left, right, top, bottom


def reach(kernel: Tensor, dims: int) -> tuple[int, ...]:
    """How far the kernel reaches before and after each axis, in the order of `F.pad`."""
    return tuple(side for n in kernel.shape[-dims:][::-1] for side in ((n - 1) // 2, n // 2))


def blur(image: Tensor, kernel: Tensor, *, dims: int = 2) -> Tensor:
    """Blur a float `[..., C, H, W]` image as if the scene were mirrored at its borders.

    The kernel is `[kh, kw]`, `[B, kh, kw]` or `[B or 1, C or 1, kh, kw]`. The size is kept. With
    `dims` of 1 or 3, the image and the kernel have that many axes in place of two.

    Examples:
        >>> blur(torch.tensor([[[0.0, 1.0, 0.0]]]), torch.tensor([[1.0, 2.0, 3.0]]))
        tensor([[[1., 2., 3.]]])
    """
    check_dims(dims)
    if not image.is_floating_point() or image.ndim <= dims or not dims <= kernel.ndim <= dims + 2:
        raise ValueError(
            f"blur needs a float image [..., C, {AXES[dims]}] and a kernel [..., {TAPS[dims]}]; "
            f"got {image.dtype} of shape {tuple(image.shape)}, and {tuple(kernel.shape)}"
        )
    dtype = torch.promote_types(image.dtype, torch.float32)
    batch = image.reshape(-1, *image.shape[-dims - 1 :]).to(dtype)
    while kernel.ndim < dims + 2:
        kernel = kernel.unsqueeze(-dims - 1)
    blurred = convolve(mirror(batch, reach(kernel, dims)), kernel.to(batch), dims)
    return blurred.reshape(image.shape).to(image.dtype)


def convolve(scene: Tensor, kernel: Tensor, dims: int = 2, direct: bool = False) -> Tensor:
    """H: the pixels of the convolution that see nothing outside `scene`.

    A large kernel goes through the FFT, unless it is to be `direct`.
    """
    if scene.is_complex():
        real, imag = (convolve(part, kernel, dims, direct) for part in (scene.real, scene.imag))
        return torch.complex(real, imag)
    if scene.numel() == 0:
        return _valid(scene, scene, kernel, dims)
    direct = direct or math.prod(kernel.shape[-dims:]) <= MAX_DIRECT_TAPS
    return (convolve_direct if direct else convolve_fft)(scene, kernel, dims)


def convolve_adjoint(image: Tensor, kernel: Tensor, dims: int = 2, direct: bool = False) -> Tensor:
    """Hᵀ: spread each pixel back over the scene that it saw."""
    padding = [n - 1 for n in kernel.shape[-dims:][::-1] for _ in range(2)]
    return convolve(F.pad(image, padding), kernel.flip(tuple(range(-dims, 0))), dims, direct)


def convolve_direct(scene: Tensor, kernel: Tensor, dims: int = 2) -> Tensor:
    """`convolve` by `conv2d` or its like, with one group for each sample and channel."""
    batch, channels = scene.shape[:2]
    conv, taps = (F.conv1d, F.conv2d, F.conv3d)[dims - 1], kernel.flip(tuple(range(-dims, 0)))
    with full_precision(scene):  # autocast would round the image to 8 or 11 bits
        if is_exporting() and kernel.shape[0] == 1:  # the batch may be free, but not the groups
            return conv(scene, taps[0, :, None].expand(channels, 1, *[-1] * dims), groups=channels)
        taps = taps.expand(batch, channels, *[-1] * dims).flatten(0, 1)[:, None]
        planes = conv(scene.flatten(0, 1)[None], taps, groups=batch * channels)
    return planes.squeeze(0).unflatten(0, (batch, channels))


def convolve_fft(scene: Tensor, kernel: Tensor, dims: int = 2) -> Tensor:
    """`convolve` by the FFT. What wraps around is cut off."""
    size = [fast_length(n) for n in scene.shape[-dims:]]
    periodic = torch.fft.irfftn(torch.fft.rfftn(scene, size) * torch.fft.rfftn(kernel, size), size)
    return _valid(periodic, scene, kernel, dims)


def fast_length(length: int) -> int:
    """The first even length from `length` up that has no prime factor above 5."""
    length += length % 2
    while 30 ** length.bit_length() % length:
        length += 2
    return length


def full_precision(like: Tensor) -> torch.autocast:
    """A context without autocast on the tensor's device. The meta device has none to switch off."""
    return torch.autocast("cpu" if like.is_meta else like.device.type, enabled=False)


def _valid(full: Tensor, scene: Tensor, kernel: Tensor, dims: int) -> Tensor:
    cuts = [slice(kernel.shape[dim] - 1, scene.shape[dim]) for dim in range(-dims, 0)]
    return full[(slice(None),) * (full.ndim - dims) + tuple(cuts)]
