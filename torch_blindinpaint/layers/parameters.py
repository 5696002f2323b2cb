"""Settings that may be learned, and that stay valid whatever step an optimiser takes.

Each keeps its `initial` value as a buffer. Learning adds a parameter, `shift`, which starts at zero
and acts on a logarithmic scale. So a layer starts at exactly the values it was given, one learning
rate suits every setting, and weight decay pulls towards the start. A user's own `nn.Parameter` is
held as it is, and clamped to valid values where it is used.
"""

import warnings
from collections.abc import Collection, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import as_tensor, check_kernel, check_range
from torch_blindinpaint.solvers.masks import tangent

_MAX_SHIFT = 14.0  # a factor of a million either way
_MAX_FRACTION = 0.99  # below 1 in bfloat16 too


class Setting(nn.Module):
    """A positive number, or a vector of them. Call it to get the current value."""

    initial: Tensor
    shift: nn.Parameter | None
    valid: tuple[float, float] = (1e-20, torch.inf)  #: what a user's own parameter is clamped to

    def __init__(self, initial: Tensor, learn: bool) -> None:
        super().__init__()
        if isinstance(initial, nn.Parameter) and not learn:
            self.register_parameter("initial", initial)
        else:
            self.register_buffer("initial", initial.detach().clone())
        self.register_parameter("shift", nn.Parameter(torch.zeros_like(initial)) if learn else None)

    def forward(self) -> Tensor:
        if "initial" in self._parameters:  # its gradient passes the clamp, so that it can return
            return self.initial.detach().clamp(*self.valid) + tangent(self.initial)
        return self.initial if self.shift is None else self._shifted(self.initial, self.shift)

    @torch.no_grad()
    def replaced_by(self, new: "Setting") -> "Setting":
        """`new`, on this device and with this one's parameter, so that an optimiser goes on."""
        if "initial" in new._parameters:
            return new
        new = new.to(self.initial)
        if new.initial.shape == self.initial.shape and "initial" in self._parameters:
            self.initial.copy_(new.initial)
            return self
        if new.initial.shape == self.initial.shape and self.shift is not None:
            self.shift.zero_()
            new.shift = self.shift
        return new

    def extra_repr(self) -> str:
        if self.initial.is_meta or self.initial.ndim > 1:
            value = f"shape={tuple(self.initial.shape)}"
        else:
            value = ", ".join(f"{number:.4g}" for number in self().flatten().tolist())
        return f"{value}, learn={any(True for _ in self.parameters())}"

    def _shifted(self, initial: Tensor, shift: Tensor) -> Tensor:
        dtype = torch.promote_types(initial.dtype, torch.float32)
        return self._scaled(initial.to(dtype), shift.to(dtype).clamp(-_MAX_SHIFT, _MAX_SHIFT).exp())

    def _scaled(self, initial: Tensor, factor: Tensor) -> Tensor:
        return initial * factor

    def _save_to_state_dict(self, state: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        """Store a user's parameter as it is used, so that it also loads into a fixed layer."""
        super()._save_to_state_dict(state, prefix, keep_vars)
        if "initial" in self._parameters and not keep_vars:
            state[prefix + "initial"] = self().detach()

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:  # type: ignore[override]
        """Let a trained value load into a fixed layer, and a fixed one into a learning layer."""
        initial, shift = prefix + "initial", prefix + "shift"
        if initial in state and self.shift is None and shift in state:
            state[initial] = self._shifted(state[initial], state.pop(shift))
        elif initial in state and self.shift is not None:
            state.setdefault(shift, torch.zeros_like(state[initial]))
        super()._load_from_state_dict(state, prefix, *rest)


class Fraction(Setting):
    """A number in [0, 1). The shift scales its odds."""

    valid = (0.0, _MAX_FRACTION)

    def _scaled(self, initial: Tensor, factor: Tensor) -> Tensor:
        return (initial * factor / (1 + initial * (factor - 1))).clamp(max=_MAX_FRACTION)


class Kernel(Setting):
    """A blur kernel. The shift scales each tap; the sum stays what it was."""

    valid = (-torch.inf, torch.inf)
    dims = 2

    def __init__(self, initial: Tensor, learn: bool, dims: int) -> None:
        super().__init__(initial, learn)
        self.dims = dims

    def _scaled(self, initial: Tensor, factor: Tensor) -> Tensor:
        # No factor could lift a tap from zero, so what is scaled is the tap plus a small seed. A
        # tap driven through zero bounces back: clamped, it would lose its gradient for good.
        axes = tuple(range(-self.dims, 0))
        seed = 0.01 * initial.mean(axes, keepdim=True)
        at_zero = seed / (initial + seed)
        factor = torch.where(factor >= at_zero, factor, at_zero * at_zero / factor)
        taps = initial + (initial + seed) * (factor - 1)
        taps = torch.where(taps < 0, taps - taps.detach(), taps)  # rounding
        return taps * (initial.sum(axes, keepdim=True) / taps.sum(axes, keepdim=True))


def check_learn(learn: bool | str | Collection[str], allowed: Sequence[str]) -> tuple[str, ...]:
    """`learn` as a tuple of `allowed` names, or an error. `True` names all but the kernel."""
    if isinstance(learn, bool):
        return tuple(name for name in allowed if learn and name != "kernel")
    names = (learn,) if isinstance(learn, str) else tuple(learn)
    for name in names:
        if name not in allowed:
            raise ValueError(f"learn may name {', '.join(allowed)}; got {name!r}")
    return names


def number_setting(name: str, value: Any, learn: Collection[str], rounds: int = 1) -> Setting:
    """The setting `name`, from a number or from one number for each of the `rounds`.

    A setting of the mask step may also be `[1, C, ...]`, with one number for each channel.
    """
    _warn_if_cut_off(name, value, learn)
    is_held = isinstance(value, nn.Parameter) and name not in learn
    initial = value if is_held else as_tensor(name, value, torch.get_default_dtype())
    per_channel = name != "lambda1" and initial.ndim > 1 and initial.shape[1] == initial.numel()
    if initial.shape not in ((), (1,), (rounds,)) and not per_channel:
        choice = f" or {rounds} of them, one per outer iteration" if rounds > 1 else ""
        channels = "give one for each channel as shape [1, C]"
        if name == "lambda1":
            channels = "TV couples the channels, so to give each its own, make them samples too"
        raise ValueError(
            f"{name} must be a number{choice}, got shape {tuple(initial.shape)}; "
            f"pass per-sample values with the call; {channels}"
        )
    check_range(name, initial)
    if name != "outlier_fraction":
        return Setting(initial, name in learn)
    if name in learn and not initial.is_meta and (initial == 0).any():
        raise ValueError("outlier_fraction cannot be learned from 0; start it at 0.01 or more")
    return Fraction(initial, name in learn)


def kernel_setting(kernel: Any, learn: Collection[str], dims: int = 2) -> Setting | None:
    """The blur kernel, if there is one."""
    if kernel is None:
        if "kernel" in learn:
            raise ValueError("learn names 'kernel', so pass a kernel to start from")
        return None
    _warn_if_cut_off("kernel", kernel, learn)
    initial = check_kernel(kernel, dims)
    if "kernel" in learn and not initial.is_meta and (initial < 0).any():
        raise ValueError("a kernel that is learned must start without negative taps")
    return Kernel(initial, "kernel" in learn, dims)


def _warn_if_cut_off(name: str, value: Any, learn: Collection[str]) -> None:
    is_plain = isinstance(value, Tensor) and not isinstance(value, nn.Parameter)
    if is_plain and value.requires_grad and name not in learn:
        warnings.warn(
            f"the layer copies {name}, so this tensor gets no gradient; pass it with each call, "
            f"make it an nn.Parameter, or write learn=({name!r},). To copy it, pass it detached",
            stacklevel=2,
        )
