"""What attributes say about a dataset, by the conventions of netCDF, NeXus and others."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from torch_blindinpaint.axes import colour_axis
from torch_blindinpaint.io.formats.source import Array, Layout

_NO_DATA = re.compile(r"(?i)_?(fill[_ ]?value|(code)?missing[_ ]?value|no[_ ]?data_?(value|vals)?)")
_PICTURE_AXIS = re.compile(
    r"(?i)n?[xy](_?dim)?|r?lat(itude)?|r?lon(gitude)?|rows?|col(umn)?s?|height|width"
    r"|northing|easting"
)
_COLOUR_AXIS = re.compile(r"(?i)c|ch|channels?|bands?|colou?rs?|rgba?")
_VELOX_IMAGE = re.compile(r"/Data/Image/[^/]+/Data")


def text_of(item: Any, name: str) -> str:
    """Return an attribute as text, with colons between its entries. It is empty if unreadable."""
    with suppress(KeyError, OSError, TypeError):
        entries = np.ravel(item.attrs[name]).tolist()
        return ":".join(x.decode("latin-1") if isinstance(x, bytes) else str(x) for x in entries)
    return ""


def value_type(dataset: Any) -> np.dtype[Any]:
    """Return the type of the values. Classic netCDF has to store unsigned ones as signed."""
    dtype = np.dtype(dataset.dtype).newbyteorder("=")
    is_unsigned = dtype.kind == "i" and text_of(dataset, "_Unsigned").lower() == "true"
    return np.dtype(f"u{dtype.itemsize}") if is_unsigned else dtype


def frame_axis(dataset: Any) -> int | None:
    """Find the axis that counts the frames of a stack, if the names of the other two tell."""
    if dataset.ndim != 3:
        return None
    if _VELOX_IMAGE.fullmatch(str(dataset.name)):
        return 2
    others = _axes_outside_picture(dataset)
    is_colour = colour_axis(dataset.shape) and _COLOUR_AXIS.fullmatch(others.get(2, ""))
    return None if is_colour else next(iter(others), None)


def has_bands_last(dataset: Any) -> bool:
    """Tell whether the last axis holds each pixel's channels, as in ``(time, y, x, band)``."""
    if frame_axis(dataset) is not None:
        return False
    others = _axes_outside_picture(dataset)
    if others and not others.keys() & {dataset.ndim - 3, dataset.ndim - 2}:
        return True
    return colour_axis(dataset.shape) is not None


def _axes_outside_picture(dataset: Any) -> dict[int, str]:
    """Return the names of the axes other than y and x, by number, if the file names those two."""
    stated = [text_of(dataset, "axes"), text_of(dataset, "DIMENSION_LABELS")]
    with suppress(RuntimeError, OSError):  # netCDF attaches a dimension scale to each axis.
        scales = (str(axis[0].name) if len(axis) else "" for axis in dataset.dims)
        stated.append(":".join(name.rpartition("/")[2] for name in scales))
    for names in (re.split(r"\s*[:,]\s*", x) for x in [*stated, text_of(dataset.parent, "axes")]):
        others = {k: name for k, name in enumerate(names) if not _PICTURE_AXIS.fullmatch(name)}
        if len(names) == dataset.ndim == len(others) + 2:
            return others
    return {}


def no_data_values(dataset: Any, layout: Layout) -> list[float]:
    """List the values that stand for no data.

    The dataset's own fill value is one of them, unless it is HDF5's default of zero. For bytes
    it never is: netCDF sets 255 or -127 unasked, and says that all 256 values are then valid.
    """
    names = (name for name in dataset.attrs if _NO_DATA.fullmatch(str(name)))
    stated = [value for name in names for value in _entries(dataset, dataset.attrs[name])]
    if dataset.fillvalue and dataset.dtype.itemsize > 1:
        stated += _entries(dataset, dataset.fillvalue)
    return [value for x in stated if (value := layout.with_no_data(x).no_data) is not None]


def gaps_in(plane: Array, dataset: Any, layout: Layout) -> Array:
    """Mark the pixels that have such a value, or are outside the valid range."""
    values = no_data_values(dataset, layout)
    gaps = np.isin(plane, np.array(values, plane.dtype)) | (
        np.isnan(plane) & np.isnan(values).any()
    )
    for beyond, name, end in ((np.less, "valid_min", 0), (np.greater, "valid_max", -1)):
        limits = _entries(dataset, dataset.attrs.get(name, dataset.attrs.get("valid_range", [])))
        if limits and isinstance(limit := limits[end], int | float):
            if isinstance(limit, float) and plane.dtype.kind != "f":  # It is in physical units.
                scale = float(text_of(dataset, "scale_factor") or 1)
                limit = np.rint((limit - float(text_of(dataset, "add_offset") or 0)) / scale)
            gaps |= beyond(plane, limit)
    return np.asarray(gaps)


def _entries(dataset: Any, attribute: Any) -> list[Any]:
    """List an attribute's values. Those of the dataset's own type are read as its values are."""
    values = np.ravel(attribute)
    is_alike = values.dtype.name == dataset.dtype.name
    return list((values.astype(value_type(dataset)) if is_alike else values).tolist())
