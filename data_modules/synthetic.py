"""The DataModule of synthetic polycrystals. Its defaults are the paper's data."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities import rank_zero_info
from numpy.random import Generator
from torch.utils.data import DataLoader
from tqdm import tqdm
from typing_extensions import override

from lightning_pefno.accuracy.splitting import average, split_shape
from lightning_pefno.accuracy.splitting import split as split_voxels
from lightning_pefno.errors import ConvergenceError, InputError, PefnoError
from lightning_pefno.mechanics import (
    Cell,
    Grid,
    Law,
    SaintVenantKirchhoff,
    project_equilibrium,
    solve,
)
from lightning_pefno.mechanics.tensors import relative_l2
from lightning_pefno.support.description import describe
from lightning_pefno.support.options import at_least

from .base import SPLITS, StressDataModule
from .cache import Cache
from .loads import FixedLoad, Loading
from .materials import IsotropicGrains, Materials
from .microstructures import Microstructure, Voronoi
from .samples import Samples, cell_of, concatenate, samples_of

#: A split's place here seeds its samples.
_SEEDED_SPLITS = (*SPLITS, "calibration")
MAX_VOXELS = 256**3
_SHARD_SAMPLES, _SHARD_VOXELS = 32, 2**17
_TOLERANCE = 1e-8  # below the precision of the stored float32


class Polycrystals(StressDataModule):
    """Random periodic cells, solved once and cached. A sample depends on its seed and index alone.

    Args:
        grid: Voxels along x₁, x₂ and, in 3D, x₃.
        n_train: Training samples; without labels, the fresh cells of each epoch.
        n_val: Validation samples.
        n_test: Test samples.
        microstructure: The arrangement of the grains.
        materials: Their elastic constants.
        loading: The mean deformation or stress.
        law: The material law.
        size: The cell's edge lengths; by default voxels are cubic.
        derivative: ``willot`` or ``spectral``.
        labels: If false, training cells are drawn on the fly, and neither solved nor stored.
        seed: Of the samples. ``seed_everything`` changes only the weights and the samples' order.
        cache_dir: Where solved samples are kept.
        refine: Solve with each voxel split so often along each axis, and keep the voxel's mean.
    """

    #: Where cells are solved if there is no trainer; with one, on its device.
    device = torch.device("cpu")

    def __init__(
        self,
        grid: tuple[int, ...] = (64, 64),
        n_train: int = 1000,
        n_val: int = 100,
        n_test: int = 100,
        microstructure: Microstructure = Voronoi(),
        materials: Materials = IsotropicGrains(),
        loading: Loading = FixedLoad(),
        law: Law = SaintVenantKirchhoff(),
        size: tuple[float, ...] | None = None,
        derivative: str = "willot",
        labels: bool = True,
        seed: int = 0,
        cache_dir: str = "cache",
        refine: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.cell_grid = Grid(grid, size, derivative)
        if math.prod(grid) > MAX_VOXELS:
            raise InputError(f"the grid {list(grid)} is over the generator's limit of 256^3 voxels")
        self._lengths = {
            "train": at_least("n_train", n_train, 1),
            "val": at_least("n_val", n_val, 0),
            "test": at_least("n_test", n_test, 0),
        }
        self.microstructure = microstructure
        self.materials = materials
        self.loading = loading
        self.law = law
        self.labels, self.seed = labels, at_least("seed", seed, 0)
        parts = self.microstructure, self.materials, self.loading, self.law
        parameters = vars(self.cell_grid) | {"seed": seed, "parts": describe(parts, as_key=True)}
        self.refine, fine = refine, split_shape(grid, refine)
        if math.prod(fine) > MAX_VOXELS:
            raise InputError(f"refine makes a grid of {list(fine)}, over the limit of 256^3 voxels")
        parameters |= {"refine": refine} if refine > 1 else {}
        shard_size = min(_SHARD_SAMPLES, max(1, _SHARD_VOXELS // math.prod(fine)))
        self.cache = Cache(cache_dir, parameters, shard_size)

    @override
    def length(self, split: str) -> int:
        return self._lengths[split]

    def draw(self, split: str, index: int) -> Cell:
        """One sample's cell, which needs no cache."""
        return cell_of(self._unlabelled(split, index), self.cell_grid, self.law)

    @override
    def read(self, split: str, index: int, epoch: int = 0) -> Samples:
        if split == "train" and not self.labels:
            return self._unlabelled(split, epoch * self.length(split) + index)
        return self.cache.read(split, index)

    def setup(self, stage: str = "fit") -> None:
        """Solve the samples that ``stage`` needs and the cache lacks, sharing them among ranks."""
        super().setup(stage)
        only = {"validate": ["val"], "test": ["test"], "predict": ["test"]}
        self._prepare(only.get(stage, SPLITS[not self.labels :]))
        if self.refine > 1 and stage == "fit" and self.labels:
            P = self.batch("train", list(range(min(8, self.length("train"))))).P
            share = relative_l2(project_equilibrium(P, self.cell_grid), P).mean()
            rank_zero_info(
                f"The means over split voxels are {100 * share:.2g} % from equilibrium on this "
                "grid. A model that enforces equilibrium cannot score better than that."
            )

    def _prepare(self, splits: Sequence[str]) -> None:
        size = self.cache.shard_size
        shards = [(split, k) for split in splits for k in range(-(-self.length(split) // size))]
        trainer = self.trainer
        if trainer is None or trainer.world_size == 1:
            self._complete(shards)
            return
        self._together(shards[trainer.global_rank :: trainer.world_size])
        if trainer.num_nodes > 1:  # nodes that share no disk still lack the others' shards
            self._together(shards[trainer.local_rank :: trainer.num_devices])

    def _loader(self, split: str) -> DataLoader[Samples]:
        """Without a trainer, nobody may have called ``setup``."""
        if self.trainer is None and (self.labels or split != "train"):
            self._prepare([split])
        return super()._loader(split)

    def _together(self, shards: list[tuple[str, int]]) -> None:
        """Do this rank's part and wait for the others; if one fails, all do."""
        try:
            self._complete(shards)
            failure = ""
        except PefnoError as error:
            failure = str(error)
        failures = [""] * torch.distributed.get_world_size()
        torch.distributed.all_gather_object(failures, failure)
        if any(failures):
            raise PefnoError(max(failures))

    def _complete(self, shards: list[tuple[str, int]]) -> None:
        self._fill(self.cache, shards, self._solved, "Solving")

    def _fill(
        self,
        cache: Cache,
        shards: list[tuple[str, int]],
        make: Callable[[str, int, int], Samples],
        title: str,
        field: str = "P",
    ) -> None:
        missing = []
        for shard in shards:
            present = cache.path(*shard).exists()
            if not (present and cache.is_whole(*shard, field)):
                missing.append(shard)
                if present and not cache.is_whole(*shard):
                    print(f"{cache.path(*shard)} is damaged; remaking it", file=sys.stderr)
        size, quiet = cache.shard_size, self.trainer and not self.trainer.is_global_zero
        hidden = bool(quiet or not missing)
        with tqdm(total=len(missing) * size, desc=title, unit="cell", disable=hidden) as bar:
            for split, k in missing:
                cache.write(split, k, make(split, k * size, size))
                bar.update(size)

    def _solved(self, split: str, first: int, count: int) -> Samples:
        samples = concatenate([self._unlabelled(split, first + k) for k in range(count)])
        try:
            labels = self._labels(self._on_device(samples, self.refine), split, first)
        except ConvergenceError as error:
            where = f"{split} samples {first} to {first + count - 1} were not stored"
            raise ConvergenceError(f"{where}: {error}") from error
        means = {k: average(x.numpy(force=True), self.cell_grid.shape) for k, x in labels.items()}
        return samples | {key: torch.from_numpy(x).float() for key, x in means.items()}

    def _on_device(self, samples: Samples, times: int = 1) -> Cell:
        """The cells, with each voxel split so many times along each axis."""
        grid, fields = self.cell_grid, samples.keys() & {"E", "nu", "grain_ids"}
        fine = {
            key: torch.from_numpy(split_voxels(samples[key].numpy(), grid.shape, times))
            for key in fields
        }
        grid = Grid(split_shape(grid.shape, times), grid.size, grid.derivative)
        device = self.trainer.strategy.root_device if self.trainer else self.device
        return cell_of(samples | fine, grid, self.law).to(device)

    def _labels(self, cell: Cell, split: str, first: int) -> Samples:
        """The fields of the split cells, which are those of the samples from ``first`` on."""
        return {"P": solve(cell, _TOLERANCE).P}

    def _unlabelled(self, split: str, index: int) -> Samples:
        grain_ids, materials, load = self._grains_and_streams(split, index)
        stiffness = self.materials.draw(materials, grain_ids, self.microstructure.max_grains)
        return samples_of(Cell(stiffness, self.loading.draw(load, self.cell_grid.ndim)))

    def _grains_and_streams(self, split: str, index: int) -> tuple[Any, Generator, Generator]:
        """Grains, materials and load each have a random stream, so one can change alone."""
        entropy = [self.seed, _SEEDED_SPLITS.index(split), at_least("the index", index, 0)]
        grains, materials, load = np.random.default_rng(entropy).spawn(3)
        return self.microstructure.draw(grains, self.cell_grid), materials, load
