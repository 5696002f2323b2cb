"""Folders of images, read into memory for training."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from torch_blindinpaint.io import open_image
from torch_blindinpaint.io.formats.registry import has_image_suffix
from torch_blindinpaint.io.formats.source import Array
from torch_blindinpaint.noise.marks import Planes
from torch_blindinpaint.pipeline.arrays import Frames
from torch_blindinpaint.pipeline.survey import survey
from torch_blindinpaint.samples import with_channels


def read_folder(folder: Path, channels: int) -> list[Planes]:
    """Every frame of every image below `folder`, in order of name, scaled as `restore` scales."""
    frames = (frame for path in image_paths(folder) for frame in read_frames(path))
    return [with_channels(_scaled(frame, frame), channels) for frame in frames]


def read_pairs(folder: Path, damaged_folder: Path, channels: int) -> list[Planes]:
    """Each clean frame's channels, followed by those of the damaged file of the same name.

    The suffixes may differ. Both are scaled as `restore` would scale the damaged one.
    """
    cleans, damageds = _by_name(folder), _by_name(damaged_folder)
    if alone := sorted(cleans.keys() ^ damageds.keys()):
        path, other = cleans.get(alone[0]), damaged_folder if alone[0] in cleans else folder
        raise ValueError(f"{path or damageds[alone[0]]} has no partner of its name in {other}")
    pairs = []
    for name, path in cleans.items():
        clean, damaged = list(read_frames(path)), list(read_frames(damageds[name]))
        forms = [[f"{frame.shape} {frame.dtype}" for frame in file] for file in (clean, damaged)]
        if forms[0] != forms[1]:
            found = " and ".join(f"{len(form)} × {form[0]}" for form in forms)
            raise ValueError(
                f"{path} and {damageds[name]} must match in frames, size and bit depth; got {found}"
            )
        for both in zip(clean, damaged, strict=True):
            pairs.append(
                np.concatenate([with_channels(_scaled(x, both[1]), channels) for x in both])
            )
    return pairs


def image_paths(folder: Path) -> list[Path]:
    """The image files below `folder`, in order of name."""
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder}: no such folder of training images")
    paths = (path for path in folder.rglob("*") if not path.name.startswith("."))
    return sorted(path for path in paths if path.is_file() and has_image_suffix(path))


def read_frames(path: Path) -> Iterator[Array]:
    """The `[H, W, C]` frames of one file."""
    with open_image(path) as file:
        yield from file.frames()


def _by_name(folder: Path) -> dict[Path, Path]:
    paths: dict[Path, Path] = {}
    for path in image_paths(folder):
        if (other := paths.setdefault(path.relative_to(folder).with_suffix(""), path)) != path:
            raise ValueError(f"{other} and {path} have one name, so their partner is unclear")
    return paths


def _scaled(frame: Array, like: Array) -> Planes:
    if frame.dtype in (bool, np.uint8):
        return frame.astype(np.float32) / np.float32(1 if frame.dtype == bool else 255)
    stack, found = Frames(frame, -1, False).stack(), survey(Frames(like, -1, False).stack(), None)
    return ((stack.floats() - found.low) / found.span)[0].permute(1, 2, 0).float().numpy()
