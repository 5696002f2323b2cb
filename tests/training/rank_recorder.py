"""A callback that the processes of the DDP test import."""

import torch
from lightning import Callback


class RankRecorder(Callback):
    """Saves what this rank trained on, and where it ended."""

    def on_fit_start(self, trainer, module):
        self.seen = []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.seen.append(batch.noisy)

    def on_train_end(self, trainer, module):
        record = {
            "backend": str(torch.distributed.get_backend()),
            "seen": torch.cat(self.seen),
            "state": module.state_dict(),
        }
        torch.save(record, f"rank{trainer.global_rank}.pt")
