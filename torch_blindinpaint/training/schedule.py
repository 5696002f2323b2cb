"""The learning rate's rise and fall over a run that is bounded by steps, by time or by both."""

import math
from collections.abc import Callable

from lightning import Trainer
from lightning.pytorch.callbacks import Timer


def rise_and_fall(trainer: Trainer, warmup: float, cooldown: float) -> Callable[[int], float]:
    """The factor on the learning rate at each step, by whichever limit will be reached first."""
    steps = trainer.estimated_stepping_batches
    timers = (each for each in trainer.callbacks if isinstance(each, Timer))  # type: ignore[attr-defined]
    timer = next((each for each in timers if each.time_remaining() is not None), None)
    if not 0 < steps < math.inf and timer is None:
        raise ValueError("warmup and cooldown need the trainer's max_epochs, max_steps or max_time")

    def factor(step: int) -> float:
        ramps = []
        if 0 < steps < math.inf:
            rise = (step + 1) / max(1, warmup * steps)
            ramps.append((rise, (steps - step) / max(1, cooldown * steps)))
        if timer is not None:
            # The ranks' clocks differ, and with different rates their weights would drift apart.
            spent = trainer.strategy.broadcast(_share_spent(timer))
            ramps.append((_ramp(spent, warmup), _ramp(1 - spent, cooldown)))
        rises, falls = zip(*ramps, strict=True)
        return max(0, min(1, max(rises), min(falls)))

    return factor


def _share_spent(timer: Timer) -> float:
    """A checkpoint keeps the time that has passed, so a resumed run carries on from it."""
    elapsed = timer.time_elapsed()
    duration = elapsed + (timer.time_remaining() or 0)
    return elapsed / duration if duration > 0 else 1.0


def _ramp(share: float, length: float) -> float:
    return share / length if length > 0 else 1.0
