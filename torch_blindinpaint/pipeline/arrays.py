"""Arrays, tensors and PIL images as a sequence of `[H, W, C]` frames, and the way back."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

Array = NDArray[Any]

_PIL_MODES = ("L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16L", "I;16B")


class Frames:
    """An image, a stack or a batch. `array` has the caller's layout, and is never written to."""

    def __init__(self, image: Any, channel_axis: int | None) -> None:
        self.source = _without_palette(image) if _is_pil(image) else image
        self.array = to_numpy(self.source)
        shape, ndim = self.array.shape, self.array.ndim
        if self.array.dtype.kind not in "uif":
            raise TypeError(f"image must hold integers or floats, got {self.array.dtype}")
        if channel_axis is not None and not (ndim >= 3 and -ndim <= channel_axis < ndim):
            raise ValueError(f"channel_axis={channel_axis} does not fit an image of shape {shape}")
        if channel_axis is None and ndim >= 3:
            if isinstance(image, torch.Tensor):
                channel_axis = -3
            elif _is_pil(image) or shape[-1] <= 4:
                channel_axis = -1
        self.channel_axis = channel_axis
        if ndim < 2 or 0 in self._channels_last(self.array).shape[-3:]:
            raise ValueError(f"image must have a height, a width and a pixel; got shape {shape}")
        *leading, _, _, channels = self._channels_last(self.array).shape
        self.leading = tuple(leading)
        self.colours = channels - 1 if channels in (2, 4) else channels  # the last one is alpha

    def each(self, array: Array) -> Iterator[Array]:
        """Views of the frames of an array that is laid out like the image, without alpha."""
        frames = self._channels_last(array)
        return (frames[index][..., : self.colours] for index in np.ndindex(self.leading))

    def native(self) -> Iterator[Array]:
        """The image's frames, in the machine's byte order."""
        dtype = self.array.dtype.newbyteorder("=")
        return (frame.astype(dtype, copy=False) for frame in self.each(self.array))

    def masks(self, known_bad: Any) -> Iterator[Array | None]:
        """Each frame's part of a mask that has the image's shape, with or without channels."""
        if known_bad is None:
            if not isinstance(self.source, np.ma.MaskedArray):
                return (None for _ in np.ndindex(self.leading))
            known_bad = np.ma.getmaskarray(self.source)
        mask, shape = to_numpy(known_bad) != 0, self.array.shape
        planar = self._channels_last(self.array).shape[:-1]
        if self.channel_axis is not None and mask.shape in (planar, planar[-2:]):
            mask = np.expand_dims(np.broadcast_to(mask, planar), self.channel_axis)
        try:
            return self.each(np.broadcast_to(mask, shape))
        except ValueError:
            raise ValueError(
                f"known_bad must have the image's shape {shape}, or its height and width; "
                f"got {mask.shape}"
            ) from None

    def copy_alpha(self, target: Array) -> None:
        """Fill in the part of a result that `each` leaves out."""
        alpha = (..., slice(self.colours, None))
        self._channels_last(target)[alpha] = self._channels_last(self.array)[alpha]

    def like_input(self, array: Array) -> Any:
        """A result in the caller's type, on the caller's device. A PIL image's mask is an array."""
        source = self.source
        if isinstance(source, torch.Tensor):
            tensor = torch.from_numpy(array).to(source.device)
            return tensor if array.dtype == bool else tensor.to(source.dtype)
        if _is_pil(source) and array.dtype != bool:
            image = source.copy()  # keeps the mode, EXIF data and colour profile
            image.frombytes(array.tobytes())
            return image
        if isinstance(source, np.ma.MaskedArray) and array.dtype != bool:
            return np.ma.MaskedArray(array)
        return array

    def _channels_last(self, array: Array) -> Array:
        if self.channel_axis is None:
            return array[..., None]
        return np.moveaxis(array, self.channel_axis, -1)


def to_numpy(value: Any) -> Array:
    """A tensor, a PIL image or anything array-like as an array, without a copy where possible."""
    if isinstance(value, torch.Tensor):
        value = value.as_subclass(torch.Tensor)
        return (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        raise TypeError(
            f"expected an array, a tensor or a PIL image, got the text or path {value!r}"
        )
    return np.asarray(value)


def _is_pil(image: Any) -> bool:
    return "PIL.Image" in sys.modules and isinstance(image, sys.modules["PIL.Image"].Image)


def _without_palette(image: Any) -> Any:
    """A palette cannot hold the restored colours, so such an image becomes RGB or RGBA."""
    if image.mode in ("P", "PA"):
        return image.convert("RGBA" if image.has_transparency_data else "RGB")
    if image.mode not in _PIL_MODES:
        raise ValueError(f"cannot restore an image of mode {image.mode}; convert it to L or RGB")
    return image
