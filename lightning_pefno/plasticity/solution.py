"""The fields and curves of a plastic run."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..accuracy.grid import grid_errors
from ..accuracy.increments import TimeError
from ..crystal.rotations import lattice_orientations
from ..crystal.voigt import MANDEL_BASIS
from .cell import PlasticCell
from .engine import Engine

if TYPE_CHECKING:
    from torch import Tensor


def _tensor(name: str) -> "cached_property[Tensor]":
    """An attribute that imports torch only once it is read."""

    def read(solution: "PlasticSolution") -> "Tensor":
        import torch

        return torch.from_numpy(solution.array(name))

    return cached_property(read)


def _not_judged(*_: object) -> TimeError:
    return TimeError.not_known("the load history was not given")


class PlasticSolution:
    """The state after the last increment, and the means after each. Tensors are on the CPU.

    Attributes:
        P: (batch, 3, 3, *grid): the first Piola–Kirchhoff stress, in equilibrium.
        F: (batch, 3, 3, *grid): the deformation gradient, which is compatible.
        slip: (batch, *grid): Σ ∫|γ̇| dt over the slip systems. The isotropic law has none.
        plastic_strain: (batch, *grid): ∫ √(2/3) ‖sym Lp‖ dt, for every law.
        resistance: (batch, systems, *grid): ξ, and zero for a system that a voxel does not have.
        gap: (batch, 3, 3, *grid): the law's stress Fe S Gᵀ less P. It vanishes at convergence.
        orientation: (batch, 4, *grid): the lattice's quaternion, from the rotation in Fe.
        time: (increments,): at the end of each increment, in seconds.
        P_curve: (batch, increments, 3, 3): the mean of P.
        F_curve: (batch, increments, 3, 3): the mean of F.
        residual: (batch,): about ‖gap‖₂ / ‖P‖₂ in the last increment.
        grid_error: (batch,): an estimate of the relative L2 error that the grid causes in P.
        time_error: (batch,): an estimate of the largest error that the time steps cause in
            ``P_curve``, over its largest stress. Either is NaN where it is unknown.
        iterations: Of the whole run; each is one pair of FFTs.
    """

    P = _tensor("P")
    F = _tensor("F")
    slip = _tensor("slip")
    plastic_strain = _tensor("plastic_strain")
    resistance = _tensor("resistance")
    gap = _tensor("gap")
    orientation = _tensor("orientation")
    time = _tensor("time")
    P_curve = _tensor("P_curve")
    F_curve = _tensor("F_curve")
    residual = _tensor("residual")
    grid_error = _tensor("grid_error")
    time_error = _tensor("time_error")

    def __init__(
        self,
        cell: PlasticCell,
        engine: Engine,
        curves: tuple[np.ndarray, np.ndarray, np.ndarray],
        residual: np.ndarray,
        iterations: int,
        judge_steps: Callable[[int, np.ndarray, np.ndarray], TimeError] = _not_judged,
    ) -> None:
        self._judge_steps, self._flows = judge_steps, any(cell.laws)
        self._shape, self.iterations = (cell.batch, *cell.grid.shape), iterations
        self._Fe, self._G, self._S = map(engine.get, ("Fe", "G", "S"))
        self._inelastic, self._rows = cell.inelastic, cell.rows
        self._arrays = {
            "P": self._field(engine.get("P")),
            "F": self._field(engine.get("H") + np.eye(3)),
            "slip": self._field(engine.get("slip")),
            "plastic_strain": self._field(engine.get("plastic_strain")),
            "resistance": self._field(engine.get("xi")),
            **dict(zip(("time", "P_curve", "F_curve"), map(np.array, curves), strict=True)),
            "residual": np.array(residual),
            "iterations": np.array(iterations),
        }

    def array(self, name: str) -> np.ndarray:
        """An attribute as a NumPy array, which needs no torch. It shares the tensor's memory."""
        if name == "orientation" and name not in self._arrays:
            Fe, Fi = self._Fe, self._inelastic
            Fe = Fe if Fi is None else Fe @ np.linalg.inv(Fi)[self._rows]
            self._arrays[name] = self._field(lattice_orientations(Fe))
        if name == "gap" and name not in self._arrays:
            S = (self._S @ MANDEL_BASIS.astype(self._S.dtype)).reshape(-1, 3, 3)
            self._arrays[name] = self._field(self._Fe @ S @ self._G.swapaxes(1, 2))
            self._arrays[name] -= self._arrays["P"]
        if name == "grid_error":
            return grid_errors(self._arrays["P"], plastic=self._flows)
        if name == "time_error":
            return np.array([error.curve for error in self.step_errors])
        return self._arrays[name]

    @cached_property
    def step_errors(self) -> list[TimeError]:
        """For each cell, all that its time steps cause. This solves a tiny cell three times."""
        curves = zip(self._arrays["P_curve"], self._arrays["F_curve"], strict=True)
        return [self._judge_steps(sample, P, F) for sample, (P, F) in enumerate(curves)]

    def _field(self, rows: np.ndarray) -> np.ndarray:
        by_cell = np.moveaxis(rows.reshape(self._shape[0], -1, *rows.shape[1:]), 1, -1)
        return np.ascontiguousarray(by_cell).reshape(*by_cell.shape[:-1], *self._shape[1:])
