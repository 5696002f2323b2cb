"""What `Despike` does where shapes cannot depend on values, on meta tensors and on the CPU."""

import weakref

import numpy as np
import pytest
import torch
from measured import X, counted, scattered, spiked_stars, star_light, tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_blindinpaint as bi
from torch_blindinpaint.layers.despike.surroundings import surroundings_of
from torch_blindinpaint.ops import tracing


class Meter(TorchDispatchMode):
    """The operators, those that touch the host, the bytes moved, and the bytes still held."""

    def __init__(self):
        super().__init__()
        self.operators, self.on_the_host, self.moved, self.held = set(), set(), 0, {}

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = [x for x in tree_leaves((args, kwargs, result)) if torch.is_tensor(x)]
        self.operators.add(function)
        if any(x.numel() and not x.is_meta for x in tensors):
            self.on_the_host.add(function)
        if not function.is_view:
            self.moved += sum(min(x.nbytes, x.untyped_storage().nbytes()) for x in tensors)
        for storage in (x.untyped_storage() for x in tensors):
            if id(storage) not in self.held:
                self.held[id(storage)] = storage.nbytes()
                weakref.finalize(storage, self.held.pop, id(storage), None)
        return result


@pytest.fixture(scope="module")
def recorded():
    """A pass that keeps its graph, and the number of values in its input."""
    layer, f = bi.Despike().to("meta"), torch.empty(4, 3, 512, 512, device="meta")
    with Meter() as meter:
        meter.result = layer.solve(f, ignore=f > 0)
    assert meter.result.image.requires_grad
    return meter, f.numel()


def test_nothing_is_uploaded(recorded):
    assert recorded[0].on_the_host == set()


def test_the_graph_holds_no_activations(recorded):
    meter, values = recorded
    assert sum(meter.held.values()) < 1100 * values  # with them, over 3,000


def test_the_traffic_is_bounded(recorded):
    meter, values = recorded
    assert meter.moved < 50_000 * values


def as_on_a_device(monkeypatch):
    """No value may be read, so every choice between two routes falls as it does on a GPU."""
    monkeypatch.setattr(tracing, "has_values", lambda tensor: False)


def test_fixed_shapes_give_the_same_values_and_gradients(monkeypatch):
    layer, f = bi.Despike(), spiked_stars() + 150 * scattered(0.02, 9)
    f[0, 30:33, :40] = torch.nan

    def results():
        frame = f.clone().requires_grad_()
        image = layer(frame)
        loss = (image - 150).square().mean()
        return image, *torch.autograd.grad(loss, (frame, *layer.parameters()))

    expected = results()
    as_on_a_device(monkeypatch)
    for found, wanted in zip(results(), expected, strict=True):
        assert wanted.any()
        torch.testing.assert_close(found, wanted, rtol=0, atol=1e-3 * wanted.abs().max().item())


CROWDED = {
    "fibres": lambda: counted(50 + 4000 * np.exp(-((X % 7 - 3.4) ** 2) / 3)),
    "column noise": lambda: counted(star_light(2.5)) + tensor(40 * np.sin(X**2) + 60 * (X % 2)),
}


@pytest.mark.parametrize("scene", CROWDED)
@torch.inference_mode()
def test_a_device_flags_the_same_pixels_where_most_stand_out(scene, monkeypatch):
    layer, hot = bi.Despike(), scattered(0.005)
    f = CROWDED[scene]() + 40000 * hot + 300 * scattered(0.01, 1)
    assert layer.features(surroundings_of(f, f == f))[0].float().mean() > 0.5
    expected = layer.solve(f)
    assert expected.outliers[hot].all()
    as_on_a_device(monkeypatch)
    with Meter() as meter:
        found = layer.solve(f)
    assert torch.ops.aten.nonzero.default not in meter.operators
    assert torch.equal(found.outliers, expected.outliers)
    torch.testing.assert_close(found.image, expected.image)
