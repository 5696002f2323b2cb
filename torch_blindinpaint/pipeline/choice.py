"""What `method="auto"` decides: which method restores a stack, and when noise goes too.

docs/restore.md describes the same rules. A method that the caller names is taken as it is.
"""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor

from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import FEW_IMPULSES, Survey, survey
from torch_blindinpaint.pipeline.tiles import places

#: When a layer's changes to sound pixels stand. Widespread impulses are always reason enough.
Denoising = Literal["always", "if_noisy", "with_impulses"]

_MOST_FRAMES = 8  # that are looked at
_MOST_SIGMA = 36 / 255  # a little beyond what `BlindInpaint` was trained on
_MOST_DEFECTS = 0.25  # as a share of the pixels; more than `Despike` was trained on
_NARROW = 8  # a frame with a shorter side holds signals, such as spectra


def sample_frames(count: int) -> list[int]:
    """The frames of a stack from which its method is chosen."""
    return list(range(count)[_sample(count)])


def choose_method(stack: Stack, options: Options, surveys: Sequence[Survey] | None = None) -> str:
    """One method for all frames. The device is read only if the choice depends on the values.

    `surveys` are those of the stack's `places`, if they have been made already.
    """
    values = stack.values
    if options.layer is not None:
        return "layer"
    if options.method != "auto":
        return options.method
    if options.across_frames or not options.keep_points:
        return "despike"
    # `Despike` neither deblurs nor denoises.
    may_despike = options.kernel is None and (not options.sigma or options.keep_trusted)
    is_colour = values.shape[1] == 3
    is_signal = min(values.shape[2:]) < _NARROW and not is_colour and options.data_range is None
    if may_despike and is_signal:
        return "despike"
    is_picture = values.dtype == torch.uint8 or options.data_range is not None
    if len(values) == 0 or (is_picture and not options.sigma):
        return "learned"

    frames = _sample(len(values))
    if surveys is None:
        parts = (stack(frames)(*place) for place in places(values, options.period))
        found = Survey.joined(survey(part, options.value_range()) for part in parts)
    else:
        found = Survey.joined(each.of(frames) for each in surveys)
    measured = is_measurement(found)
    looks = _most(measured), _are_pictures(found, ~measured, is_colour)
    too_noisy = _most((options.sigma or 0) > _MOST_SIGMA * found.span)
    are_measurements, are_pictures, is_too_noisy = torch.stack((*looks, too_noisy)).tolist()
    if may_despike and not is_picture and not are_pictures:
        return "despike"
    # No detail may be drawn into a measurement.
    return "tv" if are_measurements or is_too_noisy else "learned"


def choose_denoising(method: str, options: Options) -> Denoising:
    """A network would touch a clean picture here and there, so its changes need a reason."""
    if method not in ("learned", "fast") or options.sigma or options.kernel is not None:
        return "always"
    return "with_impulses" if options.method == "auto" or options.keep_trusted else "if_noisy"


def is_measurement(found: Survey) -> Tensor:
    """The frames whose outliers reach far beyond their signal, or that hold a few whole counts."""
    has_spikes = found.dim & (found.impulses < FEW_IMPULSES)
    return (found.faint & (found.impulses < _MOST_DEFECTS)) | has_spikes | found.counts


def _are_pictures(found: Survey, undecided: Tensor, is_colour: bool) -> Tensor:
    """Whether the `undecided` frames show the stack to hold pictures. Any other may be measured.

    A picture has 8-bit levels, or three colours that are not linear light, or many impulses.
    """
    pictures = found.eight_bit | (~found.dark & is_colour)
    return _most(undecided & pictures) | ((undecided * found.impulses).mean() >= FEW_IMPULSES)


def _most(frames: Tensor) -> Tensor:
    return frames.float().mean() >= 0.5


def _sample(count: int) -> slice:
    return slice(None, None, max(1, math.ceil(count / _MOST_FRAMES)))
