"""Read an image file frame by frame, and write the restored frames back in its likeness."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

from torch_blindinpaint.atomic import atomic_write
from torch_blindinpaint.io.conversion import Conversion, check_fit, turns_over
from torch_blindinpaint.io.formats.exif import exif_with_orientation, orientation_in
from torch_blindinpaint.io.formats.registry import (
    FITS,
    TIFF,
    Format,
    format_for_name,
    format_of_content,
    has_image_suffix,
)
from torch_blindinpaint.io.formats.source import (
    Array,
    Layout,
    Metadata,
    Series,
    each_layout,
    listing,
)
from torch_blindinpaint.io.formats.stream import Stream, gzipped

MAX_PIXELS = 500_000_000
"""The most pixels in a frame that is opened, unless the caller raises the limit."""
#: A blank page in fax coding, which is as dense as real files get, has 40,000 pixels to a byte.
_MOST_PIXELS_PER_BYTE = 100_000
_UPSIDE_DOWN = 4  # As an EXIF orientation.


class ImageFile:
    """An open image: one `[H, W, C]` frame, or a stack of them. Get one from `open_image`.

    Errors that a bad file causes are `ValueError` or `OSError`, on one line that names the file.

    Attributes:
        stacks: The layout and length of each run of frames that belong together.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     write_frames(f"{folder}/in.png", [np.zeros((4, 6, 3), np.uint8)])
        ...     with open_image(f"{folder}/in.png") as image:
        ...         notes = image.save(f"{folder}/out.tif", (255 - x for x in image.frames()))
    """

    def __init__(
        self,
        path: Path,
        *,
        max_pixels: int,
        allow_1_bit: bool = False,
        datasets: Sequence[str] = (),
        alpha: bool = True,
    ) -> None:
        self.path = path
        with ExitStack() as on_failure:
            file = on_failure.enter_context(Stream(path))
            with _blaming(path), file.metered():
                self._format = format_of_content(file)
                self._source = self._format.load()(file, max_pixels, datasets)
                on_failure.callback(self._source.close)
                self._source.inspect()
                self.stacks = [
                    Series(layout if alpha else layout._replace(alpha=()), length)
                    for layout, length in self._source.stacks
                ]
                self._check_stacks(allow_1_bit)
            on_failure.pop_all()

    def _check_stacks(self, allow_1_bit: bool) -> None:
        size = self._source.file.size
        if not self.stacks or any(min(*x.shape, len(x.bands), n) < 1 for x, n in self.stacks):
            raise ValueError("the file holds no pixels")
        for layout, _ in self.stacks:
            self._source.admit(layout)
            if layout.dtype.kind == "b" and not allow_1_bit:
                raise ValueError("1-bit images are not supported here; convert to 8-bit grey first")
            if layout.dtype.kind not in "buif":
                raise ValueError(f"pixels of type {layout.dtype} are not supported")
        if self.frame_count > size:
            raise ValueError(f"the file declares {self.frame_count:,} frames in {size:,} bytes")
        pixels = sum(layout.pixels * length for layout, length in self.stacks)
        if pixels > max(self._source.max_pixels, _MOST_PIXELS_PER_BYTE * size):
            raise ValueError(
                f"the file declares {pixels:,} pixels in {size:,} bytes; "
                f"if that is true, pass --max-pixels {pixels}"
            )

    def __enter__(self) -> ImageFile:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file."""
        self._source.close()

    @property
    def frame_count(self) -> int:
        """The number of pages or planes."""
        return sum(stack.length for stack in self.stacks)

    @property
    def orientation(self) -> int | None:
        """How viewers turn the frames, in EXIF's numbers. Frames come as stored, not turned."""
        return self._tagged_orientation or (_UPSIDE_DOWN if self._source.is_bottom_up else None)

    @cached_property
    def _tagged_orientation(self) -> int | None:
        with _blaming(self.path):
            return orientation_in(self._source.metadata().exif)

    def frames(self) -> Iterator[Array]:
        """Yield each frame as a native-endian ``[H, W, C]`` array of all channels but alpha."""
        for index, layout in enumerate(each_layout(self.stacks)):
            yield _without_alpha(self.plane(index), layout)

    def frames_with_gaps(self) -> Iterator[tuple[Array, Array | None]]:
        """Yield each frame, and a mask of its shape where the file says it has no data, if any.

        Transparent pixels count, unless all are: then the alpha channel is not in use.
        """
        for index, layout in enumerate(each_layout(self.stacks)):
            plane = self.plane(index)
            frame = _without_alpha(plane, layout)
            with _blaming(self.path):
                marks = [self._source.gaps(index, plane)]
            marks += [plane[..., [k]] == 0 for k in layout.alpha[:1] if plane[..., k].any()]
            if layout.no_data is not None:
                marks.append(pixels_of_value(frame, layout.no_data))
            yield frame, union(marks, frame.shape)

    def plane(self, index: int) -> Array:
        """Read one frame with its alpha."""
        layout = self.stacks[self._source.locate(index)[0]].layout
        with _blaming(self.path):
            return self._source.read(index).reshape(layout.shape)

    def save(
        self,
        destination: str | os.PathLike[str],
        frames: Iterable[Array],
        *,
        overwrite: bool = False,
    ) -> list[str]:
        """Write `frames` atomically, with this file's depth, pages, alpha and metadata.

        `frames` must match `frames()` in number, shape and dtype, and is consumed lazily. The
        suffix of `destination` picks the format. An existing file, or a format that would lose
        depth, pages or alpha, is refused before the first frame is asked for. If the result
        replaces this file, this file is closed first, as Windows demands.

        Returns:
            Notes on whatever was dropped, changed in form, or copied without being offered as
            frames.
        """
        path, source = Path(destination), self._source
        target = self._format_for(path)
        conversion = None
        if target is not self._format:
            stacks = self.stacks if target.bands else source.stacks
            check_fit(path, target, stacks, source.peculiarity)
            with _blaming(self.path):
                conversion = Conversion(source, self._format, target, stacks)
        planes = self._planes(_counted(frames, self.frame_count))
        with _writing(path, overwrite) as temporary:
            if conversion:
                conversion.write(temporary, planes)
            else:
                source.rewrite(temporary, planes, path.name)
            next(planes, None)  # Lets the count be checked, and the caller's generator finish.
            if path.exists() and self.path.exists() and path.samefile(self.path):
                self.close()
        dropped = source.dropped + (conversion.dropped if conversion else [])
        remarks = list((conversion or source).remarks)
        if path.suffix.lower() == ".fz" != self.path.suffix.lower():
            remarks.append("tile compression is kept but never added; run fpack for that")
        return ([f"dropped {listing(dropped)}"] if dropped else []) + list(dict.fromkeys(remarks))

    def save_masks(
        self, path: Path, masks: Iterable[Array], *, like: Path, overwrite: bool = False
    ) -> None:
        """Write a uint8 array for each frame, so that it lies over the result saved as `like`."""
        stacks = []
        for layout, length in self.stacks:
            bands = len(layout.bands)
            plain = Layout(layout.height, layout.width, bands, np.dtype("uint8"), bands == 3)
            stacks.append(Series(plain, length))
        if (target := format_for_name(path)) is not FITS or self._format is not FITS:
            check_fit(path, target, stacks)
        planes = _counted(masks, self.frame_count)
        if turns_over(self._source, self._format, self._format_for(like)):
            planes = (plane[::-1] for plane in planes)
        exif = exif_with_orientation(self._tagged_orientation)
        metadata = Metadata(stacks, exif=exif, shape=self._source.metadata().shape)
        with _writing(path, overwrite) as temporary:
            target.load().write(temporary, planes, metadata)

    def _format_for(self, path: Path) -> Format:
        keeps_odd_suffix = path.suffix == self.path.suffix and not has_image_suffix(path)
        return self._format if keeps_odd_suffix else format_for_name(path)

    def _planes(self, frames: Iterator[Array]) -> Iterator[Array]:
        """Give each frame its alpha back. Reading it again spares keeping it."""
        for index, frame in enumerate(frames):
            layout = self.stacks[self._source.locate(index)[0]].layout
            shape = (layout.height, layout.width, len(layout.bands))
            if frame.shape != shape or frame.dtype != layout.dtype:
                raise ValueError(
                    f"frame {index} is {frame.dtype} {frame.shape}, "
                    f"but {self.path} needs {layout.dtype} {shape}"
                )
            if layout.white:
                frame = np.minimum(frame, layout.white)
            if layout.alpha:
                plane = self.plane(index)
                plane[..., layout.bands] = frame
                yield plane
            else:
                yield frame


