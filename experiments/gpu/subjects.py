"""The layers that are checked and measured, and their input."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

import torch_blindinpaint as bi
from torch_blindinpaint.samples import SAMPLE_NAMES, sample_photograph

Make = Callable[..., nn.Module]  # takes `backend=`


class Deblurring(bi.BlindInpaint):
    """`BlindInpaint` under a fixed blur."""

    def forward(self, f: Tensor) -> Tensor:
        return super().forward(f, kernel=bi.kernels.disk(2))


class Restoring(nn.Module):
    """`restore`, which has no gradient and chooses its own back end."""

    def __init__(self, backend: str, method: str = "auto") -> None:
        super().__init__()
        self.method = method

    def forward(self, f: Tensor) -> Tensor:
        return bi.restore(f.detach(), self.method)


class AsOneClip(nn.Module):
    """A layer for series. The images show one scene with different damage, so they are one clip."""

    def __init__(self, kind: Callable[[], nn.Module], backend: str) -> None:
        super().__init__()
        self.layer = kind()
        for module in self.layer.modules():
            if hasattr(module, "backend"):
                module.backend = backend

    def forward(self, f: Tensor) -> Tensor:
        return self.layer(torch.cat((f, f.mean(0, keepdim=True))))


class WithMaps(nn.Module):
    """`PenalizedAOP` with a learned map of λ1 and one of λ2."""

    def __init__(self, backend: str) -> None:
        super().__init__()
        self.layer = bi.PenalizedAOP(0.02, 0.005, backend=backend)
        self.logarithms = nn.Parameter(torch.linspace(-1, 1, 18).view(1, 2, 3, 3))

    def forward(self, f: Tensor) -> Tensor:
        height, width = f.shape[-2:]
        maps = self.logarithms.exp().tile(height // 3 + 1, width // 3 + 1)[..., :height, :width]
        return self.layer(f, lambda1=0.02 * maps[0, 0], lambda2=0.005 * maps[0, 1])


def _baseline(name: str, backend: str) -> nn.Module:
    layer = getattr(bi.baselines, name)()
    layer.backend = backend
    return layer


def _down(u: Tensor) -> Tensor:
    return nn.functional.avg_pool2d(u, 2)


def _down_adjoint(f: Tensor) -> Tensor:
    return nn.functional.interpolate(f, scale_factor=2) / 4


_SETTINGS = ("lambda1", "outlier_fraction")
_SHORT = {"outer_iterations": 2, "inner_iterations": 5}
#: These are checked, and then timed.
TIMED: dict[str, Make] = {
    "AOP": bi.AOP,
    "AOP, settings given": partial(bi.AOP, 0.02, 0.25),
    "fast": partial(bi.BlindInpaint, fast=True),
    "BlindInpaint": bi.BlindInpaint,
    "Despike": bi.Despike,
    "Retouch": bi.Retouch,
}
#: These are only checked.
OTHERS: dict[str, Make] = {
    "AOP, learning": partial(bi.AOP, learn=_SETTINGS, estimator="straight_through"),
    "AOP, salt and pepper": partial(bi.AOP, noise="salt_pepper"),
    "AOP, blur": partial(bi.AOP, kernel=bi.kernels.disk(2)),
    "AOP, conv2d": partial(bi.AOP, kernel=bi.kernels.disk(2), blur="conv2d", **_SHORT),
    "AOP, operator": partial(bi.AOP, operator=(_down, _down_adjoint), **_SHORT),
    "AOP, signals": partial(bi.AOP, dims=1, **_SHORT),
    "AOP, volume": partial(bi.AOP, dims=3, **_SHORT),
    "PenalizedAOP": partial(bi.PenalizedAOP, noise="bright"),
    "PenalizedAOP, maps": WithMaps,
    "TVInpaint": bi.TVInpaint,
    "BlindInpaint, blur": Deblurring,
    "Retouch, filling": partial(bi.Retouch, 0.02),  # by default, it takes few impulses for marks
    "RetouchFilm": partial(AsOneClip, bi.RetouchFilm),
    "DespikeSeries": partial(AsOneClip, bi.DespikeSeries),
    **{name: partial(_baseline, name) for name in bi.baselines.__all__},
    "restore": Restoring,
    "restore, tv": partial(Restoring, method="tv"),
}
LAYERS = TIMED | OTHERS


def damaged_photographs(count: int, channels: int, side: int) -> Tensor:
    """`[count, channels, side, side]` on the CPU, with a little noise and 5% of random values."""
    photograph = torch.tensor(sample_photograph(SAMPLE_NAMES[0], channels))[None]
    clean = nn.functional.interpolate(photograph, (side, side), mode="area")
    clean, generator = clean.repeat(count, 1, 1, 1), torch.Generator().manual_seed(0)
    noise, lot, impulses = torch.rand(3, *clean.shape, generator=generator)
    return torch.where(lot < 0.05, impulses, torch.lerp(clean, noise, 0.02))
