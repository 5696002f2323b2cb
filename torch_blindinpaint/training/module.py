"""The `LightningModule` that trains any restoring layer."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import torch
from lightning import LightningModule
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor, nn
from torchmetrics.functional.image import (
    peak_signal_noise_ratio,
    structural_similarity_index_measure,
)

from torch_blindinpaint.layers.parameters import Kernel, Setting
from torch_blindinpaint.layers.storage.records import CHECKPOINT_KEY, is_storable, to_record
from torch_blindinpaint.training.losses.general import Loss, SupervisedLoss
from torch_blindinpaint.training.optimizers.muon import MuonAndAdam
from torch_blindinpaint.training.optimizers.soap import Soap
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_OPTIMIZERS: dict[str, Any] = {"adam": torch.optim.Adam, "muon": MuonAndAdam, "soap": Soap}
_EXAMPLES = 4
_MAX_PSNR = 60.0  # an exact result would make the mean infinite


class RestorationModule(LightningModule):
    """Train `layer`, which maps damaged `[B, C, H, W]` images to restored ones.

    It logs `train/loss`, `val/loss`, `val/psnr` and `val/ssim`, the path of every learned setting
    (`lambda1`, `outlier_fraction`, `lambda2`), and example images to TensorBoard. `load_layer`
    reads the library's own layers back from its checkpoints. Without clean images there is no PSNR
    or SSIM.

    Args:
        layer: A layer of this library, or any network that holds one.
        loss: By default, `SupervisedLoss`.
        learning_rate: The default suits λ1, L and λ2; a network wants about 0.001.
        optimizer: `"adam"`, `"soap"`, or `"muon"` for weight matrices with Adam for the rest.
        warmup: The share of the run over which the learning rate rises from zero.
        cooldown: The share of the run, at its end, over which it falls to zero.

    Examples:
        >>> import torch_blindinpaint as bi
        >>> module = RestorationModule(bi.AOP(learn=("lambda1",)), cooldown=0.5)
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

    def forward(self, f: Tensor) -> Tensor:
        return self.layer(f)

    def setup(self, stage: str) -> None:
        if self.loss.needs_clean and not self._has_clean():
            raise ValueError(
                f"{type(self.loss).__name__} needs clean images, and with `damage: []` there are "
                "none; set the loss to HiddenPixelLoss"
            )

    def training_step(self, batch: Sample, index: int) -> Tensor:
        # Seeded by the step, so that a resumed run draws what an unbroken one would.
        part = index % self.trainer.accumulate_grad_batches
        with self._seeded(torch.initial_seed(), self.global_step, part):
            loss = self.loss(self.layer, batch)
        self.log_dict({"train/loss": loss, **self.learned_settings()}, prog_bar=True)
        return loss

    def validation_step(self, batch: Sample, index: int) -> None:
        with self._seeded(index):  # so that epochs can be compared
            scores = {"val/loss": self.loss(self.layer, batch)}
        restored = self.layer(batch.noisy).float()
        rows = {"noisy": batch.noisy, "restored": restored}
        if self._has_clean():
            rows["clean"] = clean = batch.clean.float().nan_to_num()
            with torch.autocast(self.device.type, enabled=False):
                scores["val/psnr"], scores["val/ssim"] = _psnr_and_ssim(restored, clean)
        self.log_dict(scores, prog_bar=True, sync_dist=True, batch_size=len(restored))
        if index == 0:
            self._log_examples(rows)

    def configure_optimizers(self) -> Any:
        optimizer = _OPTIMIZERS[self.optimizer](self.parameters(), self.learning_rate)
        if self.warmup == self.cooldown == 0:
            return optimizer
        steps = self.trainer.estimated_stepping_batches
        if not 0 < steps < torch.inf:
            raise ValueError("warmup and cooldown need the trainer's max_epochs or max_steps")

        def factor(step: int) -> float:
            rise = (step + 1) / max(1, self.warmup * steps)
            return max(0, min(1, rise, (steps - step) / max(1, self.cooldown * steps)))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if is_storable(self.layer):
            checkpoint[CHECKPOINT_KEY] = to_record(self.layer)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """A resumed run takes its learning rate from the config, like all its other settings."""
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
            learned = isinstance(setting, Setting) and setting.shift is not None
            if learned and not isinstance(setting, Kernel):
                name, value = path.replace("settings.", ""), setting().detach()
                rounds = {f"{name}/{k}": number for k, number in enumerate(value.reshape(-1))}
                values.update(rounds if value.ndim else {name: value})
        return values

    def _has_clean(self) -> bool:
        return getattr(getattr(self.trainer, "datamodule", None), "has_clean", True)

    @contextmanager
    def _seeded(self, *key: int) -> Iterator[None]:
        devices = [] if self.device.type == "cpu" else [self.device]
        with torch.random.fork_rng(devices, device_type=self.device.type):
            torch.manual_seed(hash((*key, self.global_rank)))
            yield

    def _log_examples(self, rows: dict[str, Tensor]) -> None:
        picture = torch.cat([torch.cat(tuple(row[:_EXAMPLES]), -1) for row in rows.values()], -2)
        for logger in self.loggers:
            if isinstance(logger, TensorBoardLogger):
                shown = picture.nan_to_num().clamp(0, 1)
                logger.experiment.add_image(", ".join(rows), shown, self.global_step)


def _psnr_and_ssim(restored: Tensor, clean: Tensor) -> tuple[Tensor, Tensor]:
    psnr = peak_signal_noise_ratio(restored, clean, 1.0, reduction="none", dim=(1, 2, 3))
    ssim = structural_similarity_index_measure(restored, clean, data_range=1.0)
    assert isinstance(ssim, Tensor)
    return psnr.clamp(max=_MAX_PSNR).mean(), ssim
