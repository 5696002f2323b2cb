"""What a cluster asks of `fit`: signals, resuming from any batch, URLs, and files to share."""

import io
import json
import pickle
import shutil
import signal
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import fsspec
import lightning
import numpy as np
import pytest
import torch
from fsspec.registry import known_implementations
from torch import nn

import torch_blindinpaint as bi
from torch_blindinpaint.cli import main
from torch_blindinpaint.training import DamagedImages, RestorationModule
from torch_blindinpaint.training.run import Run
from torch_blindinpaint.training.stopping import Stopped

# Each of the two epochs has five batches, and so three steps, of which the last has one batch.
ACCUMULATING = [
    "--trainer.accumulate_grad_batches=2",
    "--data.epoch_size=10",
    "--data.validation_size=4",
    "--model.cooldown=1",
]


class Normalised(nn.Sequential):
    """Its running statistics would count a batch twice if it were repeated."""

    def __init__(self):
        super().__init__(nn.Conv2d(1, 1, 3, padding=1), nn.BatchNorm2d(1))


class Terminate(lightning.Callback):
    """Sends SIGTERM as a batch starts. Training and validation batches are counted together."""

    def __init__(self, batch: int):
        self.left = batch

    def on_train_batch_start(self, *_):
        self.left -= 1
        if self.left == 0:
            signal.raise_signal(signal.SIGTERM)

    on_validation_batch_start = on_train_batch_start


def trained(config, *options, callback=None):
    run = Run([f"--config={config}", *options])
    run.trainer.callbacks += [callback] if callback else []
    run.train()
    return run


def assert_same_end(run, other):
    assert run.trainer.global_step == other.trainer.global_step
    torch.testing.assert_close(run.model.state_dict(), other.model.state_dict(), rtol=0, atol=0)


def saving(**options):
    callback = {"class_path": "ModelCheckpoint", "init_args": options}
    return f"--trainer.callbacks={json.dumps([callback])}"


def terminating(batch):
    return f"--trainer.callbacks+={__name__}.Terminate", f"--trainer.callbacks.batch={batch}"


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_run_that_is_terminated_in_any_batch_resumes_bit_for_bit(config):
    options = [*ACCUMULATING, f"--model.layer={__name__}.Normalised"]
    unbroken, handler = trained(config, *options), signal.getsignal(signal.SIGTERM)
    # In mid-step, at a step's end, at an epoch's end, twice in validation, and in the next epoch.
    for batch, step in {1: 1, 4: 2, 5: 3, 6: 3, 7: 3, 8: 4}.items():
        own = [*options, f"--trainer.default_root_dir={batch}"]
        with pytest.raises(Stopped, match=f"stopped-step={step}.ckpt resumes"):
            trained(config, *own, callback=Terminate(batch))
        assert_same_end(trained(config, *own, "--ckpt_path=last"), unbroken)
    assert signal.getsignal(signal.SIGTERM) == handler


def test_a_run_that_is_terminated_in_its_last_step_saves_and_then_finishes(config):
    run = trained(config, *ACCUMULATING, callback=Terminate(12))
    assert names("checkpoints") == ["epoch=1-step=6.ckpt", "stopped-step=6.ckpt"]
    assert run.trainer.state.finished


