"""Convert planes and metadata to another format, so that the picture looks the same there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from torch_blindinpaint.io.formats.exif import exif_with_orientation, orientation_in
from torch_blindinpaint.io.formats.registry import FITS, JPEG, WEBP, Format
from torch_blindinpaint.io.formats.source import Array, Metadata, Series, Source, each_layout

_NAMES = {
    "icc": "the ICC profile",
    "exif": "the EXIF data",
    "dpi": "the resolution",
    "white": "the white level",
    "no_data": "the no-data value",
    "mosaic": "the pattern of the colour mosaic",
}
_LONGEST_EXIF_IN_JPEG = 65527


def check_fit(
    path: Path, target: Format, stacks: Sequence[Series], peculiarity: str | None = None
) -> None:
    """Refuse to make a new file that would lose pixels or their meaning."""
    if not target.writable:
        raise ValueError(
            f"{path}: {target.name} is written only for {target.name} input; "
            "write a .tif file instead"
        )
    if loss := target.shortcoming(stacks) or peculiarity:
        raise ValueError(f"{path}: {target.name} cannot hold {loss}; write a .tif file instead")


def turns_over(source: Source, origin: Format, target: Format) -> bool:
    """Tell whether the rows change their order. FITS counts them from the bottom."""
    if target is FITS:
        return origin.is_picture
    return target.is_picture and source.is_bottom_up


class Conversion:
    """Writes `stacks` from a `source` in the format `origin` to a new file in the format `target`.

    Attributes:
        dropped: What the new file lacks.
        remarks: How its values differ, in whole clauses.
    """

    def __init__(
        self, source: Source, origin: Format, target: Format, stacks: Sequence[Series]
    ) -> None:
        self._target, self._stacks = target, stacks
        self._turns = turns_over(source, origin, target)
        self._stretches = target.is_picture and "white" not in target.keeps
        self.dropped, self.remarks = list(source.native), []
        self._metadata = self._fitting(replace(source.metadata(), stacks=stacks))

        layouts = [stack.layout for stack in stacks]
        holders = [self._metadata, *layouts]
        present = {x for x in _NAMES if any(getattr(h, x, None) is not None for h in holders)}
        lost = present - set(target.keeps.split()) - ({"white"} if self._stretches else set())
        self.dropped += [name for field, name in _NAMES.items() if field in lost]
        if self._turns:
            self.remarks.append("the rows are in reverse order, as FITS starts at the bottom")
        if self._stretches and (scaled := next((x for x in layouts if x.white), None)):
            top = np.iinfo(scaled.dtype).max
            self.remarks.append(
                f"the values are scaled, so that white goes from {scaled.white} to {top}"
            )

    def _fitting(self, metadata: Metadata) -> Metadata:
        is_rgb = self._stacks[0].layout.is_rgb or self._target is WEBP
        if is_rgb and is_grey_profile(metadata.icc):
            self.dropped.append("the grey ICC profile")
            metadata = replace(metadata, icc=None)
        if self._target is JPEG and len(metadata.exif or b"") > _LONGEST_EXIF_IN_JPEG:
            self.dropped.append(_NAMES["exif"])
            metadata = replace(metadata, exif=exif_with_orientation(orientation_in(metadata.exif)))
        return metadata

    def write(self, path: Path, planes: Iterator[Array]) -> None:
        """Write the new file."""
        self._target.load().write(path, self._adapted(planes), self._metadata)

    def _adapted(self, planes: Iterator[Array]) -> Iterator[Array]:
        for layout, plane in zip(each_layout(self._stacks), planes, strict=False):
            if self._stretches and layout.white:
                factor = np.iinfo(layout.dtype).max / layout.white
                stretched = np.rint(plane * factor).astype(layout.dtype)
                if layout.no_data is not None:
                    np.copyto(stretched, plane, where=plane == layout.no_data)
                plane = stretched
            if layout.is_negative and self._target.is_picture:
                plane = ~plane
            yield plane[::-1] if self._turns else plane


def is_grey_profile(icc: bytes | None) -> bool:
    """Tell whether an ICC profile's header names the grey colour space."""
    return icc is not None and icc[16:20] == b"GRAY"
