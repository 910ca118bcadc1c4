"""The stiffness of a large scan: a few materials, each in up to a million orientations.

Every map that the methods need turns with its crystal, since the reference medium is isotropic.
So each is worked out once for a material, and a field is turned into the crystals' frames and back.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from typing_extensions import override

from ..crystal.voigt import rotate_stiffness
from .maps import GrainwiseMap, IsotropicMap, gather
from .stiffness import Anisotropic, PointwiseMap
from .tensors import rotation_matrices

_VOXELS_AT_A_TIME = 2**13


class Oriented(Anisotropic):
    """The same as `Anisotropic`, without a matrix for each grain unless ``voigt`` is asked for.

    Args:
        grain_ids: Shape (batch, *grid).
        orientation: Unit quaternions as in DAMASK, of shape (batch, grains, 4).
        material_of: Each grain's material, of shape (batch, grains). Every material must occur.
        materials: Voigt matrices in the crystal frame, of shape (batch, materials, 6, 6).
    """

    def __init__(
        self, grain_ids: Tensor, orientation: Tensor, material_of: Tensor, materials: Tensor
    ) -> None:
        self.grain_ids, self.shape, self.like = grain_ids, grain_ids.shape, materials
        self._parts = grain_ids, orientation, material_of, materials
        self._material = material_of.gather(1, grain_ids.flatten(1))
        each = torch.arange(materials.shape[1], device=materials.device)
        self._unturned = Anisotropic(each.expand(len(materials), 1, -1), materials)

    @cached_property
    def voigt(self) -> Tensor:  # type: ignore[override]
        """(batch, grains, 6, 6), in the sample frame."""
        _, orientation, material_of, materials = (part.cpu().numpy() for part in self._parts)
        cells = zip(materials, material_of, orientation, strict=True)
        tables = [torch.from_numpy(rotate_stiffness(C[rows], q)) for C, rows, q in cells]
        return torch.stack(tables).to(self.like)

    @cached_property
    def _rotations(self) -> list[Tensor]:
        """Each voxel's matrix from crystal to sample, in parts of shape (batch, 3, 3, voxels)."""
        ids, orientation = self._parts[:2]
        parts = ids.flatten(1).split(_VOXELS_AT_A_TIME, 1)
        return [rotation_matrices(gather(orientation, part), 1) for part in parts]

    def __call__(self, strain: Tensor) -> Tensor:
        """C : ε."""
        return self._turned(self._unturned)(strain)

    @override
    def compliance(self, m: int) -> Any:
        return self._turned(self._unturned.compliance(m))

    @override
    def relaxation(self, reference: IsotropicMap, m: int) -> Any:
        return self._turned(self._unturned.relaxation(reference, m))

    @override
    def lame(self) -> tuple[Tensor, Tensor]:
        ids = self._material.view(self.shape)
        lam, mu = (gather(x.flatten(1)[..., None], ids)[:, None] for x in self._unturned.lame())
        return lam, mu

    @override
    def eigenvalue_ranges(self, m: int) -> Tensor:
        return self._unturned.eigenvalue_ranges(m)

    @override
    def mandel(self) -> Tensor:
        return Anisotropic(self.grain_ids, self.voigt).mandel()

    @override
    def transformed(self, change: Callable[[Tensor], Tensor]) -> "Oriented":
        return Oriented(*map(change, self._parts))

    @override
    def validate(self) -> None:
        self._unturned.validate()

    def _turned(self, unturned: GrainwiseMap | Anisotropic) -> PointwiseMap:
        """A ↦ R M(Rᵀ A R) Rᵀ, where M is a map on a grid with one voxel for each material."""
        batch, count = self.like.shape[:2]
        units = torch.eye(9).to(self.like).view(9, 1, 3, 3, 1, 1).expand(-1, batch, 3, 3, 1, count)
        columns = torch.stack([unturned(unit).view(batch, 9, count) for unit in units], dim=2)
        first, *others = columns.unbind(3)

        def apply(A: Tensor) -> Tensor:
            flat = A.flatten(3).expand(batch, 3, 3, self._material.shape[1])
            result, start = torch.empty_like(flat, memory_format=torch.contiguous_format), 0
            for R in self._rotations:
                some = slice(start, start := start + R.shape[3])
                inner = _conjugate(R.transpose(1, 2), flat[..., some]).flatten(1, 2)
                image = first @ inner
                for number, matrix in enumerate(others, 1):
                    here = self._material[:, None, some] == number
                    image = torch.where(here, matrix @ inner, image)
                result[..., some] = _conjugate(R, image.unflatten(1, (3, 3)))
            return result.view(batch, 3, 3, *self.shape[1:])

        return apply


def _conjugate(R: Tensor, A: Tensor) -> Tensor:
    """R A Rᵀ, for shapes (batch, 3, 3, n)."""
    return _product(_product(R, A), R.transpose(1, 2))


def _product(A: Tensor, B: Tensor) -> Tensor:
    result = A[:, :, :1] * B[:, :1]
    for k in 1, 2:
        result.addcmul_(A[:, :, k : k + 1], B[:, k : k + 1])
    return result
