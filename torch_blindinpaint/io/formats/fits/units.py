"""The header and data units of a FITS file: where they lie, and which hold science images."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from torch_blindinpaint.io.formats.fits.scaling import TYPE_BY_BITPIX, Scaling
from torch_blindinpaint.io.formats.source import Layout, Series
from torch_blindinpaint.io.formats.stream import Stream

BLOCK_BYTES = 2880
_MOST_AXES = 999

_SCIENCE = re.compile(r"SCI|SCIENCE")
#: The words by which instruments name planes that describe an image and are not one.
_AUXILIARY = re.compile(
    r"ERR(S|ORS?)?|I?VAR(IANCE)?|INVVAR|SIG(MA)?|STD(DEV)?|STAT|UNC(ERT(AINTY)?)?|NOISE|RMS"
    r"|(PIXEL|GROUP)?DQ(MASK)?|QUAL(ITY)?|(BIT)?MASKS?|MSK|FLAGS?|BP[MX]?|BADPIX(ELS?)?"
    r"|WH?T|WGT|WEIGHTS?|CTX|CON(TEXT|F|FIDENCE)?|COV(ERAGE)?|SAMP|TIME|EXP(MAP|TIME)|AREA"
    r"|WAVE(LENGTH)?|WCSDVARR|IMARR|PSF|SEG(MAP|MENTATION)?"
)
_ROLE_KEYWORDS = ("EXTNAME", "EXTTYPE", "HDUCLAS2")
#: How `CTYPE` names the two axes of a picture, on the sky or on a detector.
_PICTURE_AXIS = re.compile(r"RA(-|$)|DEC(-|$)|.(LON|LAT)|..(LN|LT)|[XYxy]$")
_MOSAIC = re.compile(r"[RGB]{4}|[CMYG]{4}|[RGB]{36}")


@dataclass(frozen=True)
class Unit:
    """One HDU. `end` is where its data stops, before the padding."""

    number: int
    header: Any
    start: int
    data_start: int
    end: int

    @property
    def padded_end(self) -> int:
        """Where the next unit starts."""
        return self.end + -self.end % BLOCK_BYTES

    @property
    def name(self) -> str:
        """What to call the unit in a message."""
        return self._text("EXTNAME") or f"HDU {self.number}"

    @property
    def is_tiled(self) -> bool:
        """Whether this is a table that holds a tile-compressed image."""
        return self.header.get("ZIMAGE") is True

    @property
    def has_checksums(self) -> bool:
        """Whether the header has cards that new pixels make wrong."""
        return "CHECKSUM" in self.header or "DATASUM" in self.header

    @property
    def axes(self) -> list[int]:
        """The lengths of the image's axes, fastest first."""
        return _axes(self.header, "Z" if self.is_tiled else "")

    @property
    def is_image(self) -> bool:
        """Whether the unit holds at least one plane."""
        is_array = self.is_tiled or self.header.get("XTENSION", "IMAGE") in ("IMAGE", "IUEIMAGE")
        return is_array and len(self.axes) >= 2 and min(self.axes) > 0

    @property
    def scaling(self) -> Scaling:
        """How the image's values are stored."""
        stored = np.dtype(TYPE_BY_BITPIX[self.header["ZBITPIX" if self.is_tiled else "BITPIX"]])
        plain = Scaling(stored, self.header.get("BZERO", 0), self.header.get("BSCALE", 1))
        # A blank becomes NaN, except among integers that no float can hold.
        is_wide = plain.physical.kind != "f" and stored.itemsize == 8
        return plain if is_wide else replace(plain, blank=self._blank)

    @property
    def _blank(self) -> int | None:
        is_integer = self.header["ZBITPIX" if self.is_tiled else "BITPIX"] > 0
        return self.header.get("BLANK", self.header.get("ZBLANK")) if is_integer else None

    def says(self, words: re.Pattern[str]) -> bool:
        """Tell whether one of these words is in the unit's name or stated role."""
        text = " ".join(self._text(keyword) for keyword in _ROLE_KEYWORDS)
        return any(words.fullmatch(word) for word in re.findall("[A-Z]+", text.upper()))

    def keyword(self, name: str, primary: Unit) -> str:
        """Return a text value, which an extension may inherit from the primary header."""
        return (self._text(name) or primary._text(name)).upper()

    def _text(self, keyword: str) -> str:
        if keyword not in self.header:
            return ""
        card = self.header.cards[keyword]
        card.verify("silentfix+ignore")  # Some cameras leave out the quotation marks.
        return str(card.value).strip()

    def stack(self, primary: Unit) -> Series:
        """Describe the image's planes."""
        kinds = [self._text(f"CTYPE{k}") for k in (2, 3)]
        # Colours or a spectrum may come first, before the two axes of the picture.
        has_bands = len(self.axes) > 2 and (
            self.axes[0] <= 4 < min(self.axes[1:3]) or all(map(_PICTURE_AXIS.match, kinds))
        )
        samples, width, height, *others = self.axes if has_bands else [1, *self.axes]
        scaling, length = self.scaling, math.prod(others)
        layout = Layout(height, width, samples, scaling.physical, samples == 3)
        if (blank := self._blank) is not None:
            layout = layout.with_no_data(
                blank + int(scaling.zero) if scaling.blank is None else math.nan
            )
        for name in ("BAYERPAT", "COLORTYP"):
            pattern = self.keyword(name, primary)
            # Programs leave the keyword in place when they demosaic into three planes.
            if _MOSAIC.fullmatch(pattern) and length != 3 and samples == 1:
                layout = layout._replace(mosaic=math.isqrt(len(pattern)))
        return Series(layout, length)


def read_units(file: Stream) -> Iterator[Unit]:
    """Yield each unit before its data is passed over. Whatever follows the last is not one."""
    start, number = 0, 0
    while file.seek(start) == start and file.read(8) in (b"SIMPLE  ", b"XTENSION"):
        file.seek(start)
        with warnings.catch_warnings(action="ignore"):  # Irregular cards are copied as they are.
            header = fits.Header.fromfile(file)
        axes = _axes(header)
        if header.get("GROUPS") is True:
            axes = axes[1:]
        values = header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + math.prod(axes or [0]))
        if values < 0:
            raise ValueError(f"HDU {number} declares a negative size")
        end = file.tell() + values * abs(header["BITPIX"]) // 8
        unit = Unit(number, header, start, file.tell(), end)
        yield unit
        file.require_length(end)
        start, number = unit.padded_end, number + 1


def science_images(units: Sequence[Unit]) -> list[Unit]:
    """Choose the images to restore. Where some are named SCI, those with other names are not."""
    images = [unit for unit in units if unit.is_image]
    chosen = [unit for unit in images if not unit.says(_AUXILIARY)]
    if any(unit.says(_SCIENCE) for unit in chosen):
        chosen = [x for x in chosen if x.says(_SCIENCE) or "EXTNAME" not in x.header]
    return chosen or images[:1]


def _axes(header: Any, prefix: str = "") -> list[int]:
    count = header[f"{prefix}NAXIS"]
    if not 0 <= count <= _MOST_AXES:
        raise ValueError(f"a header declares {count} axes, and FITS allows {_MOST_AXES}")
    axes = [header[f"{prefix}NAXIS{number + 1}"] for number in range(count)]
    if min(axes, default=0) < 0:
        raise ValueError("a header declares an axis of negative length")
    return axes
