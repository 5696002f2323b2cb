"""The two calls for people with a damaged image."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torch_blindinpaint.pipeline.arrays import Frames, to_numpy
from torch_blindinpaint.pipeline.batch import restore_stack
from torch_blindinpaint.pipeline.estimate import estimate_stack
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import log, logged


def restore(
    image: Any,
    method: str = "auto",
    noise: str = "auto",
    sigma: float | None = None,
    outlier_fraction: float | None = None,
    kernel: Any = None,
    keep_trusted: bool = False,
    known_bad: Any = None,
    channel_axis: int | None = None,
    data_range: float | tuple[float, float] | None = None,
    return_outliers: bool = False,
    *,
    layer: Callable[..., Any] | None = None,
    device: str | torch.device | None = None,
    tile: int | None = None,
    return_report: bool = False,
    keep_points: bool = True,
    ignore: Any = None,
    mosaic: int | None = None,
    across_frames: bool = False,
    alpha: bool | None = None,
    threshold: float | None = None,
) -> Any:
    """Find and repair damaged pixels. Nothing needs to be given.

    The result has the type, dtype and shape of `image`, and no gradient. Only damaged pixels
    change, unless a picture has impulses throughout: then its noise goes too. One method restores
    all frames of a stack or batch, each on its own.

    Args:
        image: A NumPy array (`[H, W]`, `[..., H, W, C]` with up to 4 channels, or else a stack
            `[..., H, W]`), a tensor (`[H, W]` or `[..., C, H, W]`), or a PIL image. A vector is
            one signal, such as a spectrum.
        method: `"learned"` or `"fast"` (`BlindInpaint`), `"retouch"` (`Retouch`), `"despike"`
            (`Despike`), `"tv"`, or `"auto"`: the first for pictures, and `"despike"` for what
            may be a measurement. Dust and scratches on a scan need `"retouch"`.
        noise: `"random"`, `"salt_pepper"`, `"bright"`, `"dark"`, `"none"` or `"auto"`.
        sigma: The Gaussian noise's standard deviation, in the image's own units. Giving it asks
            for that noise to be removed.
        outlier_fraction: The share of the values that are impulses. No more than this, and a
            margin for chance, are flagged.
        kernel: A `[kh, kw]` blur to undo. It is scaled to sum to 1.
        keep_trusted: Change only the flagged pixels; all others come back bit for bit.
        known_bad: Pixels to replace in any case, as NaN and infinite ones are.
        channel_axis: The axis of the colour channels, if not as above.
        data_range: The value of white, or `(black, white)`. By default it follows from the data.
        return_outliers: Also return the flagged pixels, as booleans of the image's shape.
        layer: A module of your own to run in place of `method`, such as one from `load_layer`.
        device: Where to compute. By default a tensor's own device, and else the CPU.
        tile: The side of the tiles in which a large image is restored.
        return_report: Also return a `Report` of what was found and which method ran, or a list
            of them for a stack or batch.
        keep_points: Keep a measurement's soft spots, which may be stars. Gamma hits look the same.
        ignore: A value or a mask: there are no data there, to be read, flagged or changed.
        mosaic: The period of a colour mosaic. Each pixel is judged by those of its own place in it.
        across_frames: The frames are a series, and what only one of them shows is damage. They
            must be aligned, unless `method="retouch"` says that they are a film.
        alpha: Whether the last of two or four channels is alpha, which is left as it is. By
            default it is in a PIL image, and in an array unless it has noise or defects.
        threshold: The probability above which `Retouch` and `Despike` flag a pixel; by default 0.5.

    Returns:
        The image, followed by the outliers and the report if they were asked for.

    Examples:
        >>> image = np.full((32, 32), 100, np.uint8)
        >>> image[::5, ::7] = 255
        >>> restored, outliers = restore(image, return_outliers=True)
        >>> round(restored.mean()), int(outliers.sum())
        (100, 35)
    """
    frames = Frames(image, channel_axis, alpha)
    options = Options(
        method=method,
        noise=noise,
        sigma=_number(sigma),
        outlier_fraction=_number(outlier_fraction),
        kernel=None if kernel is None else to_numpy(kernel).astype(np.float64),
        keep_trusted=keep_trusted,
        data_range=data_range,
        layer=layer,
        device=None if device is None else str(device),
        tile=tile,
        keep_points=keep_points,
        mosaic=mosaic,
        across_frames=across_frames,
        threshold=_number(threshold),
    )
    stack = frames.stack(known_bad, ignore)
    if across_frames and len(stack.values) < 2:
        raise ValueError(
            f"across_frames needs a stack of frames, got shape {tuple(frames.tensor.shape)}; "
            "pass an array [T, H, W] or [T, H, W, C], or a tensor [T, C, H, W]"
        )
    reported = return_report or log.isEnabledFor(logging.INFO)
    length = [count for count in frames.leading if count > 1][-1] if across_frames else None
    restored = restore_stack(stack, options, reported, length=length)
    results = [frames.like_input(restored.image)]
    if return_outliers:
        results.append(frames.like_input(restored.outliers))
    if reported:
        reports = logged(restored.reports())
        results += [reports if frames.leading else reports[0]] * bool(return_report)
    return tuple(results) if len(results) > 1 else results[0]


def estimate_noise(
    image: Any,
    *,
    known_bad: Any = None,
    channel_axis: int | None = None,
    data_range: float | tuple[float, float] | None = None,
) -> Any:
    """The `NoiseEstimate` of an image, or a list of them for a stack or batch of several.

    The arguments, and the shapes that `image` may have, are those of `restore`: `[H, W]`, an array
    `[..., H, W, C]` or a tensor `[..., C, H, W]`. A photograph's own grain counts towards σ.

    Examples:
        >>> from skimage import data
        >>> image = data.camera()
        >>> image[np.random.default_rng(0).random(image.shape) < 0.1] = 255
        >>> estimate_noise(image).noise
        'bright'
    """
    stack = Frames(image, channel_axis).stack(known_bad)
    estimates = estimate_stack(stack, Options(data_range=data_range))
    return estimates[0] if len(estimates) == 1 else estimates


def _number(value: Any) -> Any:
    """A one-element tensor or array as a number; anything else is left for `Options` to check."""
    scalar = isinstance(value, torch.Tensor | np.ndarray) and value.reshape(-1).shape[0] == 1
    return value.item() if scalar else value
