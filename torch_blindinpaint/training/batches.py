"""Convert the batches of a user's own loader to the `Sample` that the losses take."""

from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.ops.medians import nan_median
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_HIT = 4.0  # standard deviations of the noise
_ROUNDING = 2 / 255


def as_sample(batch: Any) -> Sample:
    """From a `Sample`, a `(damaged, clean)` pair, or damaged data, which then serve as both."""
    if isinstance(batch, Sample):
        return batch
    parts = list(batch) if isinstance(batch, tuple | list) else [batch]
    if not 1 <= len(parts) <= 2 or not all(isinstance(part, Tensor) for part in parts):
        found = ", ".join(type(part).__name__ for part in parts)
        raise TypeError(f"a batch must be (damaged, clean) tensors, or damaged alone; got {found}")
    if not (parts[-1].is_floating_point() or parts[-1].is_complex()):
        raise TypeError(
            f"a batch must hold float images in [0, 1], and no labels; got {parts[-1].dtype}"
        )
    return compared(parts[0], parts[-1])


def has_clean(batch: Any) -> bool:
    """Whether the batch holds clean images as well as damaged ones."""
    return isinstance(batch, tuple | list) and len(batch) > 1


def compared(damaged: Tensor, clean: Tensor) -> Sample:
    """A batch of pairs, in which the values that differ by more than the noise count as hit.

    Data that an operator has measured cannot be compared with the image, and get no hits.
    """
    if damaged.shape != clean.shape:
        hit = torch.zeros_like(damaged, dtype=torch.bool)
        return Sample(damaged, clean, hit, clean.real.new_zeros(len(clean)))
    difference = (damaged - clean).abs().flatten(1)
    sigma = 1.48 * nan_median(difference, 1).nan_to_num()
    hit = ~(difference <= _HIT * sigma[:, None] + _ROUNDING)
    return Sample(damaged, clean, hit.view(damaged.shape), sigma)
