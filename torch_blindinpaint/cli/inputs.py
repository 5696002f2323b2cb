"""Find the images among files, folders and globs, and name the result of each."""

import glob
import os
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from torch_blindinpaint.io.formats.foreign import VIDEO, has_video_suffix, refusal
from torch_blindinpaint.io.formats.registry import (
    SUFFIXES,
    format_for_name,
    has_image_suffix,
    identify,
    split_name,
)
from torch_blindinpaint.io.formats.source import listing
from torch_blindinpaint.io.image_file import is_in_place

#: An output with one of these suffixes is surely meant as a file, but cannot be written.
_UNWRITABLE = ".gif .heic .avif .jxl .jp2 .exr .dcm .dng .pdf .npz .gz".split()  # noqa: SIM905


class Inputs(NamedTuple):
    """The images that a command names."""

    results: dict[Path, Path]  #: The name of each image's result, sorted by image.
    other_files: int = 0  #: How many of the files are skipped.
    notes: Sequence[str] = ()  #: Why some of them are, such as camera raw files.


class _Found(NamedTuple):
    """A file, and the folder below which its path is repeated in the output."""

    path: Path
    root: Path


def find_inputs(patterns: Sequence[str], output: str) -> Inputs:
    """Give every image among the files, folders and globs a result of its own. Nothing is written.

    One file with an `output` that has an image suffix is written to that name. Otherwise `output`
    is a folder, in which the structure below each input folder or glob is kept. In a folder, a file
    is an image by its suffix. A file that is named itself may also be one by its content.

    Raises:
        FileNotFoundError: An input does not exist, or there is no image among them all.
        ValueError: The output cannot take these inputs.
    """
    if not patterns or not all(patterns) or not output:
        raise ValueError("input and output paths must not be empty")
    target, first = Path(output).expanduser(), Path(patterns[0]).expanduser()
    names_folder = target.is_dir() or output.endswith(("/", os.sep))
    names_file = not names_folder and (
        has_image_suffix(target) or target.suffix.lower() in _UNWRITABLE
    )
    if len(patterns) == 1 and first.is_file() and not names_folder:
        if _is_like(target, first):
            return Inputs({first: target})
        if names_file:
            format_for_name(target)
            return Inputs({first: target})
    if not names_folder and has_video_suffix(target):
        raise ValueError(f"{target}: {refusal(VIDEO, first if identify(first) == VIDEO else None)}")

    found: dict[Path, _Found] = {}
    for pattern in sorted(patterns):
        for item in _expand(pattern, target):
            found.setdefault(_located(item.path), item)
    if names_file or (target.exists() and not target.is_dir()):
        raise ValueError(f"{target} names a file, but the output for these inputs must be a folder")
    images, notes = _images_among(found, patterns)
    results = {
        item.path: target / name for item, name in zip(images, _distinct_names(images), strict=True)
    }
    _check_inputs_stay(results, [item.path for item in found.values()])
    if links := _repeated_links(results):
        notes.append(f"links to other inputs, which are restored once: {listing(links, 3)}")
    results = {source: result for source, result in results.items() if str(source) not in links}
    return Inputs(results, len(found) - len(images), notes)


def _images_among(
    found: dict[Path, _Found], patterns: Sequence[str]
) -> tuple[list[_Found], list[str]]:
    """Return the images in order, and a note on each kind of file that is skipped by name."""
    named = {_located(Path(pattern).expanduser()) for pattern in patterns}
    images, notes = [], dict[str, str]()
    for place, item in sorted(found.items(), key=lambda pair: pair[1]):
        if has_image_suffix(item.path) or ((kind := identify(item.path)) and place in named):
            images.append(item)
        elif isinstance(kind, str):
            reason = refusal(kind, item.path)
            notes.setdefault(kind, f"skipped {item.path} and all like it: {reason}")
    if not images:
        reasons = "; ".join(notes.values()) or f"no images found ({' '.join(SUFFIXES)})"
        raise FileNotFoundError(f"{', '.join(patterns)}: {reasons}")
    return images, list(notes.values())


