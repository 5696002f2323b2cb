"""The benchmark on tiny images: its tables, its page and its meters, but none of its timings."""

import csv
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from experiments.benchmark import command, meter
from experiments.benchmark.contenders import METHODS

ROOT = Path(__file__).parents[2]


def run(folder, *words):
    config = ROOT / "configs" / "benchmark_quick.yaml"
    command.main(["--config", str(config), "--output", str(folder), *words])


def read(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_quick_config_fills_in_the_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before.\n\n<!-- headline -->\n| old |\n| --- |\n\nAfter.\n")
    run(tmp_path, "--page", str(page))

    table = (tmp_path / "headline.md").read_text(encoding="utf-8")
    assert page.read_text(encoding="utf-8") == f"Before.\n\n<!-- headline -->\n{table}\nAfter.\n"
    with Image.open(tmp_path / "images" / "psnr_against_time.png") as plot:
        assert plot.width > 500
    scores = {row["Method"]: float(row["PSNR (dB)"]) for row in read(tmp_path / "headline.csv")}
    assert len(scores) == len(METHODS)
    assert min(scores.values()) > 14  # each one restores: the input has about 12 dB
    fused, reference = (scores[METHODS[key].name] for key in ("given", "torch"))
    assert fused == pytest.approx(reference, abs=0.05)
    assert {row["Input"] for row in read(tmp_path / "sizes.csv")} == {"1 × 24²", "3 × 20²"}
    for name in ("training", "maps"):
        assert float(read(tmp_path / f"{name}.csv")[-1]["Largest gradient error"]) < 1e-6


def test_the_manual_has_a_place_for_every_table():
    page = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    assert set(re.findall(r"<!-- (\w+) -->", page)) == set(command.SECTIONS) - {"curves"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--sections", "[headlines]"), "sections may name headline, .*got 'headlines'"),
        (("--page", "missing.md"), "missing.md does not exist"),
    ],
)
def test_a_wrong_option_is_named_before_anything_runs(words, message, tmp_path):
    with pytest.raises(SystemExit, match=message):
        run(tmp_path, *words)
    assert not any(tmp_path.iterdir())


def test_times_are_medians_without_the_first_turn(monkeypatch):
    clock, durations = [0], iter([50, 1, 9, 2, 1000])

    def job():
        clock[0] += next(durations)

    monkeypatch.setattr(meter, "perf_counter", lambda: clock[0])
    assert meter.seconds(job, budget=61) == [2]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_peak_memory_sees_what_a_job_has_freed_again():
    np.ones(10_000_000).sum()  # an earlier, higher peak
    total, _, peak = meter.with_peak_memory(lambda: np.ones(5_000_000).sum())
    assert total == 5_000_000
    assert peak == pytest.approx(40, abs=5)
