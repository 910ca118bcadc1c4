"""What all DataModules share: batches, their order, augmentation and the domain."""

import math
import os
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from lightning_pefno.mechanics import Cell, Grid, Law
from lightning_pefno.nn import Domain
from lightning_pefno.options import at_least
from lightning_pefno.training.batch import Batch

from .sampler import Share, ShareSampler
from .samples import Samples, cell_of, concatenate, mirrored

SPLITS = ("train", "val", "test")
#: The domain is measured on the first training cells: this many, or fewer on a large grid.
_DOMAIN_CELLS, _DOMAIN_VOXELS = 200, 2**21


class StressDataModule(LightningDataModule, ABC):
    """Cells and their stress fields. A subclass sets ``cell_grid`` and ``law``, and reads samples.

    Args:
        batch_size: Over all devices together, so that their number does not change the result.
        augment: Whether to train on random mirror images of the samples.
        num_workers: Processes that read samples, for each device.
    """

    cell_grid: Grid
    law: Law

    def __init__(self, batch_size: int = 8, augment: bool = False, num_workers: int = 0) -> None:
        super().__init__()
        self.batch_size = at_least("batch_size", batch_size, 1)
        self.augment = augment
        self.num_workers = at_least("num_workers", num_workers, 0)

    @abstractmethod
    def length(self, split: str) -> int:
        """The number of samples in ``train``, ``val`` or ``test``."""

    @abstractmethod
    def read(self, split: str, index: int, epoch: int = 0) -> Samples:
        """One sample, as a batch of one."""

    def draw(self, split: str, index: int) -> Cell:
        """One sample's cell."""
        return cell_of(self.read(split, index), self.cell_grid, self.law)

    @cached_property
    def domain(self) -> Domain:
        """The kind and the ranges of the training data."""
        affordable = max(16, _DOMAIN_VOXELS // math.prod(self.cell_grid.shape))
        count = min(self.length("train"), _DOMAIN_CELLS, affordable)
        return Domain.of(self.draw("train", index) for index in range(count))

    def batch(self, split: str, indices: list[int], device: torch.device | str = "cpu") -> Batch:
        """Chosen samples, as the models and callbacks see them."""
        samples = _Shares(self, split, augment=False)[Share(indices, 1 / len(indices), 0)]
        return self.on_after_batch_transfer({k: v.to(device) for k, v in samples.items()}, 0)

    def on_after_batch_transfer(self, batch: Samples, dataloader_idx: int) -> Batch:
        """Assemble the cells on their device."""
        cell = cell_of(batch, self.cell_grid, self.law)
        return Batch(cell, batch.get("P"), batch["weight"], batch["index"])

    def train_dataloader(self) -> DataLoader[Samples]:  # noqa: D102
        return self._loader("train")

    def val_dataloader(self) -> Any:  # noqa: D102
        return self._loader("val") if self.length("val") else []

    def test_dataloader(self) -> Any:  # noqa: D102
        return self._loader("test") if self.length("test") else []

    def _loader(self, split: str) -> DataLoader[Samples]:
        trainer, training = self.trainer, split == "train"
        sampler = ShareSampler(
            self.length(split),
            self.batch_size,
            rank=trainer.global_rank if trainer else 0,
            n_ranks=trainer.world_size if trainer else 1,
            shuffle_seed=_run_seed() if training else None,
            current_epoch=lambda: trainer.current_epoch if trainer else 0,
        )
        dataset = _Shares(self, split, self.augment and training)
        return DataLoader(dataset, batch_size=None, sampler=sampler, num_workers=self.num_workers)


class _Shares(Dataset[Samples]):
    """Turns a rank's share of a batch into tensors."""

    def __init__(self, data: StressDataModule, split: str, augment: bool) -> None:
        self.data, self.split = data, split
        self.mirror_axes = _mirror_axes(data.domain) if augment else []

    def __getitem__(self, share: Share) -> Samples:
        samples = concatenate([self._sample(index, share.epoch) for index in share.indices])
        index = torch.tensor(share.indices)
        return samples | {"index": index, "weight": torch.full(index.shape, share.weight)}

    def _sample(self, index: int, epoch: int) -> Samples:
        sample = self.data.read(self.split, index, epoch)
        if not self.mirror_axes:
            return sample
        rng = np.random.default_rng([_run_seed(), epoch, index])
        return mirrored(sample, [axis for axis in self.mirror_axes if rng.random() < 0.5])


def _mirror_axes(domain: Domain) -> list[int]:
    """Those whose mirror image of the load is a load that the model knows."""
    H = np.reshape(domain.greatest_H, (3, 3))
    shear = np.abs(H - np.diag(np.diag(H)))
    axes = range(len(domain.grid))
    return [a for a in axes if domain.load_varies or not (shear[a].any() or shear[:, a].any())]


def _run_seed() -> int:
    """That of ``seed_everything``, which leaves the samples themselves alone."""
    return int(os.environ.get("PL_GLOBAL_SEED", 0))
