"""Pointwise linear maps between tensor fields: stiffnesses, compliances and their kin."""

from typing import NamedTuple

import torch
from torch import Tensor

from .tensors import add_spherical_, mandel_basis, trace

#: Up to this many voxels a GrainwiseMap keeps a matrix for every voxel; beyond, it looks them up.
_MOST_STORED_VOXELS = 2**17
_LOOKUP_VOXELS = 2**13


class IsotropicMap(NamedTuple):
    """A ↦ shear·A + coupling·tr(A) I. For a stiffness, shear = 2μ and coupling = λ."""

    shear: Tensor
    coupling: Tensor

    @classmethod
    def from_eigenvalues(cls, bulk: Tensor, shear: Tensor, m: int) -> "IsotropicMap":
        """The map that scales spherical m×m tensors by ``bulk``, and the others by ``shear``."""
        return cls(shear, (bulk - shear) / m)

    def bulk(self, m: int) -> Tensor:
        """The eigenvalue of spherical m×m tensors."""
        return torch.add(self.shear, self.coupling, alpha=m)

    def inverse(self, m: int) -> "IsotropicMap":
        """The inverse map on m×m tensors."""
        return self.from_eigenvalues(self.bulk(m).reciprocal(), self.shear.reciprocal(), m)

    def __call__(self, A: Tensor) -> Tensor:
        """Apply the map to a field of shape (batch, m, m, *grid)."""
        return add_spherical_(self.shear * A, self.coupling, trace(A))


class GrainwiseMap:
    """A Mandel matrix for each grain, acting on the symmetric part of a 3×3 field.

    Args:
        grain_ids: Shape (batch, *grid).
        table: Shape (batch, grains, 6, 6).
        skew: The factor on the skew part, of shape (batch, grains). None drops that part.
    """

    def __init__(self, grain_ids: Tensor, table: Tensor, skew: Tensor | None = None) -> None:
        self.shape, self.ids = grain_ids.shape[1:], grain_ids.flatten(1)
        self.basis = mandel_basis(table)
        self.table = table.flatten(2)
        if skew is not None:
            table = table - skew[..., None, None] * torch.eye(6, device=table.device)
            self.table = torch.cat([table.flatten(2), skew[..., None]], dim=2)
        self.stored = gather(self.table, self.ids) if can_store(self.ids.shape[1]) else None

    def __call__(self, A: Tensor) -> Tensor:
        """Apply the map to a field of shape (batch, 3, 3, *grid)."""
        flat = A.flatten(3).flatten(1, 2)
        if self.stored is not None:
            result = self._apply(self.stored, flat)
        else:
            flat = flat.expand(len(self.ids), 9, self.ids.shape[1])
            pieces = zip(
                self.ids.split(_LOOKUP_VOXELS, 1), flat.split(_LOOKUP_VOXELS, 2), strict=True
            )
            result = torch.cat([self._apply(gather(self.table, i), a) for i, a in pieces], dim=2)
        return result.view(-1, 3, 3, *self.shape)

    def _apply(self, entries: Tensor, A: Tensor) -> Tensor:
        matrix, vector = entries[:, :36].unflatten(1, (6, 6)), self.basis @ A
        image = matrix[:, :, 0] * vector[:, :1]
        for j in range(1, 6):
            image.addcmul_(matrix[:, :, j], vector[:, j : j + 1])
        result = self.basis.T @ image
        return result if entries.shape[1] == 36 else result.addcmul_(entries[:, 36:], A)


def can_store(n_voxels: int) -> bool:
    """Whether a matrix for each voxel takes little enough memory."""
    return n_voxels <= _MOST_STORED_VOXELS


def gather(table: Tensor, grain_ids: Tensor) -> Tensor:
    """Spread a (batch, grains, c) table over the voxels, to shape (batch, c, *grid)."""
    index = grain_ids.flatten(1)[:, None].expand(-1, table.shape[2], -1)
    return table.mT.gather(2, index).unflatten(2, grain_ids.shape[1:])
