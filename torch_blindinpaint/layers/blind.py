"""The trained layer for pictures."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.layers.blind_stages import Stages
from torch_blindinpaint.layers.inputs import Batch


class BlindInpaint(nn.Module):
    stored_options: ClassVar[tuple[str, ...]] = ("fast",)

    def __init__(
        self, fast: bool = False, pretrained: bool = True, backend: Backend = "auto"
    ) -> None:
        super().__init__()
        self.fast, self.backend = fast, backend
        self.stages = Stages()

    def forward(self, f: Tensor) -> Tensor:
        batch = Batch.of(f)
        bad = torch.zeros_like(batch.f, dtype=torch.bool) if batch.bad is None else batch.bad
        return self.stages(batch.f, bad, 1 if self.fast else 3, self.backend).image
