"""Sharing each batch among the ranks, so that any number of them trains as one process does."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from torch.utils.data import DataLoader, DistributedSampler


class Share(NamedTuple):
    """One rank's part of a batch."""

    indices: list[int]
    weight: float  #: of each sample, such that the ranks' mean of weighted sums is the batch mean
    epoch: int


class ShareSampler(DistributedSampler[Share]):
    """Yields a ``Share`` of every batch. Lightning leaves a ``DistributedSampler`` in place.

    A rank that gets no sample of a batch works on a stand-in of weight zero, since every rank must
    take every step.

    Args:
        length: The number of samples.
        batch_size: Over all ranks.
        rank: This process.
        n_ranks: All processes.
        shuffle_seed: With the epoch, it alone fixes the order. None keeps the samples in order.
    """

    def __init__(
        self, length: int, batch_size: int, rank: int, n_ranks: int, shuffle_seed: int | None
    ) -> None:
        super().__init__(range(length), n_ranks, rank, shuffle=False)  # type: ignore[arg-type]
        self.length, self.batch_size, self.shuffle_seed = length, batch_size, shuffle_seed
        self.first_batch = 0

    def __len__(self) -> int:
        return -(-self.length // self.batch_size)

    def __iter__(self) -> Iterator[Share]:
        rank, n_ranks = self.rank, self.num_replicas
        order = np.arange(self.length)
        if self.shuffle_seed is not None:
            np.random.default_rng([self.shuffle_seed, self.epoch]).shuffle(order)
        for start in range(self.first_batch * self.batch_size, self.length, self.batch_size):
            batch = order[start : start + self.batch_size].tolist()
            own = batch[rank::n_ranks]
            yield Share(own or batch[:1], n_ranks / len(batch) if own else 0.0, self.epoch)


class ResumableLoader(DataLoader[Any]):
    """Lightning keeps its state in each checkpoint, so that an epoch goes on where it stopped."""

    _served = 0
    _resumed: dict[str, int] | None = None

    def state_dict(self) -> dict[str, int]:
        """How far the epoch has come."""
        return {"epoch": getattr(self.sampler, "epoch", 0), "batches_served": self._served}

    def load_state_dict(self, state: dict[str, int]) -> None:
        """Skip those batches, if that epoch is the next to be read."""
        self._resumed = state

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        """Workers start at the first batch, since only by then has Lightning set the epoch."""
        self._served, resumed = 0, self._resumed
        if isinstance(self.sampler, ShareSampler):
            if resumed and resumed["epoch"] == self.sampler.epoch:
                self._served = resumed["batches_served"]
            self.sampler.first_batch = self._served
        for batch in super().__iter__():
            self._served += 1
            yield batch
