"""The loss that trains `Retouch`."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.retouch import Retouch
from torch_blindinpaint.layers.retouch.detector import Detection
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.training.losses.general import Loss
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_PLAIN = 0.1  # the contrast at which a pixel has about unit weight
_BOLD = 0.8  # the weight of a mark's squared contrast
_CELLS = 0.1  # the weight of each coarse scale's own answer


class MarkLoss(Loss):
    """Cross-entropy on the mask, weighted by what a mistake costs, plus the error of the fill.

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
        if layer.filler is None:
            raise ValueError(
                "this Retouch holds the network of release 0.3, which MarkLoss does not train; "
                "fine-tune a new Retouch(), or use SupervisedLoss"
            )
        noisy, clean = batch.noisy.nan_to_num(), batch.clean.nan_to_num()
        # A dark scan, such as a linear one, will be brightened, so all its mistakes count more.
        exposure = (0.3 / clean.mean((1, 2, 3), keepdim=True).clamp(0.02, 0.3)) ** 0.7
        found = layer.network(noisy, layer.backend)
        hit = batch.hit.any(1, keepdim=True)
        finding = self._finding(found, noisy, clean, hit, exposure)

        # The fill learns from the true marks, from those that were found, and from holes that
        # lie anywhere. Half of the batch is enough for so small a network.
        holes = _holes(hit[::2], found.marked[::2] > 0, noisy.shape[1])
        error = exposure[::2] * (layer.filler(noisy[::2], holes, layer.backend) - clean[::2])
        size = ((error / _PLAIN).square() + 0.09).sqrt() - 0.3
        return 100 * finding + 3 * (size * holes).sum() / (holes.sum() + 100)

    def _finding(
        self, found: Detection, noisy: Tensor, clean: Tensor, hit: Tensor, exposure: Tensor
    ) -> Tensor:
        change, grey = (noisy - clean).abs().amax(1, keepdim=True), clean.mean(1, keepdim=True)
        near, wide = running_mean(grey, 2), running_mean(grey, 3)
        detail = (grey - near).abs()
        texture = running_mean(detail, 2)
        # On busy detail a fill errs by more than a mark's faint rim does, so the rim is left.
        marked = hit & (change > texture.minimum(0.3 * F.max_pool2d(change, 7, 1, 3)))
        target = marked.to(grey)
        beside = F.max_pool2d(target, 3, 1, 1) > 0

        # The middle of a lamp or a button stands out only from wider surroundings.
        contrast = detail.maximum(0.6 * (grey - wide).abs()) / _PLAIN
        contrast = contrast.clamp(max=4)
        harmed = self.caution * (0.15 + 0.5 * contrast + 2.0 * contrast.square())
        # In a deep shadow, a small change is a large share of the light.
        visible = (change / (6 * texture + (0.3 * grey).clamp(0.001, 0.02))).clamp(max=1)
        missed = (2 * change / _PLAIN).clamp(max=0.7) + visible + (change / _PLAIN).clamp(max=4)
        # A bold mark on a plain ground is the first that anyone sees.
        missed = missed + _BOLD * (change / _PLAIN).clamp(max=4).square() / (1 + 40 * texture)
        # Wide marks are easy to learn from, and their many pixels would drown the specks.
        missed = missed * (3 * running_mean(target, 2)).clamp(min=0.25).rsqrt()
        missed = missed / _rarity(change * target, edges=(near - wide).abs())
        weight = exposure * torch.where(marked, missed, torch.where(beside, 0.3 * harmed, harmed))
        loss = F.binary_cross_entropy_with_logits(found.marked, target, weight)

        # A halo has the sign of the mark that it surrounds.
        signed = (noisy - clean).mean(1, keepdim=True) * target
        is_bright = running_mean(running_mean(signed * signed.square(), 2), 1) > 0
        sign = F.binary_cross_entropy_with_logits(found.bright, is_bright.to(grey), target)

        # Asked directly, the coarse scales learn sooner to tell a hair from the scene.
        present = F.max_pool2d(target * visible, 2, ceil_mode=True)
        for logits in reversed(found.cells):
            present = F.max_pool2d(present, 2, ceil_mode=True)
            loss = loss + _CELLS * F.binary_cross_entropy_with_logits(logits, present)
        return loss + 0.2 * sign


def _rarity(change: Tensor, edges: Tensor) -> Tensor:
    """How many times rarer a mark is on real scans than in training, for its size and ground.

    Training shows a large, strong mark in most crops, so that such marks are learned at all. A real
    scan has a few in a megapixel, and among busy detail it has more highlights that look alike.
    `edges` is the size of the scene's detail that is coarser than any grain.
    """

    def nearby(values: Tensor) -> Tensor:
        return running_mean(running_mean(values, 3), 3)

    strength = nearby((change / _PLAIN).square())
    busyness = (nearby(edges) / 0.02).square().clamp(max=1)
    return (1 + busyness * (5 * strength).square()).clamp(max=8)


def _holes(hit: Tensor, flagged: Tensor, channels: int) -> Tensor:
    """Masks like the detector's, like a user's brush strokes, and at times of single channels."""
    kind = torch.rand(3, len(hit), 1, 1, 1, device=hit.device)
    elsewhere = hit.roll(1, 0)
    brushed = F.max_pool2d(elsewhere.float(), 5, 1, 2) > 0
    elsewhere = torch.where(kind[0] < 0.25, brushed, elsewhere)
    spared = (kind[1] < 0.1) & (torch.rand(len(hit), channels, 1, 1, device=hit.device) < 0.5)
    return torch.where(kind[2] < 0.5, hit, flagged) | (elsewhere & ~spared)
