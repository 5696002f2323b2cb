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


def numbered_regions(labels: Tensor, room: int) -> Tensor:
    """The result of `label_regions`, numbered from 1 to below `room`. Further regions become 0."""
    flat = labels.flatten(1)
    is_first = flat == torch.arange(1, flat.shape[1] + 1, device=flat.device)
    numbers = F.pad(is_first.cumsum(1) * is_first, (1, 0)).gather(1, flat)
    return (numbers * (numbers < room)).view(labels.shape)


def sums_by_label(values: Tensor, labels: Tensor, room: int) -> Tensor:
    """`[N, C, room]`: the sums of `[N, C, H, W]` values over the pixels with each label."""
    flat = values.flatten(2)
    index = labels.flatten(2).expand_as(flat)
    return flat.new_zeros(*flat.shape[:2], room).scatter_add(2, index, flat)


def joined_to(seeds: Tensor, mask: Tensor) -> Tensor:
    """The `[..., H, W]` seeds, and the regions of the mask that touch one."""
    planes = seeds.reshape(-1, 1, *seeds.shape[-2:])
    labels = label_regions(planes | mask.reshape(planes.shape))
    counts = sums_by_label(planes.float(), labels, seeds.shape[-2] * seeds.shape[-1] + 1)
    return (counts.gather(2, labels.flatten(2)) > 0).view(seeds.shape)
