"""The classifier of `Despike`: it judges each candidate, then lets neighbouring ones confer.

A pixel that is no candidate sends no message. So running the network on the candidates alone, as
the CPU does, gives what running it on every pixel gives.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.despike.features import (
    FEATURE_REACH,
    FEATURES,
    Features,
    look_up,
    square,
)
from torch_blindinpaint.ops.tracing import is_readable

_STATE, _MESSAGE, _DILATIONS = 32, 16, (1, 2, 4, 1)
# Pixels go through in pieces: on the CPU of a size that fits the cache, and elsewhere in a fixed
# number, which bounds the memory for each pixel.
_CPU_PIECE, _DEVICE_PIECES = 4096, 20

#: How far from a pixel the network looks.
REACH = FEATURE_REACH + sum(_DILATIONS)


class Linear(nn.Linear):
    """`nn.Linear` that computes in its input's dtype, whatever the weights are kept in."""

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(x, self.weight.to(x.dtype), self.bias.to(x.dtype))


class Classifier(nn.Module):
    """Two log-odds for each pixel: that it is a defect, and that it is a defect or a soft spot."""

    def __init__(self, width: int = 128) -> None:
        super().__init__()
        self.read = Linear(FEATURES, width)
        self.hidden = nn.ModuleList(Linear(width, width) for _ in range(2))
        self.condense = Linear(width, _STATE)
        self.listen = nn.ModuleList(Linear(_STATE + 8 * _MESSAGE, 48) for _ in _DILATIONS)
        self.revise = nn.ModuleList(Linear(48, _STATE) for _ in _DILATIONS)
        self.decide = Linear(_STATE, 2)

    def forward(self, features: Features, pixels: Tensor, speaks: Tensor | None = None) -> Tensor:
        """`[N, 2]` for `[N]` indices into the flattened frames.

        `speaks` says which of those are candidates; by default, all.
        """
        pieces, places = _pieces(pixels), features.places(pixels)
        # Each place's row in the table of messages. Row 0 is silence.
        rows = torch.arange(1, pixels.shape[0] + 1, dtype=torch.int32, device=pixels.device)
        rows = rows if speaks is None else rows * speaks
        directory = rows.new_zeros(features.values.shape).scatter(0, places, rows)
        states = [self._judge(features(piece)) for piece in pieces]
        for listen, revise, dilation in zip(self.listen, self.revise, _DILATIONS, strict=True):
            steps = features.steps(square(1, dilation))
            silence = states[0].new_zeros(1, _MESSAGE)
            messages = torch.cat([silence, *(state[:, :_MESSAGE] for state in states)])
            for k, piece in enumerate(_pieces(places)):
                senders = look_up(directory, piece[:, None] + steps)
                heard = F.embedding(senders, messages, padding_idx=0).flatten(1)
                states[k] = states[k] + revise(listen(torch.cat((states[k], heard), 1)).relu())
            del messages
        return 4 * torch.cat([self.decide(state) for state in states])

    def _judge(self, features: Tensor) -> Tensor:
        x = self.read(features).relu()
        for layer in self.hidden:
            x = x + layer(x).relu()
        return self.condense(x)


def _pieces(pixels: Tensor) -> tuple[Tensor, ...]:
    if is_readable(pixels):
        return pixels.split(_CPU_PIECE)
    if torch.compiler.is_compiling():  # the number of pixels may be a symbol
        return (pixels,)
    return pixels.tensor_split(_DEVICE_PIECES)
