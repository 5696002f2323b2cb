"""Migrations of `AOP`, `PenalizedAOP`, their two steps and the baselines that use TV.

Up to 0.3.0, `AOP` held λ1 and L itself, and had no child modules for its steps. `OutlierMask` kept
its setting under the name `level`.
"""

from typing import Any

import torch
from torch import nn

from torch_blindinpaint.layers.aop import AOP
from torch_blindinpaint.layers.inpaint import TVInpaint, TVLayer
from torch_blindinpaint.layers.mask import OutlierMask
from torch_blindinpaint.layers.parameters import TunableLayer, number_setting

_SHARED = "inner_iterations", "checkpoint", "blur", "dims", "backend", "noise", "tie_break", "seed"


def upgrade_pickle(layer: TunableLayer) -> None:
    """Give an unpickled layer the attributes and the child modules that it has today."""
    stored = vars(layer)
    stored.pop("learn", None)
    if isinstance(layer, OutlierMask):
        stored.setdefault("dims", 2)
        if "level" in layer._modules:
            layer.settings = nn.ModuleDict({layer.form: layer._modules.pop("level")})  # type: ignore[dict-item]
    elif isinstance(layer, TVLayer) and not hasattr(layer, "blur"):
        if "dims" not in stored:  # from before there were operators
            stored.update(dims=2, operator=None)
        stored["blur"] = "fft"
        if isinstance(layer, AOP):
            _split_into_steps(layer)


def upgrade_state_dict(layer: TunableLayer, state: dict[str, Any], prefix: str) -> None:
    """Move each setting's tensors to the module that holds that setting today."""
    homes = {id(module): path for path, module in layer.named_modules()}
    for name, setting in layer.named_settings().items():
        old = "level" if isinstance(layer, OutlierMask) else f"settings.{name}"
        for tensor in ("initial", "shift"):
            if (key := f"{prefix}{old}.{tensor}") in state:
                state[f"{prefix}{homes[id(setting)]}.{tensor}"] = state.pop(key)
    key = f"{prefix}settings.lambda1.initial"
    if isinstance(layer, AOP) and key in state and "lambda1" not in layer.named_settings():
        # Beside a user's own step, only the reported energy used it.
        start = torch.ones_like(state[key])
        layer.settings["lambda1"] = number_setting("lambda1", start, False, for_aop=True)


def _split_into_steps(layer: AOP) -> None:
    for name in _SHARED:
        setattr(layer, name, vars(layer).pop(name))
    if layer.inpaint is None:
        layer.inpaint = layer._inpaint_step(None, None, False, False)
        layer.inpaint.settings["lambda1"] = layer.settings.pop("lambda1")  # type: ignore[attr-defined]
    layer.mask = layer._mask_step(None, None, False, False)
    layer.mask.settings[layer.level_name] = layer.settings.pop(layer.level_name)  # type: ignore[attr-defined]
    for step in (layer.inpaint, layer.mask):
        if isinstance(step, TVInpaint | OutlierMask):
            step.train(layer.training)
    layer.order_parameters()
