"""The map between a caller's units and the [0, 1] that the trained layers work in."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

DataRange = float | tuple[float, float]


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
