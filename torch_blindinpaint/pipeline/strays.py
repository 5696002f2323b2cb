"""Impulses far beyond a range that the caller gave, such as bit errors in 12-bit data's top bits.

They are sure to be bad, and would throw off estimates and solvers that expect values in [0, 1]. So
where there are many, they are treated as known bad pixels.
"""

from typing import cast

from torch import Tensor

from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.solvers.masks import one_sided

_MANY = 0.01
_AREA = 5  # a square this wide that is all beyond the range is a highlight


def find_strays(f: Tensor, options: Options) -> Tensor:
    """The values of `[B, C, H, W]` more than half the range outside it, except in whole areas."""
    kind = cast(NoiseKind, "random" if options.noise == "auto" else options.noise)
    beyond = one_sided(f - 0.5, kind) > 1
    inside_area = box_mean(beyond.float(), _AREA) > 0.99
    return beyond & (box_mean(inside_area.float(), _AREA) == 0)


def many_strays(f: Tensor, options: Options) -> Tensor | None:
    """`find_strays`, or `None` if the options rule them out or the usual methods will cope."""
    if options.data_range is None or options.layer is not None:
        return None
    if options.noise == "none" or options.outlier_fraction == 0:
        return None
    strays = find_strays(f, options)
    # Impulses are as common away from other strays as anywhere; bright lines and texture are not.
    away = ~(strays.roll(1, -1) | strays.roll(-1, -1) | strays.roll(1, -2) | strays.roll(-1, -2))
    return strays if (strays & away).count_nonzero() > _MANY * away.count_nonzero() else None
