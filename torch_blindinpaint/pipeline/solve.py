"""Run the planned method on a batch of tiles."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.blur import blur
from torch_blindinpaint.pipeline.colour import share_detail
from torch_blindinpaint.pipeline.deblur import deblur
from torch_blindinpaint.pipeline.levels import BatchLevels
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.plan import Plan
from torch_blindinpaint.pipeline.rules import fitted_deblurring, fitted_rounds
from torch_blindinpaint.pipeline.spots import remove_spots
from torch_blindinpaint.pipeline.strays import find_strays
from torch_blindinpaint.pipeline.tv import pursue
from torch_blindinpaint.solvers.masks import one_sided


def route(plan: Plan) -> tuple[Any, ...]:
    """Frames can share a batch if this is equal."""
    faint = plan.scale.signal == "faint"
    return plan.method, plan.levels.noise, plan.levels.spots, faint, plan.strays


def solve(f: Tensor, plans: Sequence[Plan], options: Options) -> tuple[Tensor, Tensor]:
    """Restore `[B, C, H, W]`, with NaN at its bad pixels; return the image and the outliers."""
    method, noise, spots, faint, strays = route(plans[0])
    if options.layer is not None:
        return _with_layer(options.layer, f)
    if strays:
        f = f.masked_fill(find_strays(f, options), torch.nan)
    bad, levels = f.isnan(), BatchLevels.of([plan.levels for plan in plans], f)
    f = f.nan_to_num()
    kind = cast(NoiseKind, "random" if noise == "none" else noise)
    data = f
    if faint and noise != "none" and not (spots and method == "tv"):
        # The methods for pictures need values in range, and those far outside it are surely bad.
        data, bad = f.clamp(0, 1), bad | (one_sided(f - 0.5, kind) > 2)
    if method == "learned":
        told = options.noise != "auto" or options.outlier_fraction == 0
        image, outliers = _with_network(data, bad, levels, noise, told=told)
    elif spots:
        step = f.new_tensor([plan.scale.step / plan.scale.span for plan in plans]).view(-1, 1, 1, 1)
        image, trusted = remove_spots(f, bad, kind, levels.sigma, step)
        outliers = trusted < 0.5
    else:
        image, trusted = pursue(data, bad, levels, fitted_rounds(kind), kind)
        outliers = trusted < 0.5
    if data is not f:
        image = torch.where((data != f) & ~outliers, f, image)
    if options.kernel is not None:
        kernel = torch.tensor(options.kernel / options.kernel.sum()).to(f)
        image, outliers = deblur(f, image, outliers, bad, kernel, levels, kind, fitted_deblurring())
        return blur(image, kernel) if options.keep_trusted else image, outliers
    # Without Gaussian noise, a pixel that is certainly sound is already exact.
    exact = (levels.sigma == 0) & ((levels.scattered == 0) | spots) & ~outliers
    return torch.where(exact, f, image), outliers


def _with_network(
    f: Tensor, bad: Tensor, levels: BatchLevels, noise: str, *, told: bool
) -> tuple[Tensor, Tensor]:
    """The network flags any kind of impulse. What `noise` rules out is not reported as one."""
    hints = {"sigma": levels.sigma, "random_fraction": levels.scattered}
    result = _network(f.device).solve(f, known_bad=bad, **hints)
    if noise == "none":
        possible = bad
    elif noise == "salt_pepper":
        possible = bad | (extremes(f) != 0)
    else:
        possible = bad | (one_sided(f - result.image, cast(NoiseKind, noise)) > 0)
    # Where the kind is only estimated, such a pixel may still be an extreme of the Gaussian noise.
    keep = result.outliers & ~possible & (told | (levels.sigma == 0))
    image, outliers = torch.where(keep, f, result.image), result.outliers & possible
    return share_detail(image, outliers, levels.sigma) if f.shape[1] > 1 else image, outliers


@cache
def _network(device: torch.device) -> Any:
    from torch_blindinpaint.layers.learned import LearnedAOP

    return LearnedAOP.pretrained().float().to(device)


def _with_layer(layer: Callable[..., Any], f: Tensor) -> tuple[Tensor, Tensor]:
    """A layer without `solve` has no mask, so what it changes by 5% of the range stands for one."""
    if hasattr(layer, "solve"):
        result = layer.solve(f)
        return result.image, result.outliers
    image = layer(f)
    if not isinstance(image, Tensor) or image.shape != f.shape:
        raise ValueError(f"layer must return a tensor of its input's shape, {tuple(f.shape)}")
    return image, ~((image - f).abs() <= 0.05)
