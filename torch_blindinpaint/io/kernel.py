"""Read a blur kernel from a file or from a short description."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io.formats.registry import FITS, has_image_suffix, identify
from torch_blindinpaint.io.formats.source import Array
from torch_blindinpaint.io.image_file import open_image
from torch_blindinpaint.io.text.decoding import read_text
from torch_blindinpaint.io.text.table import parse_table

#: The named kernels, each with an example that shows its parameters.
_EXAMPLES = {"disk": "disk:3", "gaussian": "gaussian:1.5", "motion": "motion:9,30"}
#: The side of each named kernel, in multiples of its first parameter.
_WIDTHS = {"disk": 2, "gaussian": 6, "motion": 1}
_MAX_SIDE = 2048


def read_kernel(spec: str) -> NDArray[np.float64]:
    """Return a `[kh, kw]` kernel that sums to 1.

    Args:
        spec: An image, ``.npy`` or text file, or one of ``disk:RADIUS``, ``gaussian:SIGMA`` and
            ``motion:LENGTH,ANGLE``, in pixels and degrees.

    Examples:
        >>> round(float(read_kernel("gaussian:1.5").sum()), 6)
        1.0
    """
    path = Path(spec)
    name, _, parameters = spec.lower().partition(":")
    if path.exists():
        values = _from_image(path) if has_image_suffix(path) else _from_text(path)
    elif name.strip() in _EXAMPLES:
        values = _from_name(name.strip(), parameters)
    else:
        examples = ", ".join(_EXAMPLES.values())
        raise FileNotFoundError(f"{spec}: no such kernel file, nor a named kernel ({examples})")
    return _normalised(values.astype(np.float64), spec)


def _from_image(path: Path) -> Array:
    with open_image(path) as image:
        layout, length = image.stacks[0]  # A FITS file may go on with other samplings of it.
        if length > 1 or (image.frame_count > 1 and identify(path) is not FITS):
            raise ValueError(f"{path}: a kernel must be one frame, not {image.frame_count}")
        if layout.pixels > _MAX_SIDE**2:
            raise ValueError(
                f"{path}: a kernel may have {_MAX_SIDE} x {_MAX_SIDE} pixels, "
                f"and this has {layout.width} x {layout.height}"
            )
        frame = next(image.frames())
    if not np.array_equal(frame.min(axis=2), frame.max(axis=2), equal_nan=True):
        raise ValueError(f"{path}: the kernel's colour channels differ; save it as grey")
    return frame[..., 0]


def _from_text(path: Path) -> Array:
    text = read_text(path)
    try:
        return np.array(parse_table(text))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_name(name: str, parameters: str) -> Array:
    example = _EXAMPLES[name]
    try:
        numbers = [float(word) for word in parameters.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(example.split(",")) or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{name}:{parameters} is not a valid kernel; write it like {example}")
    largest = _MAX_SIDE // _WIDTHS[name]
    if not 0 < numbers[0] <= largest:
        raise ValueError(
            f"{name}:{parameters}: the size must be above 0 and at most {largest}, "
            f"which makes a kernel of about {_MAX_SIDE} pixels a side"
        )

    from torch_blindinpaint.ops import kernels  # Loads torch, which no kernel file needs.

    return np.asarray(getattr(kernels, name)(*numbers))


def _normalised(kernel: NDArray[np.float64], spec: str) -> NDArray[np.float64]:
    if not np.isfinite(kernel).all():
        raise ValueError(f"{spec}: the kernel holds NaN or infinite values")
    if not kernel.any():
        raise ValueError(f"{spec}: the kernel is all zero")
    total = float(kernel.sum())
    if total <= 1e-6 * np.abs(kernel).sum():
        raise ValueError(f"{spec}: the kernel sums to {total:.3g}, but a blur has a positive sum")
    return kernel / total
