"""The data module: crops of a folder of images, damaged on the fly."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from torch_blindinpaint.samples import SAMPLE_NAMES, sample_photograph
from torch_blindinpaint.training.damage import Damage, Sample
from torch_blindinpaint.training.folder import read_folder
from torch_blindinpaint.training.scenes import Planes, Variety


class DamagedImages(LightningDataModule):
    """Random crops with fresh damage in each epoch, and a fixed validation set of other images.

    A sample depends only on the seed, the epoch and its index: not on workers, ranks or restarts.

    Args:
        folder: Searched for images, subfolders too. By default, scikit-image's photographs.
        damage: One `Damage`, or a list to draw from. By default, 25% random-valued impulses and
            σ = 10/255. `[]` adds none, for images that are damaged already.
        variety: Changes to the clean crops.
        channels: 1 for grey, 3 for colour.
        crop: The side of a crop. Smaller images are mirrored outwards.
        batch_size: Crops in a batch, on each rank.
        epoch_size: Crops in an epoch, over all ranks.
        validation_share: The share of the images that is held out.
        validation_size: Crops in the validation set.
        workers: Loader processes.
        seed: Fixes the split, the crops and the damage.
    """

    def __init__(
        self,
        folder: str | None = None,
        damage: Damage | list[Damage] | None = None,
        variety: Variety | None = None,
        channels: int = 1,
        crop: int = 64,
        batch_size: int = 8,
        epoch_size: int = 256,
        validation_share: float = 0.2,
        validation_size: int = 64,
        workers: int = 0,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if channels not in (1, 3):
            raise ValueError(f"channels must be 1 or 3, got {channels}")
        if not 0 < validation_share < 1:
            raise ValueError(f"validation_share must lie in (0, 1), got {validation_share}")
        if min(crop, batch_size, epoch_size, validation_size) < 1:
            raise ValueError("crop, batch_size, epoch_size and validation_size must be at least 1")
        damage = Damage(random=0.25, sigma=10 / 255) if damage is None else damage
        self.damage = [damage] if isinstance(damage, Damage) else list(damage) or [Damage()]
        self.folder, self.variety, self.channels = folder, variety or Variety(), channels
        self.crop, self.batch_size, self.epoch_size = crop, batch_size, epoch_size
        self.validation_share, self.validation_size = validation_share, validation_size
        self.workers, self.seed = workers, seed

    def setup(self, stage: str | None = None) -> None:
        """Read the images into memory and split them."""
        if self.folder is None:
            images = [sample_photograph(name, self.channels) for name in SAMPLE_NAMES]
        else:
            images = read_folder(Path(self.folder), self.channels)
        if len(images) < 2:
            raise ValueError(
                f"{self.folder} holds {len(images)} readable images; training and validation "
                "need at least one each"
            )
        order = np.random.default_rng(self.seed).permutation(len(images))
        images = [_at_least(images[index], self.crop) for index in order]
        held = min(max(1, round(self.validation_share * len(images))), len(images) - 1)
        self.validation_set = _Crops(self, images[:held], self.validation_size, stream=0)
        self.training_set = _Crops(self, images[held:], self.epoch_size, stream=1)

    def train_dataloader(self) -> DataLoader[Sample]:
        return self._loader(self.training_set, fresh=True)

    def val_dataloader(self) -> DataLoader[Sample]:
        return self._loader(self.validation_set, fresh=False)

    def _loader(self, crops: "_Crops", fresh: bool) -> DataLoader[Sample]:
        ranks = (self.trainer.world_size, self.trainer.global_rank) if self.trainer else (1, 0)
        sampler = (_FreshIndices if fresh else DistributedSampler)(crops, *ranks, shuffle=False)
        return DataLoader(crops, self.batch_size, sampler=sampler, num_workers=self.workers)


class _Crops(Dataset[Sample]):
    """Any index is valid, and seeds its sample. The length is that of an epoch."""

    def __init__(self, data: DamagedImages, images: Sequence[Planes], length: int, stream: int):
        self.images, self.length, self.seed = images, length, (data.seed, stream)
        self.damage, self.variety, self.crop = data.damage, data.variety, data.crop
        weights = np.array([damage.weight for damage in data.damage])
        self.odds = weights / weights.sum()

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> Sample:
        rng = np.random.default_rng((*self.seed, index))
        with torch.autocast("cpu", enabled=False):
            clean = self.variety.crop(self.images[rng.integers(len(self.images))], self.crop, rng)
            return self.damage[rng.choice(len(self.damage), p=self.odds)](clean, rng)


class _FreshIndices(DistributedSampler[int]):
    """Each epoch's indices follow on from the last's."""

    def __iter__(self) -> Iterator[int]:
        return (self.epoch * self.total_size + index for index in super().__iter__())


def _at_least(image: Planes, size: int) -> Planes:
    missing = [(0, max(0, size - length)) for length in image.shape[1:]]
    return np.pad(image, [(0, 0), *missing], "symmetric")
