"""The alternation with a trained inpainting step."""

import math
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.compat.learned_aop.unet import STRIDE, Stage
from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.inputs import Batch, check_count, check_range, warn_if_out_of_range
from torch_blindinpaint.layers.start import SOLVER_GRID, tv_rounds
from torch_blindinpaint.ops.padding import box_mean, pad_to_multiple
from torch_blindinpaint.solvers.alternation import State, alternate
from torch_blindinpaint.solvers.masks import tangent
from torch_blindinpaint.solvers.result import Restoration

_INPUT_PLANES = 10
_CERTAIN = 12.0  # log-odds


class LearnedAOP(RestoringLayer):
    """Outlier pursuit in which a small network improves the image and the mask, stage by stage.

    It is kept so that stored layers open, and the package has no weights for it. For new work, use
    `BlindInpaint`. It starts from two TV rounds, and restores the channels one by one.

    Args:
        stages: The rounds of the loop. Each has its own U-Net.
        widths: The U-Nets' channels at half, quarter and, optionally, eighth resolution.
        backend: The back end of the TV rounds, as for `TVInpaint`.

    Examples:
        >>> LearnedAOP(1, (4,))(torch.rand(2, 3, 16, 24)).shape
        torch.Size([2, 3, 16, 24])
    """

    stored_options: ClassVar[tuple[str, ...]] = ("stages", "widths")

    def __init__(
        self, stages: int = 3, widths: Sequence[int] = (32, 48, 64), *, backend: Backend = "auto"
    ) -> None:
        super().__init__()
        check_count("stages", stages)
        check_backend(backend)
        if not 1 <= len(widths) <= 3:
            raise ValueError(f"widths must hold one to three channel counts, got {widths}")
        self.stages, self.widths, self.backend = stages, tuple(widths), backend
        self.networks = nn.ModuleList(Stage(_INPUT_PLANES, 3, self.widths) for _ in range(stages))

    @property
    def alignment(self) -> int:
        """Tiles that start at multiples of this many pixels meet the grids as the whole does."""
        return math.lcm(SOLVER_GRID, STRIDE)

    def solve(
        self,
        f: Tensor,
        *,
        sigma: float | Tensor | None = None,
        random_fraction: float | Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> Restoration:
        """Restore `f`, a float `[..., C, H, W]` tensor in [0, 1].

        Two rough hints improve the result: `sigma`, the Gaussian noise's level, and
        `random_fraction`, the share of random-valued impulses. If that is 0, only pixels at 0 or 1
        can be outliers. Each is a number or one per sample, and NaN means unknown. There is no
        objective here, so `energy` holds the misfit `½ Σ Λ (u − f)²` after each stage.
        `extras["logits"]` has each stage's log-odds that a pixel is sound: `[stages, ..., H, W]`.
        """
        batch = Batch.of(f, known_bad, ignore)
        warn_if_out_of_range(batch.f, "scale it to [0, 1], before any Normalize")
        height, width = batch.f.shape[-2:]

        def as_planes(image: Tensor) -> Tensor:
            return pad_to_multiple(image, STRIDE).flatten(0, 1).unsqueeze(1)

        def as_images(planes: Tensor) -> Tensor:
            return planes[..., :height, :width].reshape(batch.f.shape)

        data = as_planes(batch.f)
        bad = (
            torch.zeros_like(data, dtype=torch.bool) if batch.bad is None else as_planes(batch.bad)
        )
        level, share = (
            _hint(batch, "sigma", sigma),
            _hint(batch, "random_fraction", random_fraction),
        )
        # One plane says what kind of pixel this is: salt, pepper, known to be bad, or ordinary.
        kind = extremes(data).masked_fill(bad, -2)
        sound = (share == 0) & (kind == 0)
        logits: list[Tensor] = []

        def inpaint(k: int, state: State, trusted: Tensor) -> State:
            planes = _planes(data, state.image, trusted, bad, kind, level, share)
            output, memory = self.networks[k](planes, state.carry[0] if k else None)
            change, logit, gate = output.to(data.dtype).split(1, dim=1)
            logits.append((4 * logit + 2 * (2 * trusted - 1)).masked_fill(sound, _CERTAIN))
            # A pixel that is sound and free of Gaussian noise can be copied exactly.
            keep = (logits[k].sigmoid() * (4 * gate).sigmoid()).masked_fill(bad, 0)
            u = torch.lerp(state.image + change / 8, data, keep)
            return State(u, u, u, (memory,))

        def mask(k: int, state: State, trusted: Tensor) -> Tensor:
            soft = logits[k].sigmoid()
            last = k == self.stages - 1
            return ((soft >= 0.5) + tangent(soft) if last else soft).masked_fill(bad, 0)

        def misfit(k: int, state: State, trusted: Tensor) -> Tensor:
            residual = (state.image - data).masked_fill(trusted == 0, 0)
            return as_images(trusted * residual * residual).sum((1, 2, 3)) / 2

        u, trusted = tv_rounds(data, bad, sound, self.backend)[:2]
        u, trusted, energy, *_ = alternate(
            State(u, u, u), trusted, inpaint, mask, self.stages, energy=misfit
        )
        result = batch.restoration(Restoration(as_images(u), as_images(trusted), energy))
        stages = torch.stack([as_images(logit).view(batch.shape) for logit in logits])
        return result._replace(extras={"logits": stages})


def _hint(batch: Batch, name: str, value: float | Tensor | None) -> Tensor:
    """A level for each plane, as `[B·C, 1, 1, 1]`, with NaN where it is unknown."""
    levels = batch.per_sample(name, torch.nan if value is None else value)
    check_range(name, levels.masked_fill(levels.isnan(), 0))
    return levels.expand(*batch.f.shape[:2], 1, 1).reshape(-1, 1, 1, 1)


def _planes(
    f: Tensor, u: Tensor, trusted: Tensor, bad: Tensor, kind: Tensor, sigma: Tensor, share: Tensor
) -> Tensor:
    """What a stage sees. Small differences are taken here, before any autocast can round them.

    Planes that are mostly zero train faster than those with a large mean.
    """
    residual = (f - u).masked_fill(bad, 0).clamp(-1, 1)
    planes = (
        0.6 * (u - 0.5),
        16 * (u - box_mean(u, 3)),
        trusted - 1,
        12 * trusted * residual,
        3 * residual,
        torch.tanh(10 * residual.abs()) / 2,
        kind / 2,
        (0.25 + 5 * sigma).nan_to_num().expand_as(f),
        (0.7 * share.clamp(min=1e-6).sqrt() - 0.6).nan_to_num().expand_as(f),
        trusted * torch.tanh(residual / (2 * sigma.nan_to_num() + 0.01)) * ~sigma.isnan(),
    )
    return torch.cat(planes, dim=1)
