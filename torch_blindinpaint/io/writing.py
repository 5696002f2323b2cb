"""Write frames into a new file."""

import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from torch_blindinpaint.atomic import atomic_write
from torch_blindinpaint.io.conversion import check_fit
from torch_blindinpaint.io.formats.exif import exif_with_orientation
from torch_blindinpaint.io.formats.registry import TIFF, format_for_name
from torch_blindinpaint.io.formats.source import Array, Layout, Metadata, Series
from torch_blindinpaint.io.formats.stream import gzipped


def write_frames(
    path: str | os.PathLike[str],
    frames: Iterable[Array],
    *,
    frame_count: int = 1,
    orientation: int | None = None,
    overwrite: bool = False,
) -> None:
    """Stream `frame_count` arrays ``[H, W, C]`` into a new file, atomically.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> import numpy as np
        >>> with TemporaryDirectory() as folder:
        ...     write_frames(f"{folder}/new.tif", np.zeros((3, 4, 6, 1), np.uint16), frame_count=3)
    """
    if frame_count < 1:
        raise ValueError(f"frame_count must be at least 1, not {frame_count}")
    path = Path(path)
    target = format_for_name(path)
    planes = counted(frames, frame_count)
    with writing(path, overwrite) as temporary:
        first = next(planes)
        if first.ndim != 3 or not 1 <= first.shape[2] <= 4:
            raise ValueError(f"frames must be [H, W, C] with C from 1 to 4, not {first.shape}")
        height, width, samples = first.shape
        stacks = [Series(Layout.from_samples(height, width, samples, first.dtype), frame_count)]
        check_fit(path, target, stacks)
        rest = planes if target is TIFF else _all_like(first, planes)
        metadata = Metadata(stacks, exif=exif_with_orientation(orientation))
        target.load().write(temporary, itertools.chain([first], rest), metadata)
        next(planes, None)  # Checks that no frames are left.


@contextmanager
def writing(
    path: Path, overwrite: bool, made_from: Path | None = None, *, gzip: bool | None = None
) -> Iterator[Path]:
    """`atomic_write`, followed by gzip. By default that is for names that end in ``.gz``."""
    with ExitStack() as stack:
        whole = stack.enter_context(atomic_write(path, overwrite=overwrite, made_from=made_from))
        is_packed = has_gzip_suffix(path) if gzip is None else gzip
        yield stack.enter_context(gzipped(whole)) if is_packed else whole


def has_gzip_suffix(path: Path) -> bool:
    """Tell whether a name asks for gzip."""
    return path.suffix.lower() == ".gz"


def counted(frames: Iterable[Array], count: int) -> Iterator[Array]:
    """Yield the frames, and raise unless there are exactly `count` of them."""
    seen = 0
    for seen, frame in enumerate(frames, start=1):
        if seen > count:
            raise ValueError(f"expected {count} frames but got more")
        yield frame
    if seen < count:
        raise ValueError(f"expected {count} frames but got {seen}")


def _all_like(first: Array, frames: Iterator[Array]) -> Iterator[Array]:
    for frame in frames:
        if frame.shape != first.shape or frame.dtype != first.dtype:
            raise ValueError("frames of different sizes or types need a .tif file")
        yield frame
