"""Let colour channels that were restored one by one share their detail.

The constants were chosen on scikit-image's motorcycle and scikit-learn's two sample photographs.
"""

import torch
from torch import Tensor

from torch_blindinpaint.ops.padding import box_mean

_FITS, _STEPS_PER_FIT, _STEP = 2, 2, 0.7
_WINDOW = 7
_OUTLIER_WEIGHT = 0.1  # of a value that was filled in, beside 1 for one that was measured
_RIDGE = 1e-3  # pulls the factor between two channels towards 1


def share_detail(image: Tensor, outliers: Tensor, sigma: Tensor) -> Tensor:
    """Move each channel of `[B, C, H, W]` towards the fine detail that the others predict for it.

    An impulse seldom hits every channel of a pixel, and nearby the channels' details are nearly
    proportional. The factor is fitted in each window, and counts as far as it fits. Trusted values
    move only if they held Gaussian noise.
    """
    weight = (~outliers).to(image.dtype) + _OUTLIER_WEIGHT
    others = weight.sum(1, keepdim=True) - weight
    doubt = torch.where(outliers, 1, 0.5 * sigma / (sigma + 0.03))
    share = _STEP * doubt * others / (others + weight)
    for step in range(_FITS * _STEPS_PER_FIT):
        detail = image - box_mean(image, 3)
        weighted = weight * detail
        guide = (weighted.sum(1, keepdim=True) - weighted) / others
        if step % _STEPS_PER_FIT == 0:
            cross, guide_power, power = (
                box_mean(weight * product, _WINDOW) + _RIDGE
                for product in (detail * guide, guide * guide, detail * detail)
            )
            factor, correlation = cross / guide_power, cross.abs() / (guide_power * power).sqrt()
        image = image + share * correlation * (factor * guide - detail)
    return image
