"""The loss that trains `Despike`."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.ops.sliding import run_max, run_min, trim, window_max
from torch_blindinpaint.training.losses.general import Loss
from torch_blindinpaint.training.simulators.measurements.spectra import narrow_frames
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_MOST = 1000
_RUN = 24  # so many defects in a row or a column make a bad line
_LINES = 0.3  # the weight of the two outputs for those
_PER_SPECTRA = 1.2e-5  # for each pixel: 1.5 times the weight that it has in the recipe's batch


class DefectLoss(Loss):
    """Cross-entropy on the candidate pixels of `Measurements`, weighted by what a mistake costs.

    A defect counts more the further it stands above the differences around it, and not at all if
    it is lost among them. A sound pixel counts more the more signal its removal would take.

    Args:
        caution: The weight of the sound pixels. Raise it to flag less.
        points: The weight of the second output, which `keep_points=False` uses.
        spectra: The weight of a few simulated spectra, which each call draws itself: frames one to
            seven pixels high cannot share a batch with square ones.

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
        loss = self._total(layer, batch) / batch.noisy.numel()
        if self.spectra:
            rng = np.random.default_rng(int(torch.randint(2**62, (), device="cpu")))
            narrow = Sample(*(x.to(batch.noisy.device) for x in narrow_frames(rng)))
            loss = loss + self.spectra * _PER_SPECTRA * self._total(layer, narrow)
        return 1000 * loss

    def _total(self, layer: Despike, batch: Sample) -> Tensor:
        frame, hits = batch.noisy.flatten(0, 1), batch.hit.flatten(0, 1)
        around, features = layer._measure(frame.nan_to_num(), frame.isfinite())
        around = around._replace(candidates=_middle_rows(around.candidates))
        _, pixels, logits = layer._judge(frame.nan_to_num(), around, features)

        def at(values: Tensor) -> Tensor:
            return values.flatten()[pixels]

        hit, noise = at(hits), at(around.unit)
        lines = torch.stack([at(_in_long_runs(hits, dim)) for dim in (-2, -1)], 1)
        errors = (batch.noisy - batch.clean).nan_to_num().abs()
        sizes, excess = errors / batch.sigma * batch.hit, at(errors)
        visible, nearby = at(sizes), window_max(F.pad(sizes, (4,) * 4), 5)
        missed = ((visible - 1) / 7).clamp(0, 1) * (1 + (visible / 30).clamp(max=1))
        # Noise alone reaches five units in a large frame, so a faint pixel counts only next to a
        # strong one, or in a line.
        core = at(trim(nearby, 2))
        missed = missed * ((core - 4.5) / 3).clamp(0, 1)
        missed = missed.maximum((core > 12) * (0.4 * (visible - 1)).clamp(0, 0.7))
        missed = missed.maximum(0.7 * lines.any(1))
        # A strong track also counts where it crosses a star.
        is_strong = (at(window_max(nearby, 5)) > 20) & (excess > 20 * noise)
        missed = missed.maximum(is_strong * visible.clamp(max=1))
        # Where defects are many, each is easy to learn from, and they would outweigh the rest.
        crowd = (hits.sum((1, 2), keepdim=True) / max(100, 0.02 * frame[0].numel())).clamp(min=1)
        missed = missed / at(crowd.sqrt().expand_as(hits))
        height = (at(frame) - at(around.median)).nan_to_num().abs() / noise
        harmed = self.caution * (height / 8).sqrt().clamp(0.5, 4)
        beside = at(window_max(F.pad(hits, (1,) * 4), 3))
        weight = torch.where(hit, missed, torch.where(beside, 0.3 * harmed, harmed))

        # With `keep_points=False`, a spot that stays is worse than a sound pixel that goes.
        spot = ~hit & (excess > 2 * noise)
        either = torch.where(spot, (excess / noise / 4).clamp(max=2), weight.clamp(max=0.4))
        in_line = _LINES * torch.where(hit, missed.clamp(max=1), harmed)
        outputs = logits.shape[1]
        targets = torch.cat((torch.stack((hit, hit | spot), 1), lines), 1)[:, :outputs]
        weights = torch.stack((weight, self.points * either, in_line, in_line), 1)[:, :outputs]
        return F.binary_cross_entropy_with_logits(
            logits.to(weights.dtype),
            targets.to(weights.dtype),
            weights * at(around.candidates)[:, None],
            reduction="sum",
        )


def _middle_rows(candidates: Tensor) -> Tensor:
    """No more than `_MOST` candidates of each plane, so that dense lines take no more time."""
    height = candidates.shape[1]
    distances = (torch.arange(height, device=candidates.device) - height // 2).abs()
    nearer = (candidates.sum(2)[:, None] * (distances < distances[:, None])).sum(2)
    return candidates & (nearer < _MOST)[..., None]


def _in_long_runs(hits: Tensor, dim: int) -> Tensor:
    """The hits that are among `_RUN` or more in a row along `dim`."""
    padding = (0, 0) * (dim == -2) + (_RUN - 1,) * 2
    return run_max(run_min(F.pad(hits, padding), dim, _RUN), dim, _RUN)
