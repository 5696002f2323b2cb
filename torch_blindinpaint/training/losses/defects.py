"""The loss that trains `Despike`."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.layers.despike.pixels import listed
from torch_blindinpaint.layers.despike.surroundings import (
    Surroundings,
    spread_inwards,
    surroundings_of,
)
from torch_blindinpaint.ops.sliding import run_max, run_min, trim, window_max
from torch_blindinpaint.training.losses.general import Loss
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_MOST = 0.15  # the share of a frame's pixels that are judged, at most
_RUN = 24  # so many defects in a row or a column make a bad line
_LINES = 0.3  # the weight of the two outputs for those
_SPECTRA = 3.0  # the weight of a pixel in a narrow frame, which has few


class DefectLoss(Loss):
    """Cross-entropy on the candidate pixels of `Measurements`, weighted by what a mistake costs.

    A defect counts more the further it stands above the differences around it, and not at all if
    it is lost among them. A sound pixel counts more the more signal its removal would take.

    Args:
        caution: The weight of the sound pixels. Raise it to flag less.
        points: The weight of the second output, which `keep_points=False` uses.
        spectra: The weight of the frames that are only a few spectra high.

    Examples:
        >>> from torch_blindinpaint.training import DamagedImages, Measurements
        >>> data = DamagedImages(simulator=Measurements(), crop=32, batch_size=2)
        >>> data.setup()
        >>> DefectLoss()(Despike(), next(iter(data.train_dataloader()))).shape
        torch.Size([])
    """

    spectra = 0.0  # for pickles from before the option

    def __init__(self, caution: float = 1.5, points: float = 0.5, *, spectra: float = 1.0) -> None:
        super().__init__()
        if not (caution > 0 and points >= 0 and spectra >= 0):
            raise ValueError(
                "caution must be positive, and points and spectra not negative; "
                f"got {caution}, {points}, {spectra}"
            )
        self.caution, self.points, self.spectra = caution, points, spectra

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        if not isinstance(layer, Despike):
            raise TypeError(f"DefectLoss trains a Despike, not a {type(layer).__name__}")
        if batch.sigma.shape != batch.noisy.shape:
            raise ValueError("DefectLoss needs the samples of the Measurements simulator")
        batch = Sample(*(x.flatten(0, 1) for x in batch))
        has_data = batch.noisy.isfinite()
        frame = spread_inwards(batch.noisy.nan_to_num(), has_data)
        around = surroundings_of(frame, has_data & batch.sigma.isfinite())
        candidates, reader = layer.features(around)
        candidates = _middle_rows(candidates)
        pixels = listed(candidates)
        logits = layer.network(reader, candidates, pixels, save_memory=False)

        targets, weights = self._costs(batch, around, pixels)
        counted = candidates * torch.where(_is_narrow(batch), _SPECTRA * self.spectra, 1.0)
        outputs = logits.shape[1]
        total = F.binary_cross_entropy_with_logits(
            logits.to(weights.dtype),
            targets[:, :outputs].to(weights.dtype),
            weights[:, :outputs] * counted.flatten()[pixels, None],
            reduction="sum",
        )
        return 1000 * total / frame.numel()

    def _costs(self, batch: Sample, around: Surroundings, pixels: Tensor) -> tuple[Tensor, Tensor]:
        """The `[N, 4]` right answers for the network's outputs, and the cost of each mistake."""

        def at(values: Tensor) -> Tensor:
            return values.flatten()[pixels]

        hits, hit, noise = batch.hit, at(batch.hit), at(around.unit)
        lines = torch.stack([at(_in_long_runs(hits, dim)) for dim in (-2, -1)], 1)
        # At a hit this is the defect's height; elsewhere, the light of a star or another soft spot.
        errors = (batch.noisy - batch.clean).nan_to_num().abs()
        sizes, excess = (errors / batch.sigma * hits).nan_to_num(), at(errors) / noise
        visible, nearby = at(sizes), window_max(F.pad(sizes, (4,) * 4), 5)

        # Both costs grow alike with the height. Otherwise a doubtful hit would keep just its peak.
        missed = ((visible - 1) / 7).clamp(0, 1) * (0.3 + _cost_of(visible).clamp(min=1))
        # Noise alone reaches five units in a large frame, so a faint pixel counts only next to a
        # strong one, or in a line.
        core = at(trim(nearby, 2))
        missed = missed * ((core - 4.5) / 3).clamp(0, 1)
        missed = missed.maximum((core > 12) * (0.4 * (visible - 1)).clamp(0, 0.7))
        missed = missed.maximum(0.7 * lines.any(1))
        # A strong track also counts where it crosses a star, or runs along a step.
        is_strong = (at(window_max(nearby, 5)) > 20) & (excess > 20)
        missed = missed.maximum(is_strong * visible.clamp(max=1))
        # Where defects are many, each is easy to learn from, and they would outweigh the rest.
        crowd = (hits.sum((1, 2), keepdim=True) / max(100, 0.02 * hits[0].numel())).clamp(min=1)
        missed = missed / at(crowd.sqrt().expand_as(hits))

        height = (at(around.frame) - at(around.median)).abs() / noise
        harmed = self.caution * _cost_of(height)
        # Noise beside a hit may go with it, but a star beside a hit must not.
        is_spot = ~hit & (excess > 2)
        may_go = at(window_max(F.pad(hits, (1,) * 4), 3)) & ~is_spot
        # Far from any hit, a false flag is a change to sound data. One spectrum has few values from
        # which to measure its noise, so it is the most prone to them.
        is_narrow = at(_is_narrow(batch).expand_as(hits))
        harmed = harmed * torch.where(at(trim(nearby, 2)) > 0, 1.0, 1.25 + 2 * is_narrow)
        # A faint star has few pixels above the noise, and loses most of its light with them.
        harmed = torch.where(is_spot, harmed.clamp(min=3 * self.caution), harmed)
        first = torch.where(hit, missed, harmed * (1 - 0.7 * may_go))
        # With `keep_points=False`, a spot that stays is worse than a sound pixel that goes.
        second = torch.where(is_spot, (excess / 4).clamp(max=2), first.clamp(max=0.4))
        in_line = _LINES * torch.where(hit, missed.clamp(max=1), 2 * harmed)
        targets = torch.cat((torch.stack((hit, hit | is_spot), 1), lines), 1)
        return targets, torch.stack((first, self.points * second, in_line, in_line), 1)


def _cost_of(height: Tensor) -> Tensor:
    """The weight of a mistake at a pixel that stands so many units above its surroundings."""
    return (height / 8).sqrt().clamp(0.5, 4)


def _is_narrow(batch: Sample) -> Tensor:
    """`[planes, 1, 1]`: whether a frame is only a few spectra high, and so is padded."""
    return batch.sigma.isnan().any((1, 2), keepdim=True)


def _middle_rows(candidates: Tensor) -> Tensor:
    """The candidates of as many middle rows of each plane as hold `_MOST` of its pixels."""
    height = candidates.shape[1]
    distances = (torch.arange(height, device=candidates.device) - height // 2).abs()
    nearer = (candidates.sum(2)[:, None] * (distances < distances[:, None])).sum(2)
    return candidates & (nearer < _MOST * candidates[0].numel())[..., None]


def _in_long_runs(hits: Tensor, dim: int) -> Tensor:
    """The hits that are among `_RUN` or more in a row along `dim`."""
    padding = (0, 0) * (dim == -2) + (_RUN - 1,) * 2
    return run_max(run_min(F.pad(hits, padding), dim, _RUN), dim, _RUN)
