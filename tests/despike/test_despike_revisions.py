"""Weights of release 0.2.0, which have fewer inputs and outputs than today's."""

import copy
from pathlib import Path

import numpy as np
import pytest
import torch
from measured import spiked_stars
from torch.testing import assert_close

import torch_blindinpaint as bi


@pytest.fixture
def stored():
    path = Path(__file__).parents[1] / "layers" / "stored" / "pickles" / "Despike.pt"
    return torch.load(path, weights_only=False)


def test_they_give_their_result_in_a_new_layer_and_from_a_file(stored, tmp_path):
    old = stored["module"]
    layer = bi.Despike(old.noise, old.threshold, old.keep_points)
    torch.nn.Sequential(layer).load_state_dict(torch.nn.Sequential(old).state_dict())
    bi.save_layer(layer, tmp_path / "layer.pt")
    for each in (layer, bi.load_layer(tmp_path / "layer.pt")):
        assert_close(each(*stored["inputs"]), stored["result"], atol=1e-4, rtol=0)


def test_an_old_layer_takes_new_weights(stored):
    old, new, f = stored["module"], bi.Despike(), spiked_stars()
    old.backend = new.backend
    old.load_state_dict(new.state_dict())
    assert torch.equal(old(f), new(f))


def test_their_training_resumes_with_its_optimiser(stored):
    training = pytest.importorskip("torch_blindinpaint.training")
    sample = training.Measurements()(torch.rand(1, 40, 40).numpy(), 40, np.random.default_rng(0))
    batch = torch.utils.data.default_collate([sample])
    layers = stored["module"].requires_grad_(), bi.Despike()
    optimizers = [torch.optim.Adam(layer.parameters()) for layer in layers]

    def step(k):
        torch.manual_seed(0)
        optimizers[k].zero_grad()
        training.DefectLoss()(layers[k], batch).backward()
        optimizers[k].step()

    step(0)
    layers[1].load_state_dict(layers[0].state_dict())
    optimizers[1].load_state_dict(copy.deepcopy(optimizers[0].state_dict()))
    step(0)
    step(1)
    assert_close(layers[1].state_dict(), layers[0].state_dict())


def test_weights_of_another_shape_are_refused():
    layer = bi.Despike()
    with pytest.raises(RuntimeError, match=r"size mismatch for network\.read"):
        layer.load_state_dict(layer.state_dict() | {"network.read.weight": torch.ones(128, 7)})
