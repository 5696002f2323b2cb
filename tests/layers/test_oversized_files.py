"""Small layer files that ask for too much are refused before the memory or the time is spent."""

import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

import torch_blindinpaint as bi
from torch_blindinpaint.layers.storage.records import to_record


@contextmanager
def memory_may_grow_by(size):
    """Allocations beyond the cap fail, with another message than the tests expect."""
    if sys.platform != "linux":
        pytest.skip("the cap needs Linux")
    import resource

    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (mapped + size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def assert_refused(path, message):
    assert path.stat().st_size < 200_000
    with memory_may_grow_by(2**30), pytest.raises(ValueError, match=message):
        bi.load_layer(path)


def nested(depth):
    return [0.5] if depth == 0 else [nested(depth - 1)] * 10


class Zeros:
    def __reduce__(self):
        return bytearray, (2**34,)


VAST = torch.ones(1).expand(10**5, 10**5)
CASES = {
    "wide": ("LearnedAOP", {"widths": (4096, 4096, 4096)}, {}, "far larger network"),
    "deep": ("LearnedAOP", {"stages": 10**9, "widths": (1,)}, {}, "far larger network"),
    "expanded weights": ("LearnedAOP", {}, {"weight": VAST}, "declare 40,000,000,000 bytes"),
    "expanded kernel": ("AOP", {"kernel": VAST}, {}, "declare 40,000,000,000 bytes"),
    "listed tensors": ("AOP", {"kernel": [VAST]}, {}, "kernel must be"),
    "nested lists": ("AOP", {"kernel": nested(12)}, {}, "kernel must be"),
    "bytearray": ("AOP", {"seed": Zeros()}, {}, "bytearray"),
    "iterations": ("TVInpaint", {"iterations": 10**12}, {}, "iterations=1,000,000,000,000"),
    "rounds": ("PenalizedAOP", {"outer_iterations": 10**12}, {}, "raise .* max_iterations"),
    "product": ("AOP", {"outer_iterations": 10**4, "inner_iterations": 10**4}, {}, "×"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_declared_size_is_checked_before_it_is_used(case, tmp_path):
    layer, options, weights, message = CASES[case]
    record = {"format_version": 1, "layer": layer, "options": options, "state_dict": weights}
    torch.save(record, tmp_path / "layer.pt")
    assert_refused(tmp_path / "layer.pt", message)


def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path):
    torch.save(to_record(bi.AOP()) | {"padding": torch.zeros(2**23)}, tmp_path / "plain.pt")
    with (
        zipfile.ZipFile(tmp_path / "plain.pt") as plain,
        zipfile.ZipFile(tmp_path / "packed.pt", "w", zipfile.ZIP_DEFLATED) as packed,
    ):
        for name in plain.namelist():
            packed.writestr(name, plain.read(name))
    assert isinstance(bi.load_layer(tmp_path / "plain.pt"), bi.AOP)
    assert_refused(tmp_path / "packed.pt", "would unpack to 33,5")


def test_the_limit_on_iterations_can_be_lifted(tmp_path):
    bi.save_layer(bi.TVInpaint(iterations=10**6), tmp_path / "layer.pt")
    assert bi.load_layer(tmp_path / "layer.pt", max_iterations=10**6).iterations == 10**6


@pytest.mark.parametrize(("stages", "widths"), [(1, (128, 128)), (40, (1,))])
def test_a_large_network_that_has_its_weights_opens(stages, widths, tmp_path):
    bi.save_layer(bi.LearnedAOP(stages, widths), tmp_path / "layer.pt")
    assert bi.load_layer(tmp_path / "layer.pt").widths == widths


def test_a_config_of_aliases_of_aliases_is_refused(tmp_path):
    from torch_blindinpaint.training.run import Run

    lines = [f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]" for n in range(12)]
    (tmp_path / "run.yaml").write_text("\n".join(["k0: &k0 0", *lines]))
    with memory_may_grow_by(2**30), pytest.raises(ValueError, match="aliases expanded"):
        Run(["--config", str(tmp_path / "run.yaml")])
