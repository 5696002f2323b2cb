"""Stop a run on SIGTERM without losing work, whichever of its processes receive the signal."""

import signal
import threading
from typing import Any

from lightning import Callback, Trainer

#: How the checkpoint of a stopped run is named, up to the number of its step.
STOPPED_PREFIX = "stopped-step="


class Stopped(RuntimeError):
    """The process was asked to stop before the run had ended."""


class StopOnSigterm(Callback):
    """On SIGTERM, finish the optimiser step, save a checkpoint and raise `Stopped`.

    This replaces Lightning's handler, under which each rank stops wherever the signal finds it:
    between two accumulated batches, or a step away from the other ranks, which then wait for ever.
    """

    def __init__(self) -> None:
        self.is_requested = False
        self.is_between_steps = True
        self.step = 0

    # Lightning installs its handler just before these two hooks, and later restores the original.
    def on_sanity_check_start(self, *_: Any) -> None:
        self._listen()

    def on_train_start(self, *_: Any) -> None:
        self._listen()

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        self.step = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.is_between_steps = trainer.global_step > self.step
        self._stop_if_requested(trainer)

    def on_validation_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if not trainer.sanity_checking:
            self._stop_if_requested(trainer)

    def _listen(self) -> None:
        def note_request(*_: Any) -> None:
            self.is_requested = True

        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            signal.signal(signal.SIGTERM, note_request)

    def _stop_if_requested(self, trainer: Trainer) -> None:
        """All ranks get here at the same step, and stop if any one of them has had the signal."""
        if not self.is_between_steps:
            return
        if not trainer.strategy.reduce_boolean_decision(self.is_requested, all=False):
            return
        advice = ""
        if folder := getattr(trainer.checkpoint_callback, "dirpath", None):
            path = f"{folder}/{STOPPED_PREFIX}{trainer.global_step}.ckpt"  # perhaps a URL
            trainer.save_checkpoint(path)
            advice = f"; --ckpt_path {path} resumes"
        if trainer.should_stop or trainer.global_step == trainer.estimated_stepping_batches:
            # That was the last step, so a resumed run would not validate or save. Finish now.
            self.is_requested = False
            return
        raise Stopped(f"stopped before the end{advice}")


def ignore_sigterm(worker_id: int) -> None:
    """Keep a loader's worker alive until the trainer has saved, and shuts the loader down.

    A cluster's scheduler signals every process of a job, and a dead worker is a fatal error.
    """
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
