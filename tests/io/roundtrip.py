"""Take a file through `open_image` and `save`, changing its frames in a known way."""

import numpy as np

from torch_blindinpaint.io import open_image


def counts(shape, dtype=np.uint16, top=100):
    return np.random.default_rng(0).integers(0, top, shape).astype(dtype)


def mirrored(source, destination, **options):
    """Save every frame mirrored left to right, and return the notes as one text."""
    with open_image(source, **options) as image:
        return "\n".join(image.save(destination, (frame[:, ::-1] for frame in image.frames())))


def layouts(path, **options):
    with open_image(path, **options) as image:
        return [layout for layout, _ in image.stacks]


def frames(path, **options):
    with open_image(path, **options) as image:
        return np.array(list(image.frames()))


def gaps(path, **options):
    """For each frame, where the file says that its first channel has no data."""
    with open_image(path, **options) as image:
        pairs = image.frames_with_gaps()
        return [np.zeros(x.shape[:2], bool) if at is None else at[..., 0] for x, at in pairs]
