"""What all DataModules share: batches, their order, augmentation and the domain."""

import math
import os
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from lightning.pytorch.utilities import move_data_to_device, rank_zero_warn
from torch import distributed
from torch.utils.data import DataLoader, Dataset
from typing_extensions import override

from lightning_pefno.crystal.history import History
from lightning_pefno.errors import InputError
from lightning_pefno.mechanics import Cell, Grid, Law
from lightning_pefno.nn import Domain
from lightning_pefno.plasticity import PlasticCell
from lightning_pefno.support.options import at_least
from lightning_pefno.training.batch import Batch, Setting, cell_of
from lightning_pefno.training.workarounds import start_worker

from .sampler import ResumableLoader, Share, ShareSampler
from .samples import Samples, concatenate, mirrored

SPLITS = ("train", "val", "test")
#: The domain is measured on the first training cells: this many, or fewer on a large grid.
_DOMAIN_CELLS, _DOMAIN_VOXELS = 200, 2**21
_KEPT_BYTES = 2**29


class StressDataModule(LightningDataModule, ABC):
    """Cells and their stress fields. A subclass sets ``cell_grid`` and ``law``, and reads samples.

    Args:
        batch_size: Over all devices together, so that their number does not change the result.
        augment: Whether to train on random mirror images of the samples.
        num_workers: Processes that read samples, for each device.
        repeats: How often an epoch goes through the samples. With few of them, this spares most
            of the time for validations and checkpoints.
    """

    cell_grid: Grid
    law: Law

    def __init__(
        self, batch_size: int = 8, augment: bool = False, num_workers: int = 0, repeats: int = 1
    ) -> None:
        super().__init__()
        self.batch_size = at_least("batch_size", batch_size, 1)
        self.augment, self.repeats = augment, at_least("repeats", repeats, 1)
        self.num_workers = at_least("num_workers", num_workers, 0)

    @abstractmethod
    def length(self, split: str) -> int:
        """The number of samples in ``train``, ``val`` or ``test``."""

    @abstractmethod
    def read(self, split: str, index: int, epoch: int = 0) -> Samples:
        """One sample, as a batch of one."""

    def setup(self, stage: str = "fit") -> None:
        """Serve the backbone of the trainer's model."""
        if self.trainer:
            self.serve(getattr(self.trainer.lightning_module, "backbone", None))

    def serve(self, backbone: Any) -> None:
        """From the next ``setup`` on, let samples bring whatever more this backbone needs."""

    def draw(self, split: str, index: int) -> Cell:
        """One sample's cell."""
        return cell_of(self.read(split, index), self.cell_grid, self.law)

    def problem(self, split: str, index: int) -> tuple[Cell, None] | tuple[PlasticCell, History]:
        """One sample as its solver takes it, with stresses in MPa and times in seconds."""
        if self.law.plastic:
            raise InputError("the law of this data is not one that the solver has")
        return self.draw(split, index), None

    @cached_property
    def domain(self) -> Domain:
        """The kind and the ranges of the training data."""
        affordable = max(16, _DOMAIN_VOXELS // math.prod(self.cell_grid.shape))
        count = min(self.length("train"), _DOMAIN_CELLS, affordable)
        return Domain.of(self.draw("train", index) for index in range(count))

    def __getstate__(self) -> dict[str, Any]:
        """A spawned worker gets the data without the trainer."""
        return vars(self) | {"trainer": None}

    def batch(self, split: str, indices: list[int], device: torch.device | str = "cpu") -> Batch:
        """Chosen samples, as the models and callbacks see them."""
        samples = _Shares(self, split, augment=False)[Share(indices, 1 / len(indices), 0)]
        return self.on_after_batch_transfer(move_data_to_device(samples, device), 0)

    def on_after_batch_transfer(self, batch: Samples, dataloader_idx: int) -> Batch:
        """Assemble the cells on their device."""
        return Batch.of(batch, self.cell_grid, self.law)

    @override
    def train_dataloader(self) -> DataLoader[Samples]:
        return self._loader("train")

    @override
    def val_dataloader(self) -> Any:
        return self._loader("val") if self.length("val") else []

    @override
    def test_dataloader(self) -> Any:
        return self._loader("test") if self.length("test") else []

    def predict_dataloader(self) -> Any:
        """The test cells."""
        return self.test_dataloader()

    def _loader(self, split: str) -> DataLoader[Samples]:
        training = split == "train"
        device = self.trainer.strategy.root_device if self.trainer else torch.device("cpu")
        together = distributed.is_available() and distributed.is_initialized()
        rank = distributed.get_rank() if together else 0
        n_ranks = distributed.get_world_size() if together else 1
        seed = _run_seed() if training else None
        if training and self.batch_size < n_ranks:
            rank_zero_warn(
                f"{n_ranks - self.batch_size} of {n_ranks} devices are idle, since they share "
                f"each batch of {self.batch_size}. Give --data.batch_size {n_ranks}, or a multiple."
            )
        count = self.length(split) * (self.repeats if training else 1)
        return ResumableLoader(
            _Shares(self, split, self.augment and training, repeated=training),
            batch_size=None,
            sampler=ShareSampler(count, self.batch_size, rank, n_ranks, seed),
            worker_init_fn=partial(start_worker, rank),
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            pin_memory=device.type == "cuda",
        )


class _Shares(Dataset[Samples]):
    """Turns a rank's share of a batch into tensors. A number stands for a batch in plain order."""

    def __init__(
        self, data: StressDataModule, split: str, augment: bool, repeated: bool = False
    ) -> None:
        self.data, self.split, self.repeated = data, split, repeated
        self.mirror_axes = _mirror_axes(data.domain) if augment else []
        self._epoch, self._room = 0, _KEPT_BYTES
        self._kept: dict[int, Samples] = {}

    def __len__(self) -> int:
        return -(-self.data.length(self.split) // self.data.batch_size)

    def __getitem__(self, share: Share | int) -> dict[str, Any]:
        if isinstance(share, int):
            start, everything = share * self.data.batch_size, range(self.data.length(self.split))
            indices = list(everything[start : start + self.data.batch_size])
            share = Share(indices, 1 / len(indices), 0)
        samples = concatenate([self._sample(index, share.epoch) for index in share.indices])
        index = torch.tensor([self._number(index) for index in share.indices])
        return samples | {
            "index": index,
            "weight": torch.full(index.shape, share.weight),
            "setting": Setting(cell_of(samples, self.data.cell_grid, self.data.law)),
        }

    def _number(self, index: int) -> int:
        """An epoch with ``repeats`` counts on past the last sample."""
        return index % self.data.length(self.split) if self.repeated else index

    def _sample(self, index: int, epoch: int) -> Samples:
        sample = self._read(self._number(index), epoch)
        if not self.mirror_axes:
            return sample
        rng = np.random.default_rng([_run_seed(), epoch, index])
        return mirrored(sample, [axis for axis in self.mirror_axes if rng.random() < 0.5])

    def _read(self, index: int, epoch: int) -> Samples:
        """A sample that the epoch will come back to is kept in memory, while there is room."""
        if epoch != self._epoch:
            self._epoch, self._kept, self._room = epoch, {}, _KEPT_BYTES
        if (sample := self._kept.get(index)) is None:
            sample = self.data.read(self.split, index, epoch)
            self._room -= sum(tensor.nbytes for tensor in sample.values())
            if self._room > 0 and self.data.repeats > 1 and self.split == "train":
                self._kept[index] = sample
        return sample


def _mirror_axes(domain: Domain) -> list[int]:
    """Those whose mirror image of the load is a load that the model knows."""
    H = np.reshape(domain.greatest_H, (3, 3))
    shear = np.abs(H - np.diag(np.diag(H)))
    axes = range(len(domain.grid))
    return [a for a in axes if domain.load_varies or not (shear[a].any() or shear[:, a].any())]


def _run_seed() -> int:
    """That of ``seed_everything``, which leaves the samples themselves alone."""
    return int(os.environ.get("PL_GLOBAL_SEED", 0))
