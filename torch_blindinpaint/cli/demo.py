"""`blindinpaint demo`: damage a photograph, and restore it with nothing told."""

import hashlib
from pathlib import Path

import numpy as np
import torch
from PIL import Image, PngImagePlugin
from skimage.metrics import peak_signal_noise_ratio

from torch_blindinpaint.cli.picture import labelled_grid
from torch_blindinpaint.cli.report import describe
from torch_blindinpaint.io import atomic_write
from torch_blindinpaint.noise import corrupt
from torch_blindinpaint.pipeline.frames import restore_frames
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.samples import as_8_bit_frame, sample_photograph

_FRACTION, _SIGMA = 0.4, 5
_PORTRAIT = np.s_[:, 12:236, 112:336]
#: The PNG text entry by which the demo knows its own picture, if nobody has edited it.
_SIGNATURE = "blindinpaint demo"


def demo(output: Path, *, overwrite: bool) -> None:
    """Print the PSNR before and after, and write the picture."""
    if output.suffix.lower() != ".png":
        raise ValueError(f"{output}: the demo writes a PNG file; give a name that ends in .png")
    with atomic_write(output, overwrite=overwrite or _is_own_picture(output)) as temporary:
        photograph = torch.from_numpy(sample_photograph("astronaut", channels=3)[_PORTRAIT])
        seeded = torch.Generator().manual_seed(0)
        clean = as_8_bit_frame(photograph)
        damaged = as_8_bit_frame(
            corrupt(photograph, "random", _FRACTION, _SIGMA / 255, generator=seeded)
        )
        print(f"Added:  {_FRACTION:.0%} random impulses, sigma {_SIGMA}", flush=True)

        (outcome,) = restore_frames([damaged], Options())
        before, after = (peak_signal_noise_ratio(clean, x) for x in (damaged, outcome.image))
        print(f"Found:  {describe([outcome.report])}")
        print(f"PSNR:   {before:.1f} dB before, {after:.1f} dB after")

        panels = {
            f"Damaged: {before:.1f} dB": damaged,
            f"Restored: {after:.1f} dB": outcome.image,
            "Outliers found, by channel": outcome.outliers * np.uint8(255),
        }
        picture, text = labelled_grid([panels]), PngImagePlugin.PngInfo()
        text.add_text(_SIGNATURE, _digest(picture))
        picture.save(temporary, "PNG", pnginfo=text, optimize=True)
    print(f"Wrote:  {output}")


def _digest(picture: Image.Image) -> str:
    return hashlib.sha256(picture.tobytes()).hexdigest()


def _is_own_picture(path: Path) -> bool:
    try:
        with Image.open(path, formats=["PNG"]) as picture:
            return _SIGNATURE in picture.info and picture.info[_SIGNATURE] == _digest(picture)
    except (OSError, Image.DecompressionBombError):
        return False
