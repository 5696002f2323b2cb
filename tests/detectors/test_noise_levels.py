import torch

from torch_blindinpaint.detectors.noise_levels.estimate import estimate_levels


def test_nothing_but_black_between_known_bad_pixels_has_no_gaussian_noise():
    f = torch.full((1, 1, 48, 48), 0.5).masked_fill(torch.rand(48, 48) < 0.2, 0)
    assert estimate_levels(f.masked_fill(f != 0, torch.nan)).sigma == 0
