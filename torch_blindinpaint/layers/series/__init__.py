"""Layers for sequences of frames, in which what one frame alone shows is damage."""

from torch_blindinpaint.layers.series.film import RetouchFilm
from torch_blindinpaint.layers.series.measurements import DespikeSeries

__all__ = ["DespikeSeries", "RetouchFilm"]
