"""Bad rows and columns, completed from those of their pixels that the network recognised."""

from torch import Tensor

from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.sliding import run_sum
from torch_blindinpaint.ops.tracing import is_readable

_DOUBLINGS, _LEAST = 5, 5

#: How far along a line a vote counts.
REACH = 2**_DOUBLINGS
#: How far a weak vote's log-odds may be below the threshold: the fewest errors on simulated lines.
WEAK = 4.0


def completed(votes: Tensor, weak: Tensor, dim: int) -> Tensor:
    """The pixels with five or more `votes` within `REACH` on both sides along `dim`, -1 or -2.

    Noise or a steep slope hides a part of a line's pixels. Those between the others are filled in.
    With votes on one side only a pixel needs a `weak` vote, so a line that stops is not extended.
    """
    if is_readable(votes) and not votes.any():
        return votes
    other = -3 - dim
    mirrored = pad_reflect(votes.float(), REACH).narrow(other, REACH, votes.shape[other])
    enough, length = run_sum(mirrored, dim, _DOUBLINGS) >= _LEAST, votes.shape[dim]
    before, after = enough.narrow(dim, 0, length), enough.narrow(dim, REACH + 1, length)
    return (before & after) | (weak & (before | after))
