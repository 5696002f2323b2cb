"""Find dust and scratches in the infrared band of a film scan.

The dyes of colour film let infrared light through, and dust does not. So in density, the negative
logarithm of the light, the band is a sum:

    infrared = background + leak · colours + dust + noise

The background is the film base and the lamp, which vary slowly. The leak is the little infrared
light that the dyes do absorb, which leaves a ghost of the picture. Both are measured in the scan
itself and subtracted. What then stands out from the noise is dust.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[Any]

#: The background is a median over this many blocks of this many pixels a side. Marks of up to
#: about half that width do not move it.
_BLOCKS, _BLOCK_SIDE = 15, 8
#: A mark's core lies this many standard deviations above the noise, and its rim this many.
_CORE_SIGMAS, _RIM_SIGMAS = 6, 3
#: The same in density, for a band with little noise. Fainter marks vanish in the film's grain.
_FAINTEST_CORE, _FAINTEST_RIM = 0.08, 0.02
#: The rim reaches this many pixels from the core. One more covers a shift between the bands.
_RIM_PIXELS = 8
#: The measured leak may be wrong by this share, as where the band is less sharp than the colours.
_LEAK_ERROR = 0.5
#: Silver blocks infrared as it blocks visible light, which is a leak of 1. Dyes stay far below.
_MOST_LEAK = 0.5
#: Where the background is this much denser than clear film, the holder covers it.
_HOLDER = 1.5
_MOST_SAMPLES = 1 << 18


def dust_in_infrared(colours: Array, infrared: Array) -> NDArray[np.bool_]:
    """Return the ``[H, W]`` mask of the marks that a scan's infrared band shows.

    Args:
        colours: The visible bands, ``[H, W, C]``, linear or gamma-coded, in any units.
        infrared: The infrared band, ``[H, W]``, in which dust is dark.

    Raises:
        ValueError: The band shows the picture itself, so that dust cannot be told from it.

    Examples:
        >>> infrared = np.full((64, 64), 240, np.uint8)
        >>> infrared[30:33, 30:33] = 100
        >>> dust = dust_in_infrared(np.full((64, 64, 3), 128, np.uint8), infrared)
        >>> bool(dust[31, 31]), bool(dust[10, 10])
        (True, False)
    """
    excess, background = _detail(infrared)
    details = [_detail(colours[..., k])[0] for k in range(colours.shape[2])]
    # Beside the holder or a perforation, the background is in doubt: take the densest one nearby.
    densest = ndimage.maximum_filter(background, 2 * _BLOCK_SIDE + 1)
    is_film = densest <= np.percentile(densest[::_BLOCK_SIDE, ::_BLOCK_SIDE], 10) + _HOLDER
    step = 1 + int((excess.size / _MOST_SAMPLES) ** 0.5)
    sampled = [x[::step, ::step][is_film[::step, ::step]] for x in (excess, *details)]
    leak, offset, sigma = _fit_leak(sampled[0], np.stack(sampled[1:], axis=1))
    if abs(leak.sum()) > _MOST_LEAK:
        raise ValueError(
            "the infrared band shows the picture itself, as with silver black-and-white film or "
            "Kodachrome, so it cannot tell dust from detail"
        )

    ghost = sum(float(share) * detail for share, detail in zip(leak, details, strict=True))
    excess -= ghost + offset + _LEAK_ERROR * np.abs(ghost)
    excess -= densest - background
    excess *= is_film
    cores = excess > max(_CORE_SIGMAS * sigma, _FAINTEST_CORE)
    rims = excess > max(_RIM_SIGMAS * sigma, _FAINTEST_RIM)
    marks = ndimage.binary_dilation(cores, iterations=_RIM_PIXELS, mask=rims)
    return np.asarray(ndimage.binary_dilation(marks))


def _detail(band: Array) -> tuple[Array, Array]:
    """Split a band's density into its slightly smoothed detail and its background."""
    light = np.nan_to_num(band.astype(np.float32), copy=False, posinf=0).clip(min=0)
    floor = 0.01 * light.mean() or 1  # Keeps the logarithm of black finite.
    density = -np.log(ndimage.gaussian_filter(light, 0.8) + floor)
    height, width = density.shape
    padded = np.pad(density, [(0, -height % _BLOCK_SIDE), (0, -width % _BLOCK_SIDE)], "edge")
    blocks = padded.reshape(len(padded) // _BLOCK_SIDE, _BLOCK_SIDE, -1, _BLOCK_SIDE)
    coarse = ndimage.median_filter(np.median(blocks, (1, 3)), _BLOCKS, mode="nearest")
    background = coarse.repeat(_BLOCK_SIDE, 0).repeat(_BLOCK_SIDE, 1)[:height, :width]
    return density - background, background


def _fit_leak(infrared: Array, colours: Array) -> tuple[Array, float, float]:
    """Fit `infrared ≈ colours @ leak + offset` to the samples that are free of dust.

    Dust is dark in every band, and would pass for a leak. So each round leaves out the samples
    that the last round's fit cannot explain.

    Returns:
        The leak of each colour, the offset, and the standard deviation of the noise.
    """
    leak, identity = np.zeros(colours.shape[1]), np.eye(colours.shape[1])
    for _ in range(8):
        residual = infrared - colours @ leak
        offset = np.median(residual)
        sigma = 1.4826 * np.median(np.abs(residual - offset))
        is_clean = np.abs(residual - offset) <= _RIM_SIGMAS * sigma
        x, y = colours[is_clean], infrared[is_clean] - offset
        # The ridge keeps the leak at zero where the picture has no detail to measure it by.
        leak = np.linalg.solve(x.T @ x + len(x) * _FAINTEST_RIM**2 * identity, x.T @ y)
    return leak, float(offset), float(sigma)
