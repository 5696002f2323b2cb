"""Draw frames side by side, with labels."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from torch_blindinpaint.io.formats.source import Array
from torch_blindinpaint.io.signatures import signature_for

_SMALLEST_SIDE, _LARGEST_SIDE = 256, 768
_DETAIL_ZOOM = 3
_GAP, _LABEL_HEIGHT, _FONT_SIZE = 8, 26, 15
#: The grey scale spans these percentiles of the restored frame. A margin is added at each end, so
#: that impulses stand out even from the darkest and the brightest parts.
_WINDOW, _MARGIN = (0.5, 99.5), 0.15


def comparison(before: Array, after: Array, outliers: Array, note: str = "") -> Image.Image:
    """Before, after and mask, from `[H, W, C]` frames of any type and size.

    A large frame is subsampled, not averaged, since averaging would hide the impulses. A second row
    then magnifies its centre.
    """
    frames = before, after, outliers
    height, width = before.shape[:2]
    step = math.ceil(max(height, width) / _LARGEST_SIDE)
    whole = [frame[::step, ::step] for frame in frames]
    rows = [_row(whole, math.ceil(_SMALLEST_SIDE / max(height, width)), note)]
    if step > 1:
        tall, wide = (math.ceil(side / _DETAIL_ZOOM) for side in whole[0].shape[:2])
        top, left = (height - tall) // 2, (width - wide) // 2
        centre = [frame[top : top + tall, left : left + wide] for frame in frames]
        rows.append(_row(centre, _DETAIL_ZOOM, f"centre at {_DETAIL_ZOOM}x"))
    return labelled_grid(rows)


def labelled_grid(rows: Sequence[dict[str, Array]]) -> Image.Image:
    """Lay out 8-bit `[H, W, C]` panels, each below its label."""
    panels = [panel for row in rows for panel in row.values()]
    font = ImageFont.load_default(_FONT_SIZE)
    longest_label = max(math.ceil(font.getlength(label)) for row in rows for label in row)
    pitch = max(longest_label, *(panel.shape[1] for panel in panels)) + _GAP
    line = max(len(panel) for panel in panels) + _LABEL_HEIGHT + _GAP
    picture = Image.new("RGB", (_GAP + pitch * len(rows[0]), line * len(rows)), "white")
    draw = ImageDraw.Draw(picture)
    for y, row in enumerate(rows):
        for x, (label, panel) in enumerate(row.items()):
            left, top = _GAP + x * pitch, y * line
            draw.text((left, top + 4), label, fill="black", font=font)
            pixels = Image.fromarray(panel if panel.shape[2] == 3 else panel[..., 0])
            picture.paste(pixels, (left, top + _LABEL_HEIGHT))
    return picture


def save_signed(picture: Image.Image, path: Path) -> None:
    """Write a PNG that a later run can recognise as this program's own work."""
    text = PngImagePlugin.PngInfo()
    text.add_text("Software", signature_for([np.asarray(picture)]))
    picture.save(path, "PNG", pnginfo=text)


def _row(frames: Sequence[Array], zoom: int, note: str) -> dict[str, Array]:
    before, after, outliers = (frame.repeat(zoom, 0).repeat(zoom, 1) for frame in frames)
    shown = ""
    if after.dtype != np.uint8:
        low, high = _window(after)
        before, after = _to_8_bit(before, low, high), _to_8_bit(after, low, high)
        shown = f", shown from {low:.5g} to {high:.5g}"
    return {
        f"Before, {note}" if note else "Before": before,
        f"After{shown}": after,
        "Outliers": outliers * np.uint8(255),
    }


def _window(frame: Array) -> tuple[float, float]:
    """Return the values to show as black and white. A constant frame is shown as mid-grey."""
    values = frame[np.isfinite(frame)].astype(np.float64)
    low, high = np.percentile(values, _WINDOW) if values.size else (0, 0)
    margin = _MARGIN * (high - low) or 1
    return low - margin, high + margin


def _to_8_bit(frame: Array, low: float, high: float) -> Array:
    """NaN is shown as white."""
    scaled = ((frame.astype(np.float64) - low) / (high - low)).clip(0, 1)
    return np.nan_to_num(255 * scaled, nan=255).round().astype(np.uint8)
