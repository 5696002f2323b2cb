"""Every route of `restore` on fake CUDA tensors, which raise on a mix of devices.

They hold no values. Where a route reads its batch's summary back, a stand-in is supplied here.
"""

import numpy as np
import pytest
import torch
from backends.test_device_faults import Faults
from pictures import damaged, photograph
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode

import torch_blindinpaint as bi
from torch_blindinpaint.cli import main
from torch_blindinpaint.detectors.noise_levels import estimate as levels
from torch_blindinpaint.pipeline import stack

KERNEL = np.ones((2, 3))
DAMAGE, MASKS = {"noise": "bright", "outlier_fraction": 0.1}, {"ignore": 3, "known_bad": np.eye(8)}
#: The dtype, the options, and how often a batch is read back.
ROUTES = {
    "picture": (torch.uint8, {}, 0),
    "told": (torch.uint16, {"method": "fast", "kernel": KERNEL, **DAMAGE, **MASKS}, 0),
    "series": (torch.float32, {"across_frames": True}, 0),
    "chosen by its values": (torch.float32, {}, 1),
}


def own_layer():
    return bi.LearnedAOP(1, (4,))


@pytest.fixture
def reads(monkeypatch):
    """The tensors that were read back. As numbers they are all 0, which means `Despike`."""
    seen = []

    def as_list(tensor):
        seen.append(tensor.device.type)
        return np.zeros(tensor.shape).tolist()

    def as_array(tensor):
        assert tensor.device.type == "cpu"
        return np.zeros(tensor.shape, str(tensor.dtype).removeprefix("torch."))

    monkeypatch.setattr(FakeTensor, "tolist", as_list)
    monkeypatch.setattr(FakeTensor, "numpy", as_array)
    monkeypatch.setattr(
        levels, "estimate_levels", lambda *_: levels.Levels("random", 0.2, 0.1, 0.03)
    )
    return seen


@pytest.mark.parametrize("route", ROUTES)
def test_a_batch_stays_on_its_device(route, reads):
    dtype, options, expected_reads = ROUTES[route]
    with FakeTensorMode(allow_non_fake_inputs=True):
        batch = torch.empty(3, 1, 8, 8, dtype=dtype, device="cuda")
        restored, outliers = bi.restore(batch, return_outliers=True, **options)
    assert (restored.device, restored.shape, restored.dtype) == (batch.device, batch.shape, dtype)
    assert outliers.device == batch.device
    assert reads == ["cuda"] * expected_reads


def test_a_layer_follows_the_batch_and_the_callers_copy_stays():
    layer = own_layer()
    with FakeTensorMode(allow_non_fake_inputs=True):
        batch = torch.empty(2, 1, 6, 6, device="cuda")
        assert bi.restore(batch, layer=layer, mosaic=2).is_cuda
    assert {x.device.type for x in layer.parameters()} == {"cpu"}


#: The flags, and how often the batch is read back, the report included.
COMMANDS = {
    "--method fast --save-mask": 1,
    "--method despike --ignore 3": 1,
    "--method tv --kernel kernel.npy": 2,
    "--layer layer.pt --mosaic 2": 4,
}


@pytest.mark.parametrize("flags", COMMANDS)
def test_the_command_line_computes_on_the_device(flags, reads, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.zeros((2, 6, 6), np.uint8))
    np.save("kernel.npy", KERNEL)
    bi.save_layer(own_layer(), "layer.pt")
    with FakeTensorMode(allow_non_fake_inputs=True):
        status = main(f"restore in.npy -o out.npy --device cuda {flags}".split())
    assert (status, capsys.readouterr().err.count("error")) == (0, 0)
    assert reads == ["cuda"] * COMMANDS[flags]


def test_a_default_device_does_not_move_the_work():
    noisy = damaged(photograph(side=64))
    expected = bi.estimate_noise(noisy), *(bi.restore(noisy, x) for x in ("tv", "auto", "despike"))
    with torch.device("meta"):
        found = bi.estimate_noise(noisy), *(bi.restore(noisy, x) for x in ("tv", "auto", "despike"))
    for one, other in zip(expected, found, strict=True):
        assert np.array_equal(one, other)


def test_restore_is_deterministic_on_cuda_and_needs_no_float64_on_mps(monkeypatch):
    monkeypatch.setattr(stack, "widest_float", lambda device: torch.float32)
    batch = torch.empty(2, 1, 6, 6, dtype=torch.int32, device="meta")
    with Faults() as faults:
        bi.restore(batch, "retouch")
    assert faults.found == set()
