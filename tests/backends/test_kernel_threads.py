"""The threads that drive the CPU kernels: torch's OpenMP team, and Python's where there is none."""

import multiprocessing
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from torch_blindinpaint.backends.numba import jit, threads
from torch_blindinpaint.backends.numba.counters import fetch_add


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


@jit.kernel
def _count_up(total):
    for _ in range(10**6):
        fetch_add(total, 0, 1)


def test_no_step_of_a_shared_counter_is_lost(three_threads):
    total = np.zeros(1, np.int64)
    threads.run_tasks(lambda _: _count_up(total), range(3), 3)
    assert total[0] == 3 * 10**6


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_in_any_thread_reaches_the_caller(error, three_threads):
    def run(task):
        if task == 2:
            raise error

    with pytest.raises(error):
        threads.run_tasks(run, range(5), 3)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_no_interrupt_at_a_random_moment_is_lost(use_threads):
    def interrupt(*_):
        raised.append(True)
        raise KeyboardInterrupt

    def work_until_interrupted(delay):
        signal.setitimer(signal.ITIMER_REAL, delay)
        while not raised:
            threads.run_tasks(time.sleep, [0, 0], 2)

    use_threads(2)
    handler = signal.signal(signal.SIGALRM, interrupt)
    try:
        for delay in np.random.default_rng(0).uniform(1e-4, 2e-3, 200):
            raised = []
            with pytest.raises(KeyboardInterrupt):
                work_until_interrupted(delay)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)


@pytest.mark.skipif(sys.platform != "linux", reason="torch uses other runtimes elsewhere")
def test_torchs_openmp_runtime_is_found():
    assert (threads._openmp_parallel is not None) == torch.backends.openmp.is_available()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_wait_for_its_parents_threads(three_threads):
    meet()
    child = multiprocessing.get_context("fork").Process(target=meet)
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0
