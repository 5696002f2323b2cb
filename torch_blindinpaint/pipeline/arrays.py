"""Arrays, tensors and PIL images as a `Stack`, and the way back."""

import sys
from numbers import Real
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake

from torch_blindinpaint.axes import colour_axis, looks_like_alpha
from torch_blindinpaint.ops.dtypes import equal_to
from torch_blindinpaint.ops.tracing import has_values
from torch_blindinpaint.pipeline.stack import Stack

Array = NDArray[Any]

_PIL_MODES = ("L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")


class Frames:
    """An image, a stack, a batch, or a vector, which is a frame of one row.

    `tensor` has the caller's layout, and is never written to.
    """

    def __init__(self, image: Any, channel_axis: int | None, alpha: bool | None = None) -> None:
        self.source = _without_palette(image) if _is_pil(image) else image
        if not isinstance(image, Tensor):
            image = to_numpy(self.source)
        if not _is_number(image):
            raise TypeError(f"image must hold integers or floats, got {image.dtype}")
        self.dtype, self.tensor = image.dtype, _as_tensor(image)
        shape, ndim = tuple(image.shape), image.ndim
        if channel_axis is not None and not (ndim >= 3 and -ndim <= channel_axis < ndim):
            raise ValueError(f"channel_axis={channel_axis} does not fit an image of shape {shape}")
        if channel_axis is None and ndim >= 3:
            channel_axis = -3 if isinstance(image, Tensor) else colour_axis(shape)
        self.channel_axis = channel_axis
        if ndim == 0 or 0 in self._planar(self.tensor).shape[-3:]:
            raise ValueError(
                f"image must have a length, or a height and a width, and a pixel; got shape {shape}"
            )
        *self.leading, channels, _, _ = self._planar(self.tensor).shape
        if alpha is None and channels in (2, 4):
            alpha = _is_pil(self.source) or self._looks_like_alpha()
        self.colours = channels - bool(alpha and channels in (2, 4))

    def stack(self, known_bad: Any = None, ignore: Any = None) -> Stack:
        """The frames without alpha. A mask that the image carries adds to `known_bad`."""
        values, own = self._frames(self.tensor), getattr(self.source, "mask", None)
        bad = None if known_bad is None else self._mask("known_bad", known_bad)
        if isinstance(own, np.ndarray | np.bool_) and own.any():
            own = self._mask("the image's mask", own)
            bad = own if bad is None else bad | own
        if isinstance(ignore, np.ndarray | Tensor) and ignore.ndim == 0:
            ignore = ignore.item()
        if isinstance(ignore, Real):
            return Stack(values, bad, equal_to(values, ignore))  # type: ignore[arg-type]
        return Stack(values, bad, None if ignore is None else self._mask("ignore", ignore))

    def like_input(self, frames: Tensor) -> Any:
        """A result or a mask in the caller's type and layout. A PIL image's mask is an array."""
        source, planar, is_mask = self.source, self._planar(self.tensor), frames.dtype == torch.bool
        result = frames.view(*self.leading, *frames.shape[1:])
        if self.colours < planar.shape[-3]:
            alpha = planar[..., -1:, :, :]
            result = torch.cat(
                (result, torch.zeros_like(alpha, dtype=torch.bool) if is_mask else alpha), -3
            )
        axis = self.channel_axis
        result = result.view(self.tensor.shape) if axis is None else result.movedim(-3, axis)
        result = result.contiguous().flatten().view(result.shape)  # plain strides for every axis
        if isinstance(source, Tensor):
            return result
        if is_mask:
            return result.numpy()
        array = result.numpy().astype(self.dtype, copy=False)
        if _is_pil(source):
            image = source.copy()  # keeps the mode, EXIF data and colour profile
            image.frombytes(array.tobytes())
            return image
        return np.ma.MaskedArray(array) if isinstance(source, np.ma.MaskedArray) else array

    def _looks_like_alpha(self) -> bool:
        """Judged by the last band of the first frame, which is copied to the host."""
        if self.tensor.numel() == 0 or not has_values(self.tensor):
            return True
        first = self._planar(self.tensor)[(0,) * len(self.leading)]
        return looks_like_alpha(to_numpy(first[-1]))

    def _mask(self, name: str, mask: Any) -> Tensor:
        """A mask that has the image's shape, with or without channels, or that of one frame."""
        mask = _as_tensor(mask if isinstance(mask, Tensor) else to_numpy(mask) != 0) != 0
        shape, (height, width) = self.tensor.shape, self._planar(self.tensor).shape[-2:]
        planes = (*self.leading, height, width)
        if self.channel_axis is not None and mask.shape in (planes, (height, width)):
            mask = mask.expand(planes).unsqueeze(self.channel_axis)
        try:
            mask = mask.to(self.tensor.device).expand(shape)
        except RuntimeError:
            raise ValueError(
                f"{name} must have the image's shape {tuple(shape)}, or its height and width; "
                f"got {tuple(mask.shape)}"
            ) from None
        return self._frames(mask)

    def _frames(self, tensor: Tensor) -> Tensor:
        return self._planar(tensor)[None, ..., : self.colours, :, :].flatten(0, -4)

    def _planar(self, tensor: Tensor) -> Tensor:
        axis = self.channel_axis
        return torch.atleast_2d(tensor).unsqueeze(-3) if axis is None else tensor.movedim(axis, -3)


def to_numpy(value: Any) -> Array:
    """A tensor, a PIL image or anything array-like as an array, without a copy where possible."""
    if isinstance(value, Tensor):
        value = value.as_subclass(Tensor)
        return (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        raise TypeError(
            f"expected an array, a tensor or a PIL image, got the text or path {value!r}"
        )
    return np.asarray(value)


def _is_number(image: Tensor | Array) -> bool:
    if isinstance(image, Tensor):
        return image.dtype != torch.bool and not image.is_complex()
    return image.dtype.kind in "uif"


def _as_tensor(image: Tensor | Array) -> Tensor:
    """Torch takes no array that is big-endian, flipped, read-only or of extended precision."""
    if isinstance(image, Tensor):
        return (image if is_fake(image) else image.as_subclass(Tensor)).detach()
    native = np.dtype(f"{image.dtype.kind}{min(image.itemsize, 8)}")
    fits = image.flags.writeable and all(n >= 0 and n % image.itemsize == 0 for n in image.strides)
    return torch.from_numpy(np.array(image, native, copy=None if fits else True).view(native))


def _is_pil(image: Any) -> bool:
    return "PIL.Image" in sys.modules and isinstance(image, sys.modules["PIL.Image"].Image)


def _without_palette(image: Any) -> Any:
    """A palette cannot hold the restored colours, so such an image becomes RGB or RGBA."""
    if image.mode in ("P", "PA"):
        return image.convert("RGBA" if image.has_transparency_data else "RGB")
    if image.mode not in _PIL_MODES:
        raise ValueError(f"cannot restore an image of mode {image.mode}; convert it to L or RGB")
    return image
