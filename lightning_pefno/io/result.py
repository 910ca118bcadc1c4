"""What any method has found on an input's grid, and the fields derived from it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..accuracy.grid import GrainErrors, GridError, grid_error
from ..accuracy.increments import TimeError
from ..accuracy.plan import error_to_tolerance
from ..accuracy.splitting import average, average_orientations
from ..crystal.checks import Floats, Integers, as_array
from ..errors import ConvergenceError
from ..plasticity import PlasticSolution
from .microstructure import compact
from .pores import check_pore_energy
from .problem import Problem

#: In a scan or an image, a grain with fewer measured points than this is a speck.
SPECK_POINTS = 5
#: The further fields that an answer may have: each one's attribute there, under its name in files.
FIELDS = {"slip": "slip", "plastic_strain": "plastic_strain", "orientation_final": "orientation"}


class Curve(NamedTuple):
    """The time in seconds, and the means of P and F, after each increment."""

    time: Floats
    P_curve: Floats
    F_curve: Floats

    def equivalent(self) -> tuple[Floats, Floats]:
        """Von Mises measures of the logarithmic strain and of the Cauchy stress."""
        _, P, F = self
        strains = np.log(np.linalg.svd(F, compute_uv=False))
        cauchy = P @ F.swapaxes(1, 2) / np.linalg.det(F)[:, None, None]
        stresses = np.linalg.eigvalsh(cauchy + cauchy.swapaxes(1, 2)) / 2
        return np.sqrt(2 * strains.var(1)), np.sqrt(4.5 * stresses.var(1))


class Grains(NamedTuple):
    """The distinct grain ids, each voxel's index (flat) into them, and their voxel counts."""

    ids: Integers
    of_voxel: Integers
    voxels: Integers

    def mean(self, field: NDArray[Any]) -> Floats:
        """The average of a scalar field over each grain."""
        return np.bincount(self.of_voxel, field.ravel()) / self.voxels


