"""Jobs that prepare side by side, are timed one at a time, and end by a deadline.

Each has a process, so that a crash, a broken CUDA context or a long compilation costs only its own
results. A job is a generator: it yields results, and `READY` once, before it needs a quiet machine.
"""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from time import monotonic
from typing import Any

Job = Callable[[], Iterator[Any]]

READY = "ready"


def take_turns(jobs: Sequence[Job], preparing: float, timing: float) -> list[Any]:
    """What the jobs yield within so many seconds for each of the two phases."""
    context, processes, results = multiprocessing.get_context("spawn"), {}, []
    start = monotonic()
    try:
        for job in jobs:
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(job, theirs))
            process.start()
            processes[ours] = process
            theirs.close()
        ready = _collect(list(processes), results, start + preparing)
        for pipe, process in processes.items():
            if pipe not in ready:
                process.kill()
        end = start + preparing + timing
        for pipe, process in processes.items():
            if pipe in ready and process.is_alive() and monotonic() < end:
                pipe.send(READY)
                _collect([pipe], results, end)
                process.kill()
    finally:
        for process in processes.values():
            process.kill()
            process.join()
    return results


def _collect(pipes: list[Connection], results: list[Any], deadline: float) -> list[Connection]:
    """Read until each job is ready or has ended, and return those that are ready."""
    ready = []
    while pipes and monotonic() < deadline:
        for pipe in wait(pipes, deadline - monotonic()):
            try:
                message = pipe.recv()
            except (EOFError, ConnectionResetError):
                pipes.remove(pipe)
                continue
            if message == READY:
                pipes.remove(pipe)
                ready.append(pipe)
            else:
                results.append(message)
    return ready


def _serve(job: Job, pipe: Connection) -> None:
    for message in job():
        pipe.send(message)
        if message == READY:
            pipe.recv()
