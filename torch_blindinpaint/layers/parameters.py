"""Settings that may be learned, and that stay valid whatever step an optimiser takes.

A setting keeps its `initial` value as a buffer. Learning adds a parameter, `shift`, which starts at
zero and acts on a logarithmic scale. So a layer starts at exactly the values it was given, one
learning rate suits every setting, and weight decay pulls towards the start.

A setting without an `initial` value is estimated for each sample, and `shift` scales the estimate.
If a user passes an `nn.Parameter`, that very tensor is trained, and it is clamped when it is read.
"""

import warnings
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, cast

import torch
from torch import Tensor, nn

from torch_blindinpaint.layers.base import Layer
from torch_blindinpaint.layers.inputs import as_tensor, check_kernel, check_range
from torch_blindinpaint.solvers.masks import tangent

_NAMES = ("lambda1", "outlier_fraction", "lambda2", "kernel")
_MAX_SHIFT = 14.0  # a factor of a million either way
_MAX_FRACTION = 0.99  # below 1 in bfloat16 too


class Setting(nn.Module):
    """A positive number, or a vector of them. Call it to get the current value."""

    initial: Tensor | None
    shift: Tensor | None
    valid: tuple[float, float] = (1e-20, torch.inf)  #: what a user's own parameter is clamped to

    def __init__(self, initial: Tensor | None, learn: bool) -> None:
        super().__init__()
        if isinstance(initial, nn.Parameter) and not learn:
            self.register_parameter("initial", initial)
        else:
            self.register_buffer("initial", None if initial is None else initial.detach().clone())
        if initial is None:  # follows the layer's device and dtype, for a value that comes later
            self.register_buffer("placeholder", torch.zeros(()), persistent=False)
        shift = nn.Parameter(torch.zeros_like(self._like)) if learn else None
        self.register_parameter("shift", shift)

    @property
    def is_estimated(self) -> bool:
        """Whether the setting has no value of its own, and must be called with an estimate."""
        return self.initial is None

    @property
    def is_learned(self) -> bool:
        """Whether `learn` named the setting."""
        return self._parameters.get("shift") is not None

    @property
    def rounds(self) -> int:
        """For how many rounds it has a value; 1 if they all share one."""
        return len(self.initial) if self.initial is not None and self.initial.ndim == 1 else 1

    @property
    def _like(self) -> Tensor:
        return cast(Tensor, self.placeholder) if self.initial is None else self.initial

    def forward(self, estimate: Tensor | None = None) -> Tensor:
        value = estimate if self.initial is None else self.initial
        if value is None:
            raise ValueError("this setting has no value of its own; call it with an estimate")
        if "initial" in self._parameters:  # its gradient passes the clamp, so that it can return
            return value.detach().clamp(*self.valid) + tangent(value)
        return value if self.shift is None else self._shifted(value, self.shift)

    @torch.no_grad()
    def replaced_by(self, new: "Setting") -> "Setting":
        """Take the value of `new`, but keep the parameter, which an optimiser may be holding."""
        if "initial" in new._parameters:
            return new
        new = new.to(self._like)
        if new._like.shape != self._like.shape:
            return new
        if "initial" in self._parameters and new.initial is not None:
            self._like.copy_(new.initial)
            return self
        if self.is_learned and self.shift is not None:
            new.shift = self.shift.zero_()
        return new

    def extra_repr(self) -> str:
        if self.initial is None:
            value = "estimated"
        elif self.initial.is_meta or self.initial.ndim > 1:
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
        """Load what was stored, whether this setting is fixed, learned or estimated."""
        initial, shift = prefix + "initial", prefix + "shift"
        if self.initial is None and initial in state:  # a stored number replaces the estimate
            self.initial = self._like.new_zeros(state[initial].shape)
        elif self.initial is None and self.shift is None and shift in state:  # a frozen factor
            del self.shift
            self.register_buffer("shift", torch.zeros_like(self._like))
        elif self.initial is None and self.shift is not None:
            state.setdefault(shift, torch.zeros_like(self.shift))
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

    @property
    def rounds(self) -> int:
        return 1

    def _scaled(self, initial: Tensor, factor: Tensor) -> Tensor:
        # No factor can raise a tap from zero, so a small offset is added to each before scaling.
        # A tap that would turn negative is reflected at zero. Clamping would stop its gradient.
        axes = tuple(range(-self.dims, 0))
        seed = 0.01 * initial.mean(axes, keepdim=True)
        at_zero = seed / (initial + seed)
        factor = torch.where(factor >= at_zero, factor, at_zero * at_zero / factor)
        taps = initial + (initial + seed) * (factor - 1)
        taps = torch.where(taps < 0, taps - taps.detach(), taps)  # rounding
        return taps * (initial.sum(axes, keepdim=True) / taps.sum(axes, keepdim=True))


