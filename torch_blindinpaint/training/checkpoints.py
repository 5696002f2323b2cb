"""Checkpoints that can be kept at a URL, shared with others, and resumed from any batch."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import fsspec
from fsspec.core import url_to_fs
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

from torch_blindinpaint.training.stopping import STOPPED_PREFIX

#: A path, a URL that fsspec can open, or an open binary file.
Source = str | os.PathLike[str] | IO[bytes]

_RESUMABLE_NAMES = ("last.ckpt", "last-v*.ckpt", f"{STOPPED_PREFIX}*.ckpt")
# The entries of `ModelCheckpoint`'s state that are one path each.
_PATH_KEYS = ("best_model_path", "kth_best_model_path", "last_model_path")


@contextmanager
def as_local_file(source: Source) -> Iterator[str]:
    """The path of the checkpoint itself if it is on disk, or else of a temporary copy."""
    if isinstance(source, str | os.PathLike) and "://" not in str(source):
        yield os.path.expanduser(source)
        return
    is_url = isinstance(source, str | os.PathLike)
    with TemporaryDirectory() as folder:
        copy = os.path.join(folder, "copy.ckpt")
        opened: Any = fsspec.open(source, expand=False) if is_url else nullcontext(source)
        with opened as original, open(copy, "wb") as file:
            shutil.copyfileobj(original, file)
        try:
            yield copy
        except ValueError as error:  # The user has never heard of the copy.
            name = source if is_url else getattr(source, "name", "the file")
            raise ValueError(str(error).replace(copy, str(name))) from error


def newest_checkpoint(trainer: Trainer) -> str | None:
    """The most recent `last.ckpt` or stopped run in the trainer's checkpoint folders.

    Lightning's own search finds neither a stopped run nor anything at a URL.
    """
    times = {}
    for callback in _checkpoint_callbacks(trainer):
        folder = callback.dirpath or f"{trainer.default_root_dir}/checkpoints"
        files, root = url_to_fs(str(folder))
        for path in files.ls(root, detail=False) if files.isdir(root) else ():
            name = Path(path).name
            if any(fnmatch(name, pattern) for pattern in _RESUMABLE_NAMES):
                times[f"{folder}/{name}"] = files.modified(path)
    return max(times, key=times.__getitem__, default=None)


def rewind_to_last_step(checkpoint: dict[str, Any], trainer: Trainer) -> None:
    """Have a resumed run repeat the batches that came after the last optimiser step.

    Their accumulated gradients are in no checkpoint, so the next step would otherwise lack them.
    """
    progress = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]
    done = progress["current"]["processed"]
    if done == trainer.num_training_batches:  # An epoch ends with a step, however few its batches.
        return
    for counters in (progress["total"], progress["current"]):
        for name in counters:
            counters[name] -= done % trainer.accumulate_grad_batches


def remove_folders(checkpoint: dict[str, Any], trainer: Trainer) -> None:
    """Keep only the names of the run's other checkpoints. A folder can reveal a user's name."""
    states = checkpoint.get("callbacks", {})
    for callback in _checkpoint_callbacks(trainer):
        if state := states.get(callback.state_key):
            states[callback.state_key] = _with_paths(state, _relative_to(state.pop("dirpath")))


def restore_folders(checkpoint: dict[str, Any], trainer: Trainer) -> None:
    """Undo `remove_folders` for a run that resumes in its own folder, wherever that now is.

    In another folder, files of the same names belong to another run, and must not be replaced.
    """
    states, callbacks = checkpoint.get("callbacks", {}), _checkpoint_callbacks(trainer)
    source = _location(trainer.ckpt_path or "")
    is_at_home = any(_location(each.dirpath or "") in source.parents for each in callbacks)
    for callback in callbacks:
        state = states.get(callback.state_key)
        if state and "dirpath" not in state:  # Older checkpoints hold their folder.
            within = _within(str(callback.dirpath))
            states[callback.state_key] = _with_paths(state, within) if is_at_home else {}


def _checkpoint_callbacks(trainer: Trainer) -> list[ModelCheckpoint]:
    return [each for each in trainer.checkpoint_callbacks if isinstance(each, ModelCheckpoint)]


def _with_paths(state: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """A copy of `ModelCheckpoint`'s state, with each of its paths changed."""
    paths = {key: state[key] and change(state[key]) for key in _PATH_KEYS}
    scores = {change(path): score for path, score in state["best_k_models"].items()}
    return {**state, **paths, "best_k_models": scores}


def _relative_to(folder: str | None) -> Callable[[str], str]:
    prefix = os.path.join(folder or "", "")
    return lambda path: path.removeprefix(prefix) if path.startswith(prefix) else Path(path).name


def _within(folder: str) -> Callable[[str], str]:
    return lambda name: os.path.join(folder, name)


def _location(path: str | os.PathLike[str]) -> Path:
    """A path or URL, in a form in which two spellings of one place are equal."""
    return Path(url_to_fs(str(path))[1]).resolve()
