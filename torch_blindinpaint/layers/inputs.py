"""Checks on a layer's arguments, and their conversion to the shapes that the solvers take."""

import math
import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_blindinpaint.ops.along_axes import AXES, TAPS
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.result import Restoration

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
_REAL = {torch.complex64: torch.float32, torch.complex128: torch.float64}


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


def check_kernel(kernel: Any, dims: int = 2) -> Tensor:
    """The kernel as a float tensor; raises if it cannot be a blur."""
    kernel = as_tensor("kernel", kernel)
    if kernel.is_complex():
        raise TypeError("kernel must be real; pass a complex convolution as operator=")
    if kernel.ndim < dims or 0 in kernel.shape[-dims:]:
        raise ValueError(f"kernel must have shape [..., {TAPS[dims]}], got {tuple(kernel.shape)}")
    if is_readable(kernel):
        sums = kernel.detach().sum(tuple(range(-dims, 0)))
        if not (sums.isfinite() & (sums != 0)).all():
            raise ValueError("kernel must be finite and must not sum to zero; scale it to sum to 1")
    return kernel if kernel.is_floating_point() else kernel.float()


def checked_image(source: str, result: Any, like: Tensor) -> Tensor:
    """What a user's function returned, in the dtype of `like`; raises unless it has its shape."""
    if not isinstance(result, Tensor) or result.shape != like.shape:
        got = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise ValueError(f"{source} must return a tensor of shape {tuple(like.shape)}, got {got}")
    return result.to(like.dtype)


