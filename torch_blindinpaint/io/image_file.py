"""Read an image file frame by frame, and write the restored frames back in its likeness."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.atomic import atomic_write

from .exif import exif_with_orientation, orientation_in
from .formats import Format, format_for_name, format_of_content
from .source import Array, Layout, Metadata

#: The largest frame that is opened unless the caller raises the limit.
MAX_PIXELS = 500_000_000


class ImageFile:
    """An open image: one frame, or a stack of them. Get one from `open_image`.

    Errors that a bad file causes are `ValueError` or `OSError`, on one line that names the file.
    """

    def __init__(self, path: Path, *, max_pixels: int, allow_1_bit: bool = False) -> None:
        self.path = path
        with ExitStack() as on_failure:
            self._file = on_failure.enter_context(path.open("rb"))
            with _blaming(path):
                self._format = format_of_content(self._file)
                self._source = self._format.load()(self._file)
                _check_layouts(self._source.layouts, max_pixels, allow_1_bit)
            on_failure.pop_all()

    def __enter__(self) -> ImageFile:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    @property
    def frame_count(self) -> int:
        """The number of pages or planes."""
        return len(self._source.layouts)

    @property
    def orientation(self) -> int | None:
        """The EXIF orientation, if there is one. Frames come as stored, not turned by it."""
        with _blaming(self.path):
            return orientation_in(self._source.metadata().exif)

    def frames(self) -> Iterator[Array]:
        """Yield each frame as a native-endian ``[H, W, C]`` array with C = 1 or 3, alpha aside."""
        for index, layout in enumerate(self._source.layouts):
            yield np.ascontiguousarray(self._read(index)[..., : layout.colours])

    def save(
        self,
        destination: str | os.PathLike[str],
        frames: Iterable[Array],
        *,
        overwrite: bool = False,
    ) -> None:
        """Write `frames` atomically, with this file's depth, pages, alpha and metadata.

        `frames` must match `frames()` in number, shape and dtype, and is consumed lazily. The
        suffix of `destination` picks the format. An existing file, or a format that would lose
        depth, pages or alpha, is refused before the first frame is asked for.
        """
        path = Path(destination)
        target = format_for_name(path)
        source = self._source
        converting = target is not self._format
        _check_fit(path, target, source.layouts, source.peculiarity if converting else None)
        planes = self._planes(_counted(frames, self.frame_count))
        with atomic_write(path, overwrite=overwrite) as temporary:
            if converting:
                with _blaming(self.path):
                    metadata = source.metadata()
                target.load().write(temporary, planes, source.layouts, metadata)
            else:
                source.rewrite(temporary, planes)
            next(planes, None)  # Lets the count be checked, and the caller's generator finish.

    def _read(self, index: int) -> Array:
        layout = self._source.layouts[index]
        with _blaming(self.path):
            return self._source.read(index).reshape(layout.shape)

    def _planes(self, frames: Iterator[Array]) -> Iterator[Array]:
        """Give each frame its extra samples back. Reading them again spares keeping them."""
        for index, frame in enumerate(frames):
            layout = self._source.layouts[index]
            shape = (layout.height, layout.width, layout.colours)
            if frame.shape != shape or frame.dtype != layout.dtype:
                raise ValueError(
                    f"frame {index} is {frame.dtype} {frame.shape}, "
                    f"but {self.path} needs {layout.dtype} {shape}"
                )
            if layout.extras:
                plane = self._read(index)
                plane[..., : layout.colours] = frame
                yield plane
            else:
                yield frame


def open_image(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> ImageFile:
    """Open an image without decoding it, and refuse frames of more than `max_pixels`.

    Example::

        with open_image("stack.tif") as image:
            image.save("clean.tif", (restore(frame) for frame in image.frames()))
    """
    return ImageFile(Path(path), max_pixels=max_pixels)


def read_single_frame(path: Path, role: str, max_pixels: int = MAX_PIXELS) -> Array:
    """Read a one-frame image, 1-bit included, that serves as a `role` such as "mask"."""
    with ImageFile(path, max_pixels=max_pixels, allow_1_bit=True) as image:
        if image.frame_count != 1:
            raise ValueError(f"{path}: a {role} must be one frame, not {image.frame_count}")
        return next(image.frames())


def read_mask(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> NDArray[np.bool_]:
    """Read a one-frame image as a boolean ``[H, W, C]`` array that is true where it is not zero."""
    return read_single_frame(Path(path), "mask", max_pixels).astype(np.bool_)


def write_frames(
    path: str | os.PathLike[str],
    frames: Iterable[Array],
    *,
    frame_count: int = 1,
    orientation: int | None = None,
    overwrite: bool = False,
) -> None:
    """Stream `frame_count` arrays ``[H, W, C]`` into a new file, atomically."""
    if frame_count < 1:
        raise ValueError(f"frame_count must be at least 1, not {frame_count}")
    path = Path(path)
    target = format_for_name(path)
    planes = _counted(frames, frame_count)
    with atomic_write(path, overwrite=overwrite) as temporary:
        first = next(planes)
        if first.ndim != 3 or not 1 <= first.shape[2] <= 4:
            raise ValueError(f"frames must be [H, W, C] with C from 1 to 4, not {first.shape}")
        height, width, samples = first.shape
        layouts = [Layout.from_samples(height, width, samples, first.dtype)] * frame_count
        _check_fit(path, target, layouts)
        rest = planes if target.mixed_pages else _all_like(first, planes)
        metadata = Metadata(exif=exif_with_orientation(orientation))
        target.load().write(temporary, itertools.chain([first], rest), layouts, metadata)
        next(planes, None)


def _counted(frames: Iterable[Array], count: int) -> Iterator[Array]:
    """Pass on exactly `count` frames."""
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


def _check_layouts(layouts: Sequence[Layout], max_pixels: int, allow_1_bit: bool) -> None:
    if not layouts or any(min(layout.shape) < 1 for layout in layouts):
        raise ValueError("the file holds no pixels")
    for layout in layouts:
        # Samples beyond RGBA count as more pixels, or a header could claim any amount of memory.
        pixels = layout.height * layout.width * max(layout.samples, 4) // 4
        if pixels > max_pixels:
            raise ValueError(
                f"a {layout.width} x {layout.height} frame is over the limit of "
                f"{max_pixels:,} pixels; raise it with --max-pixels {pixels}"
            )
        if layout.dtype.kind == "b" and not allow_1_bit:
            raise ValueError("1-bit images are not supported; convert to 8-bit grey first")
        if layout.dtype.kind not in "buif":
            raise ValueError(f"pixels of type {layout.dtype} are not supported")


def _check_fit(
    path: Path, target: Format, layouts: Sequence[Layout], peculiarity: str | None = None
) -> None:
    if loss := target.shortcoming(layouts) or peculiarity:
        raise ValueError(f"{path}: {target.name} cannot hold {loss}; write a .tif file instead")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises into one line that names the file."""
    try:
        yield
    except MemoryError:
        raise OSError(f"{path}: not enough memory to read it") from None
    except Exception as error:  # Damaged data surfaces as anything from KeyError to SyntaxError.
        reason = " ".join(str(error).split()) or type(error).__name__
        if not isinstance(error, ValueError | OSError | ImportError):
            reason = f"the file is damaged ({reason})"
        kind = OSError if isinstance(error, OSError) else ValueError
        raise kind(f"{path}: {reason}") from error
