"""The processes that `torchrun` starts, or just this one."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar, cast

T = TypeVar("T")

# A rank that has finished waits for the slowest. If one dies, `torchrun` stops the others.
_PATIENCE = timedelta(days=14)


@dataclass(frozen=True)
class Ranks:
    """This process's number among all `size` processes, and among those on its machine."""

    rank: int = 0
    size: int = 1
    local_rank: int = 0

    def share(self, items: list[T]) -> list[T]:
        """This rank's part of a list that every rank has."""
        return items[self.rank :: self.size]

    def gather(self, value: T) -> list[T]:
        """Wait for every rank, and return the value of each."""
        if self.size == 1:
            return [value]
        from torch import distributed

        values: list[Any] = [None] * self.size
        distributed.all_gather_object(values, value)
        return values

    def decide(self, make: Callable[[], T]) -> T:
        """Call `make` on rank 0 alone. Every rank waits, and gets its value or its error."""
        value: T | ValueError | OSError | None
        try:
            value = make() if self.rank == 0 else None
        except (ValueError, OSError) as error:
            value = error
        value = self.gather(value)[0]
        if isinstance(value, ValueError | OSError):
            raise value
        return cast(T, value)

    def device(self, name: str | None) -> str | None:
        """Give each rank an accelerator of its own, unless `name` picks one."""
        if self.size == 1 or name is None or name == "cpu" or ":" in name:
            return name
        return f"{name}:{self.local_rank}"


@contextmanager
def join_ranks() -> Iterator[Ranks]:
    """Connect to the other ranks. Only names and reports pass between them, never pixels."""
    if "TORCHELASTIC_RUN_ID" not in os.environ or os.environ.get("WORLD_SIZE", "1") == "1":
        yield Ranks()
        return
    from torch import distributed

    distributed.init_process_group("gloo", timeout=_PATIENCE)
    try:
        local_rank = int(os.environ["LOCAL_RANK"])
        yield Ranks(distributed.get_rank(), distributed.get_world_size(), local_rank)
    finally:
        distributed.destroy_process_group()
