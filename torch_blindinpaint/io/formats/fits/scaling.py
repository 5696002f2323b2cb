"""How FITS stores values: as big-endian, mostly signed numbers, with an offset and a scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from torch_blindinpaint.io.formats.source import Array

TYPE_BY_BITPIX = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@dataclass(frozen=True)
class Scaling:
    """The map ``physical = zero + scale * stored``, in which a stored `blank` is NaN."""

    stored: np.dtype[Any]
    zero: float = 0
    scale: float = 1
    blank: int | None = None

    @classmethod
    def holding(cls, dtype: np.dtype[Any]) -> Scaling:
        """Return the standard way to store `dtype`. FITS lacks int8 and wide unsigned types."""
        stored = np.dtype(TYPE_BY_BITPIX[dtype.itemsize * (-8 if dtype.kind == "f" else 8)])
        if stored.kind == dtype.kind:
            return cls(stored)
        return cls(stored, zero=np.iinfo(dtype).min - np.iinfo(stored).min)

    @property
    def physical(self) -> np.dtype[Any]:
        """The narrowest type from which every stored value can be recovered."""
        size = self.stored.itemsize
        for kind in "f" if self.stored.kind == "f" else "iu":
            if self == Scaling.holding(dtype := np.dtype(f"{kind}{size}")):
                return dtype
        fits_single = size <= 2 and abs(self.zero / self.scale) < 2**20
        return np.dtype("float32" if fits_single else "float64")

    def decode(self, values: Array) -> Array:
        """Turn stored values into physical ones, in place where the size allows."""
        if self.physical.kind != "f":
            values = values.view(self.physical)
            if self.zero:
                values ^= int(self.zero)  # This offset only flips the sign bit.
            return values
        physical = values.astype(self.physical, copy=False)
        if (self.zero, self.scale) != (0, 1):
            physical *= self.scale
            physical += self.zero
        if self.blank is not None:
            physical[values == self.blank] = np.nan
        return physical

    def encode(self, physical: Array) -> Array:
        """Turn physical values into stored ones, rounded and clamped."""
        if self.physical.kind != "f":
            return np.asarray(physical ^ int(self.zero)).view(self.stored.newbyteorder("="))
        values = (physical.astype(np.float64) - self.zero) / self.scale
        if self.stored.kind == "f":
            return values
        low, high = np.iinfo(self.stored).min, np.iinfo(self.stored).max
        values = values.round().clip(low + (self.blank == low), high - (self.blank == high))
        return np.nan_to_num(values, nan=self.blank or 0)
