"""The estimator itself: tensors in, one value for each sample out, and nothing read on the host."""

from importlib.resources import files
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake

from torch_blindinpaint.detectors.first_guess import KINDS
from torch_blindinpaint.detectors.noise_levels.histograms import count_histograms
from torch_blindinpaint.detectors.noise_levels.network import (
    Advice,
    Features,
    Noise,
    describe,
    predict_noise,
    predict_settings,
)
from torch_blindinpaint.detectors.span import value_span
from torch_blindinpaint.ops.blur import full_precision
from torch_blindinpaint.ops.per_sample import against
from torch_blindinpaint.ops.tracing import asked_while_tracing, is_readable, is_transformed

# Flagging one side only misses every outlier on the other, so that kind must be this likely.
_SURE = 0.9

with (files("torch_blindinpaint") / "weights" / "estimator.npz").open("rb") as _file:
    _WEIGHTS = {name: x.astype(np.float32) for name, x in np.load(_file).items()}
_KEPT: dict[str, dict[str, Tensor]] = {}  # the weights on each device


class Summary(NamedTuple):
    """What the networks are given, and the units of their answers, each `[B]`."""

    features: Features
    span: Tensor
    gain: Tensor  #: of the blur, for white noise


def measure(
    f: Tensor, bad: Tensor | None = None, kernel: Tensor | None = None
) -> tuple[Noise, Advice]:
    """The noise and the settings of real or complex `[B, C, *grid]`, in the data's own units.

    The `bad` values are not counted. They must have been filled in, since they are the neighbours
    of others. `kernel`, as `[B or 1, C or 1, *taps]`, has blurred the data.
    """
    with full_precision(f):
        features, span, gain = summarise(f, bad, kernel)
        kept = _KEPT[str(f.device)] if send_weights_to(f.device) else _copied_weights(f.device)
        weights = {name: values.to(span.dtype) for name, values in kept.items()}
        noise = predict_noise(weights, features)
        plain, fraction, penalized, threshold = predict_settings(weights, features, noise)
    advice = Advice(span * gain * plain, fraction, span * gain * penalized, span * threshold)
    return noise._replace(sigma=span * noise.sigma), advice


def likely_kinds(noise: Noise) -> Tensor:
    """Each sample's kind of noise, as a `[B, 1, 1, 1]` index into `KINDS`."""
    random, salt_pepper, bright, dark = noise.kind[:, : len(KINDS)].softmax(1).unbind(1)
    kinds = (salt_pepper > random).long()
    kinds = kinds.masked_fill(bright > _SURE, 2).masked_fill(dark > _SURE, 3)
    return kinds[:, None, None, None]


def summarise(f: Tensor, bad: Tensor | None, kernel: Tensor | None) -> Summary:
    """The first half of `measure`, which needs no weights."""
    f, channels, dims, is_complex = f.detach(), f.shape[1], f.ndim - 2, f.is_complex()
    if is_complex:
        f, bad = torch.cat((f.real, f.imag), 1), None if bad is None else torch.cat((bad, bad), 1)
    if bad is not None and is_readable(bad) and not bad.any():
        bad = None
    span = value_span(f.flatten(2)[:, :, None], None if bad is None else bad.flatten(2)[:, :, None])
    span = span.flatten()
    x = (f / against(span, f)).nan_to_num().clamp(-1e12, 1e12)
    histograms = count_histograms(x, bad)
    gain = total = torch.ones_like(span)
    if kernel is not None:
        taps = kernel.detach().flatten(2)
        gain = gain * taps.square().sum(2).mean(1).sqrt()
        total = total * taps.sum(2).abs().mean(1)
    sharpness = (gain / total).clamp(0.03, 1.0)
    return Summary(describe(histograms, sharpness, channels, dims, is_complex), span, gain)


@asked_while_tracing
def send_weights_to(device: torch.device) -> bool:
    """Keep the networks' weights on a device, and say whether that can be done now.

    A CUDA graph cannot include a copy from the host, so the copy is made before the first call.
    """
    if is_transformed() or is_fake(torch.empty(0)):  # such a tensor must not outlive its trace
        return False
    if str(device) not in _KEPT:
        with torch.inference_mode(False):
            _KEPT[str(device)] = _copied_weights(device)
    return True


def _copied_weights(device: torch.device) -> dict[str, Tensor]:
    return {name: torch.tensor(values, device=device) for name, values in _WEIGHTS.items()}
