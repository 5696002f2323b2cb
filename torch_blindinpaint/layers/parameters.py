"""Settings that may be learned, and that stay valid whatever step an optimiser takes.

Each keeps its `initial` value as a buffer. Learning adds a parameter, `shift`, which starts at zero
and acts on a logarithmic scale. So a layer starts at exactly the values it was given, one learning
rate suits every setting, and weight decay pulls towards the start.
"""

from collections.abc import Collection, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import as_tensor, check_kernel, check_range

_MAX_SHIFT = 14.0  # a factor of a million either way
_MAX_FRACTION = 0.99  # below 1 in bfloat16 too


class Setting(nn.Module):
    """A positive number, or a vector of them. Call it to get the current value."""

    initial: Tensor
    shift: nn.Parameter | None

    def __init__(self, initial: Tensor, learn: bool) -> None:
        super().__init__()
        self.register_buffer("initial", initial.detach().clone())
        self.register_parameter("shift", nn.Parameter(torch.zeros_like(initial)) if learn else None)

    def forward(self) -> Tensor:
        return self.initial if self.shift is None else self._shifted(self.initial, self.shift)

    def extra_repr(self) -> str:
        if self.initial.is_meta or self.initial.ndim > 1:
            value = f"shape={tuple(self.initial.shape)}"
        else:
            value = ", ".join(f"{number:.4g}" for number in self().flatten().tolist())
        return f"{value}, learn={self.shift is not None}"

    def _shifted(self, initial: Tensor, shift: Tensor) -> Tensor:
        dtype = torch.promote_types(initial.dtype, torch.float32)
        return self._scaled(initial.to(dtype), shift.to(dtype).clamp(-_MAX_SHIFT, _MAX_SHIFT).exp())

    def _scaled(self, initial: Tensor, factor: Tensor) -> Tensor:
        return initial * factor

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

    def _scaled(self, initial: Tensor, factor: Tensor) -> Tensor:
        return (initial * factor / (1 + initial * (factor - 1))).clamp(max=_MAX_FRACTION)


class Kernel(Setting):
    """A blur kernel. The shift scales each tap; the sum stays what it was."""

    def _scaled(self, initial: Tensor, factor: Tensor) -> Tensor:
        # No factor could lift a tap from zero, so what is scaled is the tap plus a small seed. A
        # tap driven through zero bounces back: clamped, it would lose its gradient for good.
        seed = 0.01 * initial.mean((-2, -1), keepdim=True)
        at_zero = seed / (initial + seed)
        factor = torch.where(factor >= at_zero, factor, at_zero * at_zero / factor)
        taps = initial + (initial + seed) * (factor - 1)
        taps = torch.where(taps < 0, taps - taps.detach(), taps)  # rounding
        return taps * (initial.sum((-2, -1), keepdim=True) / taps.sum((-2, -1), keepdim=True))


def check_learn(learn: str | Collection[str], allowed: Sequence[str]) -> tuple[str, ...]:
    """`learn` as a tuple of names; raises on any that is not `allowed`."""
    names = (learn,) if isinstance(learn, str) else tuple(learn)
    for name in names:
        if name not in allowed:
            raise ValueError(f"learn may name {', '.join(allowed)}; got {name!r}")
    return names


def number_setting(name: str, value: Any, learn: Collection[str], rounds: int = 1) -> Setting:
    """The setting `name`, from a number or from one number for each of the `rounds`."""
    initial = as_tensor(name, value, torch.get_default_dtype())
    if initial.shape not in ((), (rounds,)):
        choice = f" or {rounds} of them, one per outer iteration" if rounds > 1 else ""
        raise ValueError(
            f"{name} must be a number{choice}, got shape {tuple(initial.shape)}; "
            "pass per-sample values with the call"
        )
    check_range(name, initial)
    if name != "outlier_fraction":
        return Setting(initial, name in learn)
    if name in learn and not initial.is_meta and (initial == 0).any():
        raise ValueError("outlier_fraction cannot be learned from 0; start it at 0.01 or more")
    return Fraction(initial, name in learn)


def kernel_setting(kernel: Any, learn: Collection[str]) -> Setting | None:
    """The blur kernel, if there is one."""
    if kernel is None:
        if "kernel" in learn:
            raise ValueError("learn names 'kernel', so pass a kernel to start from")
        return None
    initial = check_kernel(kernel)
    if "kernel" in learn and not initial.is_meta and (initial < 0).any():
        raise ValueError("a kernel that is learned must start without negative taps")
    return Kernel(initial, "kernel" in learn)
