"""The numbers that belong to a trained layer's weights."""

import pytest
import torch
from torch.testing import assert_close

import torch_blindinpaint as bi


def evidence(layer, f):
    with torch.inference_mode():
        return layer.solve(f).extras["evidence"]


def test_the_clean_odds_travel_with_the_weights_and_older_weights_keep_theirs(tmp_path):
    layer, f = bi.BlindInpaint(fast=True, backend="torch"), torch.rand(1, 1, 8, 8)
    before = evidence(layer, f)
    layer.fast_rounds.clean_odds += 2
    bi.save_layer(layer, tmp_path / "layer.pt")
    layer = bi.load_layer(tmp_path / "layer.pt")
    layer.backend = "torch"
    layer.load_state_dict({}, strict=False)
    assert_close(evidence(layer, f), before - 2)

    older = {name: x for name, x in layer.state_dict().items() if "clean_odds" not in name}
    layer.load_state_dict(older)
    assert_close(evidence(layer, f), before, atol=1e-3, rtol=0)


@pytest.mark.parametrize("fast", [False, True])
@torch.inference_mode()
def test_a_shift_by_the_alignment_changes_nothing_far_from_the_border(fast):
    layer = bi.BlindInpaint(fast=fast, backend="torch")
    f = (0.5 + 0.1 * torch.randn(1, 1, 8, 400)).masked_fill(torch.rand(8, 400) < 0.2, 1)
    whole = layer(f)[..., -100:]
    aligned, other = (
        layer(f[..., k:])[..., -100:] for k in (layer.alignment, layer.alignment // 2)
    )
    assert (aligned - whole).abs().max() < 1e-4 < (other - whole).abs().max()
    assert layer.alignment == bi.LearnedAOP(1, (4,)).alignment
