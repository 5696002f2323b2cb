"""One optimiser made of two, so that Lightning can step, schedule and resume it as one."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor


class MuonAndAdam(torch.optim.Optimizer):
    """`torch.optim.Muon` for the matrices and `torch.optim.Adam` for all other parameters."""

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        parameters = list(parameters)
        matrices = [parameter for parameter in parameters if parameter.ndim == 2]
        others = [parameter for parameter in parameters if parameter.ndim != 2]
        if not matrices or not others:
            raise ValueError("optimizer 'muon' is for networks with weight matrices; use 'adam'")
        self.parts: tuple[torch.optim.Optimizer, ...] = (
            torch.optim.Muon(matrices, lr, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
            torch.optim.Adam(others, lr),
        )
        super().__init__([part.param_groups[0] for part in self.parts], {})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for part, group in zip(self.parts, self.param_groups, strict=True):
            part.param_groups, part.state = [group], self.state  # loading a state replaces both
            part.step()
        return loss