class TunableLayer(Layer):
    """A layer with `settings`. Each is read and assigned as an attribute, such as `lambda1`."""

    migrations = "torch_blindinpaint.compat.tv_layers"

    #: Whether a setting may be `None`, or have a value for each round, which only `AOP` can use.
    settings_serve_aop: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()
        self.settings = nn.ModuleDict()

    def __setattr__(self, name: str, value: Any) -> None:
        """A setting that is assigned is checked, and learning goes on from the new value."""
        if name in _NAMES:
            self._assign(name, value)
        else:
            super().__setattr__(name, value)

    @property
    def learn(self) -> tuple[str, ...]:
        """The names of the settings that are learned."""
        settings = self.named_settings()
        return tuple(name for name in _NAMES if name in settings and settings[name].is_learned)

    def named_settings(self) -> dict[str, Setting]:
        """The layer's settings, by name."""
        return {name: cast(Setting, setting) for name, setting in self.settings.items()}

    def _value_of(self, name: str) -> Tensor | None:
        setting = self.named_settings().get(name)
        return None if setting is None or setting.is_estimated else setting()

    def _for_call(self, name: str, given: Any) -> Any:
        """The value that came with a call, or else the layer's own."""
        if given is not None:
            return given
        setting = self.named_settings()[name]
        if setting.is_estimated or setting.rounds > 1:
            raise ValueError(
                f"{name} must be a number, unless this layer is a step of AOP; "
                "pass per-sample values with the call"
            )
        return setting()

    def _assign(self, name: str, value: Any) -> None:
        if name not in self.settings:
            names = ", ".join(self.named_settings()) or "none"
            raise AttributeError(f"this layer has no setting {name}; it has {names}")
        self._replace(
            name, number_setting(name, value, name in self.learn, self.settings_serve_aop)
        )

    def _replace(self, name: str, new: Setting) -> None:
        old = self.named_settings().get(name)
        self.settings[name] = new if old is None else old.replaced_by(new)


def check_learn(learn: bool | str | Collection[str], allowed: Sequence[str]) -> tuple[str, ...]:
    """`learn` as a tuple of `allowed` names, or an error. `True` names all but the kernel."""
    if isinstance(learn, bool):
        return tuple(name for name in allowed if learn and name != "kernel")
    names = (learn,) if isinstance(learn, str) else tuple(learn)
    for name in names:
        if name not in allowed:
            raise ValueError(f"learn may name {', '.join(allowed)}; got {name!r}")
    return names


def number_setting(name: str, value: Any, learn: bool = False, for_aop: bool = False) -> Setting:
    """The setting `name`, from a number. `for_aop` also allows `None`, or one for each round.

    A setting of the mask step may also be `[1, C, ...]`, with one number for each channel.
    """
    kind = Fraction if name == "outlier_fraction" else Setting
    if value is None and for_aop:
        return kind(None, learn)
    _warn_if_cut_off(name, value, learn)
    is_held = isinstance(value, nn.Parameter) and not learn
    initial = value if is_held else as_tensor(name, value, torch.get_default_dtype())
    per_channel = name != "lambda1" and initial.ndim > 1 and initial.shape[1] == initial.numel()
    per_round = for_aop and initial.ndim == 1 and len(initial) > 0
    if initial.shape not in ((), (1,)) and not per_channel and not per_round:
        choice = " or one per outer iteration" if for_aop else ""
        channels = "give one for each channel as shape [1, C]"
        if name == "lambda1":
            channels = "TV couples the channels, so to give each its own, make them samples too"
        raise ValueError(
            f"{name} must be a number{choice}, got shape {tuple(initial.shape)}; "
            f"pass per-sample values with the call; {channels}"
        )
    check_range(name, initial)
    if kind is Fraction and learn and not initial.is_meta and (initial == 0).any():
        raise ValueError("outlier_fraction cannot be learned from 0; start it at 0.01 or more")
    return kind(initial, learn)


def kernel_setting(kernel: Any, learn: bool, dims: int = 2) -> Setting | None:
    """The blur kernel, if there is one."""
    if kernel is None:
        if learn:
            raise ValueError("learn names 'kernel', so pass a kernel to start from")
        return None
    _warn_if_cut_off("kernel", kernel, learn)
    initial = check_kernel(kernel, dims)
    if learn and not initial.is_meta and (initial < 0).any():
        raise ValueError("a kernel that is learned must start without negative taps")
    return Kernel(initial, learn, dims)


def _warn_if_cut_off(name: str, value: Any, learn: bool) -> None:
    is_plain = isinstance(value, Tensor) and not isinstance(value, nn.Parameter)
    if is_plain and value.requires_grad and not learn:
        warnings.warn(
            f"the layer copies {name}, so this tensor gets no gradient; pass it with each call, "
            f"make it an nn.Parameter, or write learn=({name!r},). To copy it, pass it detached",
            stacklevel=2,
        )
