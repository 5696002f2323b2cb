"""The map between a caller's units and the [0, 1] that the trained layers work in."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_readable

DataRange = float | tuple[float, float]

# Neither sparse hot pixels nor unclipped Gaussian noise, up to σ = 0.2 on pure black, put this
# share of the values this far outside [0, 1].
_STRAY_SHARE, _MARGIN = 0.1, 0.3
_USUAL_RANGES = ((-1.0, 1.0), (0.0, 255.0), (0.0, 65535.0))


def ends_of(data_range: Any) -> tuple[float, float]:
    """`(black, white)` from that pair, or from white alone."""
    try:
        is_number = isinstance(data_range, (int, float)) or getattr(data_range, "ndim", None) == 0
        low, high = (0, data_range) if is_number else data_range
        if -math.inf < float(low) < float(high) < math.inf and not isinstance(data_range, str):
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        "data_range must be a positive number, or (low, high) with low below high; "
        f"got {data_range!r}"
    )


def per_channel(name: str, values: float | Sequence[float] | Tensor) -> tuple[float, ...]:
    """`mean` or `std` as plain numbers, which no change of dtype can round."""
    try:
        numbers = tuple(
            torch.as_tensor(values, dtype=torch.float64, device="cpu").view(-1).tolist()
        )
    except (TypeError, ValueError, RuntimeError):
        numbers = ()
    least = 0 if name == "std" else -math.inf
    if not numbers or not all(least < number < math.inf for number in numbers):
        kind = "positive" if name == "std" else "finite"
        raise ValueError(f"{name} must be a {kind} number, or one for each channel; got {values!r}")
    return numbers


def checked_range(
    data_range: DataRange | None,
    mean: float | Sequence[float] | None,
    std: float | Sequence[float] | None,
) -> tuple[tuple[float, float] | None, tuple[float, ...] | None, tuple[float, ...] | None]:
    """A layer's three options as plain numbers. It raises if they describe no units."""
    options = (
        None if data_range is None else ends_of(data_range),
        None if mean is None else per_channel("mean", mean),
        None if std is None else per_channel("std", std),
    )
    Units.of(*options)
    return options


class Units(NamedTuple):
    """A value in [0, 1] is `value * std + mean`. Each has one number, or one for each channel."""

    mean: tuple[float, ...]
    std: tuple[float, ...]

    @staticmethod
    def of(
        data_range: DataRange | None, mean: tuple[float, ...] | None, std: tuple[float, ...] | None
    ) -> "Units":
        """The units that a layer's options describe."""
        if mean is None and std is None:
            low, high = ends_of(1 if data_range is None else data_range)
            return Units((-low / (high - low),), (1 / (high - low),))
        if mean is None or std is None or data_range is not None:
            raise ValueError("give either data_range, or both mean and std")
        count = max(len(mean), len(std))
        if {len(mean), len(std)} - {1, count}:
            raise ValueError(f"mean has {len(mean)} numbers, and std has {len(std)}")
        return Units(mean * (count // len(mean)), std * (count // len(std)))

    def to_unit(self, image: Tensor) -> Tensor:
        """`[B, C, H, W]` in [0, 1]."""
        if self == ((0,), (1,)):
            return image
        return torch.cat([part * std + mean for part, mean, std in self._parts(image)], 1)

    def from_unit(self, image: Tensor) -> Tensor:
        """`[B, C, H, W]` in the caller's units."""
        if self == ((0,), (1,)):
            return image
        return torch.cat([(part - mean) / std for part, mean, std in self._parts(image)], 1)

    def _parts(self, image: Tensor) -> list[tuple[Tensor, float, float]]:
        if len(self.mean) not in (1, image.shape[1]):
            raise ValueError(
                f"mean and std are for {len(self.mean)} channels; the image has {image.shape[1]}"
            )
        parts = image.split(1, 1) if len(self.mean) > 1 else [image]
        return list(zip(parts, self.mean, self.std, strict=True))


class FoundUnits(NamedTuple):
    """Each sample's black, and its distance to white, as `[B, C, 1, 1]` without gradients."""

    black: Tensor
    span: Tensor

    def to_unit(self, image: Tensor) -> Tensor:
        """`[B, C, H, W]` in [0, 1]."""
        return (image - self.black) / self.span

    def from_unit(self, image: Tensor) -> Tensor:
        """`[B, C, H, W]` in the caller's units."""
        return image * self.span + self.black


def units_of(
    image: Tensor,
    unread: Tensor | None,
    data_range: DataRange | None,
    mean: tuple[float, ...] | None,
    std: tuple[float, ...] | None,
) -> Units | FoundUnits:
    """The units that a layer's options describe, or else those that each sample appears to have.

    A sample that fits [0, 1] is taken as it is, however dark or flat. So is one that fills much of
    -1 to 1, 0 to 255 or 0 to 65535. Any other spans its least to its greatest value.

    Args:
        image: `[B, C, H, W]`, and zero at the `unread` pixels.
        unread: The pixels that say nothing about the range, if there may be any.
        data_range: The layer's option, like the next two.
        mean: See `data_range`.
        std: See `data_range`.
    """
    if data_range is not None or mean is not None or std is not None or image.numel() == 0:
        return Units.of(data_range, mean, std)
    image = image.detach()
    if is_readable(image) and image.min() >= -_MARGIN and image.max() <= 1 + _MARGIN:
        return Units.of(1, None, None)
    black, white = _ends(image, unread)
    least, most = black.amin(1, keepdim=True), white.amax(1, keepdim=True)
    span = most - least
    # `Normalize` shifts each channel a little. A channel that is much narrower is just dull.
    black = torch.where(black - least < span / 8, black, least)
    white = torch.where(most - white < span / 8, white, most)
    for low, high in _USUAL_RANGES:
        margin = (_MARGIN if low == 0 else 0.1) * (high - low)
        fits = (least >= low - margin) & (most <= high + margin) & (span > 0.4 * (high - low))
        black, white = black.masked_fill(fits, low), white.masked_fill(fits, high)
    fits = _fits_unit_range(image, least, span)
    black, white = black.masked_fill(fits, 0), white.masked_fill(fits, 1)
    return FoundUnits(black, torch.where(white > black, white - black, black.abs().clamp(min=1)))


def _ends(image: Tensor, unread: Tensor | None) -> tuple[Tensor, Tensor]:
    """The least and the greatest known value of each channel."""
    if unread is None:
        return image.amin((2, 3), keepdim=True), image.amax((2, 3), keepdim=True)
    least = image.masked_fill(unread, math.inf).amin((2, 3), keepdim=True)
    most = image.masked_fill(unread, -math.inf).amax((2, 3), keepdim=True)
    return least, most


def _fits_unit_range(image: Tensor, least: Tensor, span: Tensor) -> Tensor:
    """Whether the values far outside [0, 1] are few enough to be noise or hot pixels."""
    strays = ((image - 0.5).abs() > 0.5 + _MARGIN).sum((1, 2, 3), keepdim=True)
    # Zeros are the same in most units, so a black background must not hide the rest.
    share = strays / (image != 0).sum((1, 2, 3), keepdim=True).clamp(min=1)
    # Most values of a signed or normalised picture may lie in [0, 1]. Its black gives it away.
    is_signed = (least < -0.9) & (span < 6) & (share > _STRAY_SHARE / 20)
    return (share <= _STRAY_SHARE) & ~is_signed
