"""`blindinpaint demo`: damage a photograph in four ways, and restore it."""

from pathlib import Path

import numpy as np
import torch
from skimage.metrics import peak_signal_noise_ratio
from torch import Tensor

from torch_blindinpaint import noise
from torch_blindinpaint.cli.outputs import is_own_work
from torch_blindinpaint.cli.picture import labelled_grid, save_signed
from torch_blindinpaint.cli.streaming import Frame, restore_frames
from torch_blindinpaint.io import atomic_write
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.samples import as_8_bit_frame, sample_photograph

_PORTRAIT = np.s_[:, 12:236, 112:336]


def demo(output: Path, *, overwrite: bool) -> None:
    """Print the PSNR before and after, and write the picture."""
    if output.suffix.lower() != ".png":
        raise ValueError(f"{output}: the demo writes a PNG file; give a name that ends in .png")
    with atomic_write(output, overwrite=overwrite or is_own_work(output)) as temporary:
        portrait = torch.from_numpy(sample_photograph("astronaut", channels=3)[_PORTRAIT])
        before, after = {}, {}
        for name, (sound, damaged, method) in _damaged_copies(portrait).items():
            clean, frame = as_8_bit_frame(sound), as_8_bit_frame(damaged)
            (restored,) = restore_frames([Frame(frame)], Options(method))
            old, new = (peak_signal_noise_ratio(clean, x) for x in (frame, restored.image))
            print(f"{name + ':':22}{old:4.1f} dB before, {new:.1f} dB after", flush=True)
            before[f"{name}: {old:.1f} dB"] = frame
            after[f"{name}, after: {new:.1f} dB"] = restored.image

        save_signed(labelled_grid([before, after]), temporary)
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
