"""The classifier of `Despike`: a perceptron for each candidate, then messages between neighbours.

A pixel that is no candidate sends no message. So the network gives the same result on any set of
pixels that includes the candidates.
"""

from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.mixing import add_product
from torch_blindinpaint.layers.despike.features import (
    FEATURE_REACH,
    FEATURES,
    FIRST_FEATURES,
    Features,
)
from torch_blindinpaint.layers.despike.pixels import look_up, pieces
from torch_blindinpaint.ops.tracing import is_transformed, needs_grad

_STATE, _MESSAGE, _DILATIONS = 32, 16, (1, 2, 4, 1)
_OUTPUTS = {FIRST_FEATURES: 2, FEATURES: 4}  # of each revision, by its number of inputs
_LOG_SCALE = 0.4

#: How far from a pixel the network looks.
REACH = FEATURE_REACH + sum(_DILATIONS)


class Linear(nn.Linear):
    """`nn.Linear` that computes in its input's dtype, whatever the weights are kept in."""

    def forward(
        self, x: Tensor, more: Tensor | None = None, scale: float = 1.0, backend: Backend = "torch"
    ) -> Tensor:
        """With `more`, the input is `cat((scale * x, more), 1)`, which is never built."""
        weight, bias = self.weight.to(x.dtype), self.bias.to(x.dtype)
        if more is None:
            return add_product(bias, x, weight, backend)
        first = add_product(bias, x, scale * weight[:, : x.shape[1]], backend)
        return add_product(first, more, weight[:, x.shape[1] :], backend)

    def resize(self, inputs: int, outputs: int) -> None:
        """Take another shape, with weights of zero. The parameters stay the same objects."""
        self.in_features, self.out_features = inputs, outputs
        for parameter, shape in ((self.weight, (outputs, inputs)), (self.bias, (outputs,))):
            parameter.data, parameter.grad = parameter.new_zeros(shape), None


class Classifier(nn.Module):
    """Log-odds for each pixel: a defect; a defect or a soft spot; in a bad column; in a bad row.

    The first revision, of release 0.2.0, has fewer inputs and only the first two outputs. The
    network takes the revision of the weights that are loaded into it.
    """

    def __init__(self, width: int = 128) -> None:
        super().__init__()
        self.read = Linear(FEATURES, width)
        self.hidden = nn.ModuleList(Linear(width, width) for _ in range(2))
        self.condense = Linear(width, _STATE)
        self.listen = nn.ModuleList(Linear(_STATE + 8 * _MESSAGE, 48) for _ in _DILATIONS)
        self.revise = nn.ModuleList(Linear(48, _STATE) for _ in _DILATIONS)
        self.decide = Linear(_STATE, _OUTPUTS[FEATURES])

    @property
    def revised(self) -> bool:
        """Whether the weights are of the second revision."""
        return self.read.in_features == FEATURES

    def forward(
        self,
        features: Features,
        pixels: Tensor,
        speaks: Tensor | None = None,
        backend: Backend = "torch",
    ) -> Tensor:
        """`[N, outputs]` for `[N]` indices into the flattened frames.

        `speaks` says which of those are candidates; by default, all. Where it is given, most are
        not, so the backward pass computes the activations again in place of storing them.
        """
        stores = speaks is None or is_transformed() or not needs_grad(*self.parameters())
        run = _call if stores or torch.compiler.is_compiling() else _call_again_in_backward
        places = features.places(pixels)
        # Each place's row in the table of messages. Row 0 is an empty message.
        rows = torch.arange(1, pixels.shape[0] + 1, dtype=torch.int32, device=pixels.device)
        rows = rows if speaks is None else rows * speaks
        directory = rows.new_zeros(features.values.shape).scatter(0, places.long(), rows)
        weights = self.read, *self.hidden, self.condense
        states = [run(_perceptron, features, piece, backend, *weights) for piece in pieces(pixels)]
        for listen, revise, dilation in zip(self.listen, self.revise, _DILATIONS, strict=True):
            steps = features.square(1, dilation)
            empty = states[0].new_zeros(1, _MESSAGE)
            messages = torch.cat([empty, *(state[:, :_MESSAGE] for state in states)])
            for k, piece in enumerate(pieces(places)):
                senders = look_up(directory, piece[:, None] + steps)
                states[k] = run(_exchange, states[k], senders, messages, backend, listen, revise)
            del messages
        return 4 * torch.cat([self.decide(state) for state in states])

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        inputs = getattr(state_dict.get(f"{prefix}read.weight"), "shape", ())[1:]
        if inputs in [(n,) for n in _OUTPUTS if n != self.read.in_features]:
            self.read.resize(inputs[0], self.read.out_features)
            self.decide.resize(_STATE, _OUTPUTS[inputs[0]])
        super()._load_from_state_dict(state_dict, prefix, *rest)


def _perceptron(features: Features, pixels: Tensor, backend: Backend, *layers: nn.Module) -> Tensor:
    read, *hidden, condense = layers
    x = read(*features(pixels), _LOG_SCALE, backend).relu()
    for layer in hidden:
        x = x + layer(x, backend=backend).relu()
    state: Tensor = condense(x, backend=backend)
    return state


def _exchange(
    state: Tensor, senders: Tensor, messages: Tensor, backend: Backend, *layers: nn.Module
) -> Tensor:
    listen, revise = layers
    heard = F.embedding(senders, messages, padding_idx=0).flatten(1)
    change: Tensor = revise(listen(state, heard, backend=backend).relu(), backend=backend)
    return state + change


def _call(step: Callable[..., Tensor], *inputs: Any) -> Tensor:
    return step(*inputs)


def _call_again_in_backward(step: Callable[..., Tensor], *inputs: Any) -> Tensor:
    result: Tensor = checkpoint(step, *inputs, use_reentrant=False, preserve_rng_state=False)
    return result
