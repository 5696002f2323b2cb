"""`python -m experiments.gpu`, rehearsed on the CPU, and the traffic that it counts."""

import time
from functools import partial

import pytest
import torch

from experiments.gpu import checks, command, counts, subjects, turns

TINY = ["--device", "cpu", "--side", "12", "--batches", "2"]


@pytest.fixture
def in_this_process(monkeypatch, tmp_path):
    def take_turns(jobs, *seconds):
        return [message for job in jobs for message in job() if message != turns.READY]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command.os, "environ", {})
    monkeypatch.setattr(command, "take_turns", take_turns)
    monkeypatch.setattr(command, "_BUDGET", 0)
    monkeypatch.setattr(command.speeds, "_COPIED_BYTES", 2**10)


def test_the_tables_reach_the_page(in_this_process, tmp_path):
    (page := tmp_path / "page.md").write_text("<!-- checks -->\n| old |\n\n<!-- speed -->\n")
    options = ["--layers", "AOP", "--modes", "Eager", "Autocast", "--page", str(page)]
    assert command.main([*TINY, *options]) == 0
    checked, timed = (part.splitlines()[3] for part in page.read_text().split("\n\n"))
    assert checked.startswith("| AOP |")
    assert checked.endswith("| ok |")
    assert [float(cell) > 0 for cell in timed.split("|")[2:-1]] == [True] * 3


class Faulty(torch.nn.Module):
    """Off the reference path, it has this fault."""

    def __init__(self, fault, backend):
        super().__init__()
        self.fault = fault if backend != "torch" else lambda f, gain: f * gain
        self.gain = torch.nn.Parameter(torch.ones(()))

    def forward(self, f):
        return self.fault(f, self.gain)


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        (lambda f, gain: f * gain, "ok"),
        (lambda f, gain: f * gain + 1e-3, "differs"),
        (lambda f, gain: f * gain * torch.nan, "differs"),
        (lambda f, gain: f.lerp(f.detach(), 0.01) * gain, "differs"),
        (lambda f, gain: f * gain.lerp(gain.detach(), 0.01), "differs"),
        (lambda f, gain: 1 / 0, "failed: ZeroDivisionError: division by zero"),
    ],
    ids=["none", "values", "NaN", "input's gradient", "weights' gradient", "error"],
)
def test_a_fault_fails_the_check(fault, verdict, in_this_process, monkeypatch):
    monkeypatch.setitem(subjects.LAYERS, "faulty", partial(Faulty, fault))
    assert checks.check("faulty", "cpu", 8)["Verdict"] == verdict
    assert command.main([*TINY, "--layers", "faulty"]) == (verdict != "ok")


def test_jobs_are_timed_in_turn_and_outlast_one_that_dies():
    jobs = [
        partial(iter, ["prepared", turns.READY, "first"]),
        partial(map, int, ["not a number"]),
        partial(iter, [turns.READY, "second"]),
    ]
    assert turns.take_turns(jobs, 100, 100) == ["prepared", "first", "second"]


def test_a_job_that_is_late_is_dropped():
    assert turns.take_turns([partial(map, time.sleep, [1000])], 0.1, 100) == []


@pytest.mark.parametrize(
    ("name", "limit"), [("AOP, settings given", 15), ("fast", 50), ("BlindInpaint", 150)]
)
def test_the_kernels_keep_the_traffic_of_a_batch_low(name, limit):
    pytest.importorskip("triton")
    assert counts.traffic(name, (16, 3, 512, 512), "triton").moved < limit * 1e9
