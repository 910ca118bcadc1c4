"""A boundary-value problem: materials, load, grid and law."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property

import torch
from torch import Tensor

from ..crystal.grid import Grid
from ..errors import InputError
from ..support import released
from .constants import has_values
from .laws import Law, SaintVenantKirchhoff
from .load import Load
from .stiffness import Isotropic, Stiffness

#: Large batches are worked on in parts of this many voxels, whose fields fit a CPU's cache.
_VOXELS_AT_A_TIME = 2**16
#: A mean rotation above this, in radians, is taken out before iterating.
_SMALL_ROTATION = 0.02
#: So is one of this many times the strain, which the rotation's round-off would drown.
_ROTATION_PER_STRAIN = 10


class Cell:
    """A batch of periodic cells on one grid.

    Args:
        stiffness: ``Isotropic`` or ``Anisotropic``; it fixes the batch, grid, dtype and device.
        load: By default the paper's.
        size: Edge lengths; by default voxels are cubic.
        derivative: ``willot`` or ``spectral``.
        law: By default the paper's, ``SaintVenantKirchhoff()``.
    """

    def __init__(
        self,
        stiffness: Stiffness,
        load: Load | None = None,
        *,
        size: Sequence[float] | None = None,
        derivative: str = "willot",
        law: Law | None = None,
    ) -> None:
        self.stiffness = stiffness
        self.load = load or Load()
        self.grid = Grid(stiffness.shape[1:], size, derivative)
        self.law = law or SaintVenantKirchhoff()
        n_loads, n_cells = self.load.F_mean.shape[0], stiffness.shape[0]
        if n_loads != 1 and n_loads != n_cells:
            raise InputError(f"{n_loads} loads for {n_cells} cells: give one, or one for each cell")

    @cached_property
    def tensor_size(self) -> int:
        """The size of the tensors that carry the problem: 2 in isotropic plane strain, else 3."""
        plane = self.grid.ndim == 2 and isinstance(self.stiffness, Isotropic)
        return 2 if plane and self.law.takes_plane_strain and self.load.is_plane() else 3

    m = released.renamed("tensor_size")

    def validate(self) -> None:
        """Refuse impossible materials and loads, with the value and where it is."""
        if self.stiffness.shape[0] == 0:
            raise InputError("a batch must hold at least one cell")
        self.stiffness.validate()
        self.load.validate()

    def require_elastic(self, method: str) -> None:
        """Refuse plastic cells, for a method that would give them their elastic stress."""
        if self.law.plastic:
            raise InputError(
                f"{method} needs elastic cells, but these are plastic; use simulate or a plastic "
                "model, or cell.elastic() for their elastic part"
            )

    def elastic(self) -> "Cell":
        """The same cells, as if they did not flow."""
        if not self.law.plastic:
            return self
        return self._with(law=SaintVenantKirchhoff(), tensor_size=self.tensor_size)

    def replace(
        self, stiffness: Stiffness | None = None, load: Load | None = None, law: Law | None = None
    ) -> "Cell":
        """A copy with other materials, another load or another law."""
        if stiffness is not None:
            self.require_elastic("a change of the stiffness")
        law = law or (self.law if load is None else self.law.reloaded())
        return self._with(stiffness=stiffness or self.stiffness, load=load or self.load, law=law)

    def to(self, dtype: torch.dtype | torch.device | str) -> "Cell":
        """A copy that is worked on in another precision, or on another device."""
        if not isinstance(dtype, torch.dtype):
            load = copy.copy(self.load)
            load.F_mean, load.P_mean = load.F_mean.to(dtype), load.P_mean.to(dtype)
            stiffness = self.stiffness.transformed(lambda x: x.to(dtype))
            law = self.law.transformed(lambda x: x.to(dtype))
            return self._with(stiffness=stiffness, load=load, law=law, tensor_size=self.tensor_size)
        if dtype == self.stiffness.like.dtype:
            return self
        cast = self.stiffness.transformed(lambda x: x.to(dtype) if x.is_floating_point() else x)
        return self._with(stiffness=cast)

    def select(self, samples: slice | Tensor) -> "Cell":
        """Some of the batch."""
        load = self.load
        if len(load.F_mean) > 1:
            load = Load(load.F_mean[samples], load.P_mean[samples])
        stiffness, law = (x.transformed(lambda x: x[samples]) for x in (self.stiffness, self.law))
        return self._with(stiffness=stiffness, load=load, law=law)

    def _with(self, **changes: object) -> "Cell":
        other = copy.copy(self)
        vars(other).pop("tensor_size", None)
        vars(other).update(changes)
        return other

    def parts(self) -> Iterator["Cell"]:
        """The batch in parts that are quickest to work on."""
        n, step = (
            self.stiffness.shape[0],
            max(1, _VOXELS_AT_A_TIME // self.stiffness.shape[1:].numel()),
        )
        if n <= step or self.stiffness.like.device.type != "cpu":
            yield self
        else:
            yield from (self.select(slice(start, start + step)) for start in range(0, n, step))

    def unrotated(self) -> tuple["Cell", Tensor | None]:
        """The cell under U = RᵀF̄, and R of shape (batch, 3, 3) if F̄ holds a large rotation.

        By objectivity P = R P(U), and the iterations need H = F − I to be small.
        """
        F = self.load.F_mean
        if self.law.linear or self.load.mixed or not has_values(F):
            return self, None
        H = self.load.H_mean.detach()
        angle, strain = (A.abs().amax((1, 2)) / 2 for A in (H - H.mT, H + H.mT + H.mT @ H))
        turned = angle > (_ROTATION_PER_STRAIN * strain).clamp(max=_SMALL_ROTATION)
        turned |= H.amin((1, 2)) <= -1  # a half turn is symmetric
        if not turned.any():
            return self, None
        R = torch.eye(3, dtype=F.dtype, device=F.device).repeat(len(F), 1, 1)
        m = self.tensor_size
        left, _, right = torch.linalg.svd(F.detach()[turned, :m, :m])
        R[turned, :m, :m] = left @ right
        U = R.mT @ F
        round_off = turned[:, None, None] * (U - U.mT).detach() / 2
        return self.replace(load=Load(U - round_off)), R


def rotate(R: Tensor | None, A: Tensor) -> Tensor:
    """R A for a 3×3 field A, which undoes ``Cell.unrotated``."""
    return A if R is None else torch.einsum("bik,bkj...->bij...", R.to(A), A)
