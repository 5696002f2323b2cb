"""`estimate_noise`: the kind and the levels of an image's noise."""

from typing import NamedTuple

from torch_blindinpaint.layers.adaptive.adaptive_tv import AdaptiveTV
from torch_blindinpaint.pipeline.batch import restore_stack
from torch_blindinpaint.pipeline.calls import TileSolver
from torch_blindinpaint.pipeline.choice import choose_method
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import survey


class NoiseEstimate(NamedTuple):
    """What `estimate_noise` finds in one image.

    Examples:
        >>> noise, fraction, sigma = NoiseEstimate("random", 0.25, 10.0)
    """

    noise: str
    """`"salt_pepper"`, `"bright"`, `"dark"`, `"random"` for any other damage, or `"none"`."""
    outlier_fraction: float
    """The share of the values that are damaged."""
    sigma: float
    """The Gaussian noise's standard deviation, in the image's own units."""


def estimate_stack(stack: Stack, options: Options) -> list[NoiseEstimate]:
    """A picture's single-pixel impulses are counted. All other damage is found by its layer.

    A layer cannot flag the impulses that happen to land near the true value; counting allows for
    them, and for the noise that a denoiser leaves in.
    """
    estimates = []
    for k in range(len(stack.values)):
        frame = stack(slice(k, k + 1))
        found = survey(frame, options.value_range())
        (levels,) = TileSolver(AdaptiveTV(), frame, found, options, slice(None)).levels
        estimate = NoiseEstimate(levels.noise, levels.fraction, levels.sigma * found.span.item())
        is_measured = choose_method(frame, options, [found]) == "despike"
        if is_measured or levels.noise == "none":
            (report,) = restore_stack(frame, options).reports()
            sigma = report.sigma if is_measured else estimate.sigma
            estimate = NoiseEstimate(report.noise, report.outlier_fraction, sigma)
        estimates.append(estimate)
    return estimates