def open_image(
    path: str | os.PathLike[str],
    *,
    max_pixels: int = MAX_PIXELS,
    dataset: str | Sequence[str] | None = None,
    alpha: bool = True,
) -> ImageFile:
    """Open an image without decoding it, and refuse frames of more than `max_pixels`.

    Args:
        path: The file. The frames of a 1-bit image are boolean.
        max_pixels: The largest frame to accept.
        dataset: The path of the dataset to read in an HDF5 file, or several paths.
        alpha: If false, alpha channels count as image data.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/stack.npy", np.zeros((2, 5, 7)))
        ...     with open_image(f"{folder}/stack.npy") as image:
        ...         dropped = image.save(f"{folder}/new.npy", (x + 1 for x in image.frames()))
        ...         [frame.shape for frame in image.frames()], dropped
        ([(5, 7, 1), (5, 7, 1)], [])
    """
    datasets = [dataset] if isinstance(dataset, str) else dataset or ()
    return ImageFile(
        Path(path), max_pixels=max_pixels, allow_1_bit=True, datasets=datasets, alpha=alpha
    )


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
        >>> with TemporaryDirectory() as folder:
        ...     write_frames(f"{folder}/new.tif", np.zeros((3, 4, 6, 1), np.uint16), frame_count=3)
    """
    if frame_count < 1:
        raise ValueError(f"frame_count must be at least 1, not {frame_count}")
    path = Path(path)
    target = format_for_name(path)
    planes = _counted(frames, frame_count)
    with _writing(path, overwrite) as temporary:
        first = next(planes)
        if first.ndim != 3 or not 1 <= first.shape[2] <= 4:
            raise ValueError(f"frames must be [H, W, C] with C from 1 to 4, not {first.shape}")
        height, width, samples = first.shape
        stacks = [Series(Layout.from_samples(height, width, samples, first.dtype), frame_count)]
        check_fit(path, target, stacks)
        rest = planes if target is TIFF else _all_like(first, planes)
        metadata = Metadata(stacks, exif=exif_with_orientation(orientation))
        target.load().write(temporary, itertools.chain([first], rest), metadata)
        next(planes, None)


def pixels_of_value(frame: Array, value: float) -> Array:
    """Mark the pixels that have a value, which may be NaN."""
    return np.asarray(np.isnan(frame) if value != value else frame == value)


def union(masks: Iterable[Array | None], shape: tuple[int, ...]) -> Array | None:
    """Join masks into a read-only one of `shape`, unless they mark nothing."""
    marked = [mask for mask in masks if mask is not None and mask.any()]
    return np.broadcast_to(reduce(np.logical_or, marked), shape) if marked else None


def _without_alpha(plane: Array, layout: Layout) -> Array:
    return np.ascontiguousarray(plane[..., layout.bands] if layout.alpha else plane)


@contextmanager
def _writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """`atomic_write`, with gzip if the name asks for it."""
    with ExitStack() as stack:
        temporary = stack.enter_context(atomic_write(path, overwrite=overwrite))
        yield stack.enter_context(gzipped(temporary)) if path.suffix.lower() == ".gz" else temporary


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
