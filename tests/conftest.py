"""Fixtures for the whole suite. `pytest --device cuda` runs it on a GPU."""

import os

import pytest
import torch

_BACKENDS = {"cpu": ("torch", "numba"), "cuda": ("torch", "triton")}


def pytest_addoption(parser):
    parser.addoption("--device", default="cpu", help="the torch device to test on (default: cpu)")


def pytest_configure(config):
    # TF32 moves pixels by up to 6e-4. Only the checks of `experiments.gpu` allow for it.
    torch.backends.cudnn.allow_tf32 = False
    # With a worker on each core, further threads would only wait for one another.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    # The exports are by far the longest tests. Started last, they would leave a core idle.
    items.sort(key=lambda item: item.path.name != "test_onnx.py")


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames and not _parametrises(metafunc, "backend"):
        kind = torch.device(metafunc.config.getoption("device")).type
        metafunc.parametrize("backend", _BACKENDS.get(kind, ("torch",)), indirect=True)


def _parametrises(metafunc, name):
    for mark in metafunc.definition.iter_markers("parametrize"):
        names = mark.args[0]
        if name in (names.replace(",", " ").split() if isinstance(names, str) else names):
            return True
    return False


@pytest.fixture(scope="session")
def device(request):
    """The device named by `--device`."""
    return torch.empty(0, device=request.config.getoption("device")).device


@pytest.fixture
def backend(request):
    """The reference, and then the device's fused back end."""
    return request.param


@pytest.fixture(params=[torch.float32, torch.float64], ids=["float32", "float64"])
def dtype(request):
    """Each of the two dtypes that the solvers compute in."""
    return request.param


@pytest.fixture(autouse=True)
def _seeded():
    """Every test starts from the same random state."""
    torch.manual_seed(0)
