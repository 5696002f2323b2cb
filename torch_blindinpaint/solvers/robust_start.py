"""A first guess for any operator, from a fit that outliers cannot pull far.

It minimises `Σ w |Hu − f| + α TV(u)` in stages. α starts large enough to smooth outliers away, and
falls until the details return. Meanwhile `w` falls at the values with large residuals, so that the
outliers do not return with them. Every scale is measured from the data, and neither λ1 nor L
plays a part. The constants were fitted on simulated problems, as those of `linearised` were.
"""

from functools import partial, reduce
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.medians import nan_median
from torch_blindinpaint.ops.per_sample import against, deviation, total
from torch_blindinpaint.ops.tv import total_variation
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman import linearised
from torch_blindinpaint.solvers.masks import one_sided
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.operators.sampled import Identity, Sampled
from torch_blindinpaint.solvers.probes import pink_noise

_STAGES, _HELD = 12, 2  # α begins to fall after the stages that are held
# α starts higher where smooth images have a far higher gain than noise. There it costs the image
# little, and it is needed against outliers that line up, as those of a dead detector do.
_GAIN_POWER = 0.6
# α ends higher in noisy data, where the outliers stand out less: by this factor on the median
# residual over the data's standard deviation.
_NOISE_ALPHA = 20.0
_STEP_SHARE = 0.15  # of a signal's median step. With more axes, a fit passes through fewer values
_PROBES, _CLIP = 4, 5.0
_WINDOW = 31


class Schedule(NamedTuple):
    """How the stages run. Each pair holds the first value and the last."""

    iterations: int  #: in each stage
    penalty: float  #: on `d = ∇u`, for a scene whose standard deviation is 1
    alpha: tuple[float, float]  #: in units of the α that just removes a lone spike
    #: the residual beyond which `w` falls: in standard deviations of Hu, and in median residuals
    knee: tuple[float, float]


_FOR_IDENTITY = Schedule(12, 0.7, alpha=(1.8, 0.9), knee=(1.0, 10.0))
_FOR_OTHERS = Schedule(15, 0.3, alpha=(2.0, 0.2), knee=(1.0, 3.0))


class Estimate(NamedTuple):
    """Where the stages start."""

    scene: Tensor
    #: at least 1: how much larger than the others each value, and so its residual, tends to be
    leverage: float | Tensor = 1.0


@torch.no_grad()
def first_guess(operator: Operator, f: Tensor, bad: Tensor | None, noise: NoiseKind) -> State:
    """The state after the last stage. It has no gradient."""
    f = f.detach()
    if isinstance(operator, Identity) and f.shape[1] > 1:
        return _channel_by_channel(operator, f, bad, noise)
    usable = torch.ones_like(f, dtype=torch.bool) if bad is None else ~bad
    if noise == "salt_pepper" and not f.is_complex():
        usable = usable & ~_scattered_extremes(f, usable)
    scene, leverage = _rough_scene(operator, f, usable.to(f.real.dtype))
    state = linearised.start_from_scene(operator, scene)
    count, penalty, alphas, knees = _FOR_IDENTITY if isinstance(operator, Identity) else _FOR_OTHERS
    unit = operator.gain / (operator.dims + operator.dims**0.5)  # over the TV of a lone 1
    first_alpha = alphas[0] * (operator.norm / operator.gain) ** _GAIN_POWER
    least = _least_residual(operator, f, usable)
    for stage in range(_STAGES):
        late = max(stage - _HELD, 0) / (_STAGES - 1 - _HELD)
        typical = _typical((f - state.fitted).abs(), usable).maximum(least)
        spread = torch.maximum(deviation(state.fitted), typical)
        knee = against(_between(knees[0] * spread, knees[1] * typical, late), f) * leverage
        last_alpha = (_NOISE_ALPHA * typical / spread).minimum(first_alpha).clamp(min=alphas[1])
        alpha = against(unit * _between(first_alpha, last_alpha, late), f)
        bound = usable * knee / torch.hypot(one_sided(f - state.fitted, noise), knee) / alpha
        # A flat scene has no contrast yet; the residuals say how much it may come to have.
        contrast = torch.maximum(deviation(state.scene), typical / operator.norm)
        steps = linearised.Steps.of(operator, penalty / contrast)
        u, p, q = linearised.iterate(
            operator, (state.scene, *state.carry), f, partial(_clip, bound), 1.0, steps, count
        )
        state = operator.observe(u, (p, q))
    return state


