"""The `LightningModule` that trains any restoring layer."""

import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, Self

import torch
from lightning import LightningModule
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor, nn
from torchmetrics.functional.image import structural_similarity_index_measure

from torch_blindinpaint.layers.parameters import Kernel, Setting
from torch_blindinpaint.layers.storage import load_layer
from torch_blindinpaint.layers.storage.archive import read_plain
from torch_blindinpaint.layers.storage.records import CHECKPOINT_KEY, is_storable, to_record
from torch_blindinpaint.training.batches import as_sample, has_clean
from torch_blindinpaint.training.checkpoints import (
    Source,
    as_local_file,
    remove_folders,
    restore_folders,
    rewind_to_last_step,
)
from torch_blindinpaint.training.hyperparameters import described, rebuilt_loss
from torch_blindinpaint.training.losses.general import Loss, SupervisedLoss
from torch_blindinpaint.training.optimizers.muon import MuonAndAdam
from torch_blindinpaint.training.optimizers.soap import Soap
from torch_blindinpaint.training.schedule import rise_and_fall
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_OPTIMIZERS: dict[str, Any] = {"adam": torch.optim.Adam, "muon": MuonAndAdam, "soap": Soap}
_EXAMPLES, _SSIM_WINDOW = 4, 11
_MAX_PSNR = 60.0  # an exact result would make the mean infinite


