"""`save_layer` and `load_layer`."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from problems import problem
from subjects import LEARNED, SOLVERS, each
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.layers.storage.records import CHECKPOINT_KEY, to_record

#: Files that earlier releases wrote. Never write them again: users have files just like them.
STORED = Path(__file__).parent / "stored"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a läyer.pt"


@each([*SOLVERS, LEARNED])
def test_a_trained_layer_comes_back(subject, dtype, device, path):
    layer = subject.make(learn=True).to(device, dtype)
    for parameter in layer.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    bi.save_layer(layer, path)
    state = torch.get_rng_state()
    loaded = bi.load_layer(str(path))
    assert torch.equal(state, torch.get_rng_state())
    f = problem("mixed", (9, 10), device=device, dtype=dtype).f
    assert torch.equal(loaded.to(device)(f), layer(f))
    assert list(path.parent.iterdir()) == [path]


def test_every_option_comes_back_even_from_numpy(path):
    options = {"noise": "dark", "outer_iterations": np.int64(3), "inner_iterations": 7}
    options |= {"tol": np.float64(0.5), "learn": ("lambda2",), "estimator": "straight_through"}
    options |= {"checkpoint": True, "tie_break": np.float32(0.25), "seed": 9}
    bi.save_layer(bi.PenalizedAOP(**options), path)
    loaded = bi.load_layer(path)
    assert {name: getattr(loaded, name) for name in options} == options


def test_a_layer_is_found_inside_a_checkpoint(path):
    torch.save({"epoch": 3, CHECKPOINT_KEY: to_record(bi.AOP(0.125))}, path)
    assert bi.load_layer(path).lambda1 == 0.125


class Touch:
    """Unpickling this makes a file."""

    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return Path.touch, (self.marker,)


@pytest.mark.parametrize("container", ["torch", "pickle"])
def test_code_in_a_file_is_never_run(container, path):
    marker = path.with_name("ran")
    record = {**to_record(bi.AOP()), "extra": Touch(marker)}
    if container == "torch":
        torch.save(record, path)
    else:
        path.write_bytes(pickle.dumps(Touch(marker), protocol=2))
    with pytest.raises(ValueError, match="more than plain weights"):
        bi.load_layer(path)
    assert not marker.exists()
    if container == "torch":  # the file is armed: a trusting loader does run it
        torch.load(path, weights_only=False)
    else:
        pickle.loads(path.read_bytes())
    assert marker.exists()


@pytest.mark.parametrize("keep", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_named(keep, path):
    bi.save_layer(bi.AOP(), path)
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"läyer\.pt is damaged"):
        bi.load_layer(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2.*upgrade"),
        ({"layer": "Linear"}, "not describe a valid layer.*Linear"),
        ({"layer": "save_layer"}, "no layer called .save_layer"),
        ({"layer": "DenoiserStep"}, "no layer called .DenoiserStep"),
        ({"options": {"lambda1": -1.0}}, "not describe a valid layer.*lambda1"),
        ({"options": {"lamda1": 1.0}}, "not describe a valid layer.*lamda1"),
        ({"state_dict": {}}, "not describe a valid layer"),
        ({"state_dict": None}, "not describe a valid layer"),
        ({"state_dict": {"settings.lambda1.shift": torch.tensor(torch.nan)}}, "not finite"),
    ],
)
def test_a_record_that_makes_no_sense_is_explained(change, message, path):
    torch.save(to_record(bi.AOP(0.02, 0.25)) | change, path)
    with pytest.raises(ValueError, match=message):
        bi.load_layer(path)


def test_other_files_are_explained(path):
    with pytest.raises(FileNotFoundError):
        bi.load_layer(path)
    torch.save(bi.AOP().state_dict(), path)
    with pytest.raises(ValueError, match="holds no layer"):
        bi.load_layer(path)


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    bi.save_layer(bi.AOP(0.125), path)
    with pytest.raises(TypeError, match=r"save the state_dict\(\)"):
        bi.save_layer(bi.AOP(inpaint=lambda f, trusted, u: u), path)
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        bi.save_layer(bi.AOP(), path.parent / "missing" / "layer.pt")

    def fill_the_disk(record, file):
        file.write(b"PK")
        raise OSError("No space left on device")

    monkeypatch.setattr(torch, "save", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        bi.save_layer(bi.AOP(), path)
    assert bi.load_layer(path).lambda1 == 0.125
    assert list(path.parent.iterdir()) == [path]


def assert_holds_the_version_1_values(layer):
    """Started from (0.02, 0.01), 0.25 and [[0, 0.25, 0.75]], then shifted by log 2."""
    assert_close(layer.lambda1, torch.tensor([0.04, 0.02]))
    assert_close(layer.outlier_fraction, torch.tensor(0.4))
    assert_close(layer.kernel, torch.tensor([[1.0, 151.0, 451.0]]) / 603)


def test_a_version_1_file_still_opens():
    layer = bi.load_layer(STORED / "aop_version_1.pt")
    assert_holds_the_version_1_values(layer)
    assert (type(layer), layer.noise, layer.outer_iterations) == (bi.AOP, "salt_pepper", 2)
    assert layer(torch.rand(1, 6, 6)).isfinite().all()


@pytest.mark.parametrize("learn", [(), ("lambda1", "outlier_fraction", "kernel")])
def test_a_version_1_state_dict_still_loads(learn):
    layer = bi.AOP([1, 1], kernel=torch.ones(1, 3), outer_iterations=2, learn=learn)
    layer.load_state_dict(torch.load(STORED / "aop_state_dict_1.pt", weights_only=True))
    assert_holds_the_version_1_values(layer)


class Gain(torch.nn.Module):
    """A new layer, of which storage knows nothing."""

    stored_options = ("size", "offset")

    def __init__(self, size=2, offset=None, pretrained=True):
        super().__init__()
        self.size, self.offset, self.was_pretrained = size, offset, pretrained
        self.weight = torch.nn.Parameter(torch.rand(size))


def test_an_exported_layer_that_declares_its_options_is_stored(path, monkeypatch):
    layer = Gain(3, torch.tensor([0.5]))
    with pytest.raises(TypeError, match="this Gain"):
        bi.save_layer(layer, path)
    monkeypatch.setattr(bi, "Gain", Gain, raising=False)
    bi.save_layer(layer, path)
    loaded = bi.load_layer(path)
    assert torch.equal(loaded.weight, layer.weight)
    assert (loaded.offset, loaded.was_pretrained) == (0.5, False)


def test_a_subclass_is_not_stored_as_its_parent(path):
    with pytest.raises(TypeError, match=r"save the state_dict\(\)"):
        bi.save_layer(type("AOP", (bi.AOP,), {})(), path)
