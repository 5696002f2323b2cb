"""Selection of the L largest scores on the CPU, by radix: two passes, whatever the ties."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel
from torch_blindinpaint.backends.numba.threads import run_tasks, thread_count

Array = NDArray[Any]

_DIGIT_BITS = 11
_LARGEST_DIGIT = 2**_DIGIT_BITS - 1


def all_but_largest(score: Array, count: Array) -> tuple[Array, Array]:
    """`selection.all_but_largest_by_sorting` on C-contiguous arrays."""
    if ((count < 0) | (count >= score.shape[1])).any():
        raise ValueError(f"count must lie in [0, {score.shape[1] - 1}], got {count.tolist()}")
    # Without their sign bit, floats are ordered as their bit patterns are.
    keys = score.view(f"i{score.itemsize}")
    mask, thresholds = np.empty_like(score), np.empty(len(keys), keys.dtype)
    threads = min(len(keys), thread_count(keys.size))

    def select_share(first: int) -> None:
        candidates, tally = np.empty_like(keys[0]), np.empty(_LARGEST_DIGIT + 1, np.int64)
        for b in range(first, len(keys), threads):
            thresholds[b] = _select(keys[b], count[b], mask[b], candidates, tally)

    run_tasks(select_share, range(threads), threads)
    return mask, thresholds.view(score.dtype)


@kernel
def _select(keys: Array, count: int, mask: Array, candidates: Array, tally: Array) -> int:
    """Find the threshold digit by digit, keeping only the keys that match it so far."""
    magnitude = np.iinfo(keys.dtype).max
    source, remaining, shift = keys, len(keys), 8 * keys.itemsize - 1
    while shift > 0:
        shift = max(shift - _DIGIT_BITS, 0)
        for digit in range(len(tally)):
            tally[digit] = 0
        for i in range(remaining):
            tally[(source[i] >> shift) & _LARGEST_DIGIT] += 1
        digit = _LARGEST_DIGIT
        while tally[digit] <= count:
            count -= tally[digit]
            digit -= 1
        kept = 0
        for i in range(remaining):  # a branch here would be mispredicted
            key = source[i]
            candidates[np.uintp(kept)] = key
            kept += (key >> shift) & _LARGEST_DIGIT == digit
        source, remaining = candidates, kept

    threshold = candidates[0] & magnitude
    for i in range(len(keys)):
        mask[i] = keys[i] & magnitude <= threshold
    i = 0
    while count > 0 and threshold > 0:  # what is left of the count goes to the first ties
        if keys[i] & magnitude == threshold:
            mask[i] = 0
            count -= 1
        i += 1
    return threshold
