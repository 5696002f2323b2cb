"""How the benchmark measures time and memory."""

import ctypes
import os
import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

Job = Callable[[], Any]


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run with this many of torch's threads, which the fused kernels follow."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def on_threads(count: int, job: Job) -> Job:
    """The job, run with this many threads."""

    def run() -> Any:
        with threads(count):
            return job()

    return run


def seconds(*jobs: Job, budget: float) -> list[float]:
    """Each job's median wall time. They take turns, so a change in the machine's pace hits all.

    Turns go on until `budget` seconds are spent. The first is dropped as a warm-up, unless it
    alone has spent them.
    """
    turns, end = [], perf_counter() + budget
    while not turns or perf_counter() < end:
        turns.append([_time(job) for job in jobs])
    return [median(times) for times in zip(*(turns[1:] or turns), strict=True)]


def with_peak_memory(job: Job) -> tuple[Any, float, float]:
    """The job's result, its seconds, and the MB by which resident memory peaked above its start.

    The last is NaN except on Linux with glibc.
    """
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)  # or the job would reuse freed memory unseen
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
        before = _resident("VmRSS")
    except OSError:
        before = None
    start = perf_counter()
    result = job()
    elapsed = perf_counter() - start
    return result, elapsed, torch.nan if before is None else max(_resident("VmHWM") - before, 0.0)


class Ledger(TorchDispatchMode):
    """The most bytes that the operators' results take up at one time, on any device."""

    def __init__(self) -> None:
        super().__init__()
        self.storages, self.most = weakref.WeakSet(), 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = filter(torch.is_tensor, tree_leaves(result))
        self.storages.update(tensor.untyped_storage() for tensor in tensors)
        self.most = max(self.most, sum(storage.nbytes() for storage in self.storages))
        return result


def stolen_seconds() -> float:
    """How long a virtual machine's cores have so far waited for its host; 0 if that is unknown."""
    try:
        return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")
    except OSError:
        return 0.0


def _time(job: Job) -> float:
    start = perf_counter()
    job()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return perf_counter() - start


def _resident(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024 / 1e6
