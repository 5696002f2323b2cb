"""A `Retouch` from release 0.3 beside today's. tests/layers checks that it keeps its results."""

import io
import lzma
from pathlib import Path

import pytest
import torch
from dusty import as_tensor, scan, with_dust
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.training import MarkLoss, Sample

FIXTURE = Path(__file__).parents[1] / "layers" / "stored" / "0.3.0" / "Retouch.pt.xz"


@pytest.fixture
def stored():
    return torch.load(io.BytesIO(lzma.decompress(FIXTURE.read_bytes())), weights_only=False)


@torch.no_grad()
def test_it_can_be_saved_again_and_run_by_restore(stored, tmp_path):
    bi.save_layer(stored["module"], tmp_path / "old.pt")
    layer, (f,) = bi.load_layer(tmp_path / "old.pt"), stored["inputs"]
    assert not torch.equal(stored["result"], f)
    assert_close(layer(f), stored["result"], atol=0.03, rtol=0)
    through = bi.restore(f.clamp(0, 255), layer=layer, data_range=255)
    assert_close(through, layer(f.clamp(0, 255)), atol=0.03, rtol=0)


def test_a_layer_takes_old_and_new_weights_in_turn_and_keeps_its_settings(stored):
    f, current = as_tensor(with_dust(scan(48), count=4)[0]).double(), bi.Retouch().double()
    layer = bi.Retouch(pretrained=False).double().requires_grad_(False).eval()
    for state in (stored["state_dict"], current.state_dict()):
        layer.load_state_dict(state)
        assert layer.state_dict().keys() == state.keys()
        assert {(x.dtype, x.requires_grad) for x in layer.parameters()} == {(torch.float64, False)}
    assert_close(layer(f), current(f))


def test_what_the_old_network_cannot_do_is_named(stored):
    with pytest.raises(ValueError, match="cannot tell dark marks"):
        bi.Retouch(noise="dark").load_state_dict(stored["state_dict"])
    f = torch.rand(1, 3, 16, 16)
    with pytest.raises(ValueError, match="fine-tune a new Retouch"):
        MarkLoss()(stored["module"], Sample(f, f, f > 1, torch.zeros(1)))
