"""Restore a stream of `[H, W, C]` frames: small ones in batches, large ones in tiles."""

import logging
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.plan import Plan, Report, plan_frame
from torch_blindinpaint.pipeline.solve import route, solve
from torch_blindinpaint.pipeline.tiles import Tile, tiles

_log = logging.getLogger("torch_blindinpaint")

# The side of a tile on the CPU, where the cache matters, and on other devices. A batch of small
# frames holds as many pixels as a tile.
_CPU_TILE, _DEVICE_TILE = 640, 2048
_OVERLAP = 32
_BAYER_PLANES = [(slice(y, None, 2), slice(x, None, 2)) for y in (0, 1) for x in (0, 1)]

Frame = NDArray[Any]
Mask = NDArray[np.bool_]


class Outcome(NamedTuple):
    """One restored frame."""

    image: Frame
    outliers: Mask
    report: Report


class _Job(NamedTuple):
    frame: Frame
    bad: Mask | None
    plan: Plan


def restore_frames(frames: Iterable[Frame], options: Options) -> Iterator[Outcome]:
    """Restore each frame as it would be alone, up to rounding. At most one batch is read ahead."""
    return restore_masked(((frame, options.known_bad) for frame in frames), options)


def restore_masked(frames: Iterable[tuple[Frame, Any]], options: Options) -> Iterator[Outcome]:
    """`restore_frames` for frames that each come with their own known bad pixels, or `None`."""
    pairs = ((frame, fit_mask(bad, frame)) for frame, bad in frames)
    outcomes = _in_batches(pairs, options)
    if options.bayer:
        outcomes = (_restore_mosaic(frame, bad, options) for frame, bad in pairs)
    for outcome in outcomes:
        _log.info("%s", outcome.report)
        yield outcome


def fit_mask(bad: Any, frame: Frame) -> Mask | None:
    """`[H, W]` or `[H, W, C]` known bad pixels, in the shape of the frame."""
    if bad is None:
        return None
    bad = np.atleast_3d(np.asarray(bad, bool))
    if bad.shape not in (frame.shape, (*frame.shape[:2], 1)):
        raise ValueError(
            f"known_bad must have the image's height and width, {frame.shape[:2]}, and one channel "
            f"or as many as it; got {bad.shape}"
        )
    return np.broadcast_to(bad, frame.shape)


def _in_batches(pairs: Iterable[tuple[Frame, Mask | None]], options: Options) -> Iterator[Outcome]:
    batch: list[_Job] = []
    for frame, bad in pairs:
        job = _Job(frame, bad, plan_frame(frame, bad, options))
        if batch and (route(job.plan), frame.shape) != (route(batch[0].plan), batch[0].frame.shape):
            yield from _restore_batch(batch, options)
            batch = []
        batch.append(job)
        if (len(batch) + 1) * frame.size > _tile_side(options) ** 2:
            yield from _restore_batch(batch, options)
            batch = []
    if batch:
        yield from _restore_batch(batch, options)


def _restore_batch(jobs: list[_Job], options: Options) -> list[Outcome]:
    outcomes = [Outcome(f.copy(), np.zeros(f.shape, bool), plan.report) for f, _, plan in jobs]
    if jobs[0].plan.method == "none":
        return outcomes
    overlap = _OVERLAP + (0 if options.kernel is None else 2 * max(options.kernel.shape))
    height, width, _ = jobs[0].frame.shape
    for tile in tiles(height, width, _tile_side(options), overlap):
        f = torch.from_numpy(np.stack([_read(job, tile) for job in jobs])).to(options.device)
        with torch.no_grad(), torch.autocast(f.device.type, enabled=False):
            results = solve(f, [job.plan for job in jobs], options)
        images, masks = (x[..., *tile.kept].movedim(1, -1).cpu().numpy() for x in results)
        for job, outcome, image, mask in zip(jobs, outcomes, images, masks, strict=True):
            _write(job, outcome, tile, image, mask | _holes(job, tile.inner), options)
    if options.outlier_fraction is not None:
        for job, outcome in zip(jobs, outcomes, strict=True):
            _limit_outliers(job, outcome, options)
    return outcomes


def _tile_side(options: Options) -> int:
    on_cpu = torch.device(options.device or "cpu").type == "cpu"
    return options.tile or (_CPU_TILE if on_cpu else _DEVICE_TILE)


def _holes(job: _Job, window: Any) -> Mask:
    holes = ~np.isfinite(job.frame[window])
    return holes if job.bad is None else holes | job.bad[window]


def _read(job: _Job, tile: Tile) -> NDArray[np.float32]:
    unit, holes = job.plan.scale.to_unit(job.frame[tile.outer]), _holes(job, tile.outer)
    unit[holes] = np.nan
    unit[..., holes.all((0, 1))] = job.plan.typical
    return np.ascontiguousarray(unit.transpose(2, 0, 1))


def _write(
    job: _Job, outcome: Outcome, tile: Tile, unit: Frame, outliers: Mask, options: Options
) -> None:
    scale, original = job.plan.scale, job.frame[tile.inner]
    # Only flagged pixels may change, or those the solver did change: scaling back is not exact.
    changed = outliers if options.keep_trusted else outliers | (unit != scale.to_unit(original))
    np.copyto(outcome.image[tile.inner], scale.from_unit(unit, original.dtype), where=changed)
    outcome.outliers[tile.inner] = outliers


def _limit_outliers(job: _Job, outcome: Outcome, options: Options) -> None:
    """Keep to the fraction that the caller gave, by one threshold for the whole frame.

    The allowance is four standard deviations more, since the fraction may be a pixel's chance.
    """
    fraction, size = options.outlier_fraction or 0.0, job.frame.size
    limit = int(fraction * size + 4 * math.sqrt(fraction * (1 - fraction) * size))
    if np.count_nonzero(outcome.outliers) <= limit:
        return
    flagged = outcome.outliers & ~_holes(job, ...)
    original, restored = job.frame[flagged], outcome.image[flagged]
    if len(original) <= limit:
        return
    change = job.plan.scale.to_unit(original)
    change -= job.plan.scale.to_unit(restored)
    np.abs(change, out=change)
    kept = change > np.partition(change, -limit - 1)[-limit - 1]
    outcome.outliers[flagged] = kept
    if options.kernel is None or options.keep_trusted:
        outcome.image[flagged] = np.where(kept, restored, original)


def _restore_mosaic(frame: Frame, bad: Mask | None, options: Options) -> Outcome:
    """Restore the four colour planes apart, and report on the most damaged."""
    if frame.shape[2] != 1 or min(frame.shape[:2]) < 2:
        raise ValueError(
            f"a Bayer mosaic has one channel and 2×2 pixels or more, got {frame.shape}"
        )
    planes = ((frame[plane], None if bad is None else bad[plane]) for plane in _BAYER_PLANES)
    image, outliers, reports = np.empty_like(frame), np.empty(frame.shape, bool), []
    for plane, outcome in zip(_BAYER_PLANES, _in_batches(planes, options), strict=True):
        image[plane], outliers[plane] = outcome.image, outcome.outliers
        reports.append(outcome.report)
    worst = max(reports, key=lambda report: (report.method != "none", report.outlier_fraction))
    return Outcome(image, outliers, worst)
