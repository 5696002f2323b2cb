"""Small damaged pictures for the command line's tests."""

import shlex

import numpy as np
from PIL import Image

from torch_blindinpaint.cli import main
from torch_blindinpaint.samples import sample_photograph

_CAMERA = sample_photograph("camera")[0]


def scene(channels=1, seed=0, side=48):
    """A clean crop and a copy with 10% salt and pepper, as uint8 `[H, W]` or `[H, W, 3]`."""
    planes = [_CAMERA[60 + 9 * c :, 200 + seed :][:side, : side + 8] for c in range(channels)]
    clean = (30 + 200 * np.dstack(planes).squeeze()).astype(np.uint8)
    draw = np.random.default_rng(seed).random(clean.shape)
    return clean, np.where(draw < 0.1, np.uint8(255) * (draw < 0.05), clean)


def damaged_file(path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(scene(**options)[1]).save(path)
    return path


def read(path):
    with Image.open(path) as image:
        return np.array(image)


def restore(arguments):
    """Run `restore` by the TV method, and return the exit status."""
    return main(["restore", "--method", "tv", *shlex.split(arguments)])


def assert_restored(result, clean, noisy):
    """The type is kept, and at least 10 dB are gained."""
    assert (result.shape, result.dtype.name) == (noisy.shape, noisy.dtype.name)
    before, after = (np.mean((image.astype(float) - clean) ** 2) for image in (noisy, result))
    assert after < before / 10


def contents(folder):
    """Every file below `folder`, hidden ones included."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
