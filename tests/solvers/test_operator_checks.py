"""Which pairs of functions are accepted as an operator and its adjoint."""

import pytest
import torch
import torch.nn.functional as F
from linear_problems import projections, relative_error
from problems import scene

import torch_blindinpaint as bi


def test_a_back_projector_that_interpolates_differently_reconstructs():
    (forward, exact), clean = projections(12, 12), scene((12, 12), 1)
    taps = torch.tensor([0.03, 0.94, 0.03]).view(1, 1, 1, 3)
    pair = forward, lambda f: exact(F.conv2d(f, taps, padding=(0, 1)))
    f = forward(clean) + 5 * (torch.rand(1, 1, 12, 18) < 0.03)
    with torch.inference_mode():
        assert relative_error(bi.AOP(0.01, 0.06, operator=pair)(f), clean) < 0.05


def test_an_operator_that_measures_nothing_is_refused():
    with pytest.raises(ValueError, match="maps every image to zero"):
        bi.TVInpaint(operator=(torch.zeros_like, torch.zeros_like))(torch.rand(1, 1, 4, 4))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
def test_half_precision_operators(dtype):
    matrix, f = torch.eye(6, dtype=dtype), torch.ones(1, 6, dtype=dtype)
    with pytest.raises(TypeError, match=r"convert the operator's tensors with \.float"):
        bi.TVInpaint(operator=(lambda u: u @ matrix,) * 2, dims=1)(f)
    rounding = (lambda u: u.to(dtype) @ matrix,) * 2
    torch.testing.assert_close(bi.TVInpaint(operator=rounding, dims=1)(f), f, atol=0.02, rtol=0)