@dataclass(frozen=True)
class Result:
    """The answer of a solver or a network. Stresses are in the problem's unit.

    Attributes:
        problem: What was asked.
        P: (3, 3, *grid): the stress at the end of the load.
        F: Likewise the deformation gradient, where the method gives one.
        error_bound: Of an elastic network, in the energy norm.
        error_map: Where that error arises.
        guaranteed: Whether that bound is a guarantee.
        error_estimate: Of a plastic network, in the L2 norm.
        estimate_holds: Whether that is finite, and the cell is like those that it was measured on.
        fields: Any others, such as ``slip``, by their names in files.
        curve: The means along the load history, where the method has followed it.
        grid: Estimates of the error that the grid causes.
        steps: Estimates of the error that the time steps cause.
        residual: Of a solver's last iteration.
        split: How often each voxel was split along each axis, if these are means over its parts.
    """

    problem: Problem
    P: Floats
    F: Floats | None = None
    error_bound: float | None = None
    error_map: Floats | None = None
    guaranteed: bool = False
    error_estimate: float | None = None
    estimate_holds: bool = False
    fields: dict[str, Floats] = field(default_factory=dict)
    curve: Curve | None = None
    grid: GridError | None = None
    steps: TimeError | None = None
    residual: float | None = None
    split: int = 1

    @classmethod
    def of(cls, problem: Problem, answer: Any, *, timed: bool = True) -> "Result":
        """Wrap what ``solve``, ``simulate`` or ``predict`` returns for ``problem.cell()``.

        Any margins are cut off. An error bound then refers to what is left, and so is larger.
        Without ``timed`` the error of the time steps, which takes a small solve, is left out.
        """
        window: tuple[Any, ...] = (0, ..., *map(slice, problem.shape))

        def cropped(name: str) -> Any:
            values = _array(answer, name)
            return None if values is None else values[window]

        P, F = cropped("P"), cropped("F")
        if not np.isfinite([P.min(), P.max()]).all():
            raise ConvergenceError("the stress is not finite; check the constants and the load")
        fields = {name: x for name, own in FIELDS.items() if (x := cropped(own)) is not None}
        found: dict[str, Any] = {"fields": fields, "error_map": cropped("error_map")}
        if (time := _array(answer, "time")) is not None:
            found["curve"] = Curve(time, _array(answer, "P_curve")[0], _array(answer, "F_curve")[0])
        if hasattr(answer, "error_bound"):
            found["error_bound"] = _bound_of_region(problem, answer)
            found["guaranteed"] = answer.guaranteed
        if hasattr(answer, "error_estimate"):
            found["error_estimate"] = estimate = float(answer.error_estimate[0])
            found["estimate_holds"] = estimate < math.inf and answer.estimate_holds
        if (residual := _array(answer, "residual")) is not None:
            found["residual"] = float(residual[0])
        if isinstance(answer, PlasticSolution) and timed:
            found["steps"] = answer.step_errors[0]
        found["grid"] = grid_error(
            _array(answer, "P")[0],
            plastic=any(problem.laws or []) or "error_estimate" in found,
            void=problem.void,
            region=problem.shape,
            network=found.get("error_bound", found.get("error_estimate", 0)),
        )
        porous = problem.void is not None and not problem.plastic
        if porous and F is not None and found.get("error_bound", 0) < 0.5:
            check_pore_energy(F, problem)
        return cls(problem, P, F, **found)

    def averaged(self, problem: Problem) -> "Result":
        """The means over the voxels of ``problem``, whose `Problem.refined` this has answered.

        The grid's error of those means is not known from them alone, and is left out.
        """
        shape, curve, bound = problem.shape, self.curve, self.error_bound
        P, F = average(self.P, shape), self.F if self.F is None else average(self.F, shape)
        fields = {
            name: (average_orientations if name == "orientation_final" else average)(values, shape)
            for name, values in self.fields.items()
        }
        if curve is not None:
            cuts = self.problem.steps.n_increments // problem.steps.n_increments
            listed = sorted({*range(cuts - 1, len(curve.time), cuts), len(curve.time) - 1})
            curve = Curve(*(values[listed] for values in curve))
        if bound is not None:
            bound = _bound_of_part(bound, _energy(P, problem), _energy(self.P, self.problem))
        error_map = None if self.error_map is None else np.sqrt(average(self.error_map**2, shape))
        changes: dict[str, Any] = {"P": P, "F": F, "fields": fields, "curve": curve, "grid": None}
        changes |= {"error_bound": bound, "error_map": error_map, "split": self.problem.split}
        return replace(self, problem=problem, **changes)

    @property
    def grid_error(self) -> float:
        """An estimate of the relative L2 error that the grid causes in P; NaN if it is unknown."""
        return math.nan if self.grid is None else self.grid.value

    @property
    def time_error(self) -> float:
        """An estimate of the time steps' largest error in the curve of P, over its peak; or NaN."""
        return math.nan if self.steps is None else self.steps.curve

    def errors(self) -> dict[str, float]:
        """The relative error of P from each source, the largest first. NaN is an unknown one."""
        errors = {"grid": self.grid_error}
        if self.steps is not None:
            errors["time steps"] = self.steps.field
        if self.residual is not None:
            factor = error_to_tolerance(self.problem.plastic, self.steps)
            errors["iteration"] = factor * self.residual
        if self.error_bound is not None:
            errors["network"] = self.error_bound
        if self.error_estimate is not None:
            errors["network"] = self.error_estimate if self.estimate_holds else math.nan
        return dict(sorted(errors.items(), key=lambda item: -np.nan_to_num(item[1], nan=np.inf)))

    @property
    def elastic(self) -> bool:
        """Whether the stress follows from the problem's elastic constants alone."""
        return not self.problem.plastic and self.error_estimate is None

    @property
    def complete(self) -> bool:
        """Whether the end of the load was reached."""
        return self.curve is None or math.isclose(self.curve.time[-1], self.problem.steps.duration)

    def facts(self) -> dict[str, Any]:
        """The single values and the texts that go into every file with the fields."""
        names = "unit", "derivative", "strain", "notes", "sources"
        facts = {name: value for name in names if (value := getattr(self.problem, name))}
        if self.error_bound is not None:
            facts |= {"error_bound": self.error_bound, "error_bound_kind": self.error_bound_kind}
        if self.error_estimate is not None:
            facts["error_estimate"] = self.error_estimate
            facts["error_estimate_holds"] = self.estimate_holds
        if self.curve is not None:
            facts |= {"complete": self.complete, "time_error": self.time_error}
        return facts | {"grid_error": self.grid_error, "refine": self.split}

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Every field that is stored, by its name in files."""
        arrays = {"P": self.P, "F": self.F, "error_map": self.error_map, **self.fields}
        if self.grid is not None and not self.grid.unknown:
            arrays["grid_error_map"] = self.grid.map.astype(self.P.dtype)
        masks = {name: getattr(self.problem, name) for name in ("grain_ids", "filled", "void")}
        return {name: values for name, values in (arrays | masks).items() if values is not None}

    @property
    def error_bound_kind(self) -> str:
        """``guaranteed`` or ``estimate``."""
        return "guaranteed" if self.guaranteed else "estimate"

    def cauchy(self, part: slice = slice(None)) -> Floats:
        """σ = P Fᵀ / det F, on a part of axis x₁; P itself at small strain.

        A model that gives no F has the mean F̄ stand in, which errs by the local strain.
        """
        P = self.P[:, :, part]
        if self.problem.strain == "small":
            return P
        F = self._mean_F.astype(P.dtype) if self.F is None else self.F[:, :, part]
        stress = np.einsum("ik...,jk...->ij...", P, F)
        twice_volume = 2 * (F[0] * np.cross(F[1], F[2], axis=0)).sum(axis=0)
        return (stress + stress.swapaxes(0, 1)) / twice_volume

    @cached_property
    def _mean_F(self) -> Floats:
        if not self.problem.plastic:
            return np.eye(3) + self.problem.load.H_mean[0].numpy()
        from ..inference.prediction import mean_deformation

        return as_array(mean_deformation(self.problem.cell(), self.problem.steps))[0]

    @cached_property
    def von_mises(self) -> Floats:
        """√(3/2 σ′:σ′) of the Cauchy stress, of the grid's shape."""
        field = np.empty(self.problem.shape, self.P.dtype)
        step = max(1, 2**16 // field[0].size)  # a slab at a time, so that no full tensor is made
        for start in range(0, len(field), step):
            stress = self.cauchy(part := slice(start, start + step)).astype(np.float64)
            stress[range(3), range(3)] -= np.trace(stress) / 3
            field[part] = np.sqrt(1.5 * np.square(stress).sum(axis=(0, 1)))
        return field

    @cached_property
    def grains(self) -> Grains:
        """The grains, for averages."""
        ids, index = compact(self.problem.grain_ids)
        return Grains(ids, index.ravel(), np.bincount(index.ravel()))

    @cached_property
    def specks(self) -> NDArray[np.bool_]:
        """For each of the `grains`, whether it is too small to rank. The largest never is."""
        grains, filled = self.grains, self.problem.filled
        source = self.problem.grain_map
        if not (
            self.problem.frame.is_picture or filled is not None or (source and not source.numbered)
        ):
            return np.zeros(len(grains.ids), bool)
        measured = (
            grains.voxels if filled is None else np.bincount(grains.of_voxel, ~filled.ravel())
        )
        return measured < min(SPECK_POINTS, measured.max())

    @cached_property
    def grain_errors(self) -> GrainErrors | None:
        """What the grid causes in the means over the `grains`, if that is known."""
        if self.grid is None or self.grid.unknown:
            return None
        return self.grid.grains(self.P, self.grains.of_voxel)

    def most_stressed_grain(self) -> tuple[int, float]:
        """The grain with the highest mean von Mises stress, `specks` aside, and that mean."""
        means = np.where(self.specks, -1, self.grains.mean(self.von_mises))
        return int(self.grains.ids[means.argmax()]), float(means.max())


def _array(answer: Any, name: str) -> Any:
    """An answer's attribute as an array, or None. The plastic solver's needs no torch."""
    if isinstance(answer, PlasticSolution):
        return answer.array(name) if hasattr(PlasticSolution, name) else None
    values = getattr(answer, name, None)
    return None if values is None else as_array(values)


def _bound_of_region(problem: Problem, answer: Any) -> float:
    if problem.edges == "periodic":
        return float(answer.error_bound[0])
    energy = _energy(as_array(answer.P)[0], problem.periodic())
    region = energy[tuple(map(slice, problem.shape))]
    return _bound_of_part(float(answer.error_bound[0]), region, energy, region.size / energy.size)


def _energy(P: Floats, problem: Problem) -> Floats:
    import torch

    from ..mechanics.bound import energy_density

    stiffness = problem.constants.as_stiffness(torch.float64)
    return as_array(energy_density(torch.from_numpy(P).double()[None], stiffness))[0]


def _bound_of_part(bound: float, part: Floats, whole: Floats, volume: float = 1.0) -> float:
    from ..mechanics.bound import bound_of_part

    return bound_of_part(bound, volume * float(part.mean() / (whole.mean() or 1)))
