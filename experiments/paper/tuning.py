"""The methods in the paper's tables, what is tuned in each, and the search that tunes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor, nn

import torch_blindinpaint as bi
from experiments.common import psnr
from torch_blindinpaint import baselines
from torch_blindinpaint.noise import NoiseKind


@dataclass(frozen=True)
class Degradation:
    """What was done to an image, on the scale [0, 1]."""

    noise: NoiseKind
    fraction: float
    sigma: float
    kernel: Tensor | None = None

    def apply(self, clean: Tensor, seed: int) -> Tensor:
        """Blur, add unclipped Gaussian noise, and then impulses."""
        image = clean if self.kernel is None else bi.blur(clean, self.kernel)
        generator = torch.Generator().manual_seed(seed)
        return bi.noise.corrupt(image, self.noise, self.fraction, self.sigma, generator=generator)


class Knob(NamedTuple):
    """A positive setting to tune: where the search starts, its first step as a factor, its ends."""

    start: float
    step: float = 2.0
    low: float = 1e-5
    high: float = 10.0
    whole: bool = False


class Method(NamedTuple):
    """`build` makes the module from one value for each knob, and from fixed options."""

    knobs: dict[str, Knob]
    build: Callable[..., nn.Module]


class Tuned(NamedTuple):
    """The best trial of a search."""

    psnr: float
    settings: dict[str, float]
    image: Tensor


def tune(
    method: Method, noisy: Tensor, clean: Tensor, trials: int, options: Mapping[str, Any]
) -> Tuned:
    """Maximise the PSNR by a trust-region search on the logarithms, in at most `trials` solves.

    A knob that the `options` name is fixed.
    """
    best: list[Tuned] = []
    knobs = {name: knob for name, knob in method.knobs.items() if name not in options}
    start, step, low, high = np.log(np.reshape([knob[:4] for knob in knobs.values()], (-1, 4))).T

    @torch.no_grad()
    def loss(x: np.ndarray) -> float:
        values = zip(knobs, np.exp(start + step * x).tolist(), strict=True)
        settings = {name: round(value) if knobs[name].whole else value for name, value in values}
        image = method.build(**settings, **options)(noisy)
        trial = Tuned(psnr(image, clean), settings, image)
        if not best or trial.psnr > best[0].psnr:
            best[:] = [trial]
        return -trial.psnr

    origin = np.zeros(len(knobs))
    if knobs:
        bounds = np.stack((low - start, high - start), 1) / step[:, None]
        limits = {"maxfev": trials, "initial_tr_radius": 1.0, "final_tr_radius": 0.1}
        minimize(loss, origin, method="COBYQA", bounds=bounds, options=limits)
    else:
        loss(origin)
    return best[0]


def _lambda1(damage: Degradation) -> float:
    """A fair λ1 for a method that finds the outliers."""
    if damage.kernel is not None:
        return 0.0002 + 0.08 * damage.sigma
    if damage.noise == "salt_pepper":
        return 0.0005 + 0.4 * damage.sigma * (1 - damage.fraction) ** 0.5
    return 0.003 + 0.6 * damage.sigma


def _l1_weight(damage: Degradation) -> float:
    """A fair λ1 for TV-L1."""
    return (0.5 + 0.8 * damage.fraction) * (1 if damage.kernel is None else 0.1)


def _fraction(damage: Degradation) -> Knob:
    if damage.noise == "salt_pepper":
        return Knob(damage.fraction * 1.005, 1.015, high=0.999)
    return Knob(damage.fraction * max(0.7, 1 - 4 * damage.sigma), 1.1, high=0.999)


def _ramp(first: float, last: float, rounds: int) -> list[float]:
    return np.geomspace(first, last, rounds).tolist()


def _noisy(damage: Degradation) -> Method:
    return Method({}, nn.Identity)


def _median_filter(damage: Degradation) -> Method:
    return Method({}, baselines.AMF if damage.noise == "salt_pepper" else baselines.ACWMF)


def _tvl1(damage: Degradation) -> Method:
    def build(**options: Any) -> nn.Module:
        return baselines.TVL1(kernel=damage.kernel, **options)

    return Method(
        {"lambda1": Knob(_l1_weight(damage), 1.25 if damage.kernel is None else 2)}, build
    )


def _two_stage(damage: Degradation) -> Method:
    salted = damage.noise == "salt_pepper"

    def build(**options: Any) -> nn.Module:
        detector = baselines.AMF(extremes_only=True) if salted else baselines.ACWMF()
        return baselines.TwoStage(detector=detector, kernel=damage.kernel, **options)

    missed = 0 if salted else 0.4 * damage.fraction**2 * (1 if damage.kernel is None else 0.3)
    return Method({"lambda1": Knob(_lambda1(damage) + missed)}, build)


def _two_stage_rold(damage: Degradation) -> Method:
    def build(threshold: float, **options: Any) -> nn.Module:
        detector = baselines.ROLD(threshold)
        return baselines.TwoStage(detector=detector, kernel=damage.kernel, **options)

    knobs = {"lambda1": Knob(2 * _lambda1(damage)), "threshold": Knob(0.3, 1.25, 0.01, 0.99)}
    return Method(knobs, build)


def _l1_outliers(damage: Degradation) -> Method:
    def build(ratio: float, lambda2: float, **options: Any) -> nn.Module:
        return baselines.L1Outliers(ratio * lambda2, lambda2, damage.kernel, **options)

    width = Knob(0.001 + 0.4 * damage.sigma, 3.0, low=1e-4)
    return Method({"ratio": _tvl1(damage).knobs["lambda1"], "lambda2": width}, build)


def _penalty_decomposition(damage: Degradation) -> Method:
    """ρ is tuned as λ1/ρ, the smoothing that it adds, which does not move with the best λ1."""

    def build(
        lambda1: float, first_smoothing: float, last_smoothing: float, **options: Any
    ) -> nn.Module:
        penalty = (lambda1 / first_smoothing, lambda1 / min(first_smoothing, last_smoothing))
        return baselines.PenaltyDecomposition(
            lambda1, noise=damage.noise, kernel=damage.kernel, penalty=penalty, **options
        )

    fraction = _fraction(damage)
    if damage.noise == "random":
        fraction = fraction._replace(start=0.88 * fraction.start, step=1.06)
    knobs = {
        "lambda1": Knob(0.4 * _lambda1(damage)),
        "outlier_fraction": fraction,
        "first_smoothing": Knob(0.018 + 0.5 * damage.sigma, 1.4),
        "last_smoothing": Knob(0.005 + 0.4 * damage.sigma),
    }
    return Method(knobs, build)


def _pursuit(
    damage: Degradation, layer: Callable[..., nn.Module], knobs: dict[str, Knob]
) -> Method:
    """Either algorithm, with its `iterations` shared among a tuned number of rounds.

    Where pepper hides in black regions, later rounds spend the spare outliers on true detail.
    """

    def build(outer_iterations: int, iterations: int = 80, **options: Any) -> nn.Module:
        inner = max(1, iterations // outer_iterations)
        counts = {"outer_iterations": outer_iterations, "inner_iterations": inner}
        return layer(noise=damage.noise, kernel=damage.kernel, **counts, **options)

    rounds = Knob(2 if damage.noise == "salt_pepper" else 5, 2.0, 1, 20, whole=True)
    return Method(knobs | {"outer_iterations": rounds}, build)


def _aop(damage: Degradation) -> Method:
    """Algorithm 2 as the paper states it: one λ1 and one L."""
    knobs = {"lambda1": Knob(_lambda1(damage)), "outlier_fraction": _fraction(damage)}
    return _pursuit(damage, bi.AOP, knobs)


def _aop_scheduled(damage: Degradation) -> Method:
    """λ1 and L move geometrically from their values in the first round to those in the last."""

    def build(
        lambda1: float,
        outlier_fraction: float,
        first_lambda1: float,
        first_fraction: float,
        outer_iterations: int = 4,
        **options: Any,
    ) -> nn.Module:
        weights = _ramp(first_lambda1, lambda1, outer_iterations)
        fractions = _ramp(first_fraction, outlier_fraction, outer_iterations)
        return bi.AOP(weights, fractions, damage.noise, damage.kernel, outer_iterations, **options)

    knobs = {"lambda1": Knob(_lambda1(damage)), "outlier_fraction": _fraction(damage)}
    gentle = Knob(_lambda1(replace(damage, sigma=damage.sigma / 4)))
    fraction = knobs["outlier_fraction"]
    wary = fraction._replace(start=fraction.start * fraction.step)
    return Method(knobs | {"first_lambda1": gentle, "first_fraction": wary}, build)


def _penalized_aop(damage: Degradation) -> Method:
    price = (0.06 + 2 * damage.sigma) ** 2 / 2
    knobs = {"lambda1": Knob(0.015 + _lambda1(damage)), "lambda2": Knob(price)}
    return _pursuit(damage, bi.PenalizedAOP, knobs)


METHODS: dict[str, Callable[[Degradation], Method]] = {
    "noisy": _noisy,
    "median_filter": _median_filter,
    "tvl1": _tvl1,
    "two_stage": _two_stage,
    "two_stage_rold": _two_stage_rold,
    "l1_outliers": _l1_outliers,
    "penalty_decomposition": _penalty_decomposition,
    "aop": _aop,
    "aop_scheduled": _aop_scheduled,
    "penalized_aop": _penalized_aop,
}
