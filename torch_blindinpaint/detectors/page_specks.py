"""Find the specks on a black-and-white page, from the page's own statistics.

This is the discrete universal denoiser of Weissman et al. (2005). Pixels are sorted by the pattern
of their neighbours. Where the rarer colour within a pattern is no more common than noise alone
explains, it is noise. A thin line, a corner or a dither recurs too often for that, and stays.
A page that is still full of dots afterwards is a dither or a halftone, and stays as it is.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

_PASSES = 3
_NEIGHBOURS = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
_SURROUNDINGS, _CLEARING, _LARGEST_CRUMB = 7, 11, 4
_SCREENED = 0.005  # the least share of a dither or a halftone that small dots cover


def find_specks(page: Tensor, *, clumps: bool = False) -> Tensor:
    """Return the pixels to flip in a boolean `[H, W]` page.

    With `clumps`, lone groups of up to four pixels go too. They are often dust, which a count of
    single pixels misses, but may be full stops or a plot's markers.

    Examples:
        >>> page = torch.zeros(24, 24, dtype=torch.bool)
        >>> page[4] = page[15, 9] = True
        >>> find_specks(page).nonzero().tolist()
        [[15, 9]]
    """
    rates, clean = torch.tensor([_flip_rate(page), _flip_rate(~page)], device=page.device), page
    for _ in range(_PASSES):  # Each pass sees the neighbours as the one before left them.
        patterns = _patterns(clean)
        counts = torch.bincount((2 * patterns + page).flatten(), minlength=1024).view(-1, 2)
        common, rare = counts.max(1), counts.min(1).values
        # Noise strikes under every pattern, so the steadiest one bounds it. A dither's is zero.
        bounds = (counts.flip(1) + 4 * counts.flip(1).sqrt() + 8) / counts
        bounded = rates.minimum(bounds.min(0).values)
        expected = bounded[common.indices] * common.values
        is_noise = (rare < 2 * expected + expected.sqrt()) & (3 * rare <= common.values)
        clean = torch.where(is_noise[patterns], common.indices.bool()[patterns], page)
    dots = _dots(clean, 3, 1) | _dots(clean, 5, _LARGEST_CRUMB)
    crumbs = _dots(clean, _CLEARING, _LARGEST_CRUMB if clumps else 1)
    is_screened = dots.float().mean() > _SCREENED + bounded.max() / 4  # some noise always survives
    return (clean ^ page ^ crumbs) & ~is_screened


def fill_by_vote(page: Tensor, holes: Tensor) -> Tensor:
    """Give each hole the commoner colour of the nearest known pixels."""
    page, holes = page & ~holes, holes.clone()
    while holes.any() and not holes.all():
        known = _box_sum(~holes, 3)
        page |= holes & (2 * _box_sum(page, 3) > known)
        holes &= known == 0
    return page


def _flip_rate(page: Tensor) -> float:
    """How often false turns true, erring high. Only the emptiest parts of the page are asked."""
    around = (_box_sum(page, _SURROUNDINGS) - page.byte()).masked_fill(
        _box_sum(page, 3) > page.byte(), 255
    )
    below = torch.bincount(around.flatten(), minlength=256)[:255].cumsum(0)
    asked = around <= int((2 * below < below[-1]).sum())
    flipped = int((asked & page).count_nonzero())
    return (flipped + math.sqrt(flipped)) / max(int(asked.count_nonzero()), 1)


def _patterns(page: Tensor) -> Tensor:
    """Number each pixel's eight neighbours, and whether its surroundings are all but empty."""
    height, width = page.shape
    padded = _padded(page, 1)
    code = torch.zeros_like(page, dtype=torch.uint8)
    for y, x in _NEIGHBOURS:
        code = 2 * code + padded[y : y + height, x : x + width]
    around = _box_sum(page, _SURROUNDINGS) - page.byte()
    is_empty = (around <= 3) | (around >= _SURROUNDINGS**2 - 4)
    return code.int() + 256 * is_empty.int()


def _dots(page: Tensor, clearing: int, largest: int) -> Tensor:
    """Clumps of at most `largest` pixels, of either colour, that are alone in a square."""
    dots = torch.zeros_like(page)
    for ink in (page, ~page) if min(page.shape) >= clearing else ():
        near = _box_sum(ink, 3)
        dots |= ink & (near <= largest) & (near == _box_sum(ink, clearing))
    return dots


def _padded(page: Tensor, margin: int) -> Tensor:
    """Mirror the page without repeating its rim, so that no pixel is its own neighbour."""
    mode = "reflect" if min(page.shape) > margin else "replicate"
    return pad(page.byte()[None], (margin,) * 4, mode)[0]


def _box_sum(page: Tensor, side: int) -> Tensor:
    (height, width), padded = page.shape, _padded(page, side // 2)
    rows = sum((padded[y : y + height] for y in range(1, side)), padded[:height])
    return sum((rows[:, x : x + width] for x in range(1, side)), rows[:, :width])