def _check_inputs_stay(results: dict[Path, Path], inputs: list[Path]) -> None:
    """Refuse a result that would replace another input, or the file that one links to."""
    places = {place for path in inputs for place in (_located(path), _real(path))}
    for source, result in results.items():
        if _located(result) in places and _located(result) not in (_located(source), _real(source)):
            raise ValueError(f"the result for {source} would replace the input {result}")


def _repeated_links(results: dict[Path, Path]) -> list[str]:
    """List the links that, in place, would have another input restored a second time."""
    in_place = [source for source, result in results.items() if is_in_place(source, result)]
    names: dict[Path, list[str]] = {}
    for source in sorted(in_place, key=Path.is_symlink):
        names.setdefault(_real(source), []).append(str(source))
    return [link for _, *links in names.values() for link in links]


def _is_like(target: Path, source: Path) -> bool:
    """Tell whether `target` has the unusual suffix of an image, and so is meant as a file."""
    return bool(source.suffix) and target.suffix == source.suffix and bool(identify(source))


def _located(path: Path) -> Path:
    """Spell a file's place in one way. The file itself may be a link, and keeps its own name."""
    return path.parent.resolve() / path.name


def _real(path: Path) -> Path:
    """Follow all links. Unlike `Path.resolve`, this does not raise for a link to itself."""
    return Path(os.path.realpath(path))


def _expand(pattern: str, output: Path) -> list[_Found]:
    """List the files that one input stands for. An existing name is never taken as a glob."""
    path = Path(pattern).expanduser()
    if path.is_file():
        return [_Found(path, path.parent)]
    if path.is_dir():
        root, files = path, list(_walk([path]))
    elif any(character in pattern for character in "*?["):
        root = next(parent for parent in path.parents if parent.is_dir())
        if not (files := list(_walk(_glob(root, str(path.relative_to(root)))))):
            raise FileNotFoundError(f"{pattern}: no images found")
    else:
        raise FileNotFoundError(f"{pattern}: no such file or folder")
    results = output.resolve()
    if not root.resolve().is_relative_to(results):  # Earlier results are not inputs.
        files = [file for file in files if not _located(file).is_relative_to(results)]
    return [_Found(file, root) for file in files]


def _glob(root: Path, pattern: str) -> list[Path]:
    """Match below `root`, taking brackets literally if any name has them."""
    literal = glob.glob(pattern.replace("[", "[[]"), root_dir=root, recursive=True)
    matches = literal or glob.glob(pattern, root_dir=root, recursive=True)
    return [root / name for name in sorted(matches, key=lambda name: (len(name), name))]


def _walk(paths: Sequence[Path]) -> Iterator[Path]:
    """Yield the files at or below `paths`, except hidden ones.

    Each folder is entered once, by its real name if that is among them, and otherwise through a
    link. A link to a folder above itself is not followed, as it leads out to unrelated files.
    """
    plain, links, entered = deque(paths), deque[Path](), set[Path]()
    while plain or links:
        path = (plain or links).popleft()
        if not path.is_dir():
            yield path
        elif (folder := path.resolve()) not in entered:
            entered.add(folder)
            for child in sorted(path.iterdir()):
                if child.name.startswith("."):
                    continue
                if not child.is_symlink():
                    plain.append(child)
                elif not (child.is_dir() and folder.is_relative_to(child.resolve())):
                    links.append(child)


def _distinct_names(images: Sequence[_Found]) -> list[Path]:
    """Name each result relative to the output folder, uniquely even where case is ignored."""
    names = [item.path.relative_to(item.root) for item in images]
    if len({str(name).casefold() for name in names}) == len(names):
        return names
    roots = [item.root.resolve() for item in images]
    common = os.path.commonpath(roots)
    names = [root.relative_to(common) / name for root, name in zip(roots, names, strict=True)]

    reserved = {str(name).casefold() for name in names}
    given: set[str] = set()
    for index, name in enumerate(names):
        if str(name).casefold() in given:
            number, (stem, suffix) = 2, split_name(name)
            while (
                str(numbered := name.with_name(f"{stem}-{number}{suffix}")).casefold() in reserved
            ):
                number += 1
            names[index] = numbered
            reserved.add(str(numbered).casefold())
        given.add(str(name).casefold())
    return names
