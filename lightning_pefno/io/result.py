"""The stress on an input's grid, and the fields derived from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..errors import ConvergenceError
from .microstructure import Floats, Integers, compact
from .problem import Problem


class Grains(NamedTuple):
    """The distinct grain ids, each voxel's index (flat) into them, and their voxel counts."""

    ids: Integers
    of_voxel: Integers
    voxels: Integers

    def mean(self, field: Floats) -> Floats:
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
        """Wrap what ``solve`` or ``predict`` returns for ``problem.cell()``, less any margins."""
        window: tuple[Any, ...] = (0, ..., *map(slice, problem.shape))

        def cropped(field: Tensor | None) -> Any:
            return None if field is None else field[window].detach().cpu().numpy()

        P, F = cropped(answer.P), cropped(answer.F)
        if not np.isfinite([P.min(), P.max()]).all():
            raise ConvergenceError("the stress is not finite; check the constants and the load")
        if not hasattr(answer, "error_bound"):
            return cls(problem, P, F)
        bound = float(answer.error_bound[0])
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

    def most_stressed_grain(self) -> tuple[int, float]:
        """The grain with the highest mean von Mises stress, and that mean."""
        means = self.grains.mean(self.von_mises)
        return int(self.grains.ids[means.argmax()]), float(means.max())
