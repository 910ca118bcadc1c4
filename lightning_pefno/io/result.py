"""The stress on an input's grid, and the fields derived from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..errors import ConvergenceError, InputError
from ..mechanics.bound import bound_in_region
from ..mechanics.tensors import add_product, identity, transpose
from .microstructure import Floats, Integers, compact
from .problem import Problem

#: In a scan or an image, a grain with fewer measured points than this is a speck.
SPECK_POINTS = 5
#: Beyond this share of the strain energy, the result rests on the pores' token stiffness.
_MOST_PORE_ENERGY = 1e-3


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
    """Fields of shape (3, 3, *grid), in the problem's unit, and a prediction's error bound."""

    problem: Problem
    P: Floats
    F: Floats | None = None
    error_bound: float | None = None
    error_map: Floats | None = None
    guaranteed: bool = False

    @classmethod
    def of(cls, problem: Problem, answer: Any) -> "Result":
        """Wrap what ``solve`` or ``predict`` returns for ``problem.cell()``, less any margins.

        The error bound then refers to what is left, and so is larger than the whole cell's.
        """
        window: tuple[Any, ...] = (0, ..., *map(slice, problem.shape))

        def cropped(field: Tensor | None) -> Any:
            return None if field is None else field[window].detach().cpu().numpy()

        P, F = cropped(answer.P), cropped(answer.F)
        if not np.isfinite([P.min(), P.max()]).all():
            raise ConvergenceError("the stress is not finite; check the constants and the load")
        bound = float(answer.error_bound[0]) if hasattr(answer, "error_bound") else None
        if problem.void is not None and F is not None and (bound or 0) < 0.5:
            _check_pores(F, problem)
        if bound is None:
            return cls(problem, P, F)
        if problem.edges != "periodic":
            stiffness = problem.periodic().constants.as_stiffness(torch.float64)
            whole = answer.P.detach().cpu().double()
            bound = float(
                bound_in_region(answer.error_bound.cpu(), whole, stiffness, problem.shape)
            )
        return cls(problem, P, F, bound, cropped(answer.error_map), answer.guaranteed)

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
        if self.F is None:
            F = (np.eye(3) + self.problem.load.H_mean[0].numpy()).astype(P.dtype)
        else:
            F = self.F[:, :, part]
        stress = np.einsum("ik...,jk...->ij...", P, F)
        twice_volume = 2 * (F[0] * np.cross(F[1], F[2], axis=0)).sum(axis=0)
        return (stress + stress.swapaxes(0, 1)) / twice_volume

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

    def most_stressed_grain(self) -> tuple[int, float]:
        """The grain with the highest mean von Mises stress, `specks` aside, and that mean."""
        means = np.where(self.specks, -1, self.grains.mean(self.von_mises))
        return int(self.grains.ids[means.argmax()]), float(means.max())


def _check_pores(F: Floats, problem: Problem) -> None:
    """Where no solid runs through the cell, the load has to pass through the pores."""
    H = torch.from_numpy(F).double()[None]
    H = H - identity(H)
    twice_strain = H + transpose(H)
    if problem.strain == "finite":
        twice_strain = add_product(twice_strain, transpose(H), H)
    stress = problem.constants.as_stiffness(torch.float64)(twice_strain)
    energy = (stress * twice_strain).sum((0, 1, 2)).numpy()
    if energy[problem.void].sum() > _MOST_PORE_ENERGY * energy.sum():
        raise InputError("the pores cut the solid apart, so it cannot carry this load")
