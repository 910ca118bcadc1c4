"""The fields and curves of a plastic run."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .cell import PlasticCell
from .engine import Engine
from .point import tensor
from .rotations import lattice_orientations

_FIELDS = "P", "H", "Fe", "G", "S", "xi", "slip", "plastic_strain"


class PlasticSolution:
    """The state after the last increment, and the means after each. Tensors are on the CPU.

    Attributes:
        P: (batch, 3, 3, *grid): the first Piola–Kirchhoff stress, in equilibrium.
        F: (batch, 3, 3, *grid): the deformation gradient, which is compatible.
        slip: (batch, *grid): Σ ∫|γ̇| dt over the slip systems. The isotropic law has none.
        plastic_strain: (batch, *grid): ∫ √(2/3) ‖sym Lp‖ dt, for every law.
        resistance: (batch, systems, *grid): ξ, and zero for a system that a voxel does not have.
        time: (increments,): at the end of each increment, in seconds.
        P_curve: (batch, increments, 3, 3): the mean of P.
        F_curve: (batch, increments, 3, 3): the mean of F.
        residual: (batch,): about ‖gap‖₂ / ‖P‖₂ in the last increment.
        iterations: Of the whole run; each is one pair of FFTs.
    """

    def __init__(
        self,
        cell: PlasticCell,
        engine: Engine,
        curves: tuple[np.ndarray, np.ndarray, np.ndarray],
        residual: np.ndarray,
        iterations: int,
    ) -> None:
        self._shape = cell.batch, *cell.grid.shape
        state = {name: torch.from_numpy(engine.get(name)) for name in _FIELDS}
        self._Fe, self._G, self._S = state["Fe"], state["G"], state["S"]
        self.P, self.F = self._field(state["P"]), self._field(state["H"].double() + torch.eye(3))
        self.slip, self.resistance = self._field(state["slip"]), self._field(state["xi"])
        self.plastic_strain = self._field(state["plastic_strain"])
        self.time, self.P_curve, self.F_curve = map(torch.tensor, curves)
        self.residual, self.iterations = torch.tensor(residual), iterations

    @cached_property
    def gap(self) -> Tensor:
        """(batch, 3, 3, *grid): the law's stress Fe S Gᵀ less P. It vanishes at convergence."""
        return self._field(self._Fe @ tensor(self._S) @ self._G.mT) - self.P

    @cached_property
    def orientation(self) -> Tensor:
        """(batch, 4, *grid): the lattice's quaternion, from the polar decomposition of Fe."""
        return self._field(torch.from_numpy(lattice_orientations(self._Fe.numpy())))

    def _field(self, rows: Tensor) -> Tensor:
        axes = list(range(1, len(self._shape)))
        field = rows.reshape(*self._shape, *rows.shape[1:])
        return field.movedim(axes, [axis - len(self._shape) for axis in axes]).contiguous()