class SaveEveryBatch(lightning.Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        trainer.save_checkpoint(f"{trainer.current_epoch}-{index}.ckpt")


def test_a_checkpoint_from_between_two_optimiser_steps_resumes_bit_for_bit(config):
    """`ModelCheckpoint` writes one whenever its `train_time_interval` happens to end there."""
    unbroken = trained(config, *ACCUMULATING, callback=SaveEveryBatch())
    for name in ("0-0", "0-2", "1-0", "1-2"):
        assert_same_end(trained(config, *ACCUMULATING, f"--ckpt_path={name}.ckpt"), unbroken)


class OutOfTime(lightning.Callback):
    """Asks for the end in mid-step, as `max_time` may."""

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        trainer.should_stop = index == 2


def test_a_run_whose_time_ran_out_in_mid_step_resumes_bit_for_bit(config):
    bounds = "--trainer.max_epochs=-1", "--trainer.max_steps=4"
    options = [*ACCUMULATING, "--data.epoch_size=8", *bounds, saving(save_last=True)]
    trained(config, *options, callback=OutOfTime())
    resumed = trained(config, *options, "--ckpt_path=last")
    assert_same_end(resumed, trained(config, *options))


@pytest.fixture(params=["memory", "file"])
def url(request, tmp_path):
    yield f"{request.param}://{tmp_path.as_posix()}/bucket"
    fsspec.filesystem("memory").store.clear()


@pytest.mark.parametrize("key", ["dirpath", "default_root_dir"])
def test_a_run_saves_to_a_url_and_resumes_from_it(config, url, key, capsys, tmp_path):
    options = [saving(dirpath=url)]
    if key == "default_root_dir":
        options = [f"--trainer.default_root_dir={url}", "--trainer.logger=true"]
    assert main(["fit", f"--config={config}", *options, *terminating(2)]) == 128 + signal.SIGTERM
    path = capsys.readouterr().err.split("--ckpt_path ")[1].split(" resumes")[0]
    files, root = fsspec.core.url_to_fs(url)
    assert len(files.glob(f"{root}/**/stopped-step=2.ckpt")) == 1
    assert set(names(tmp_path)) <= {config.name, "bucket"}

    resumed = trained(config, *options, f"--ckpt_path={'last' if key == 'dirpath' else path}")
    assert resumed.trainer.ckpt_path == path
    assert_same_end(resumed, trained(config))


def test_a_module_loads_from_a_url_and_from_an_open_file(config, url):
    run = trained(config)
    content = Path(run.trainer.checkpoint_callback.best_model_path).read_bytes()
    with fsspec.open(f"{url}/a.ckpt", "wb") as file:
        file.write(content)
    for source in (f"{url}/a.ckpt", io.BytesIO(content)):
        again = RestorationModule.load_from_checkpoint(source)
        torch.testing.assert_close(again.state_dict(), run.model.state_dict(), rtol=0, atol=0)


def test_an_unfit_url_is_named(config, url, capsys):
    with fsspec.open(f"{url}/cut.ckpt", "wb") as file:
        file.write(b"PK")
    for name, cause in (("cut", f"{url}/cut.ckpt is damaged"), ("absent", "bucket/absent.ckpt")):
        assert main(["fit", f"--config={config}", f"--ckpt_path={url}/{name}.ckpt"]) == 2
        assert cause in capsys.readouterr().err


def test_a_file_system_that_is_not_installed_gets_one_line(config, capsys, monkeypatch):
    absent = {"class": "no_such_package.FileSystem", "err": "Install shelf-fs"}
    monkeypatch.setitem(known_implementations, "shelf", absent)
    assert main(["fit", f"--config={config}", saving(dirpath="shelf://runs")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "Install shelf-fs" in line


KEEPING_THE_BEST = {"monitor": "val/loss", "save_top_k": 2, "save_last": True, "filename": "{step}"}


def test_a_checkpoint_holds_no_folder(config, photographs, tmp_path):
    trained(config, saving(dirpath="private", **KEEPING_THE_BEST), "--trainer.logger=true")
    content = Path("private/last.ckpt").read_bytes()
    assert b"step=6.ckpt" in content
    for folder in ("private", tmp_path.name, photographs.name):
        assert folder.encode() not in content


def test_a_run_that_has_moved_keeps_track_of_its_checkpoints(config):
    keeping = KEEPING_THE_BEST | {"monitor": "step", "mode": "max"}
    trained(config, saving(dirpath="old", **keeping))
    shutil.move("old", "new")
    trained(config, saving(dirpath="new", **keeping), "--ckpt_path=last", "--trainer.max_epochs=3")
    assert names("new") == ["last.ckpt", "step=6.ckpt", "step=9.ckpt"]


def test_resuming_into_the_folder_of_another_run_replaces_none_of_its_files(config):
    keeping = KEEPING_THE_BEST | {"monitor": "step", "mode": "max"}
    trained(config, saving(dirpath="mine", **keeping))
    shutil.copytree("mine", "theirs")
    before = {path: path.read_bytes() for path in Path("theirs").iterdir()}
    resuming = "--ckpt_path=mine/last.ckpt", "--trainer.max_epochs=3"
    trained(config, saving(dirpath="theirs", **keeping), *resuming)
    assert {path: path.read_bytes() for path in before} == before
    assert bi.load_layer("theirs/last-v1.ckpt").lambda1 != bi.load_layer("mine/last.ckpt").lambda1


def test_a_spawned_worker_shares_the_images(photographs):
    data = DamagedImages(str(photographs), crop=16)
    data.setup()
    crops, before = data.training_set, data.training_set[0]
    message = ForkingPickler.dumps(crops)  # as a worker that is not forked receives its dataset
    assert len(message) < crops.images[0].nbytes
    received = pickle.loads(message)
    torch.testing.assert_close([received[0], crops[0]], [before, before], rtol=0, atol=0)
    crops.images[3][:] = 7
    assert np.all(received.images[3] == 7)
