"""`blindinpaint demo`: damage a photograph in four ways, and restore it."""

import hashlib
from pathlib import Path

import numpy as np
import torch
from PIL import Image, PngImagePlugin
from skimage.metrics import peak_signal_noise_ratio
from torch import Tensor

from torch_blindinpaint import noise
from torch_blindinpaint.cli.picture import labelled_grid
from torch_blindinpaint.cli.streaming import restore_frames
from torch_blindinpaint.io import atomic_write
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.samples import as_8_bit_frame, sample_photograph

_PORTRAIT = np.s_[:, 12:236, 112:336]
#: The PNG text entry by which the demo knows its own picture, if nobody has edited it.
_SIGNATURE = "blindinpaint demo"


def demo(output: Path, *, overwrite: bool) -> None:
    """Print the PSNR before and after, and write the picture."""
    if output.suffix.lower() != ".png":
        raise ValueError(f"{output}: the demo writes a PNG file; give a name that ends in .png")
    with atomic_write(output, overwrite=overwrite or _is_own_picture(output)) as temporary:
        portrait = torch.from_numpy(sample_photograph("astronaut", channels=3)[_PORTRAIT])
        before, after = {}, {}
        for name, (sound, damaged, method) in _damaged_copies(portrait).items():
            clean, frame = as_8_bit_frame(sound), as_8_bit_frame(damaged)
            (outcome,) = restore_frames([frame], Options(method))
            old, new = (peak_signal_noise_ratio(clean, x) for x in (frame, outcome.image))
            print(f"{name + ':':22}{old:4.1f} dB before, {new:.1f} dB after", flush=True)
            before[f"{name}: {old:.1f} dB"] = frame
            after[f"{name}, after: {new:.1f} dB"] = outcome.image

        picture, text = labelled_grid([before, after]), PngImagePlugin.PngInfo()
        text.add_text(_SIGNATURE, _digest(picture))
        picture.save(temporary, "PNG", pnginfo=text, optimize=True)
    print(f"Wrote {output}")


def _damaged_copies(clean: Tensor) -> dict[str, tuple[Tensor, Tensor, str]]:
    """For each kind of damage: the picture without it, with it, and the method for it."""
    seeded = torch.Generator().manual_seed(0)

    def with_defects(**shares: float) -> Tensor:
        image = clean
        for kind, share in shares.items():
            image, _ = noise.defects(image, kind, share, generator=seeded)  # type: ignore[arg-type]
        return image

    # A scan is softer than its dust and has grain, and real marks are translucent.
    scan = noise.grain(noise.enlarged(clean[:, 24:184, 32:192], 1.4), 0.012, generator=seeded)
    dusty = scan.lerp(noise.scan_marks(scan, amount=3, generator=seeded)[0], 0.6)
    speckled, _ = noise.impulses(clean, "salt_pepper", 0.1, per_channel=False, generator=seeded)
    noisy = noise.corrupt(clean, "random", 0.4, 5 / 255, generator=seeded)
    lined = with_defects(scratches=0.015, dead_lines=0.02, dropouts=0.04)
    return {
        "Impulses and noise": (clean, noisy, "auto"),
        "Dust and hairs": (scan, dusty, "retouch"),
        "Lines and dropouts": (clean, lined, "auto"),
        "Specks in a JPEG": (clean, noise.jpeg(speckled, 85), "auto"),
    }


def _digest(picture: Image.Image) -> str:
    return hashlib.sha256(picture.tobytes()).hexdigest()


def _is_own_picture(path: Path) -> bool:
    try:
        with Image.open(path, formats=["PNG"]) as picture:
            return _SIGNATURE in picture.info and picture.info[_SIGNATURE] == _digest(picture)
    except (OSError, Image.DecompressionBombError):
        return False
