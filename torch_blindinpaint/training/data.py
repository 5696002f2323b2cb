"""The data module: crops of a folder of images, damaged on the fly."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from lightning import LightningDataModule
from lightning.pytorch.trainer.states import TrainerStatus
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from torch_blindinpaint.samples import SAMPLE_NAMES, sample_photograph
from torch_blindinpaint.training.folder import read_folder, read_pairs
from torch_blindinpaint.training.shared_images import SharedImages
from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.pairs import Pairs
from torch_blindinpaint.training.simulators.pictures.damage import Damage, Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Planes, Variety
from torch_blindinpaint.training.stopping import ignore_sigterm

_SSIM_WINDOW = 11
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)

_Item = TypeVar("_Item")


class DamagedImages(LightningDataModule):
    """Random crops with fresh damage in each epoch, and a fixed validation set of other images.

    A sample depends only on the seed and on its place in the run: not on workers or restarts. The
    ranks share one stream of samples between them.

    Args:
        folder: Searched for images, subfolders too. By default, scikit-image's photographs.
        damage: One `Damage`, or a list to draw from. By default, 25% random-valued impulses and
            σ = 10/255. `[]` adds none, for images that are damaged already.
        variety: Augmentations of the clean crops.
        channels: 1 for grey, 3 for colour. With `[1, 3]` grey and colour batches alternate, and
            a colour batch has a third as many crops.
        crop: The side of a crop. Smaller images are mirrored outwards.
        batch_size: Crops in a batch, on each rank.
        epoch_size: Crops in an epoch, over all ranks; rounded up to whole batches.
        validation_share: The share of the images that is held out.
        validation_size: Crops in the validation set.
        workers: Loader processes, which last for the whole run.
        seed: Fixes the split, the crops and the damage.
        simulator: Makes the samples, in place of `variety` and `damage`.
        more_folders: Further images to train on, none of which is held out.
        damaged_folder: Damaged copies of the images in `folder`, under the same names, in place of
            simulated `damage`.

    Examples:
        >>> data = DamagedImages(damage=Damage(scratches=0.03), channels=3, crop=32)
        >>> data.setup()
        >>> next(iter(data.train_dataloader())).noisy.shape
        torch.Size([8, 3, 32, 32])
    """

    def __init__(
        self,
        folder: str | None = None,
        damage: Damage | list[Damage] | None = None,
        variety: Variety | None = None,
        channels: int | list[int] = 1,
        crop: int = 64,
        batch_size: int = 8,
        epoch_size: int = 256,
        validation_share: float = 0.2,
        validation_size: int = 64,
        workers: int = 0,
        seed: int = 0,
        *,
        simulator: Simulator | None = None,
        more_folders: Sequence[str] = (),
        damaged_folder: str | None = None,
    ) -> None:
        super().__init__()
        self.turns = [channels] if isinstance(channels, int) else list(channels)
        if not self.turns or not set(self.turns) <= {1, 3}:
            raise ValueError(f"channels must be 1 or 3, or a list of those, got {channels}")
        if not 0 < validation_share < 1:
            raise ValueError(f"validation_share must lie in (0, 1), got {validation_share}")
        for name, value, least in (
            ("crop", crop, _SSIM_WINDOW),
            ("batch_size", batch_size, 1),
            ("epoch_size", epoch_size, 1),
            ("validation_size", validation_size, 1),
            ("workers", workers, 0),
            ("seed", seed, 0),
        ):
            if value < least:
                raise ValueError(f"{name} must be at least {least}, got {value}")
        if damaged_folder is not None:
            if folder is None or damage or simulator or more_folders or len(self.turns) > 1:
                raise ValueError(
                    "damaged_folder needs the clean images as folder, and one number of channels; "
                    "leave out damage, simulator and more_folders"
                )
            damage, simulator = None, Pairs(variety or Variety())
        #: False if the images are damaged already, so that a sample's `clean` is no better.
        self.has_clean = damage != []
        damage = Damage(random=0.25, sigma=10 / 255) if damage is None else damage
        self.damage = [damage] if isinstance(damage, Damage) else list(damage) or [Damage()]
        self.folder, self.variety, self.channels = folder, variety or Variety(), max(self.turns)
        self.crop, self.batch_size, self.epoch_size = crop, batch_size, epoch_size
        self.validation_share, self.validation_size = validation_share, validation_size
        self.workers, self.seed = workers, seed
        self.simulator, self.more_folders = simulator, more_folders
        self.damaged_folder = damaged_folder
        self._resumed_at = 0

    def setup(self, stage: str | None = None) -> None:
        """Read the images into memory and split them."""
        self._resumed_at = 0
        if self.folder is None:
            images = [sample_photograph(name, self.channels) for name in SAMPLE_NAMES]
        elif self.damaged_folder is not None:
            images = read_pairs(Path(self.folder), Path(self.damaged_folder), self.channels)
        else:
            images = read_folder(Path(self.folder), self.channels)
        if len(images) < 2:
            raise ValueError(
                f"{self.folder} holds {len(images)} of the two or more images needed: "
                "one to train on and one to validate on"
            )
        images = [_at_least(image, self.crop) for image in held_out_first(images, self.seed)]
        held = min(max(1, round(self.validation_share * len(images))), len(images) - 1)
        for folder in self.more_folders:
            images += [_at_least(x, self.crop) for x in read_folder(Path(folder), self.channels)]
        self.validation_set = _Crops(self, images[:held], self.validation_size, stream=0)
        self.training_set = _Crops(self, images[held:], self.epoch_size, stream=1)

    def train_dataloader(self) -> DataLoader[Sample]:
        return self._loader(self.training_set, _FreshIndices(self))

    def val_dataloader(self) -> DataLoader[Sample]:
        crops = self.validation_set
        return self._loader(crops, DistributedSampler(crops, *self._ranks(), shuffle=False))

    def state_dict(self) -> dict[str, Any]:
        return {"batches": self._batches_done()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        # Workers may start to fetch before the trainer has restored its own count.
        self._resumed_at = state_dict["batches"]

    def _batches_done(self) -> int:
        trainer = self.trainer
        done = trainer.global_step * trainer.accumulate_grad_batches if trainer else 0
        return max(self._resumed_at, done)

    def _ranks(self) -> tuple[int, int]:
        return (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)

    def _loader(self, crops: "_Crops", sampler: DistributedSampler[int]) -> DataLoader[Sample]:
        on_cuda = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        # A running trainer shuts its workers down. Elsewhere SIGTERM does, when Python exits.
        in_a_run = self.trainer is not None and self.trainer.state.status == TrainerStatus.RUNNING
        return DataLoader(
            crops,
            self.batch_size,
            sampler=sampler,
            num_workers=self.workers,
            persistent_workers=self.workers > 0,
            pin_memory=on_cuda,
            worker_init_fn=ignore_sigterm if in_a_run else None,
        )


class _Crops(Dataset[Sample]):
    """Any index is valid, and seeds its sample. The length is that of an epoch."""

    def __init__(self, data: DamagedImages, images: Sequence[Planes], length: int, stream: int):
        self.images, self.length, self.seed = SharedImages(images), length, (data.seed, stream)
        self.damage, self.variety, self.crop = data.damage, data.variety, data.crop
        self.simulator, self.turns = data.simulator, data.turns
        self.stride = data.batch_size * data._ranks()[0]
        weights = np.array([damage.weight for damage in data.damage])
        self.odds = weights / weights.sum()

    def __len__(self) -> int:
        return self.length

    def __getitems__(self, indices: list[int]) -> list[Sample]:
        count = len(indices) * min(self.turns) / self._channels(indices[0])
        return [self[index] for index in indices[: math.ceil(count)]]

    def _channels(self, index: int) -> int:
        return self.turns[index // self.stride % len(self.turns)]

    def __getitem__(self, index: int) -> Sample:
        rng = np.random.default_rng((*self.seed, index))
        image = self.images[int(rng.integers(len(self.images)))]
        if self._channels(index) < max(self.turns):
            image = np.einsum("c,chw->hw", _LUMA, image)[None]
        with torch.autocast("cpu", enabled=False):
            if self.simulator is not None:
                return self.simulator(image, self.crop, rng)
            scene = self.variety.scene(image, self.crop, rng)
            return scene.damaged(self.damage[rng.choice(len(self.damage), p=self.odds)], rng)


class _FreshIndices(DistributedSampler[int]):
    """An epoch's worth of indices, from where the run has got to.

    The position comes from the trainer's step count. The epoch would not do: a run may resume in
    the middle of one, and Lightning sets it only after the workers have begun to fetch.
    """

    def __init__(self, data: DamagedImages) -> None:
        super().__init__(data.training_set, *data._ranks(), shuffle=False)
        self.data, self.stride = data, data.batch_size * self.num_replicas
        self.batches = math.ceil(data.epoch_size / self.stride)

    def __len__(self) -> int:
        return self.batches * self.data.batch_size

    def __iter__(self) -> Iterator[int]:
        done = self.data._batches_done() if self.data.trainer else self.epoch * self.batches
        first, last = done * self.stride, (done + self.batches) * self.stride
        return iter(range(first + self.rank, last, self.num_replicas))


def held_out_first(items: list[_Item], seed: int) -> list[_Item]:
    """A folder's sorted files, or what was read from them, with those held out at the start."""
    return [items[index] for index in np.random.default_rng(seed).permutation(len(items))]


def _at_least(image: Planes, size: int) -> Planes:
    missing = [(0, max(0, size - length)) for length in image.shape[1:]]
    return np.pad(image, [(0, 0), *missing], "symmetric") if np.any(missing) else image
