"""The loss that trains `Retouch`."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.retouch import Retouch
from torch_blindinpaint.layers.retouch.fill import inpaint, mended
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.training.losses.general import Loss
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_PLAIN = 0.1  # the contrast at which a pixel has unit weight
_CELLS = 0.12  # the weight of each coarse scale's own verdict


class MarkLoss(Loss):
    """Cross-entropy on the mask, weighted by what a mistake costs, and the error of the mending.

    A marked pixel counts by how much the mark changed it, and a sound one by how much filling it
    would. The batch comes from `Scans`, or from pairs of scans and retouched copies.

    Args:
        caution: The weight of the sound pixels. Raise it to flag less.

    Examples:
        >>> from torch_blindinpaint.training import DamagedImages, Scans
        >>> data = DamagedImages(simulator=Scans(), channels=3, crop=32, batch_size=2)
        >>> data.setup()
        >>> MarkLoss()(Retouch(), next(iter(data.train_dataloader()))).shape
        torch.Size([])
    """

    def __init__(self, caution: float = 1.0) -> None:
        super().__init__()
        if not caution > 0:
            raise ValueError(f"caution must be positive, got {caution}")
        self.caution = caution

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        if not isinstance(layer, Retouch):
            raise TypeError(f"MarkLoss trains a Retouch, not a {type(layer).__name__}")
        noisy, clean = batch.noisy.nan_to_num(), batch.clean.nan_to_num()
        marks, cells = layer.network.at_every_scale(noisy, layer.backend)
        hit = batch.hit.any(1, keepdim=True)
        beside = window_max(F.pad(hit, (1,) * 4), 3)

        grey, change = noisy.mean(1, keepdim=True), (noisy - clean).abs().amax(1, keepdim=True)
        detail = (grey - running_mean(grey, 2)).abs()
        contrast = (detail / _PLAIN).clamp(max=3)
        harmed = self.caution * (0.12 + 0.2 * contrast + 0.85 * contrast.square())
        visible = (change / (6 * running_mean(detail, 2) + 0.02)).clamp(max=1)
        missed = (2 * change / _PLAIN).clamp(max=0.7) + visible + (change / _PLAIN).clamp(max=4)
        # Wide marks are easy to learn from, and their many pixels would drown the specks.
        missed = missed * (3 * running_mean(hit.to(grey), 2)).clamp(min=0.25).rsqrt()
        weight = torch.where(hit, missed, torch.where(beside, 0.08, harmed))
        finding = F.binary_cross_entropy_with_logits(marks.logits, hit.to(grey), weight)
        # Asked directly, the coarse scales learn sooner to tell a hair from the scene.
        present = F.max_pool2d(hit * visible, 2, ceil_mode=True)
        for logits in cells:
            present = F.max_pool2d(present, 2, ceil_mode=True)
            finding = finding + _CELLS * F.binary_cross_entropy_with_logits(logits, present)

        is_lone = (change > 2.5 * _PLAIN) & (9 * running_mean(change, 1) < 1.3 * change)
        weight = torch.where(is_lone, 8, torch.where(beside, 0.02, harmed))
        specks = F.binary_cross_entropy_with_logits(marks.stuck, is_lone.to(grey), weight)

        holes = hit | (marks.logits > 0)
        error = mended(noisy, inpaint(noisy, holes, layer.backend), marks) - clean
        size = (error.square().mean(1, keepdim=True) / _PLAIN**2 + 0.04).sqrt() - 0.2
        return 100 * (finding + specks + (size * (holes & beside)).mean())
