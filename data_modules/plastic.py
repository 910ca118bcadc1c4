"""The DataModule of synthetic plastic polycrystals."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import torch
from typing_extensions import override

from lightning_pefno.accuracy.increments import stand_in
from lightning_pefno.accuracy.splitting import split as split_voxels
from lightning_pefno.crystal.history import History
from lightning_pefno.mechanics import Cell
from lightning_pefno.nn import CoarseSolve, Domain
from lightning_pefno.nn.yielding import COARSE_FIELDS, OWN_LAWS, Yielding, solver_problem
from lightning_pefno.nn.yielding_from import phase_of, yielding_cell
from lightning_pefno.plasticity import PlasticCell, Simulation, simulate
from lightning_pefno.support.options import at_least, check_tolerance
from lightning_pefno.training.metrics import von_mises

from .cache import Cache
from .microstructures import Microstructure, Voronoi
from .plastic_materials import Paths, PlasticMaterials, Ramp, ViscoplasticGrains
from .samples import Samples, concatenate, samples_of
from .synthetic import Polycrystals

_SHARD_SAMPLES, _SHARD_VOXELS = 8, 2**14


class PlasticPolycrystals(Polycrystals):
    """Random plastic cells, each with its stress at the end of a load, solved once and cached.

    If the model starts from a coarse solve, that is cached too, so that training repeats none.

    Args:
        grid: Voxels along x₁, x₂ and, in 3D, x₃.
        n_train: Training samples.
        n_val: Validation samples.
        n_test: Test samples.
        n_calibration: Further samples, which serve only to measure the model's error estimate.
            By default twice ``n_test``, and at least 20.
        microstructure: The arrangement of the grains.
        materials: Their elastic and plastic constants.
        loading: A ``Ramp``, or ``Paths`` that turn and reverse, with the fields of each frame.
        size: The cell's edge lengths; by default voxels are cubic.
        derivative: ``willot`` or ``spectral``.
        tolerance: The solver's, in each increment.
        seed: Of the samples.
        cache_dir: Where solved samples are kept.
        batch_size: Over all devices together.
        augment: Whether to train on random mirror images of the samples.
        num_workers: Processes that read samples, for each device.
        refine: Solve with each voxel split so often along each axis, and keep the voxel's mean.
        repeats: How often an epoch goes through the training samples.
        train_edge: The most voxels along an edge of a training cell. For a ``LocalOperator``,
            which learns as much from many small cells as from few large ones.
    """

    materials: PlasticMaterials  # type: ignore[assignment]
    loading: Ramp | Paths  # type: ignore[assignment]
    law: Yielding
    _coarse: tuple[CoarseSolve, Cache] | None = None
    _with_F = False
    #: Makes the training cells, if they have a grid of their own.
    _training: "PlasticPolycrystals | None" = None

    def __init__(
        self,
        grid: tuple[int, ...] = (64, 64),
        n_train: int = 1000,
        n_val: int = 100,
        n_test: int = 200,
        n_calibration: int | None = None,
        microstructure: Microstructure = Voronoi((10, 10)),
        materials: PlasticMaterials = ViscoplasticGrains(),
        loading: Ramp | Paths | None = None,
        size: tuple[float, ...] | None = None,
        derivative: str = "willot",
        tolerance: float = 1e-4,
        seed: int = 0,
        cache_dir: str = "cache",
        batch_size: int = 8,
        augment: bool = False,
        num_workers: int = 0,
        refine: int = 1,
        repeats: int = 1,
        train_edge: int | None = None,
    ) -> None:
        check_tolerance(tolerance)
        self.tolerance, loading = tolerance, loading or Ramp()
        phase = phase_of(materials.draw(np.random.default_rng(0), 1)[1])
        parts: Any = microstructure, materials, loading, Yielding([phase], loading.increments)
        options: dict[str, Any] = {"size": size, "derivative": derivative, "seed": seed}
        options |= {"batch_size": batch_size, "augment": augment, "num_workers": num_workers}
        options |= {"cache_dir": cache_dir, "refine": refine, "repeats": repeats}
        super().__init__(grid, n_train, n_val, n_test, *parts, **options)
        if phase.law not in OWN_LAWS:
            self.law.features = tuple(yielding_cell(*self._problem("train", 0)).law.features)  # type: ignore[attr-defined]
        count = max(20, 2 * n_test) if n_calibration is None else n_calibration
        self.n_calibration = self._lengths["calibration"] = at_least("n_calibration", count, 0)
        per_shard = min(
            _SHARD_SAMPLES, max(1, _SHARD_VOXELS // int(np.prod(grid) * refine ** len(grid)))
        )
        self.cache = self.cache.variant({"tolerance": tolerance}, per_shard)
        if train_edge is not None and at_least("train_edge", train_edge, 2) < max(grid):
            smaller = tuple(max(1, round(n * train_edge / max(grid))) for n in grid)
            self._training = self._like(n_train, 0, grid=smaller, size=self.cell_grid.size)

    @cached_property
    @override
    def domain(self) -> Domain:
        """Its grid is that on which the error estimate is measured."""
        domain = replace(super().domain, grid=self.cell_grid.shape)
        if self.law.features:  # no constant tells the size of the stress, so a few grains do
            cell, steps = self._problem("train", 0)
            tiny = cell.rearranged(0, stand_in(cell.grain_ids[0]))
            stress = von_mises(simulate(tiny, steps, tolerance=1e-3).P_curve[0]).max()
            strength = float(stress) / 1.5**0.5 / tiny.moduli()[1].item()
            domain = domain.with_plastic(strength=float(f"{max(strength, 1e-6):.2g}"))
        return domain.with_plastic(deformation=self._with_F or isinstance(self.loading, Paths))

    @override
    def setup(self, stage: str = "fit") -> None:
        super().setup(stage)
        if stage == "fit":
            self._prepare(["calibration"])

    def varied(self, n_test: int) -> dict[str, "PlasticPolycrystals"]:
        """Test sets beyond this data: with a longer load, and with other numbers of grains."""
        load, grains = copy.copy(self.loading), self.microstructure
        if isinstance(load, Paths):
            load.n_frames *= 3
            found = {"three_times_as_long": self._like(1, n_test, loading=load)}
        else:
            load.duration = 2 * load.duration[1], 2 * load.duration[1]
            found = {"twice_the_strain": self._like(1, n_test, loading=load)}
        if isinstance(grains, Voronoi):
            counts = {"fewer": max(1, grains.n_grains[0] // 3), "more": 4 * grains.n_grains[1]}
            for name, n in counts.items():
                other = Voronoi((n, n), grains.aspect_ratio, grains.size_spread)
                found[f"{name}_grains"] = self._like(1, n_test, microstructure=other)
        return found

    def on_other_grids(self, n_test: int) -> dict[str, "PlasticPolycrystals"]:
        """Test sets on a grid twice as fine, and for a 2D grid in 3D with half the edge."""
        shape = self.cell_grid.shape
        found = {"finer_grid": self._like(1, n_test, grid=tuple(2 * n for n in shape))}
        if len(shape) == 2:
            found["in_3d"] = self._like(1, n_test, grid=(-(-max(shape) // 2),) * 3, size=None)
        return found

    def _like(self, n_train: int, n_test: int, **changes: Any) -> "PlasticPolycrystals":
        grid = self.cell_grid
        names = "microstructure", "materials", "loading", "tolerance", "seed", "refine"
        same: dict[str, Any] = {
            "grid": grid.shape,
            "size": grid.size,
            "derivative": grid.derivative,
        }
        same |= {name: getattr(self, name) for name in names}
        same |= {"n_train": n_train, "n_val": 0, "n_test": n_test, "n_calibration": 0}
        return PlasticPolycrystals(**same | changes, cache_dir=str(self.cache.folder.parent))

    @override
    def serve(self, backbone: Any) -> None:
        self.cache_solves_of(getattr(backbone, "features", None))
        self._with_F = getattr(backbone, "learns_deformation", False)
        if "domain" in vars(self) and isinstance(self.loading, Ramp):
            self.domain = self.domain.with_plastic(deformation=self._with_F)
        if self._training:
            self._training.serve(backbone)

    def cache_solves_of(self, features: Any) -> None:
        """From the next ``setup`` on, samples bring the coarse solve that ``features`` needs."""
        self._coarse = None
        if isinstance(features, CoarseSolve):
            self.law.coarse_key = features.key
            # Round-off may tip a value of the probe over its last digit, and must not cost a cache.
            roundings = ([float(f"{k * x:.3g}") for k in (1, 0.999, 1.001)] for x in features.probe)
            caches = [
                self.cache.variant({"coarse": [features.key, *x]}) for x in product(*roundings)
            ]
            self._coarse = features, next((x for x in caches if x.folder.is_dir()), caches[0])

    @override
    def read(self, split: str, index: int, epoch: int = 0) -> Samples:
        if split == "train" and self._training:
            return self._training.read(split, index)
        samples = self.cache.read(split, index)
        if not self._with_F:
            samples.pop("F", None)
        if self._coarse is not None:
            fields = self._coarse[1].read(split, index)
            samples |= {COARSE_FIELDS[name]: field for name, field in fields.items()}
        return samples

    @override
    def problem(self, split: str, index: int) -> tuple[PlasticCell, History]:
        if split == "train" and self._training:
            return self._training.problem(split, index)
        return self._problem(split, index)

    def _problem(
        self, split: str, index: int, times: int = 1, device: torch.device | None = None
    ) -> tuple[PlasticCell, History]:
        """With each voxel split so many times along each axis."""
        grain_ids, materials, load = self._grains_and_streams(split, index)
        stiffness, law, orientation = self.materials.draw(materials, self.microstructure.max_grains)
        grid: dict[str, Any] = {
            "size": self.cell_grid.size,
            "derivative": self.cell_grid.derivative,
        }
        ids = split_voxels(np.asarray(grain_ids), self.cell_grid.shape, times)[None]
        cell = PlasticCell(ids, stiffness, law, orientation=orientation, device=device, **grid)
        return cell, History.of(self.loading.draw(load))

    @override
    def _prepare(self, splits: Sequence[str]) -> None:
        if "train" in splits and self._training:
            self._training.trainer, self._training.device = self.trainer, self.device
            self._training._prepare(["train"])
            splits = [split for split in splits if split != "train"]
        super()._prepare(splits)

    @override
    def _complete(self, shards: list[tuple[str, int]]) -> None:
        ramps_with_F = self._with_F and isinstance(self.loading, Ramp)
        self._fill(self.cache, shards, self._solved, "Solving", "F" if ramps_with_F else "P")
        if self._coarse is not None:
            self._fill(self._coarse[1], shards, self._coarsely_solved, "Coarse solves")

    def _coarsely_solved(self, split: str, first: int, count: int) -> Samples:
        assert self._coarse is not None
        samples = concatenate([self.cache.read(split, first + k) for k in range(count)])
        return self._coarse[0].solve(self._on_device(samples))

    @override
    def _labels(self, cell: Cell, split: str, first: int) -> Samples:
        if not self.law.features:
            return self._fields(*solver_problem(cell, self.loading.increments))
        indices = range(first, first + cell.stiffness.shape[0])  # each has a law of its own
        problems = (
            self._problem(split, k, self.refine, cell.stiffness.like.device) for k in indices
        )
        return concatenate([self._fields(*problem) for problem in problems])

    def _fields(self, cell: PlasticCell, steps: History) -> Samples:
        count, run = self.loading.increments, Simulation(cell, steps, tolerance=self.tolerance)
        states = (run.solution() for _ in run if run.solved % count == 0)
        P, F = (torch.stack(x, 1) for x in zip(*((s.P, s.F) for s in states), strict=True))
        if isinstance(self.loading, Ramp):
            return {"P": P[:, 0], "F": F[:, 0]}
        return {"P": P[:, -1], "P_frames": P, "F_frames": F}

    @override
    def _unlabelled(self, split: str, index: int) -> Samples:
        cell, steps = self.problem(split, index)
        ends = [step.ends()[-1:] for step in steps] if isinstance(self.loading, Paths) else None
        return samples_of(yielding_cell(cell, steps, self.law, ends=ends))
