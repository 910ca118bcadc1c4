"""Sharing each batch among the ranks, so that any number of them trains as one process does."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from torch.utils.data import DistributedSampler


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
        current_epoch: Gives the epoch.
    """

    def __init__(
        self,
        length: int,
        batch_size: int,
        rank: int,
        n_ranks: int,
        shuffle_seed: int | None,
        current_epoch: Callable[[], int],
    ) -> None:
        super().__init__(range(length), n_ranks, rank, shuffle=False)  # type: ignore[arg-type]
        self.length, self.batch_size = length, batch_size
        self.shuffle_seed, self.current_epoch = shuffle_seed, current_epoch

    def __len__(self) -> int:
        return -(-self.length // self.batch_size)

    def __iter__(self) -> Iterator[Share]:
        epoch, order = self.current_epoch(), np.arange(self.length)
        if self.shuffle_seed is not None:
            np.random.default_rng([self.shuffle_seed, epoch]).shuffle(order)
        for start in range(0, self.length, self.batch_size):
            batch = order[start : start + self.batch_size].tolist()
            own = batch[self.rank :: self.num_replicas]
            yield Share(own or batch[:1], self.num_replicas / len(batch) if own else 0.0, epoch)
