"""The DataModule of synthetic plastic polycrystals."""

from typing import Any

import numpy as np
from typing_extensions import override

from lightning_pefno.errors import ConvergenceError
from lightning_pefno.mechanics.solver import check_tolerance
from lightning_pefno.nn import CoarseSolve
from lightning_pefno.nn.yielding import Yielding, YieldingCell
from lightning_pefno.support.options import at_least

from .base import SPLITS
from .cache import Cache
from .microstructures import Microstructure, Voronoi
from .plastic_materials import PlasticMaterials, Ramp, ViscoplasticGrains
from .samples import Samples, cell_of, concatenate, samples_of
from .synthetic import Polycrystals

_SPLITS = (*SPLITS, "calibration")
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
        loading: The load's rate, duration and increments.
        size: The cell's edge lengths; by default voxels are cubic.
        derivative: ``willot`` or ``spectral``.
        tolerance: The solver's, in each increment.
        seed: Of the samples.
        cache_dir: Where solved samples are kept.
        batch_size: Over all devices together.
        augment: Whether to train on random mirror images of the samples.
        num_workers: Processes that read samples, for each device.
    """

    materials: PlasticMaterials  # type: ignore[assignment]
    loading: Ramp  # type: ignore[assignment]
    law: Yielding
    _coarse: tuple[CoarseSolve, Cache] | None = None

    def __init__(
        self,
        grid: tuple[int, ...] = (64, 64),
        n_train: int = 1000,
        n_val: int = 100,
        n_test: int = 200,
        n_calibration: int | None = None,
        microstructure: Microstructure = Voronoi((10, 10)),
        materials: PlasticMaterials = ViscoplasticGrains(),
        loading: Ramp | None = None,
        size: tuple[float, ...] | None = None,
        derivative: str = "willot",
        tolerance: float = 1e-4,
        seed: int = 0,
        cache_dir: str = "cache",
        batch_size: int = 8,
        augment: bool = False,
        num_workers: int = 0,
    ) -> None:
        from lightning_pefno.nn.yielding_from import phase_of

        check_tolerance(tolerance)
        self.tolerance, loading = tolerance, loading or Ramp()
        phase = phase_of(materials.draw(np.random.default_rng(0), 1)[1])
        parts: Any = microstructure, materials, loading, Yielding([phase], loading.increments)
        options: dict[str, Any] = {"size": size, "derivative": derivative, "seed": seed}
        options |= {"batch_size": batch_size, "augment": augment, "num_workers": num_workers}
        options["cache_dir"] = cache_dir
        super().__init__(grid, n_train, n_val, n_test, *parts, **options)
        count = max(20, 2 * n_test) if n_calibration is None else n_calibration
        self.n_calibration = self._lengths["calibration"] = at_least("n_calibration", count, 0)
        per_shard = min(_SHARD_SAMPLES, max(1, _SHARD_VOXELS // int(np.prod(grid))))
        self.cache = self.cache.variant({"tolerance": tolerance}, per_shard)

    @override
    def setup(self, stage: str = "fit") -> None:
        model = self.trainer.lightning_module if self.trainer else None
        self.cache_solves_of(getattr(getattr(model, "backbone", None), "features", None))
        super().setup(stage)
        if stage == "fit":
            self._prepare(["calibration"])

    def varied(self, n_test: int) -> dict[str, "PlasticPolycrystals"]:
        """Test sets beyond this data: at twice the strain, and with other numbers of grains."""
        ramp, grains, grid = self.loading, self.microstructure, self.cell_grid
        longest = 2 * ramp.duration[1]
        parts = {
            "twice_the_strain": (grains, Ramp(ramp.dot_F, (longest, longest), ramp.increments))
        }
        if isinstance(grains, Voronoi):
            counts = {"fewer": max(1, grains.n_grains[0] // 3), "more": 4 * grains.n_grains[1]}
            for name, n in counts.items():
                other = Voronoi((n, n), grains.aspect_ratio, grains.size_spread)
                parts[f"{name}_grains"] = other, ramp
        rest = grid.size, grid.derivative, self.tolerance, self.seed, str(self.cache.folder.parent)
        return {
            name: PlasticPolycrystals(
                grid.shape, 1, 0, n_test, 0, cells, self.materials, load, *rest
            )
            for name, (cells, load) in parts.items()
        }

    def cache_solves_of(self, features: Any) -> None:
        """From the next ``setup`` on, samples bring the coarse solve that ``features`` needs."""
        self._coarse = None
        if isinstance(features, CoarseSolve):
            solver = [float(f"{x:.3g}") for x in features.probe]
            self._coarse = features, self.cache.variant({"coarse": [features.key, *solver]})

    @override
    def read(self, split: str, index: int, epoch: int = 0) -> Samples:
        samples = self.cache.read(split, index)
        if self._coarse is not None:
            features, cache = self._coarse
            samples |= {f"{features.key}/{k}": x for k, x in cache.read(split, index).items()}
        return samples

    @override
    def _complete(self, shards: list[tuple[str, int]]) -> None:
        super()._complete(shards)
        if self._coarse is not None:
            self._fill(self._coarse[1], shards, self._coarsely_solved, "Coarse solves")

    @override
    def _solved(self, split: str, first: int, count: int) -> Samples:
        from lightning_pefno.plasticity import simulate

        samples = concatenate([self._unlabelled(split, first + k) for k in range(count)])
        problem = self._cell(samples).problem(self.loading.increments)
        try:
            return samples | {"P": simulate(*problem, tolerance=self.tolerance).P.float()}
        except ConvergenceError as error:
            where = f"{split} samples {first} to {first + count - 1} were not stored"
            raise ConvergenceError(f"{where}: {error}") from error

    def _coarsely_solved(self, split: str, first: int, count: int) -> Samples:
        assert self._coarse is not None
        samples = concatenate([self.cache.read(split, first + k) for k in range(count)])
        return self._coarse[0].solve(self._cell(samples))

    def _cell(self, samples: Samples) -> YieldingCell:
        cell = cell_of(samples, self.cell_grid, self.law)
        assert isinstance(cell, YieldingCell)
        return cell.to(self.trainer.strategy.root_device if self.trainer else self.device)

    @override
    def _unlabelled(self, split: str, index: int) -> Samples:
        from lightning_pefno.nn.yielding_from import yielding_cell
        from lightning_pefno.plasticity import PlasticCell

        entropy = [self.seed, _SPLITS.index(split), at_least("the index", index, 0)]
        grains, materials, load = np.random.default_rng(entropy).spawn(3)
        grain_ids = self.microstructure.draw(grains, self.cell_grid)
        stiffness, law, orientation = self.materials.draw(materials, self.microstructure.max_grains)
        cell = PlasticCell(grain_ids[None], stiffness, law, orientation=orientation)
        return samples_of(yielding_cell(cell, self.loading.draw(load), self.law))
