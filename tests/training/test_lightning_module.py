"""`RestorationModule` with a user's own loaders, checkpoints, and runs that time bounds."""

from types import SimpleNamespace

import lightning
import pytest
import torch
from lightning.pytorch.callbacks import timer
from lightning.pytorch.trainer.states import TrainerState
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import torch_blindinpaint as bi
from torch_blindinpaint.training import (
    DamagedImages,
    HiddenPixelLoss,
    Loss,
    RestorationModule,
    StagedLoss,
)
from torch_blindinpaint.training.batches import as_sample

CLEAN = torch.linspace(0.2, 0.8, 16).repeat(4, 1, 16, 1)


@pytest.fixture
def damaged():
    return CLEAN.masked_fill(torch.rand_like(CLEAN) < 0.2, 1.0)


@pytest.fixture
def trainer(tmp_path):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return lambda **options: lightning.Trainer(
        **quiet | {"accelerator": "cpu", "max_epochs": 1, "default_root_dir": tmp_path} | options
    )


def loader(*tensors):
    return DataLoader(TensorDataset(*tensors), 2)


def short_aop():
    return bi.AOP(0.02, outer_iterations=2, inner_iterations=2, learn=("lambda1",), backend="torch")


def test_pairs_train_are_tested_and_load_back(trainer, damaged):
    module, run = RestorationModule(short_aop(), learning_rate=0.05), trainer()
    run.fit(module, loader(damaged, CLEAN), loader(damaged, CLEAN))
    (scores,) = run.test(module, loader(damaged, CLEAN), verbose=False)
    restored = torch.cat(run.predict(module, loader(damaged, CLEAN)))
    psnr = -10 * (restored - CLEAN).square().mean((1, 2, 3)).log10()
    assert scores["test/psnr"] == pytest.approx(psnr.mean().item(), abs=1e-3)
    assert set(scores) == {"test/loss", "test/psnr", "test/ssim"}

    again = RestorationModule.load_from_checkpoint(run.checkpoint_callback.best_model_path)
    assert again.layer.lambda1 == module.layer.lambda1 != short_aop().lambda1
    assert (again.hparams, again.learning_rate, again.layer.training) == (
        module.hparams,
        0.05,
        True,
    )
    assert again.hparams.layer["init_args"]["outer_iterations"] == 2


def test_damaged_images_alone_need_the_self_supervised_loss(trainer, damaged):
    with pytest.raises(ValueError, match="HiddenPixelLoss"):
        trainer().fit(RestorationModule(short_aop()), loader(damaged))
    run = trainer()
    module = RestorationModule(short_aop(), HiddenPixelLoss(0.1))
    run.fit(module, DataLoader(damaged, 2), loader(damaged))
    assert [name for name in run.callback_metrics if "val/" in name] == ["val/loss"]
    again = RestorationModule.load_from_checkpoint(run.checkpoint_callback.best_model_path)
    assert (type(again.loss), again.loss.share) == (HiddenPixelLoss, 0.1)


class AbsoluteError(Loss):
    def forward(self, layer, batch):
        return (layer(batch.noisy) - batch.clean).abs().mean()


def test_own_classes_are_asked_for_again_and_may_take_data_of_any_shape(trainer):
    module, run = RestorationModule(nn.Linear(5, 7), AbsoluteError()), trainer()
    pairs = loader(torch.rand(4, 2, 5), torch.rand(4, 2, 7))
    run.fit(module, pairs, pairs)
    assert {name for name in run.callback_metrics if "val/" in name} == {"val/loss", "val/psnr"}
    path = run.checkpoint_callback.best_model_path
    with pytest.raises(ValueError, match="pass it as layer="):
        RestorationModule.load_from_checkpoint(path)
    with pytest.warns(UserWarning, match="AbsoluteError.*pass loss="):
        again = RestorationModule.load_from_checkpoint(path, layer=nn.Linear(5, 7))
    assert torch.equal(again.layer.weight, module.layer.weight)


def test_a_pair_says_which_pixels_were_hit(damaged):
    noise = 0.01 * torch.randn_like(CLEAN)
    sample = as_sample([damaged + noise, CLEAN])
    assert torch.equal(sample.hit, damaged == 1)
    torch.testing.assert_close(sample.sigma, torch.full((4,), 0.013), atol=0.003, rtol=0)
    assert StagedLoss()(bi.LearnedAOP(1, (4,), backend="torch"), sample).isfinite()


@pytest.mark.parametrize(
    ("batch", "cause"),
    [((CLEAN, torch.arange(4)), "no labels"), ({"f": CLEAN}, "got dict"), ((CLEAN,) * 3, "alone")],
)
def test_other_batches_are_refused(batch, cause):
    with pytest.raises(TypeError, match=cause):
        as_sample(batch)


class SecondEachStep(lightning.Callback):
    """Stands in for the clock, and notes the rate of each step."""

    def __init__(self, monkeypatch, last_step=None):
        self.now, self.rates, self.last_step = 0.0, [], last_step
        monkeypatch.setattr(timer, "time", SimpleNamespace(monotonic=lambda: self.now))

    def on_train_batch_start(self, trainer, *_):
        self.now += 1
        self.rates.append(trainer.optimizers[0].param_groups[0]["lr"])
        trainer.should_stop = len(self.rates) == self.last_step


def test_time_bounds_and_schedules_a_run_across_a_restart(trainer, damaged, monkeypatch):
    rates, path = [], None
    for last_step in (4, None):
        clock = SecondEachStep(monkeypatch, last_step)
        run = trainer(max_epochs=-1, max_time={"seconds": 10}, callbacks=[clock])
        module = RestorationModule(nn.Conv2d(1, 1, 1), learning_rate=1, warmup=0.2, cooldown=0.5)
        run.fit(module, loader(damaged, CLEAN), ckpt_path=path)
        rates, path = rates + clock.rates, run.checkpoint_callback.best_model_path
    assert rates == pytest.approx([0, 0.5, 1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2])


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
def test_workers_last_and_a_gpu_gets_pinned_memory(photographs):
    data = DamagedImages(str(photographs), crop=16, workers=2)
    for kind in ("cpu", "cuda"):
        strategy = SimpleNamespace(root_device=torch.device(kind))
        data.trainer = SimpleNamespace(
            strategy=strategy, world_size=1, global_rank=0, state=TrainerState()
        )
        data.setup()
        batches = data.train_dataloader()
        assert (batches.persistent_workers, batches.pin_memory) == (True, kind == "cuda")
