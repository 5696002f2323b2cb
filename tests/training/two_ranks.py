"""The program of `test_two_ranks.py`: several runs of `fit`, in one pair of processes.

Lightning starts the second rank by running this file again. Each rank saves what it has seen.
"""

import os
import signal
import sys

import torch
from lightning import Callback

from torch_blindinpaint.cli import main

runs = {}


class Recorder(Callback):
    """Notes what this rank trains on and where it ends, and may send SIGTERM in the third batch."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.record = runs[name] = {"seen": []}

    def on_train_batch_start(self, trainer, module, batch, index):
        self.record["seen"].append(batch.noisy.clone())
        if len(self.record["seen"]) != 3:
            return
        if self.name == "group" and trainer.global_rank == 0:
            os.killpg(os.getpid(), signal.SIGTERM)  # the test has made this process a group leader
        if self.name == "one_rank" and trainer.global_rank == 1:
            signal.raise_signal(signal.SIGTERM)

    def on_train_end(self, trainer, module):
        self.record["state"] = module.state_dict()


def fit(name, *options):
    recorder = f"--trainer.callbacks={__name__}.Recorder", f"--trainer.callbacks.name={name}"
    status = main(["fit", *sys.argv[1:], *recorder, f"--trainer.default_root_dir={name}", *options])
    runs[name]["status"] = status


if __name__ == "__main__":
    fit("unbroken")
    fit("group", "--data.workers=2")
    fit("resumed", "--trainer.default_root_dir=group", "--ckpt_path=last")
    fit("one_rank")
    torch.save(runs, f"rank{torch.distributed.get_rank()}.pt")
    torch.distributed.barrier()
