"""The blur H: a true convolution, centred at `k // 2`, and its adjoint.

Images are `[B, C, H, W]`. Kernels are `[B or 1, C or 1, kh, kw]`.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.padding import pad_symmetric

# Kernels with more taps than this go through the FFT; see docs/performance.md.
MAX_DIRECT_TAPS = 25


def margins(kernel: Tensor) -> tuple[int, int, int, int]:
    """How far outside the image the kernel reaches: left, right, top, bottom."""
    height, width = kernel.shape[-2:]
    return (width - 1) // 2, width // 2, (height - 1) // 2, height // 2


def blur(image: Tensor, kernel: Tensor) -> Tensor:
    """Blur a float `[..., C, H, W]` image as if the scene were mirrored at its borders.

    The kernel is `[kh, kw]`, `[B, kh, kw]` or `[B or 1, C or 1, kh, kw]`. The size is kept.

    Examples:
        >>> blur(torch.tensor([[[0.0, 1.0, 0.0]]]), torch.tensor([[1.0, 2.0, 3.0]]))
        tensor([[[1., 2., 3.]]])
    """
    if not image.is_floating_point() or image.ndim < 3 or not 2 <= kernel.ndim <= 4:
        raise ValueError(
            f"blur needs a float image [..., C, H, W] and a kernel [..., kh, kw]; got "
            f"{image.dtype} of shape {tuple(image.shape)}, and {tuple(kernel.shape)}"
        )
    batch = image.reshape(-1, *image.shape[-3:]).to(torch.promote_types(image.dtype, torch.float32))
    while kernel.ndim < 4:
        kernel = kernel.unsqueeze(-3)
    blurred = convolve(pad_symmetric(batch, margins(kernel)), kernel.to(batch))
    return blurred.reshape(image.shape).to(image.dtype)


def convolve(scene: Tensor, kernel: Tensor) -> Tensor:
    """H: the pixels of the convolution that see nothing outside `scene`."""
    direct = kernel.shape[-2] * kernel.shape[-1] <= MAX_DIRECT_TAPS
    if scene.numel() == 0:
        return scene[..., kernel.shape[-2] - 1 :, kernel.shape[-1] - 1 :]
    return convolve_direct(scene, kernel) if direct else convolve_fft(scene, kernel)


def convolve_adjoint(image: Tensor, kernel: Tensor) -> Tensor:
    """Hᵀ: spread each pixel back over the scene that it saw."""
    rows, columns = kernel.shape[-2] - 1, kernel.shape[-1] - 1
    return convolve(F.pad(image, (columns, columns, rows, rows)), kernel.flip(-2, -1))


def convolve_direct(scene: Tensor, kernel: Tensor) -> Tensor:
    """`convolve` by `conv2d`, with one group for each sample and channel."""
    batch, channels = scene.shape[:2]
    taps = kernel.flip(-2, -1).expand(batch, channels, -1, -1).flatten(0, 1).unsqueeze(1)
    # Autocast would round the image to 8 or 11 bits. The meta device has no autocast to switch off.
    with torch.autocast("cpu" if scene.is_meta else scene.device.type, enabled=False):
        planes = F.conv2d(scene.flatten(0, 1).unsqueeze(0), taps, groups=batch * channels)
    return planes.squeeze(0).unflatten(0, (batch, channels))


def convolve_fft(scene: Tensor, kernel: Tensor) -> Tensor:
    """`convolve` by the FFT. The rows and columns that wrap around are cut off."""
    height, width = scene.shape[-2:]
    size = fast_length(height), fast_length(width)
    periodic = torch.fft.irfft2(torch.fft.rfft2(scene, size) * torch.fft.rfft2(kernel, size), size)
    return periodic[..., kernel.shape[-2] - 1 : height, kernel.shape[-1] - 1 : width]


def fast_length(length: int) -> int:
    """The first even length from `length` up that has no prime factor above 5."""
    length += length % 2
    while 30 ** length.bit_length() % length:
        length += 2
    return length
