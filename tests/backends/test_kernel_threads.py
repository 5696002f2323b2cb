"""The threads that drive the CPU kernels: torch's OpenMP team, and Python's where there is none."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from torch_blindinpaint.backends.numba import jit, team, threads


@pytest.fixture(params=["openmp", "python"])
def three_threads(request, use_threads, monkeypatch):
    use_threads(3)
    if request.param == "python":
        monkeypatch.setattr(threads, "_openmp_parallel", None)


def meet(count=3):
    """Run tasks that can finish only if `count` run at once, and return what each was given."""
    barrier, done = threading.Barrier(count, timeout=60), []

    def run(task):
        barrier.wait()
        done.append(task)

    threads.run_tasks(run, range(2 * count), count)
    return sorted(done)


def test_each_task_runs_once_and_side_by_side(three_threads):
    assert meet() == list(range(6))


def test_callers_in_two_threads_do_not_mix(three_threads):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(meet, [2, 3])) == [list(range(4)), list(range(6))]


@jit.step
def _arrive_and_wait(counters, count):
    team.fetch_add(counters, 0, 1)
    for _ in range(10**9):
        if team.fetch_add(counters, 0, 0) >= count:
            team.fetch_add(counters, 1, 1)
            return


@jit.kernel
def _launch(team, arguments):
    team.on_each_thread(team, _arrive_and_wait, arguments)


def meet_in_a_kernel(count=3):
    """How many threads arrived, and how many of them saw `count` arrive."""
    counters = np.zeros(2, np.int64)
    threads.run_team(_launch, count, counters, count)
    return counters.tolist()


@pytest.mark.parametrize("count", [1, 3])
def test_a_team_runs_side_by_side(count, three_threads):
    assert meet_in_a_kernel(count) == [count, count]


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_in_any_thread_reaches_the_caller(error, three_threads):
    def run(task):
        if task == 2:
            raise error

    with pytest.raises(error):
        threads.run_tasks(run, range(5), 3)


@pytest.mark.skipif(sys.platform != "linux", reason="torch uses other runtimes elsewhere")
def test_torchs_openmp_runtime_is_found():
    assert (threads._openmp_parallel is not None) == torch.backends.openmp.is_available()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("job", [meet, meet_in_a_kernel])
def test_a_forked_child_does_not_wait_for_its_parents_threads(job, three_threads):
    job()
    child = multiprocessing.get_context("fork").Process(target=job)
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0
