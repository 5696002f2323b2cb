"""Threads for the fused CPU kernels.

The kernels are serial and release the GIL. Numba's own thread pool would kill forked `DataLoader`
workers and reset torch's thread count; threads that end with the call do neither.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import torch

Task = TypeVar("Task")

# Below this many pixel updates for each thread, starting one costs more than it saves.
_MIN_WORK = 200_000


def thread_count(work: int) -> int:
    """How many threads to give `work` pixel updates, at most `torch.get_num_threads()`."""
    return max(1, min(torch.get_num_threads(), work // _MIN_WORK))


def shares(length: int, parts: int) -> list[tuple[int, int]]:
    """`range(length)` cut into nearly equal spans."""
    return list(pairwise(length * part // parts for part in range(parts + 1)))


def run_tasks(run: Callable[[Task], None], tasks: Sequence[Task], threads: int) -> None:
    """Call `run` on every task, in this thread and up to `threads − 1` others."""
    threads = min(threads, len(tasks))

    def run_share(index: int) -> None:
        for task in tasks[index::threads]:
            run(task)

    if threads == 1:
        run_share(0)
    elif threads > 1:
        with ThreadPoolExecutor(threads - 1) as pool:
            others = [pool.submit(run_share, index) for index in range(1, threads)]
            run_share(0)
            for other in others:
                other.result()
