"""`Report`: what `restore` found in a frame, and what it did."""

import logging
from typing import Any, NamedTuple, Self

log = logging.getLogger("torch_blindinpaint")


class _Findings(NamedTuple):
    method: str
    noise: str
    outlier_fraction: float
    sigma: float
    value_range: tuple[float, float]


class Report(_Findings):
    """What `restore` found in one image, and what it did. It unpacks into the first five.

    Attributes:
        method: `"learned"`, `"fast"`, `"retouch"`, `"despike"`, `"tv"`, `"layer"`, or `"none"` if
            there was nothing to restore.
        noise: As in `NoiseEstimate`, like the next two, unless the caller gave them.
        outlier_fraction: The share of the values that are damaged.
        sigma: The Gaussian noise's level, in the image's own units.
        value_range: The image's values that a layer for pictures sees as 0 and 1.
        changed: The share of the signal that was changed: `Σ |change| / Σ |f − median f|`.
        points_kept: How many soft spots `keep_points` saved.
        marks_left: How many likely marks `method="auto"` left, which `"retouch"` would remove.

    Examples:
        >>> method, noise, fraction, sigma, ends = Report("tv", "random", 0.1, 2.0, (0, 255), 0.3)
    """

    changed: float = 0.0
    points_kept: int = 0
    marks_left: int = 0

    def __new__(
        cls,
        method: str,
        noise: str,
        outlier_fraction: float,
        sigma: float,
        value_range: tuple[float, float],
        changed: float = 0.0,
        points_kept: int = 0,
        marks_left: int = 0,
    ) -> Self:
        report = super().__new__(cls, method, noise, outlier_fraction, sigma, value_range)
        report.changed, report.points_kept, report.marks_left = changed, points_kept, marks_left
        return report

    def __repr__(self) -> str:
        more = (
            f"{name}={getattr(self, name)}" for name in ("changed", "points_kept", "marks_left")
        )
        return f"{super().__repr__()[:-1]}, {', '.join(more)})"

    def _replace(self, **fields: Any) -> Self:  # type: ignore[override]
        return type(self)(**self._asdict() | vars(self) | fields)


def logged(reports: list[Report]) -> list[Report]:
    """The reports, once each has been logged."""
    for report in reports:
        log.info("%s", report)
    return reports
