"""The median along a dimension, on the route that a GPU takes."""

import numpy as np
import pytest
import torch

from torch_blindinpaint.ops import medians


@pytest.mark.filterwarnings("ignore:All-NaN slice")
@pytest.mark.parametrize("dim", [0, 1, -1])
def test_sorting_gives_the_lower_median_of_what_is_not_nan(dim, monkeypatch):
    monkeypatch.setattr(medians, "is_readable", lambda values: False)
    values = torch.randn(4, 7, 6)
    values[torch.rand_like(values) < 0.2] = torch.inf
    values[torch.rand_like(values) < 0.4] = torch.nan
    values[0, 0], values[:, 1, 1], values[2, :, 2] = (torch.nan,) * 3
    expected = np.nanquantile(values.numpy(), 0.5, dim, method="lower", keepdims=True)
    np.testing.assert_array_equal(medians.nan_median(values, dim, keepdim=True), expected)
    np.testing.assert_array_equal(medians.nan_median(values, dim), expected.squeeze(dim))
