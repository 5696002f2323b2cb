import pytest
import torch

from torch_blindinpaint.backends.numba import threads


@pytest.fixture
def use_threads(monkeypatch):
    """Call it with a count: the CPU kernels then use that many threads, however small the job."""

    def use(count):
        monkeypatch.setattr(threads, "_MIN_WORK", 1)
        monkeypatch.setattr(torch, "get_num_threads", lambda: count)

    return use
