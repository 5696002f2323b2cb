"""`blindinpaint fit`: train a layer as a config file says, and report where it ended."""

import signal
import sys

from torch_blindinpaint.cli.report import printable
from torch_blindinpaint.training.module import RestorationModule
from torch_blindinpaint.training.run import Run
from torch_blindinpaint.training.stopping import Stopped


def fit(arguments: list[str]) -> None:
    """Train as the arguments and the config files among them say."""
    run = Run(arguments or ["--help"])
    try:
        run.train()
    except Stopped as stop:
        if run.trainer.is_global_zero:
            print(printable(str(stop)), file=sys.stderr)
        # Lightning kills a machine's first process as soon as one of its others reports a failure.
        sys.exit(128 + signal.SIGTERM if run.trainer.local_rank == 0 else 0)
    trainer = run.trainer
    if not trainer.is_global_zero:
        return
    assert isinstance(run.model, RestorationModule)
    scores = {name: value for name, value in trainer.callback_metrics.items() if "val/" in name}
    numbers = {**run.model.learned_settings(), **scores}
    rows = {name: f"{value:.4g}" for name, value in numbers.items()}
    if trainer.logger and trainer.logger.log_dir:
        rows["logs"] = trainer.logger.log_dir
    for attribute in ("best_model_path", "last_model_path"):
        if path := getattr(trainer.checkpoint_callback, attribute, ""):
            rows["checkpoint"] = path
    width = max(map(len, rows), default=0)
    for name, value in rows.items():
        print(printable(f"{name:{width}}  {value}"))
