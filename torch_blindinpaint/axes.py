"""Which axis of an array is colour. Files and `restore` share the rule, and it needs no torch."""

from collections.abc import Sequence


def colour_axis(shape: Sequence[int]) -> int | None:
    """The last axis if it is short, when nothing else says; else the array is a stack of greys."""
    return -1 if len(shape) >= 3 and shape[-1] <= 4 else None
