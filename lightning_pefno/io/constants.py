"""The elastic constants of one grid, as arrays that are independent of any file format."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..crystal.checks import Floats, Integers
from ..crystal.rotations import IDENTITY
from ..crystal.voigt import isotropic, rotate_stiffness
from .microstructure import compact

if TYPE_CHECKING:
    import torch

    from ..mechanics import Stiffness

Margins = list[tuple[int, int]]
Rearrangement = Callable[[Any], Any]

#: A pore's Young's modulus, over the solid's mean shear modulus. The methods need a compliance,
#: so it cannot be zero.
PORE_STIFFNESS = 1e-8
_CRYSTALS_AT_ONCE = 2**13
#: A grid that is too large to keep a matrix for each voxel is `Oriented`, up to so many materials.
_FEW_MATERIALS = 6


class Moduli(NamedTuple):
    """Isotropic voxels: Young's modulus and Poisson's ratio, each of the grid's shape."""

    E: Floats
    nu: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid."""
        return self.E.shape

    def mean_shear_modulus(self) -> float:
        """The volume average of μ."""
        return float(np.mean(self.E / (2 + 2 * self.nu)))

    def rearranged(self, change: Rearrangement) -> "Moduli":
        """The same voxels on another grid, such as a mirrored or a finer one."""
        return Moduli(*map(change, self))

    def padded(self, margins: Margins) -> "Moduli":
        """Continue the grid with the volume average of its stiffness."""
        mu, bulk = self.mean_shear_modulus(), float(np.mean(self.E / (3 - 6 * self.nu)))
        means = 9 * bulk * mu / (3 * bulk + mu), (3 * bulk - 2 * mu) / (6 * bulk + 2 * mu)
        pairs = zip(self, means, strict=True)
        return Moduli(*(np.pad(field, margins, constant_values=mean) for field, mean in pairs))

    def with_pores(self, void: NDArray[np.bool_]) -> "Moduli":
        """Take the stiffness out of some voxels."""
        E = PORE_STIFFNESS * Moduli(self.E[~void], self.nu[~void]).mean_shear_modulus()
        return Moduli(np.where(void, E, self.E), np.where(void, 0, self.nu))

    def as_stiffness(self, dtype: "torch.dtype") -> "Stiffness":
        """A batch of one."""
        import torch

        from ..mechanics import Isotropic

        return Isotropic(*(torch.from_numpy(field).to(dtype)[None] for field in self))


class CrystalGrid(NamedTuple):
    """Anisotropic voxels, each of which is one of n crystals."""

    ids: Integers  #: (*grid), counted from 0
    stiffness: Floats  #: (n, 6, 6), in the crystal frame
    orientation: Floats  #: (n, 4)

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid."""
        return self.ids.shape

    def mean_shear_modulus(self) -> float:
        """The volume average of μ, over all directions."""
        C = np.einsum("n,nij->ij", self._fractions(), self.stiffness)
        return float(3 * np.trace(C[:3, :3]) - C[:3, :3].sum() + 6 * np.trace(C[3:, 3:])) / 30

    def rearranged(self, change: Rearrangement) -> "CrystalGrid":
        """The same voxels on another grid. Lattices are kept, so a mirrored grain goes on."""
        return self._replace(ids=change(self.ids))

    def padded(self, margins: Margins) -> "CrystalGrid":
        """Continue the grid with the volume average of its stiffness."""
        rotated = rotate_stiffness(self.stiffness, self.orientation)
        mean = np.einsum("n,nij->ij", self._fractions(), rotated)
        return CrystalGrid(
            np.pad(self.ids, margins, constant_values=len(rotated)),
            np.concatenate([self.stiffness, mean[None]]),
            np.concatenate([self.orientation, IDENTITY[None]]),
        )

    def with_pores(self, void: NDArray[np.bool_]) -> "CrystalGrid":
        """Take the stiffness out of some voxels."""
        E = PORE_STIFFNESS * self._replace(ids=self.ids[~void]).mean_shear_modulus()
        used, ids = compact(np.where(void, len(self.stiffness), self.ids))
        return CrystalGrid(
            ids,
            np.concatenate([self.stiffness[used[:-1]], isotropic(E, 0)[None]]),
            np.concatenate([self.orientation[used[:-1]], IDENTITY[None]]),
        )

    def as_stiffness(self, dtype: "torch.dtype") -> "Stiffness":
        """A batch of one."""
        import torch

        from ..mechanics import Anisotropic
        from ..mechanics.maps import can_store
        from ..mechanics.oriented import Oriented

        if not can_store(self.ids.size) and (found := self._few_materials()):
            parts = (torch.from_numpy(x)[None] for x in (self.ids, self.orientation, *found))
            return Oriented(*(x.to(dtype) if x.is_floating_point() else x for x in parts))
        rotated = torch.empty(self.stiffness.shape, dtype=dtype)
        for start in range(0, len(rotated), _CRYSTALS_AT_ONCE):  # a scan has one for each point
            some = slice(start, start + _CRYSTALS_AT_ONCE)
            rotated[some] = torch.from_numpy(
                rotate_stiffness(self.stiffness[some], self.orientation[some])
            )
        return Anisotropic(torch.from_numpy(self.ids)[None], rotated)

    def _few_materials(self) -> tuple[Integers, Floats] | None:
        """Each crystal's index into the distinct matrices that occur, and those matrices."""
        material_of = np.zeros(len(self.stiffness), np.int64)
        matrices: list[Floats] = []
        if self.stiffness.strides[0] == 0:  # all share one
            return material_of, self.stiffness[:1].copy()
        left = self._fractions() > 0
        while left.any() and len(matrices) < _FEW_MATERIALS:
            matrix = self.stiffness[left.argmax()]
            same = (self.stiffness == matrix).all(axis=(1, 2))
            material_of[same], left = len(matrices), left & ~same
            matrices.append(matrix)
        return None if left.any() else (material_of, np.array(matrices))

    def _fractions(self) -> Floats:
        return np.bincount(self.ids.ravel(), minlength=len(self.stiffness)) / self.ids.size


Elasticity = Moduli | CrystalGrid