@dataclass(frozen=True)
class Batch:
    """A layer's input as `[B, C, H, W]` in at least float32, and how to convert a result back.

    Signals, volumes and measurements are reshaped to that form too. A sample's first axis becomes
    C, its last becomes W, and those between them are merged into H.
    """

    f: Tensor  #: the data, zero at the bad pixels
    bad: Tensor | None  #: the pixels that must not be read, if there may be any
    shape: tuple[int, ...]
    dtype: torch.dtype
    axes: int = 3  #: how many of the input's axes make a sample
    measured: Tensor | None = None  #: the values that hold data; L is a share of them
    ignore: Tensor | None = None  #: those of the bad pixels that the result must leave as they are
    source: Tensor | None = None  #: the input as it was given

    @staticmethod
    def of(f: Tensor, known_bad: Tensor | None = None, ignore: Tensor | None = None) -> "Batch":
        """Check real pictures. Their known bad, ignored, NaN and infinite pixels are all `bad`."""
        if isinstance(f, Tensor) and f.is_complex():
            raise TypeError(
                "this layer takes real pictures; pass f.abs() or the two parts as channels, "
                "or use AOP, which takes complex data"
            )
        return Batch.along(2, f, known_bad, ignore=ignore)

    @staticmethod
    def along(
        dims: int | None,
        f: Tensor,
        known_bad: Tensor | None = None,
        measured: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> "Batch":
        """Like `of`, for real or complex `[..., C, *grid]`, or `[B, ...]` if `dims` is `None`."""
        _check_data(f, dims)
        shape, axes = tuple(f.shape), f.ndim - 1 if dims is None else dims + 1
        sample = shape[-axes:] if axes > 1 else (1, shape[-1])
        folded = sample if axes == 3 else (sample[0], math.prod(sample[1:-1]), sample[-1])
        data = f.to(torch.promote_types(f.dtype, torch.float32)).reshape(-1, *folded)
        if isinstance(ignore, int | float) and not isinstance(ignore, bool):
            raise TypeError(f"ignore must be a boolean mask; for a value pass f == {ignore}")
        masks = {"known_bad": known_bad, "measured": measured, "ignore": ignore}
        bad, measured, ignore = (
            None
            if mask is None
            else _broadcast(name, mask, shape, f.device).reshape(data.shape) != 0
            for name, mask in masks.items()
        )
        if ignore is not None:
            measured = ~ignore if measured is None else measured & ~ignore
        if measured is not None:
            bad = ~measured if bad is None else bad | ~measured
        if not is_readable(data) or not data.detach().sum().isfinite():
            bad = ~data.isfinite() if bad is None else bad | ~data.isfinite()
        data = data if bad is None else data.masked_fill(bad, 0)
        return Batch(data.contiguous(), bad, shape, f.dtype, axes, measured, ignore, f)

    @property
    def pixels(self) -> int:
        """The number of values in one sample."""
        return math.prod(self.shape[-self.axes :])

    @property
    def leading(self) -> tuple[int, ...]:
        """The input's batch dimensions."""
        return self.shape[: -self.axes]

    def values_for(self, level: Tensor) -> int | Tensor:
        """The number of measured values in each sample, or each channel, that `level` is for."""
        per_channel = level.shape[1] > 1
        if self.measured is None:
            return self.pixels // level.shape[1]
        return self.measured.sum((2, 3) if per_channel else (1, 2, 3), True).to(level.dtype)

    def per_pixel(self, name: str, value: Any) -> Tensor:
        """Anything that broadcasts against the input, as a real tensor like `f`."""
        values = _broadcast(name, value, self.shape, self.f.device)
        return values.reshape(self.f.shape).to(self.f.real.dtype)

    def ignored(self, ignore: Any) -> Tensor:
        """The mask of the pixels without data, as booleans like `f`."""
        if isinstance(ignore, int | float) and not isinstance(ignore, bool):
            raise TypeError(f"ignore must be a boolean mask; for a value pass f == {ignore}")
        return self.per_pixel("ignore", ignore) != 0

    def per_sample(self, name: str, value: Any, dtype: torch.dtype | None = None) -> Tensor:
        """A number, or one for each sample, as `[B, 1, 1, 1]`."""
        size, dtype = self.f.shape[0], dtype or self.f.real.dtype
        if isinstance(value, int | float):
            return torch.full((size, 1, 1, 1), value, dtype=dtype, device=self.f.device)
        value = as_tensor(name, value).to(self.f.device, dtype)
        if not self._is_per_sample(value):
            raise ValueError(
                f"{name} must be a number or have one value per sample, shape {self.leading}; "
                f"got shape {tuple(value.shape)}"
            )
        return value.reshape(-1, 1, 1, 1).expand(size, 1, 1, 1)

    def level(self, name: str, value: Any) -> Tensor:
        """L or λ2 for each sample, as `[B, 1, 1, 1]`, or for each channel, as `[B, C, 1, 1]`."""
        if isinstance(value, int | float) or self._is_per_sample(value := as_tensor(name, value)):
            return self.per_sample(name, value)
        channels = (*self.leading, self.f.shape[1])
        if not self._is_per_channel(value):
            raise ValueError(
                f"{name} must be a number or have one value per sample, shape {self.leading}, or "
                f"per channel, shape {channels} or {(*[1] * len(self.leading), channels[-1])}; "
                f"got shape {tuple(value.shape)}"
            )
        value = value.to(self.f.device, self.f.real.dtype).reshape(value.shape[: len(channels)])
        return value.expand(channels).reshape(*self.f.shape[:2], 1, 1)

    def checked_level(self, name: str, value: Any) -> Tensor:
        """`level` with a range check. λ2 may also be a map, and is shaped like `f` then."""
        if name == "outlier_count":
            return self._checked_count(value)
        if not isinstance(value, int | float):
            value = as_tensor(name, value)
        check_range(name, value)
        may_be_map = name == "lambda2" and isinstance(value, Tensor) and value.ndim > 1
        if not may_be_map or self._is_per_sample(value) or self._is_per_channel(value):
            return self.level(name, value)
        if self.axes > 1 and value.shape == (*self.leading, *self.shape[1 - self.axes :]):
            value = value.unsqueeze(-self.axes)  # the same in every channel
        return self.per_pixel(name, value)

    def setting(self, name: str, value: Any, grid: tuple[int, ...] | None = None) -> Tensor:
        """`per_sample` with a range check. λ1 may also be a map, and is `[B, 1, *grid]` then."""
        if not isinstance(value, int | float):
            value = as_tensor(name, value)
        check_range(name, value)
        if name != "lambda1" or not isinstance(value, Tensor) or self._is_per_sample(value):
            return self.per_sample(name, value)
        grid = self.shape[-2:] if grid is None else grid
        if value.shape == (*self.leading, *grid):
            value = value.unsqueeze(-len(grid) - 1)
        elif value.shape != grid and self._means_channels(value, len(grid)):
            raise ValueError(
                "lambda1 cannot differ between channels, since TV couples them. To restore each on "
                f"its own, pass f.unsqueeze({-len(grid) - 1}) and a lambda1 of shape "
                f"{(*self.leading, self.f.shape[1])}"
            )
        if value.ndim < max(len(grid), 2):  # a vector never is a map: it could be per sample
            return self.per_sample(name, value)
        weights = _broadcast(name, value, (*self.leading, 1, *grid), self.f.device)
        return weights.reshape(-1, 1, *grid).to(self.f.real.dtype)

    def kernel(self, kernel: Any) -> Tensor | None:
        """A kernel for all samples, each sample or each channel, as `[B or 1, C or 1, *taps]`."""
        if kernel is None:
            return None
        dims = self.axes - 1
        kernel = check_kernel(kernel, dims).to(self.f.real)
        leading, (size, channels) = tuple(kernel.shape[:-dims]), self.f.shape[:2]
        if leading in ((), (1,), self.leading):
            return kernel.reshape(math.prod(leading), 1, *kernel.shape[-dims:])
        # Beside a batch, `[C, *taps]` is refused: its meaning would change whenever B equals C.
        unambiguous = len(leading) > 1 or not self.leading
        if unambiguous and math.prod(leading[:-1]) in (1, size) and leading[-1] in (1, channels):
            return kernel.reshape(math.prod(leading[:-1]), *kernel.shape[-dims - 1 :])
        taps = TAPS[dims]
        raise ValueError(
            f"kernel must be [{taps}], [B, {taps}] or [B or 1, C or 1, {taps}] for an input of "
            f"shape {self.shape}, got {tuple(kernel.shape)}"
        )

    def without_bad(self, values: Tensor) -> Tensor:
        """Values like `f`, such as Λ, with zeros at the bad pixels."""
        return values if self.bad is None else values.masked_fill(self.bad, 0)

    def like_input(self, result: Tensor, sample: tuple[int, ...] | None = None) -> Tensor:
        """A result in the input's precision, and in its shape or with samples of the given one."""
        result = result.contiguous().view(self.shape if sample is None else self.leading + sample)
        return result if result.is_complex() else result.to(_REAL.get(self.dtype, self.dtype))

    def image_for_caller(self, image: Tensor, sample: tuple[int, ...] | None = None) -> Tensor:
        """`like_input`, with the ignored pixels put back unless the image has its own shape."""
        image = self.like_input(image, sample)
        if self.ignore is None or self.source is None or sample is not None:
            return image
        return torch.where(self.ignore.view(self.shape), self.source, image)

    def restoration(
        self, result: Restoration, sample: tuple[int, ...] | None = None
    ) -> Restoration:
        """A result for `[B, C, H, W]` in the caller's shapes. No ignored pixel is an outlier.

        The energy and the settings keep their precision, since half precision could overflow.
        """
        trusted = result.trusted
        if self.ignore is not None:
            trusted = trusted.masked_fill(self.ignore, 1)
        return Restoration(
            self.image_for_caller(result.image, sample),
            self.like_input(trusted),
            result.energy.reshape(result.energy.shape[0], *self.leading),
            {name: self._unflattened(value) for name, value in result.settings.items()},
            {name: self._unflattened(value) for name, value in result.extras.items()},
        )

    def _checked_count(self, outlier_count: int | Tensor) -> Tensor:
        count = self.level("outlier_count", outlier_count)
        most, part = self.pixels // count.shape[1], "channel" if count.shape[1] > 1 else "sample"
        if is_readable(count) and not ((count >= 0) & (count < most)).all():
            raise ValueError(
                f"outlier_count must be at least 0 and below the {most} values of one {part}, "
                f"got {outlier_count}"
            )
        if is_readable(count) and ((count > 0) & (count < 1)).any():
            raise ValueError(
                "outlier_count is a number of pixels; for a share use outlier_fraction"
            )
        return count

    def _unflattened(self, values: Tensor) -> Tensor:
        """`[B, ...]` with the input's batch dimensions in place of B."""
        return values.reshape(self.leading + tuple(values.shape[1:]))

    def _is_per_sample(self, value: Tensor) -> bool:
        batch, shape = self.leading, tuple(value.shape)
        padded = shape[: len(batch)] == batch and all(n == 1 for n in shape[len(batch) :])
        return value.numel() == 1 or padded

    def _is_per_channel(self, value: Tensor) -> bool:
        """The batch dimensions must be there, or the meaning would change whenever B equals C."""
        count, shape = len(self.leading), tuple(value.shape)
        fits = all(n in (1, size) for n, size in zip(shape, self.leading, strict=False))
        return (
            fits and shape[count:][:1] == (self.f.shape[1],) and math.prod(shape[count + 1 :]) == 1
        )

    def _means_channels(self, value: Tensor, dims: int) -> bool:
        """Whether a value that is no valid map of λ1 looks like one for each channel."""
        channels, shape = self.f.shape[1], tuple(value.shape)
        return channels > 1 and (shape == (channels,) or shape[-dims - 1 : -dims] == (channels,))


def _check_data(f: Any, dims: int | None) -> None:
    if not isinstance(f, Tensor):
        raise TypeError(f"f must be a Tensor, got {type(f).__name__}; for arrays use restore()")
    if not f.is_floating_point() and not f.is_complex():
        raise TypeError(
            f"f must be a float tensor in [0, 1], got {f.dtype}; "
            "convert it, as in f.float() / 255, or use restore()"
        )
    if dims is None and (f.ndim < 2 or 0 in f.shape[1:]):
        raise ValueError(
            f"f must have shape [B, ...] with at least one value, got {tuple(f.shape)}; "
            "for one sample pass f[None]"
        )
    if dims is not None and (f.ndim <= dims or 0 in f.shape[-dims - 1 :]):
        raise ValueError(
            f"f must have shape [..., C, {AXES[dims]}] with at least one pixel, got "
            f"{tuple(f.shape)}; for a grey image pass f[None]"
        )


def _broadcast(name: str, value: Any, shape: tuple[int, ...], device: torch.device) -> Tensor:
    value = as_tensor(name, value).to(device)
    sizes = zip(value.shape[::-1], shape[::-1], strict=False)
    if value.ndim > len(shape) or any(have != 1 and have != want for have, want in sizes):
        raise ValueError(f"{name} must broadcast to shape {shape}, got {tuple(value.shape)}")
    return value.expand(shape)
