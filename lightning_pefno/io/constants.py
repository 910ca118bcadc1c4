"""The elastic constants of one grid, as arrays that are independent of any file format."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ..mechanics import Anisotropic, Isotropic, Stiffness, rotate_stiffness
from ..mechanics.crystals import isotropic
from .microstructure import Floats, Integers, compact
from .orientations import IDENTITY

Margins = list[tuple[int, int]]

#: A pore's Young's modulus, over the solid's mean shear modulus. The methods need a compliance,
#: so it cannot be zero.
PORE_STIFFNESS = 1e-8
_CRYSTALS_AT_ONCE = 2**13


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

    def mirrored(self, margins: Margins) -> "Moduli":
        """Continue the grid with its mirror image."""
        return Moduli(*(np.pad(field, margins, mode="symmetric") for field in self))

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

    def as_stiffness(self, dtype: torch.dtype) -> Stiffness:
        """A batch of one."""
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

    def mirrored(self, margins: Margins) -> "CrystalGrid":
        """Continue the grid with its mirror image. Lattices are kept, so edge grains go on."""
        return self._replace(ids=np.pad(self.ids, margins, mode="symmetric"))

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

    def as_stiffness(self, dtype: torch.dtype) -> Stiffness:
        """A batch of one."""
        rotated = torch.empty(self.stiffness.shape, dtype=dtype)
        for start in range(0, len(rotated), _CRYSTALS_AT_ONCE):  # a scan has one for each point
            some = slice(start, start + _CRYSTALS_AT_ONCE)
            rotated[some] = torch.from_numpy(
                rotate_stiffness(self.stiffness[some], self.orientation[some])
            )
        return Anisotropic(torch.from_numpy(self.ids)[None], rotated)

    def _fractions(self) -> Floats:
        return np.bincount(self.ids.ravel(), minlength=len(self.stiffness)) / self.ids.size


Constants = Moduli | CrystalGrid
