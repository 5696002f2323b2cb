"""Selection networks: fixed sequences of comparisons that find given ranks among some values."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor


def select_ranks(planes: Sequence[Tensor], ranks: Sequence[int]) -> list[Tensor]:
    """At each position, the values of the given ranks, from 0, among tensors of one shape.

    Examples:
        >>> select_ranks(torch.tensor([[3, 0], [1, 5], [2, 4]]).unbind(), [0, 1])
        [tensor([1, 0]), tensor([2, 4])]
    """
    wires = dict(enumerate(planes))
    for low, high, needs_low, needs_high in selection_network(len(planes), ranks):
        a, b = wires.pop(low), wires.pop(high)
        if needs_low:
            wires[low] = torch.minimum(a, b)
        if needs_high:
            wires[high] = torch.maximum(a, b)
    return [wires[rank] for rank in ranks]


def selection_network(wires: int, ranks: Sequence[int]) -> list[tuple[int, int, bool, bool]]:
    """The comparisons of a sorting network that can reach the wanted ranks.

    Each is the wire that gets the lesser value, the one that gets the greater, and whether either
    is read again.
    """
    needed, kept = set(ranks), []
    for low, high in reversed(list(_merge_exchange(wires))):
        if low in needed or high in needed:
            kept.append((low, high, low in needed, high in needed))
            needed |= {low, high}
    return kept[::-1]


def _merge_exchange(wires: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge-exchange sort."""
    powers = [1 << bit for bit in reversed(range((wires - 1).bit_length()))]
    for p in powers:
        passes = [(p, 0)] + [(q - p, p) for q in powers if q > p]
        for distance, bit in passes:
            yield from ((i, i + distance) for i in range(wires - distance) if i & p == bit)
