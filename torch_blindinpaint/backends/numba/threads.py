"""Threads for the fused CPU kernels, which are serial and release the GIL.

They run on torch's own OpenMP threads. Those spin for milliseconds after each torch operator, so
any other thread would fight them for a core: two would be slower than one. Numba's thread pool has
that fault too, and also kills forked `DataLoader` workers and resets torch's thread count.
"""

import contextlib
import ctypes
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, TypeVar

import torch

Task = TypeVar("Task")

# Below this many pixel updates for each thread, waking one costs more than it saves.
_MIN_WORK = 200_000
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def thread_count(work: int) -> int:
    """How many threads to give `work` pixel updates, at most `torch.get_num_threads()`."""
    return max(1, min(torch.get_num_threads(), work // _MIN_WORK))


def shares(length: int, parts: int) -> list[tuple[int, int]]:
    """`range(length)` cut into nearly equal spans."""
    return list(pairwise(length * part // parts for part in range(parts + 1)))


def run_tasks(run: Callable[[Task], None], tasks: Sequence[Task], threads: int) -> None:
    """Call `run` on every task: in this thread if `threads` is 1, and else in several."""
    threads = min(threads, len(tasks))
    if threads <= 1:
        for task in tasks:
            run(task)
        return

    waiting: SimpleQueue[Task] = SimpleQueue()
    errors: list[BaseException] = []
    for task in tasks:
        waiting.put(task)
    # The whole team, since OpenMP ends the threads that a smaller one leaves out.
    size = threads if _openmp_parallel is None else torch.get_num_threads()
    workers = [_worker(run, waiting, errors) for _ in range(size)]
    for worker in workers:
        next(worker)
    # Built of C functions alone: each call resumes one more worker.
    work = partial(next, map(next, workers))
    if _openmp_parallel is None:
        _run_in_new_threads(work, size)
    else:
        _openmp_parallel(_Callback(work), None, size, 0)
    for worker in workers:  # Those for which OpenMP had no thread.
        next(worker, None)
    if errors:  # A request to stop comes before any other error.
        raise min(errors, key=lambda error: isinstance(error, Exception))


def _worker(
    run: Callable[[Task], None], waiting: SimpleQueue[Task], errors: list[BaseException]
) -> Iterator[None]:
    """Pause, then take tasks until none is left or one has failed.

    Nothing can be raised through OpenMP. A signal's handler may raise as a function is entered,
    before any `try` in it, whereas a generator resumes inside its `try`.
    """
    try:
        yield
        while not errors:
            run(waiting.get_nowait())
    except Empty:
        pass
    except BaseException as error:
        errors += [error]  # A call would give a handler another chance to raise.


def _run_in_new_threads(work: Callable[[None], None], threads: int) -> None:
    others = [Thread(target=work, args=[None]) for _ in range(threads - 1)]
    for other in others:
        other.start()
    work(None)
    for other in others:
        other.join()


def _find_openmp() -> Any:
    """What `#pragma omp parallel` calls in the runtime that torch links to, if it has GNU's ABI."""
    with contextlib.suppress(OSError, AttributeError):
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
        parallel.argtypes = _Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint
        parallel.restype = None
        return parallel
    return None


def _forget_openmp() -> None:
    """A forked child would wait for ever for its parent's threads."""
    global _openmp_parallel
    _openmp_parallel = None


_openmp_parallel = _find_openmp()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_openmp)
