"""The Eyre–Milton iteration, which the solver, the error bound and the Green network share.

Whatever the polarisation τ is, H = H̄ − Γ⁰τ is compatible and P = τ + C⁰ : H is in equilibrium.
Only the material law is left to satisfy, and its gap r = P(H) − P drives the next step:

    τ ← τ + 2C⁰(C + C⁰)⁻¹ r.

For a linear law this is τ = (C − C⁰)(C + C⁰)⁻¹(P + C⁰ : H); any other law enters through r alone.
"""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from .cell import Cell
from .green import Green
from .stiffness import PointwiseMap
from .tensors import embed, identity, norm, ratio, trace


class State(NamedTuple):
    """An admissible pair and its defect, as fields of shape (batch, m, m, *grid)."""

    H: Tensor  #: compatible, with the prescribed mean
    P: Tensor  #: in equilibrium, with the prescribed mean
    gap: Tensor  #: the law's stress at H, less P

    def residual(self) -> Tensor:
        """‖gap‖₂ / ‖P‖₂, of shape (batch,)."""
        return ratio(norm(self.gap), norm(self.P))


class Iteration:
    """The iteration on one batch of cells.

    The reference medium is the geometric mean of the extreme moduli, which converges fastest.

    Args:
        cell: The problem.
        blend: The weight of the stiffest modulus in that mean, in dilatation and in shear.
    """

    def __init__(self, cell: Cell, blend: Tensor | float = 0.5) -> None:
        cell.require_elastic("the elastic iteration")
        self.cell = cell
        self.ranges = cell.stiffness.eigenvalue_ranges(cell.tensor_size).detach()
        least, greatest = self.ranges.unbind(2)
        self.green = Green(cell, least * (greatest / least) ** blend)

    @property
    def contrast(self) -> Tensor:
        """The larger of the contrasts in dilatation and in shear, of shape (batch,)."""
        return (self.ranges[..., 1] / self.ranges[..., 0]).amax(1)

    @cached_property
    def relax(self) -> PointwiseMap:
        """The change of τ that a gap calls for."""
        return self.cell.stiffness.relaxation(self.green.medium, self.cell.tensor_size)

    @cached_property
    def compliance(self) -> PointwiseMap:
        """C⁻¹."""
        return self.cell.stiffness.compliance(self.cell.tensor_size)

    def first_polarization(self) -> Tensor:
        """τ after the pointwise half of the first step, which starts from τ = 0."""
        H = self.green.uniform_deformation
        if not self.cell.law.takes_plane_strain:  # a user's law need not broadcast
            H = H.expand(-1, -1, -1, *self.cell.grid.shape)
        return self.relax(self.admit(H, self.green.stress(H)).gap)

    def polarization(self, H: Tensor, P: Tensor) -> Tensor:
        """τ = P − C⁰ : H."""
        return P - self.green.stress(H)

    def state(self, tau: Tensor) -> State:
        """The admissible pair of a polarisation."""
        H = self.green.deformation(tau)
        return self.admit(H, self.green.stress(H, tau))

    def step(self, tau: Tensor, state: State) -> Tensor:
        """The next polarisation."""
        return self.relax(state.gap).add_(tau)

    def follow(self, change: Tensor) -> Tensor:
        """The change of τ that follows ``change`` under Hooke's law, for half the work of a step.

        It is (C − C⁰)(C + C⁰)⁻¹(I − 2C⁰Γ⁰) change. The next ``state`` makes up for any other law.
        """
        reflected = self.green.stress(self.green.response(change), change, times=2)
        return reflected - self.relax(reflected)

    def admit(self, H: Tensor, P: Tensor) -> State:
        """The state of a pair that is known to be admissible."""
        return State(H, P, self.cell.law.stress(self.cell.stiffness, H).sub_(P))

    def stress(self, state: State) -> Tensor:
        """P as a 3×3 field. In plane strain, P₃₃ is the one that goes with the in-plane P."""
        if self.cell.tensor_size == 3:
            return state.P
        C = self.cell.stiffness
        P33 = self.cell.law.thickness_stress(C, state.H)
        nu = C.nu[:, None, None]  # type: ignore[attr-defined]
        return embed(state.P, torch.addcmul(P33, nu, trace(state.gap), value=-1))


def deformation_gradient(H: Tensor) -> Tensor:
    """F = I + H as a 3×3 field."""
    return embed(H + identity(H), H.new_ones(()))
