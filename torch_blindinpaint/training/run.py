"""A training run, built by `LightningCLI` from config files and command-line options."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

import yaml
from jsonargparse import Namespace
from lightning import LightningModule
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from torch_blindinpaint.io import read_text
from torch_blindinpaint.layers.storage.archive import read_plain
from torch_blindinpaint.training.checkpoints import as_local_file, newest_checkpoint
from torch_blindinpaint.training.data import DamagedImages
from torch_blindinpaint.training.module import RestorationModule
from torch_blindinpaint.training.stopping import StopOnSigterm, Stopped

_MAX_VALUES = 100_000
_TRAINER_DEFAULTS = {"enable_model_summary": False, "log_every_n_steps": 10, "max_epochs": 10}
# Lightning's remarks that do not apply here, or that no user could act on.
_NEEDLESS_WARNINGS = (
    "LightningCLI's args parameter",
    ".*does not have many workers",
    ".*your dataloader is not resumable",
    ".*is smaller than the logging interval",
    "Checkpoint directory .* exists and is not empty",
    r".*isinstance\(treespec, LeafSpec\)",
)
_NEEDLESS_MESSAGES = ("Tip: ", "TPU available", "Seed set to", "Restored all", "to estimate number")
_LOGGERS = (
    "lightning.fabric.utilities.seed",
    "lightning.fabric.utilities.rank_zero",
    "lightning.pytorch.utilities.rank_zero",
)


class Run(LightningCLI):
    """Parse `arguments`, and build `model`, `datamodule` and `trainer`. `train` does the rest.

    Raises:
        ValueError: A key is unknown or a value is invalid. The message names it.
    """

    def __init__(self, arguments: Sequence[str]) -> None:
        with _quiet_lightning():
            super().__init__(
                RestorationModule,
                DamagedImages,
                args=list(arguments),
                run=False,
                parser_class=_ConfigParser,
                parser_kwargs={
                    "prog": "blindinpaint fit",
                    "usage": "%(prog)s --config FILE [--KEY VALUE ...] [--ckpt_path FILE]",
                    "description": "Train a layer. Each option is also a key of the config file.",
                },
                trainer_defaults=_TRAINER_DEFAULTS,
                seed_everything_default=0,
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
                save_config_kwargs={
                    "config_filename": "config_as_run.yaml",
                    "overwrite": True,
                    "multifile": False,
                },
            )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--ckpt_path",
            type=str | None,
            help="A checkpoint to resume from: a path, a URL, or last.",
        )

    def before_instantiate_classes(self) -> None:
        if self.config.trainer.logger is False:  # no logs, and so no folder for the config's copy
            self.save_config_callback = None
        # Lightning would take a file:// URL for a relative path, and make a folder named "file:".
        callbacks = self.config.trainer.callbacks or []
        for part in (self.config, *(callbacks if isinstance(callbacks, list) else [callbacks])):
            for key in ("trainer.default_root_dir", "init_args.dirpath"):
                if isinstance(part.get(key), str):
                    part[key] = part[key].removeprefix("file://")

    def train(self) -> None:
        """Fit the model, from the start or from `--ckpt_path`.

        Raises:
            Stopped: SIGTERM has stopped the run, after saving a checkpoint to resume from.
        """
        self.trainer.callbacks.append(StopOnSigterm())  # type: ignore[attr-defined]
        with _quiet_lightning():
            path = self.config.get("ckpt_path")
            if path == "last":
                path = newest_checkpoint(self.trainer) or path  # Lightning says if there is none
            if path not in (None, "last"):
                with as_local_file(path) as local:
                    _check_checkpoint(local, self.model)
            try:
                self.trainer.fit(
                    self.model, datamodule=self.datamodule, ckpt_path=path, weights_only=True
                )
            except SIGTERMException:  # a `SystemExit` that would report success
                raise Stopped("stopped while starting") from None


class _ConfigParser(LightningArgumentParser):
    def parse_path(self, path: Any, *args: Any, **options: Any) -> Namespace:
        """Read a config file by its byte-order mark or as UTF-8, whatever the locale."""
        if not Path(path).is_file():  # a pipe
            return super().parse_path(path, *args, **options)
        text = read_text(path)
        try:
            _check_yaml(text)
            return self.parse_string(text, str(path), *args, **options)
        except RecursionError:
            raise ValueError(f"{path}: an alias refers to itself") from None
        except (ValueError, yaml.YAMLError) as error:
            raise ValueError(f"{path}: {error}") from error

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        """Raise, rather than bury the message under a page of usage."""
        raise ValueError(message) from ex


def _check_yaml(text: str) -> None:
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        hint = "; retype the file's no-break spaces" if "\xa0" in text else ""
        raise ValueError(f"line {line} is not valid YAML: {error.problem}{hint}") from error
    if not isinstance(root, yaml.MappingNode):
        raise ValueError("the file holds no keys; it needs at least `model:`")
    _check_nodes(root)


def _check_nodes(root: yaml.Node) -> None:
    """PyYAML would keep the last of two equal keys, and expand aliases of aliases without limit."""
    visited = count(1)

    def visit(node: yaml.Node) -> None:
        if next(visited) > _MAX_VALUES:
            raise ValueError(f"with its aliases expanded, it has more than {_MAX_VALUES:,} values")
        if isinstance(node, yaml.SequenceNode):
            for item in node.value:
                visit(item)
        elif isinstance(node, yaml.MappingNode):
            seen = []
            for key, value in node.value:
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise ValueError(f"line {line} repeats the key {key.value!r}")
                seen.append(key.value)
                visit(value)

    visit(root)


def _check_checkpoint(path: str, model: LightningModule) -> None:
    stored = read_plain(path)
    if not isinstance(stored, dict) or "optimizer_states" not in stored:
        raise ValueError(f"{path} is not the checkpoint of a run, so it cannot be resumed")
    try:
        model.load_state_dict(stored["state_dict"])
    except RuntimeError as error:
        raise ValueError(f"{path} is from another layer than the config's: {error}") from error


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Keep Lightning's output to what matters, and turn its refusals into `ValueError`."""

    def matters(record: logging.LogRecord) -> bool:
        return not any(words in record.getMessage() for words in _NEEDLESS_MESSAGES)

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(matters)
    try:
        with warnings.catch_warnings():
            for pattern in _NEEDLESS_WARNINGS:
                warnings.filterwarnings("ignore", pattern)
            yield
    except (MisconfigurationException, ImportError) as error:  # such as s3:// without s3fs
        raise ValueError(str(error)) from error
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(matters)