def _channel_by_channel(
    operator: Identity, f: Tensor, bad: Tensor | None, noise: NoiseKind
) -> State:
    """TV joins the channels, so among many of them a spike in one would cost next to nothing."""
    alone = f.flatten(0, 1)[:, None]
    bad = None if bad is None else bad.expand_as(f).reshape(alone.shape)
    scene = first_guess(Identity(alone, operator.grid), alone, bad, noise).scene
    return linearised.start_from_scene(operator, scene.reshape(*f.shape[:2], *operator.grid))


def _least_residual(operator: Operator, f: Tensor, usable: Tensor) -> Tensor:
    """The typical residual that the noise alone would leave, or 0 where that is not known.

    Without an H, an ℓ1 fit passes through half of the values. Its own median residual is then far
    below the noise, and rounding would decide which values lose their weight.
    """
    if not isinstance(operator, Identity):
        return f.real.new_zeros(f.shape[0])
    steps = (f - f.roll(1, -1)).abs()
    return _STEP_SHARE / operator.dims**2 * _typical(steps, usable & usable.roll(1, -1))


def _rough_scene(operator: Operator, f: Tensor, weight: Tensor) -> Estimate:
    """A scene that huge outliers do not dominate."""
    if isinstance(operator, Sampled):
        return Estimate(operator.median_filtered(f, weight))
    return _clipped_fit(operator, f, weight)


def _clipped_fit(operator: Operator, f: Tensor, weight: Tensor) -> Estimate:
    """A least-squares scene, of the data as they are or with the implausibly large ones clipped.

    What is plausible differs from value to value, as between the centre and the edge of k-space, so
    it is taken from what H makes of random scenes. Clipping harms a small bright object in an empty
    field, so each sample keeps the fit that is better in ℓ1 and TV.
    """
    zeros = torch.zeros_like(operator.adjoint(f))
    probes = (pink_noise(zeros, operator.dims, seed) for seed in range(_PROBES))
    expected = reduce(torch.add, (operator.forward(probe).abs() for probe in probes))
    usable = (weight > 0) & (expected > 0)
    expected = expected / against(_typical(expected, usable), f)
    clipped = _clip(_CLIP * against(_typical(f.abs() / expected, usable), f) * expected, f)
    plain, cautious = (operator.least_squares(zeros, x, weight) for x in (f, clipped))
    # Value by value, or the huge residuals that both fits have would round all else away.
    misfit = (operator.forward(plain) - f).abs() - (operator.forward(cautious) - f).abs()
    rough, smooth = (total_variation(scene, dims=operator.dims) for scene in (plain, cautious))
    is_better = total(weight * misfit) + operator.gain * (rough - smooth) < 0
    return Estimate(torch.where(against(is_better, plain), plain, cautious), expected.clamp(min=1))


def _between(first: Tensor, last: Tensor, share: float) -> Tensor:
    return first ** (1 - share) * last**share


def _typical(size: Tensor, counted: Tensor) -> Tensor:
    """Each sample's median size, never zero. Zeros are not counted: H may not measure them."""
    sizes = size.masked_fill(~counted | (size == 0), torch.nan).flatten(1)
    return nan_median(sizes, 1).nan_to_num(torch.finfo(size.dtype).tiny ** 0.5)


def _clip(bound: Tensor, x: Tensor) -> Tensor:
    return x.sgn() * x.abs().minimum(bound) if x.is_complex() else x.clamp(-bound, bound)


def _scattered_extremes(f: Tensor, usable: Tensor) -> Tensor:
    """The values at a sample's least or greatest, except where one kind outnumbers the other.

    Salt and pepper are equally likely, so a surplus of three standard deviations within a run of
    values means that the data themselves are saturated there.
    """
    top = f.masked_fill(~usable, -torch.inf).amax((1, 2, 3), keepdim=True)
    bottom = f.masked_fill(~usable, torch.inf).amin((1, 2, 3), keepdim=True)
    sign = (((f == top) & usable).to(f.dtype) - ((f == bottom) & usable).to(f.dtype)).flatten(1)
    padded = F.pad(sign, (_WINDOW // 2, _WINDOW // 2))
    surplus, count = (x.unfold(1, _WINDOW, 1).sum(2) for x in (padded, padded.abs()))
    return ((sign != 0) & (sign * surplus <= 3 * count.sqrt())).view(f.shape)
