"""The mask network of `Despike`: a perceptron for each candidate, then messages between neighbours.

A pixel that is no candidate sends no message. So the network gives the same result on any list of
pixels that includes the candidates: on the CPU it holds those alone, and on a GPU every pixel.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.compiler import is_compiling

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.mixing import add_product
from torch_blindinpaint.layers.despike import features
from torch_blindinpaint.layers.despike.features import Reader
from torch_blindinpaint.layers.despike.pixels import frugally, look_up, pieces
from torch_blindinpaint.ops.tracing import is_readable, is_transformed, needs_grad

_WIDTH, _HEARD = 128, 48
_MESSAGE = 16  # a pixel's state is twice as long: the first half is its message
_DILATIONS = (1, 2, 4, 1)  # how far away the eight neighbours are, in each round of messages
_OUTPUT_SCALE = 4.0  # so that the last weights are of the same size as the others

#: How far from a pixel the network looks.
REACH = features.REACH + sum(_DILATIONS)


class Linear(nn.Linear):
    """`nn.Linear` that computes in its input's dtype, whatever the weights are kept in."""

    def forward(
        self, x: Tensor, backend: Backend = "torch", relu: bool = False, scale: float = 1.0
    ) -> Tensor:
        """The result for `scale * x`, or its ReLU."""
        weight, bias = self.weight.to(x.dtype), self.bias.to(x.dtype)
        weight = weight if scale == 1 else scale * weight
        if relu and _may_fuse_relu(x) and not needs_grad(x, weight, bias):
            return torch._addmm_activation(bias, x, weight.T)
        result = add_product(bias, x, weight, backend)
        return result.relu_() if relu else result


def _may_fuse_relu(x: Tensor) -> bool:
    """On a GPU that saves a trip through memory. Apple's lack the operator, and so does ONNX."""
    return not (is_readable(x) or x.is_mps or is_transformed() or is_compiling())


class Classifier(nn.Module):
    """Four log-odds for a pixel: defect; defect or soft spot; in a bad column; in a bad row."""

    def __init__(self) -> None:
        super().__init__()
        self.read = Linear(features.COUNT, _WIDTH)
        self.hidden = nn.ModuleList(Linear(_WIDTH, _WIDTH) for _ in range(2))
        self.condense = Linear(_WIDTH, 2 * _MESSAGE)
        self.listen = nn.ModuleList(Linear(10 * _MESSAGE, _HEARD) for _ in _DILATIONS)
        self.revise = nn.ModuleList(Linear(_HEARD, 2 * _MESSAGE) for _ in _DILATIONS)
        self.decide = Linear(2 * _MESSAGE, 4)

    def forward(
        self,
        reader: Reader,
        candidates: Tensor,
        pixels: Tensor,
        backend: Backend = "torch",
        save_memory: bool = True,
    ) -> Tensor:
        """`[N, 4]` log-odds for `[N]` indices into the flattened frames.

        With `save_memory`, the pixels are taken in pieces, and a backward pass computes their
        activations again. Without it, there are fewer operators.
        """
        split = pieces if save_memory else lambda values: (values,)
        run = frugally(*self.parameters() if save_memory else ())
        places = reader.grid.places(pixels)
        described = zip(*map(split, reader.describe(pixels, places)), strict=True)
        states = [run(self._perceptron, reader, backend, *piece) for piece in described]
        del described

        # The table of states has two rows for each pixel, one for each half, after two of zeros.
        # For each place, the directory has the first row of its pixel if that is a candidate.
        rows = torch.arange(2, 2 * pixels.shape[0] + 2, 2, dtype=torch.int32, device=pixels.device)
        rows = rows * candidates.flatten().index_select(0, pixels)
        directory = rows.new_zeros(reader.grid.size).scatter(0, places.long(), rows)
        # A pixel hears both halves of its own state, and then its neighbours' messages.
        steps = F.pad(reader.neighbours, (1, 0))
        second_half = (torch.arange(10, device=pixels.device) == 1).int()
        parts = split(places[:, None])
        for k, dilation in enumerate(_DILATIONS):
            table = torch.cat((states[0].new_zeros(1, 2 * _MESSAGE), *states)).view(-1, _MESSAGE)
            for i, part in enumerate(parts):
                senders = look_up(directory, part.add(steps, alpha=dilation)).add_(second_half)
                states[i] = states[i] + run(self._listen, k, senders, table, backend)
            del table
        logits: Tensor = _OUTPUT_SCALE * self.decide(torch.cat(states))
        return logits

    def _perceptron(self, reader: Reader, backend: Backend, *described: Tensor) -> Tensor:
        x = self.read(reader.features(*described), backend, relu=True, scale=reader.scale)
        for layer in self.hidden:
            x = x + layer(x, backend, relu=True)
        state: Tensor = self.condense(x, backend)
        return state

    def _listen(self, k: int, senders: Tensor, table: Tensor, backend: Backend) -> Tensor:
        """The change of state in round `k`: a 3×3 convolution over the candidates alone."""
        heard = F.embedding(senders, table, padding_idx=0).flatten(1)
        change: Tensor = self.revise[k](self.listen[k](heard, backend, relu=True), backend)
        return change
