"""The loss that trains `Despike`."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.training.losses.general import Loss
from torch_blindinpaint.training.simulators.pictures.damage import Sample


class DefectLoss(Loss):
    """Cross-entropy on the candidate pixels of `Measurements`, weighted by what a mistake costs.

    A defect counts more the further it stands above the differences around it, and not at all if
    it is lost among them. A sound pixel counts more the more signal its removal would take.

    Args:
        caution: The weight of the sound pixels. Raise it to flag less.
        points: The weight of the second output, which `keep_points=False` uses.

    Examples:
        >>> from torch_blindinpaint.training import DamagedImages, Measurements
        >>> data = DamagedImages(simulator=Measurements(), crop=32, batch_size=2)
        >>> data.setup()
        >>> DefectLoss()(Despike(), next(iter(data.train_dataloader()))).shape
        torch.Size([])
    """

    def __init__(self, caution: float = 1.5, points: float = 0.5) -> None:
        super().__init__()
        if not (caution > 0 and points >= 0):
            raise ValueError(
                f"caution must be positive and points not negative, got {caution}, {points}"
            )
        self.caution, self.points = caution, points

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        if not isinstance(layer, Despike):
            raise TypeError(f"DefectLoss trains a Despike, not a {type(layer).__name__}")
        if batch.sigma.shape != batch.noisy.shape:
            raise ValueError("DefectLoss needs the samples of the Measurements simulator")
        frame = batch.noisy.flatten(0, 1)
        verdict = layer._judge(frame.nan_to_num(), frame.isfinite())
        pixels, around = verdict.pixels, verdict.around

        def at(values: Tensor) -> Tensor:
            return values.flatten()[pixels]

        hit, noise = at(batch.hit), at(around.unit)
        excess = (at(batch.noisy) - at(batch.clean)).nan_to_num().abs()
        visible = excess / at(batch.sigma)
        missed = ((visible - 1) / 7).clamp(0, 1) * (1 + (visible / 30).clamp(max=1))
        # Noise alone reaches five units in a large frame, so a faint pixel counts only as a skirt.
        sizes = ((batch.noisy - batch.clean).nan_to_num().abs() / batch.sigma) * batch.hit
        missed = missed * ((at(window_max(F.pad(sizes, (2,) * 4), 5)) - 4.5) / 3).clamp(0, 1)
        # A plain track stays a track where it crosses a star.
        is_plain = (at(window_max(F.pad(sizes, (4,) * 4), 9)) > 20) & (excess > 20 * noise)
        missed = missed.maximum(is_plain * visible.clamp(max=1))
        # Where defects are many, each is easy to learn from, and they would drown the rest.
        crowd = (batch.hit.sum((1, 2, 3), keepdim=True) / (0.02 * frame[0].numel())).clamp(min=1)
        missed = missed / at(crowd.sqrt().expand_as(batch.hit))
        height = (at(frame) - at(around.median)).nan_to_num().abs() / noise
        harmed = self.caution * (height / 8).sqrt().clamp(0.5, 4)
        beside = at(window_max(F.pad(batch.hit, (1,) * 4), 3))
        weight = torch.where(hit, missed, torch.where(beside, 0.3 * harmed, harmed))

        # Whoever asks for soft spots to go would rather lose a sound pixel than keep a spot.
        spot = ~hit & (excess > 2 * noise)
        either = torch.where(spot, (excess / noise / 2).clamp(max=4), weight.clamp(max=0.6))
        targets = torch.stack((hit, hit | spot), 1).to(verdict.logits)
        weights = torch.stack((weight, self.points * either), 1) * at(around.candidates)[:, None]
        total = F.binary_cross_entropy_with_logits(
            verdict.logits, targets, weights, reduction="sum"
        )
        return 1000 * total / frame.numel()
