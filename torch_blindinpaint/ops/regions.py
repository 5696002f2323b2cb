"""Connected regions of a mask and sums over them, with fixed shapes on any device."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.sliding import window_max

# Each round joins a label to a higher one beside it, and each jump halves such a chain of labels.
_ROUNDS, _JUMPS = 5, 3


def label_regions(mask: Tensor) -> Tensor:
    """Give the pixels of each 8-connected region of `[N, 1, H, W]` masks a common number.

    The number is the flat index of one of its pixels, plus 1. Outside the mask it is 0. The number
    of rounds is fixed, so a long and winding region may come out as several.

    Examples:
        >>> label_regions(torch.tensor([1, 1, 0, 1]).view(1, 1, 1, 4) > 0)
        tensor([[[[2, 2, 0, 4]]]])
    """
    height, width = mask.shape[2:]
    own = torch.arange(height * width + 1, device=mask.device)
    inside = F.pad(mask.flatten(1), (1, 0))  # the first entry stands for all pixels outside
    labels = own * inside
    for _ in range(_ROUNDS):
        image = labels[:, 1:].view(mask.shape).int()
        touched = F.pad(window_max(F.pad(image, (1,) * 4), 3).flatten(1), (1, 0)) * inside
        # The pixel that a label names takes the highest label which that label's pixels touch.
        labels = labels.scatter_reduce(1, labels, touched.long(), "amax")
        for _ in range(_JUMPS):
            labels = labels.gather(1, labels)
    return labels[:, 1:].view(mask.shape)


def region_sums(values: Tensor, labels: Tensor) -> Tensor:
    """At each pixel, the sums of `[N, C, H, W]` values over all pixels with the same label."""
    flat = values.flatten(2)
    index = labels.flatten(2).expand_as(flat)
    sums = flat.new_zeros(*flat.shape[:2], flat.shape[2] + 1).scatter_add(2, index, flat)
    return sums.gather(2, index).view(values.shape)
