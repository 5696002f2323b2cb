"""Checks on what callers hand to a layer, and its conversion to one canonical form."""

import math
import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.alternation import Restoration

#: For each setting: the least valid value, the first invalid one above it, and the advice.
_RANGES = {
    "lambda1": (math.ulp(0), math.inf, "be positive and finite; try 0.02 for images in [0, 1]"),
    "lambda2": (math.ulp(0), math.inf, "be positive and finite; try 0.005 for images in [0, 1]"),
    "outlier_fraction": (0, 1, "be at least 0 and below 1; for 25% pass 0.25"),
    "random_fraction": (0, 1, "be at least 0 and below 1; for 25% pass 0.25"),
    "sigma": (0, math.inf, "be at least 0 and finite"),
}
# Neither sparse hot pixels nor unclipped Gaussian noise, up to σ = 0.2 on pure black, put this
# share of the values this far outside [0, 1].
_STRAY_SHARE, _STRAY_MARGIN = 0.1, 0.3


def check_range(name: str, value: Any) -> None:
    """Raise if a setting is out of range. Tensors on a GPU pass unread, since reading stalls it."""
    low, high, advice = _RANGES[name]
    if isinstance(value, Tensor):
        if value.numel() == 0 or not is_readable(value):
            return
        extremes = [value.detach().min().item(), value.detach().max().item()]
    else:
        extremes = [value]
    for number in extremes:
        if not low <= number < high:
            raise ValueError(f"{name} must {advice}. Got {number:g}")


def warn_if_out_of_range(f: Tensor, advice: str) -> None:
    """Warn if `f` is plainly not in [0, 1]. Tensors off the CPU and in traces pass unread."""
    if not is_readable(f) or f.numel() == 0:
        return
    f = f.detach()
    low, high = f.aminmax()
    if low >= -_STRAY_MARGIN and high <= 1 + _STRAY_MARGIN:
        return
    if ((f - 0.5).abs() > 0.5 + _STRAY_MARGIN).count_nonzero() > _STRAY_SHARE * f.numel():
        # The text holds no figure, so that Python shows it once and not for every batch.
        warnings.warn(
            "much of the input lies far outside the range that the layer expects, so the result "
            f"will be poor; {advice}",
            stacklevel=2,
        )


def check_count(name: str, value: int) -> None:
    """Raise unless `value` is a positive integer."""
    if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
        raise ValueError(f"{name} must be an integer of at least 1, got {value!r}")


def as_tensor(name: str, value: Any, dtype: torch.dtype | None = None) -> Tensor:
    """`torch.as_tensor` for any array too, with an error that names the argument."""
    if isinstance(value, Tensor):
        return value if dtype is None else value.to(dtype)
    if isinstance(value, np.ndarray):  # torch refuses flipped and big-endian arrays
        value = value.astype(value.dtype.newbyteorder("="), order="C")
    try:
        return torch.as_tensor(value, dtype=dtype)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"{name} must be a number or a tensor, got {value!r:.60}") from error


def check_kernel(kernel: Any) -> Tensor:
    """The kernel as a float tensor; raises if it cannot be a blur."""
    kernel = as_tensor("kernel", kernel)
    if kernel.ndim < 2 or 0 in kernel.shape[-2:]:
        raise ValueError(f"kernel must have shape [..., kh, kw], got {tuple(kernel.shape)}")
    if is_readable(kernel):
        sums = kernel.detach().sum((-2, -1))
        if not (sums.isfinite() & (sums != 0)).all():
            raise ValueError("kernel must be finite and must not sum to zero; scale it to sum to 1")
    return kernel if kernel.is_floating_point() else kernel.float()


