"""Judging `[B, C, H, W]` pictures in three views, which errs less often than one does."""

from collections.abc import Callable

import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.retouch.detector import MarkDetector
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.padding import pad_to_multiple
from torch_blindinpaint.ops.running import running_mean

Judge = Callable[[Tensor], Tensor]  # from a picture to its `[B, 1, H, W]` log-odds of a mark

_REDUCTION = 3
#: The side, in the picture's pixels, of a cell at the reduced view's coarsest scale.
CELL = _REDUCTION * MarkDetector.stride
_POSSIBLE = -1.0  # from these log-odds on, a pixel counts towards the width of a mark
_MOST_WEIGHT = 2 / 3  # of the reduced view, inside a mark that is at least 9 pixels wide


def log_odds_from_views(judge: Judge, picture: Tensor) -> Tensor:
    """The mean over the picture and a mirrored copy. For wide marks, a reduced copy counts too.

    A real mark shows in both of the first two views, and a false one often in just one. Seen from
    close by, a highlight or the inside of a letter looks like a wide mark. The reduced view takes
    in enough of the scene to tell them apart, but it cannot see specks or thin scratches.
    """
    # The network was trained on such sizes. It takes a half-filled last cell for a scratch.
    padded = pad_to_multiple(picture, MarkDetector.stride)
    mirrored = _flipped_diagonally(judge(_flipped_diagonally(padded)))
    close = _cropped((judge(padded) + mirrored) / 2, picture)
    covered = running_mean(as_number(close > _POSSIBLE, close.dtype), 2)
    return close.lerp(_reduced_view(judge, picture), _MOST_WEIGHT * covered.square())


def _reduced_view(judge: Judge, picture: Tensor) -> Tensor:
    padded = pad_to_multiple(picture, 2 * CELL)  # an export would fix a size of one cell
    odds = judge(F.avg_pool2d(padded, _REDUCTION))
    # The mean of 3×3 repeated values interpolates linearly, and its gradient is deterministic.
    return _cropped(running_mean(F.interpolate(odds, padded.shape[2:]), 1), picture)


def _flipped_diagonally(picture: Tensor) -> Tensor:
    """Mirrored about the diagonal that runs up from the lower left. Done twice, it is undone."""
    return picture.flip(2, 3).transpose(2, 3).contiguous()


def _cropped(odds: Tensor, picture: Tensor) -> Tensor:
    return odds.narrow(2, 0, picture.shape[2]).narrow(3, 0, picture.shape[3])
