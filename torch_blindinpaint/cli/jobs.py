"""Turn files, folders and globs into pairs of a source and its destination."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from torch_blindinpaint.io.formats.foreign import refusal
from torch_blindinpaint.io.formats.registry import (
    SUFFIXES,
    format_for_name,
    has_image_suffix,
    identify,
    split_name,
)

#: An output with one of these suffixes is surely meant as a file, but cannot be written.
_UNWRITABLE = {
    ".gif",
    ".heic",
    ".avif",
    ".jxl",
    ".jp2",
    ".exr",
    ".dcm",
    ".dng",
    ".pdf",
    ".npz",
    ".gz",
}


class Job(NamedTuple):
    """One file to restore: the paths of its `source` and its `destination`.

    Examples:
        >>> Job(Path("in/a.png"), Path("out/a.png")).destination.name
        'a.png'
    """

    source: Path
    destination: Path


@dataclass(frozen=True)
class Plan:
    """The jobs, sorted by source, and the number of files that are not images.

    `notes` name the kinds of image among the skipped files, such as camera raw.

    Examples:
        >>> Plan([Job(Path("a.png"), Path("b.png"))], skipped=2).notes
        []
    """

    jobs: list[Job]
    skipped: int
    notes: list[str] = field(default_factory=list)


class _Found(NamedTuple):
    """A file, and the folder below which its path is repeated in the output."""

    path: Path
    root: Path


def plan_jobs(inputs: Sequence[str], output: str) -> Plan:
    """Pair every image among `inputs` with a destination of its own. Nothing is written.

    One file with an `output` that has an image suffix is written to that name. Otherwise `output`
    is a folder, in which the structure below each input folder or glob is kept. There a file is
    an image by its suffix; one that is named itself may also be one by its content.

    Raises:
        FileNotFoundError: An input does not exist, or there is no image among them all.
        ValueError: The output cannot take these inputs.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     for name in ("a.png", "notes.txt"):
        ...         Path(folder, name).touch()
        ...     plan = plan_jobs([folder], "out")
        >>> [job.destination.as_posix() for job in plan.jobs], plan.skipped
        (['out/a.png'], 1)
    """
    if not inputs or not all(inputs) or not output:
        raise ValueError("input and output paths must not be empty")
    target = Path(output).expanduser()
    first = Path(inputs[0]).expanduser()
    names_folder = target.is_dir() or output.endswith(("/", os.sep))
    names_file = not names_folder and (
        has_image_suffix(target) or target.suffix.lower() in _UNWRITABLE
    )
    if len(inputs) == 1 and first.is_file() and not names_folder and _is_like(target, first):
        return Plan([Job(first, target)], skipped=0)
    if names_file and len(inputs) == 1 and first.is_file():
        format_for_name(target)
        return Plan([Job(first, target)], skipped=0)

    found: dict[Path, _Found] = {}
    for pattern in sorted(inputs):
        for item in _expand(pattern, target):
            found.setdefault(_located(item.path), item)
    if names_file or (target.exists() and not target.is_dir()):
        raise ValueError(f"{target} names a file, but the output for these inputs must be a folder")
    named = {_located(Path(pattern).expanduser()) for pattern in inputs}
    images = []
    foreign: dict[str, str] = {}
    for place, item in sorted(found.items(), key=lambda pair: pair[1]):
        if has_image_suffix(item.path) or ((kind := identify(item.path)) and place in named):
            images.append(item)
        elif isinstance(kind, str):
            foreign.setdefault(kind, f"skipped {item.path} and all like it: {refusal(kind)}")
    if not images:
        reason = "; ".join(foreign.values()) or f"no images found ({' '.join(SUFFIXES)})"
        raise FileNotFoundError(f"{', '.join(inputs)}: {reason}")
    names = _distinct_names(images)
    jobs = [Job(item.path, target / name) for item, name in zip(images, names, strict=True)]
    for source, destination in jobs:
        if _located(destination) in found and _located(destination) != _located(source):
            raise ValueError(f"the result for {source} would replace the input {destination}")
    return Plan(jobs, len(found) - len(images), list(foreign.values()))


def _is_like(target: Path, source: Path) -> bool:
    """Tell whether `target` has the unusual suffix of an image, and so is meant as a file."""
    return bool(source.suffix) and target.suffix == source.suffix and bool(identify(source))


def _located(path: Path) -> Path:
    """Spell a file's place in one way. The file itself may be a link, and keeps its own name."""
    return path.parent.resolve() / path.name


def _expand(pattern: str, output: Path) -> list[_Found]:
    """List the files that one input stands for. An existing name is never taken as a glob."""
    path = Path(pattern).expanduser()
    if path.is_file():
        return [_Found(path, path.parent)]
    if path.is_dir():
        root, files = path, list(_walk(path))
    elif any(character in pattern for character in "*?["):
        root = next(parent for parent in path.parents if parent.is_dir())
        if not (files := _glob(root, str(path.relative_to(root)))):
            raise FileNotFoundError(f"{pattern}: no images found")
    else:
        raise FileNotFoundError(f"{pattern}: no such file or folder")
    results = output.resolve()
    if root.resolve() in results.parents:
        files = [file for file in files if results not in _located(file).parents]
    return [_Found(file, root) for file in files]


def _glob(root: Path, pattern: str) -> list[Path]:
    """Match below `root`, taking brackets literally if any name has them."""
    literal = glob.glob(pattern.replace("[", "[[]"), root_dir=root, recursive=True)
    matches = [root / name for name in literal or glob.glob(pattern, root_dir=root, recursive=True)]
    return [file for match in matches for file in _walk(match)]


def _walk(path: Path) -> Iterator[Path]:
    """Yield the files at or below `path`, except hidden ones and those in linked folders."""
    if not path.is_dir():
        yield path
        return
    for child in path.iterdir():
        if not child.name.startswith(".") and not (child.is_symlink() and child.is_dir()):
            yield from _walk(child)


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