class RestorationModule(LightningModule):
    """Train `layer`, which maps damaged `[B, C, H, W]` images, or other data, to restored ones.

    Its data are `DamagedImages`, or any loader of `(damaged, clean)` pairs in [0, 1]. With
    `HiddenPixelLoss`, the damaged ones alone will do, and there is no PSNR or SSIM.

    It logs `train/loss`, the `loss`, `psnr` and `ssim` under `val/` and `test/`, the path of every
    learned setting (`lambda1`, `outlier_fraction`, `lambda2`), and example images to TensorBoard.
    `hparams` holds its arguments. `load_from_checkpoint` reads it back, and `load_layer` reads the
    layer alone.

    Args:
        layer: A layer of this library, or any network that holds one.
        loss: By default, `SupervisedLoss`.
        learning_rate: The default suits λ1, L and λ2; a network wants about 0.001.
        optimizer: `"adam"`, `"soap"`, or `"muon"` for weight matrices with Adam for the rest.
        warmup: The share of the run over which the learning rate rises from zero. A run
            may be bounded by the trainer's `max_epochs`, `max_steps` or `max_time`.
        cooldown: The share of the run, at its end, over which it falls to zero.

    Examples:
        >>> import torch_blindinpaint as bi
        >>> module = RestorationModule(bi.AOP(0.02, learn=("lambda1",)), cooldown=0.5)
        >>> list(module.learned_settings())
        ['lambda1']
    """

    def __init__(
        self,
        layer: nn.Module,
        loss: Loss | None = None,
        learning_rate: float = 0.1,
        optimizer: Literal["adam", "muon", "soap"] = "adam",
        warmup: float = 0.0,
        cooldown: float = 0.0,
    ) -> None:
        super().__init__()
        loss = loss or SupervisedLoss()
        loss.prepare(layer)
        if not any(parameter.requires_grad for parameter in layer.parameters()):
            raise ValueError("the layer has nothing to train; name its settings in `learn`")
        if not (0 <= warmup <= 1 and 0 <= cooldown <= 1):
            raise ValueError(f"warmup and cooldown must lie in [0, 1], got {warmup}, {cooldown}")
        if not learning_rate > 0:
            raise ValueError(f"learning_rate must be positive, got {learning_rate}")
        if optimizer not in _OPTIMIZERS:
            raise ValueError(f"optimizer must be one of {tuple(_OPTIMIZERS)}, got {optimizer!r}")
        self.layer, self.loss = layer, loss
        self.learning_rate, self.optimizer = learning_rate, optimizer
        self.warmup, self.cooldown = warmup, cooldown
        names = "learning_rate", "optimizer", "warmup", "cooldown"
        settings = described(layer, loss) | {name: getattr(self, name) for name in names}
        taken = inspect.signature(type(self)).parameters  # a subclass may have fixed some
        self.save_hyperparameters({name: x for name, x in settings.items() if name in taken})

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Source, *args: Any, **options: Any) -> Self:  # type: ignore[override]
        """Read a module back from a path, a URL or an open file, as Lightning's method does.

        A checkpoint holds no code, so pass `layer=` or `loss=` again if its class is your own.
        """
        missing = ({"layer", "loss"} & inspect.signature(cls).parameters.keys()) - options.keys()
        with as_local_file(checkpoint_path) as path:
            stored = read_plain(path) if missing else {}
            if "layer" in missing:
                if CHECKPOINT_KEY not in stored:
                    raise ValueError(
                        f"{path} holds only the weights of its layer, which has code of "
                        "your own in it; build the layer, and pass it as layer="
                    )
                options["layer"] = load_layer(path).train()
            if "loss" in missing:
                options["loss"] = rebuilt_loss(stored.get("hyper_parameters", {}).get("loss"))
            return super().load_from_checkpoint(path, *args, **options)

    def forward(self, f: Tensor) -> Tensor:
        return self.layer(f)

    def setup(self, stage: str) -> None:
        if self.loss.needs_clean and not self._has_clean():
            raise ValueError(
                f"{type(self.loss).__name__} needs clean images, and with `damage: []` there are "
                "none; set the loss to HiddenPixelLoss"
            )

    def training_step(self, batch: Any, index: int) -> Tensor:
        # Seeded by the step, so that a resumed run draws what an unbroken one would.
        part = index % self.trainer.accumulate_grad_batches
        with self._seeded(torch.initial_seed(), self.global_step, part):
            loss = self.loss(self.layer, self._sample(batch))
        self.log_dict({"train/loss": loss, **self.learned_settings()}, prog_bar=True)
        return loss

    def validation_step(self, batch: Any, index: int) -> None:
        self._evaluate("val", batch, index)

    def test_step(self, batch: Any, index: int) -> None:
        self._evaluate("test", batch, index)

    def predict_step(self, batch: Any, index: int) -> Tensor:
        return self.layer(batch[0] if isinstance(batch, tuple | list) else batch)

    def configure_optimizers(self) -> Any:
        optimizer = _OPTIMIZERS[self.optimizer](self.parameters(), self.learning_rate)
        if self.warmup == self.cooldown == 0:
            return optimizer
        factor = rise_and_fall(self.trainer, self.warmup, self.cooldown)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if is_storable(self.layer):
            checkpoint[CHECKPOINT_KEY] = to_record(self.layer)
        rewind_to_last_step(checkpoint, self.trainer)
        remove_folders(checkpoint, self.trainer)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """A resumed run takes its learning rate from the config, like all its other settings."""
        if self._trainer is not None:
            restore_folders(checkpoint, self.trainer)
        for optimizer in checkpoint.get("optimizer_states", ()):
            for group in optimizer["param_groups"]:
                group["lr"] *= self.learning_rate / group.get("initial_lr", group["lr"])
                if "initial_lr" in group:
                    group["initial_lr"] = self.learning_rate
        for schedule in checkpoint.get("lr_schedulers", ()):
            schedule["base_lrs"] = [self.learning_rate] * len(schedule["base_lrs"])

    def learned_settings(self) -> dict[str, Tensor]:
        """Each λ1, L and λ2 that is being learned, under the name that it is logged by."""
        values: dict[str, Tensor] = {}
        for path, setting in self.layer.named_modules():
            learned = isinstance(setting, Setting) and setting.is_learned
            if learned and not isinstance(setting, Kernel):
                name = re.sub(r"(inpaint\.|mask\.)?settings\.", "", path)
                if setting.is_estimated:  # what is learned is a factor on each sample's estimate
                    values[f"{name}_factor"] = setting.shift.detach().exp()
                    continue
                value = setting().detach()
                rounds = {f"{name}/{k}": number for k, number in enumerate(value.reshape(-1))}
                values.update(rounds if value.ndim else {name: value})
        return values

    def _sample(self, batch: Any) -> Sample:
        sample = as_sample(batch)
        if self.loss.needs_clean and not has_clean(batch):
            raise ValueError(
                f"{type(self.loss).__name__} needs (damaged, clean) pairs; for damaged images "
                "alone, set the loss to HiddenPixelLoss"
            )
        return sample

    def _evaluate(self, stage: str, batch: Any, index: int) -> None:
        sample = self._sample(batch)
        with self._seeded(index):  # so that epochs can be compared
            scores = {"loss": self.loss(self.layer, sample)}
        rows = {"noisy": sample.noisy, "restored": _widened(self.layer(sample.noisy))}
        if self._has_clean() and has_clean(batch):
            rows["clean"] = _widened(sample.clean).nan_to_num()
            with torch.autocast(self.device.type, enabled=False):
                scores |= _quality(rows["restored"], rows["clean"])
        named = {f"{stage}/{name}": score for name, score in scores.items()}
        self.log_dict(named, prog_bar=True, sync_dist=True, batch_size=len(sample.noisy))
        if index == 0 and stage == "val":
            self._log_examples(rows)

    def _has_clean(self) -> bool:
        return getattr(getattr(self.trainer, "datamodule", None), "has_clean", True)

    @contextmanager
    def _seeded(self, *key: int) -> Iterator[None]:
        devices = [] if self.device.type == "cpu" else [self.device]
        with torch.random.fork_rng(devices, device_type=self.device.type):
            torch.manual_seed(hash((*key, self.global_rank)))
            yield

    def _log_examples(self, rows: dict[str, Tensor]) -> None:
        restored = rows["restored"]
        if not _are_pictures(restored) or restored.shape[1] not in (1, 3):
            return
        rows = {k: x for k, x in rows.items() if _are_pictures(x) and x.shape == restored.shape}
        picture = torch.cat([torch.cat(tuple(row[:_EXAMPLES]), -1) for row in rows.values()], -2)
        for logger in self.loggers:
            if isinstance(logger, TensorBoardLogger):
                shown = picture.nan_to_num().clamp(0, 1)
                logger.experiment.add_image(", ".join(rows), shown, self.global_step)


def _widened(images: Tensor) -> Tensor:
    return images.to(torch.promote_types(images.dtype, torch.float32))


def _are_pictures(images: Tensor) -> bool:
    return images.ndim == 4 and not images.is_complex()


def _quality(restored: Tensor, clean: Tensor) -> dict[str, Tensor]:
    """The mean PSNR for a peak of 1, and the SSIM of pictures that its window fits into."""
    error = (restored - clean).abs().square().flatten(1).mean(1)
    scores = {"psnr": (-10 * error.log10()).clamp(max=_MAX_PSNR).mean()}
    if _are_pictures(restored) and _are_pictures(clean) and min(clean.shape[2:]) >= _SSIM_WINDOW:
        ssim = structural_similarity_index_measure(restored, clean, data_range=1.0)
        assert isinstance(ssim, Tensor)
        scores["ssim"] = ssim
    return scores
