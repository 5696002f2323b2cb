"""Read an image file frame by frame, and write the restored frames back in its likeness."""

from __future__ import annotations

import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

from torch_blindinpaint.atomic import check_free
from torch_blindinpaint.axes import looks_like_alpha
from torch_blindinpaint.io.conversion import Conversion, check_fit, turns_over
from torch_blindinpaint.io.formats.exif import exif_with_orientation, orientation_in
from torch_blindinpaint.io.formats.registry import (
    FITS,
    PNG,
    Format,
    format_for_name,
    format_of_content,
    split_name,
)
from torch_blindinpaint.io.formats.source import Array, Layout, Metadata, Series, listing
from torch_blindinpaint.io.formats.stream import Stream
from torch_blindinpaint.io.signatures import digest_of, signature_for
from torch_blindinpaint.io.writing import counted, has_gzip_suffix, writing

MAX_PIXELS = 500_000_000
"""The most pixels in a frame that is opened, unless the caller raises the limit."""
#: The densest real files, blank pages in fax coding, hold 40,000 pixels in each byte.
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
        ...     np.save(f"{folder}/in.npy", np.zeros((4, 6, 3), np.uint8))
        ...     with open_image(f"{folder}/in.npy") as image:
        ...         notes = image.save(f"{folder}/out.tif", (255 - x for x in image.frames()))
    """

    def __init__(
        self,
        path: Path,
        *,
        max_pixels: int,
        datasets: Sequence[str] = (),
        alpha: bool = True,
    ) -> None:
        self.path = path
        #: A digest of each frame that was handed out, by which `save` knows an unchanged one.
        self._digests: dict[int, str] = {}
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
                self._check_stacks()
            on_failure.pop_all()

    def _check_stacks(self) -> None:
        size = self._source.file.size
        if not self.stacks or any(min(*x.shape, len(x.bands), n) < 1 for x, n in self.stacks):
            raise ValueError("the file holds no pixels")
        for layout, _ in self.stacks:
            self._source.admit(layout)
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
        for index in range(self.frame_count):
            yield self._frame_of(self.plane(index), index)

    def frames_with_gaps(
        self, indices: Iterable[int] | None = None
    ) -> Iterator[tuple[Array, Array | None]]:
        """Yield each frame, or those at `indices`, with a mask of the pixels that hold no data.

        The mask has the frame's shape, or is `None` if the file marks no such pixels. Fully
        transparent pixels count, unless the alpha channel is all zero or is plainly data.
        """
        for index in range(self.frame_count) if indices is None else indices:
            plane, layout = self.plane(index), self.layout(index)
            frame = self._frame_of(plane, index)
            with _blaming(self.path):
                marks = [self._source.gaps(index, plane)]
            if layout.alpha:
                alpha = plane[..., layout.alpha[0]]
                if alpha.any() and looks_like_alpha(alpha):
                    marks.append(alpha[..., None] == 0)
            if layout.no_data is not None:
                marks.append(pixels_of_value(frame, layout.no_data))
            yield frame, union(marks, frame.shape)

    def plane(self, index: int) -> Array:
        """Read one frame with its alpha."""
        with _blaming(self.path):
            return self._source.read(index).reshape(self.layout(index).shape)

    def layout(self, index: int) -> Layout:
        """Return the size and type of one frame."""
        return self.stacks[self._source.locate(index)[0]].layout

    def _frame_of(self, plane: Array, index: int) -> Array:
        layout = self.layout(index)
        frame = np.ascontiguousarray(plane[..., layout.bands] if layout.alpha else plane)
        self._digests[index] = digest_of([frame])
        return frame

    def save(
        self,
        destination: str | os.PathLike[str],
        frames: Iterable[Array],
        *,
        overwrite: bool = False,
    ) -> list[str]:
        """Write `frames` atomically, with this file's depth, pages, alpha and metadata.

        `frames` must match `frames()` in number, shape and dtype, and is consumed lazily. Another
        suffix than this file's picks another format. An existing file, or a format that would lose
        depth, pages or alpha, is refused before the first frame is asked for. If no pixel differs
        and the format is the same, the file is copied.

        If `destination` is this file, it is closed and replaced; of a symbolic link, the target
        is. That is refused if a part of the file would be lost. If no pixel differs, the file is
        not touched.

        Returns:
            Notes on whatever was dropped, changed in form, or copied without being offered as
            frames.
        """
        path = Path(destination)
        check_free(path, overwrite=overwrite)
        planes = counted(frames, self.frame_count)
        if (target := self._format_for(path)) is self._format:
            dropped, remarks = self._save_in_own_format(path, planes, overwrite)
        else:
            dropped, remarks = self._convert(path, target, planes, overwrite)
        if path.suffix.lower() == ".fz" != self.path.suffix.lower():
            remarks = [*remarks, "tile compression is kept but never added; run fpack for that"]
        return ([f"dropped {listing(dropped)}"] if dropped else []) + list(dict.fromkeys(remarks))

    def _save_in_own_format(
        self, path: Path, frames: Iterator[Array], overwrite: bool
    ) -> tuple[list[str], list[str]]:
        """Write nothing until a frame has changed. Return the dropped parts, and the remarks."""
        source, in_place = self._source, is_in_place(self.path, path)
        changed = next(((k, x) for k, x in enumerate(frames) if not self._is_original(k, x)), None)
        if changed is None:
            if not in_place:
                self._copy(path, overwrite)
            return [], source.remarks
        if in_place and source.dropped:
            raise ValueError(
                f"{self.path}: replacing it would lose {listing(source.dropped)}; "
                "write the result under another name"
            )
        first, rest = changed[0], itertools.chain(changed[1:], frames)
        planes = itertools.chain(map(self.plane, range(first)), self._planes(rest, first))
        real_path, gzip = path.resolve() if in_place else path, has_gzip_suffix(path)
        with writing(real_path, overwrite, self.path, gzip=gzip) as temporary:
            source.rewrite(temporary, planes, real_path.name)
            next(planes, None)  # Lets the count be checked, and the caller's generator finish.
            if in_place:
                self.close()  # Windows cannot replace an open file.
        return source.dropped, source.remarks

    def _is_original(self, index: int, frame: Array) -> bool:
        self._check_frame(index, frame)
        if index not in self._digests:
            self._frame_of(self.plane(index), index)
        return digest_of([frame]) == self._digests[index]

    def _copy(self, path: Path, overwrite: bool) -> None:
        """Copy the file with its times, and add or remove gzip if the new name asks for that."""
        stays_packed = self._source.file.is_gzipped and has_gzip_suffix(path)
        gzip = has_gzip_suffix(path) and not stays_packed
        with writing(path, overwrite, self.path, gzip=gzip) as temporary:
            if stays_packed:
                shutil.copyfile(self.path, temporary)
            else:
                self._source.copy(temporary, path.name)
        with suppress(OSError):
            original = self.path.stat()
            os.utime(path, ns=(original.st_atime_ns, original.st_mtime_ns))

    def _convert(
        self, path: Path, target: Format, frames: Iterator[Array], overwrite: bool
    ) -> tuple[list[str], list[str]]:
        """Write another format. Return the dropped parts, and the remarks."""
        source = self._source
        stacks = self.stacks if target.bands else source.stacks
        check_fit(path, target, stacks, source.peculiarity)
        with _blaming(self.path):
            conversion = Conversion(source, self._format, target, stacks)
        planes = self._planes(frames)
        with writing(path, overwrite, self.path) as temporary:
            conversion.write(temporary, planes)
            next(planes, None)
        return source.dropped + conversion.dropped, conversion.remarks

    def save_masks(
        self,
        path: Path,
        masks: Callable[[], Iterable[Array]],
        *,
        like: Path,
        overwrite: bool = False,
    ) -> None:
        """Write a signed file of masks that lie over the result saved as `like`.

        `masks` is called twice, and each time gives a uint8 array for each frame.
        """
        stacks, target = [], format_for_name(path)
        # PNG would show the last of two or four channels as alpha.
        is_merged = target is PNG and len(self.stacks[0].layout.bands) in (2, 4)
        for layout, length in self.stacks:
            bands = 1 if is_merged else len(layout.bands)
            plain = Layout(layout.height, layout.width, bands, np.dtype("uint8"), bands == 3)
            stacks.append(Series(plain, length))
        if target is not FITS or self._format is not FITS:
            check_fit(path, target, stacks)
        step = -1 if turns_over(self._source, self._format, self._format_for(like)) else 1

        def planes() -> Iterator[Array]:
            for mask in counted(masks(), self.frame_count):
                yield mask[::step].max(2, keepdims=True) if is_merged else mask[::step]

        metadata = Metadata(
            stacks,
            exif=exif_with_orientation(self._tagged_orientation),
            shape=self._source.metadata().shape,
            signature=signature_for(planes()),
        )
        with writing(path, overwrite, self.path) as temporary:
            target.load().write(temporary, planes(), metadata)

    def _format_for(self, path: Path) -> Format:
        """With this file's suffix, keep its format, even if that suffix is unusual or wrong."""
        is_same = split_name(path)[1].lower() == split_name(self.path)[1].lower()
        return self._format if is_same else format_for_name(path)

    def _check_frame(self, index: int, frame: Array) -> None:
        layout = self.layout(index)
        shape = (layout.height, layout.width, len(layout.bands))
        if frame.shape != shape or frame.dtype != layout.dtype:
            raise ValueError(
                f"frame {index} is {frame.dtype} {frame.shape}, "
                f"but {self.path} needs {layout.dtype} {shape}"
            )

    def _planes(self, frames: Iterator[Array], first: int = 0) -> Iterator[Array]:
        """Give each frame its alpha back, which is read again so that it need not be held."""
        for index, frame in enumerate(frames, first):
            self._check_frame(index, frame)
            layout = self.layout(index)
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
    return ImageFile(Path(path), max_pixels=max_pixels, datasets=datasets, alpha=alpha)


def is_in_place(source: Path, destination: Path) -> bool:
    """Tell whether `destination` is `source` itself, or the file that `source` links to."""
    with suppress(OSError):
        entry = destination.lstat()
        return any(os.path.samestat(entry, other) for other in (source.lstat(), source.stat()))
    return False


def pixels_of_value(frame: Array, value: float) -> Array:
    """Mark the pixels that have a value, which may be NaN."""
    return np.asarray(np.isnan(frame) if value != value else frame == value)


def union(masks: Iterable[Array | None], shape: tuple[int, ...]) -> Array | None:
    """Join masks into a read-only one of `shape`, unless they mark nothing."""
    marked = [mask for mask in masks if mask is not None and mask.any()]
    return np.broadcast_to(reduce(np.logical_or, marked), shape) if marked else None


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