@dataclass(frozen=True)
class Batch:
    """A layer's input as `[B, C, H, W]` in at least float32, and the way back."""

    f: Tensor  #: the data, zero at the bad pixels
    bad: Tensor | None  #: the pixels known to be outliers, if there may be any
    shape: tuple[int, ...]
    dtype: torch.dtype

    @staticmethod
    def of(f: Tensor, known_bad: Tensor | None = None) -> "Batch":
        """Check `f`, and count its NaN and infinite pixels among the known bad ones."""
        if not isinstance(f, Tensor):
            raise TypeError(f"f must be a Tensor, got {type(f).__name__}; for arrays use restore()")
        if not f.is_floating_point():
            raise TypeError(
                f"f must be a float tensor in [0, 1], got {f.dtype}; "
                "convert it, as in f.float() / 255, or use restore()"
            )
        if f.ndim < 3 or 0 in f.shape[-3:]:
            raise ValueError(
                f"f must have shape [..., C, H, W] with at least one pixel, got {tuple(f.shape)}; "
                "for a grey image pass f[None]"
            )
        shape = tuple(f.shape)
        data = f.to(torch.promote_types(f.dtype, torch.float32)).reshape(-1, *shape[-3:])
        bad = None
        if known_bad is not None:
            bad = _broadcast("known_bad", known_bad, shape, f.device).reshape(data.shape) != 0
        if not is_readable(data) or not data.detach().sum().isfinite():
            bad = ~data.isfinite() if bad is None else bad | ~data.isfinite()
        data = data if bad is None else data.masked_fill(bad, 0)
        return Batch(data.contiguous(), bad, shape, f.dtype)

    @property
    def pixels(self) -> int:
        """The number of values in one sample."""
        return self.shape[-3] * self.shape[-2] * self.shape[-1]

    def per_pixel(self, name: str, value: Any) -> Tensor:
        """Anything that broadcasts against the input, as a float tensor like `f`."""
        return _broadcast(name, value, self.shape, self.f.device).reshape(self.f.shape).to(self.f)

    def per_sample(self, name: str, value: Any, dtype: torch.dtype | None = None) -> Tensor:
        """A number, or one for each sample, as `[B, 1, 1, 1]`."""
        size, dtype = self.f.shape[0], dtype or self.f.dtype
        if isinstance(value, int | float):
            return torch.full((size, 1, 1, 1), value, dtype=dtype, device=self.f.device)
        value = as_tensor(name, value).to(self.f.device, dtype)
        if not self._is_per_sample(value):
            raise ValueError(
                f"{name} must be a number or have one value per sample, shape {self.shape[:-3]}; "
                f"got shape {tuple(value.shape)}"
            )
        return value.reshape(-1, 1, 1, 1).expand(size, 1, 1, 1)

    def setting(self, name: str, value: Any) -> Tensor:
        """`per_sample` with a range check. λ1 may also be a map, and is `[B, 1, H, W]` then."""
        if not isinstance(value, int | float):
            value = as_tensor(name, value)
        check_range(name, value)
        if name != "lambda1" or not isinstance(value, Tensor):
            return self.per_sample(name, value)
        if value.ndim < 2 or self._is_per_sample(value):
            return self.per_sample(name, value)
        plane = (*self.shape[:-3], 1, *self.shape[-2:])
        if value.shape == (*self.shape[:-3], *self.shape[-2:]):
            value = value.unsqueeze(-3)
        return _broadcast(name, value, plane, self.f.device).reshape(-1, *plane[-3:]).to(self.f)

    def kernel(self, kernel: Any) -> Tensor | None:
        """`[kh, kw]`, `[B, kh, kw]` or `[B or 1, C or 1, kh, kw]` in the last of these forms."""
        if kernel is None:
            return None
        kernel = check_kernel(kernel).to(self.f)
        leading, (size, channels) = tuple(kernel.shape[:-2]), self.f.shape[:2]
        if leading in ((), (1,), self.shape[:-3]):
            return kernel.reshape(math.prod(leading), 1, *kernel.shape[-2:])
        # Beside a batch, `[C, kh, kw]` is refused: its meaning would change whenever B equals C.
        unambiguous = len(leading) > 1 or len(self.shape) == 3
        if unambiguous and math.prod(leading[:-1]) in (1, size) and leading[-1] in (1, channels):
            return kernel.reshape(math.prod(leading[:-1]), *kernel.shape[-3:])
        raise ValueError(
            f"kernel must be [kh, kw], [B, kh, kw] or [B or 1, C or 1, kh, kw] for an input of "
            f"shape {self.shape}, got {tuple(kernel.shape)}"
        )

    def without_bad(self, trusted: Tensor) -> Tensor:
        """Λ with the known bad pixels distrusted."""
        return trusted if self.bad is None else trusted.masked_fill(self.bad, 0)

    def like_input(self, image: Tensor) -> Tensor:
        """A `[B, C, H, W]` result in the input's shape and dtype."""
        return image.contiguous().view(self.shape).to(self.dtype)

    def restoration(self, result: Restoration) -> Restoration:
        """The loop's result in the input's shape. The energy would overflow half precision."""
        energy = result.energy.reshape(result.energy.shape[0], *self.shape[:-3])
        return Restoration(self.like_input(result.image), self.like_input(result.trusted), energy)

    def _is_per_sample(self, value: Tensor) -> bool:
        batch, shape = self.shape[:-3], tuple(value.shape)
        padded = shape[: len(batch)] == batch and all(n == 1 for n in shape[len(batch) :])
        return value.numel() == 1 or padded


def _broadcast(name: str, value: Any, shape: tuple[int, ...], device: torch.device) -> Tensor:
    value = as_tensor(name, value).to(device)
    sizes = zip(value.shape[::-1], shape[::-1], strict=False)
    if value.ndim > len(shape) or any(have != 1 and have != want for have, want in sizes):
        raise ValueError(f"{name} must broadcast to shape {shape}, got {tuple(value.shape)}")
    return value.expand(shape)
