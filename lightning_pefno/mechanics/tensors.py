"""Pointwise algebra on tensor fields of shape (batch, m, m, *grid), with m = 2 or 3.

A grid axis of length one broadcasts, so a uniform field costs nothing.
"""

import torch
from torch import Tensor

from ..crystal.voigt import MANDEL_BASIS
from .constants import constant

#: Where P₁₁, P₁₂, P₂₁, P₂₂ and P₃₃, the stresses of plane strain, lie in a flattened tensor.
PLANE_COMPONENTS = (0, 1, 3, 4, 8)
_MANDEL_BASIS = tuple(map(tuple, MANDEL_BASIS.tolist()))


def identity(like: Tensor) -> Tensor:
    """The unit tensor, shaped to broadcast against the field ``like``."""
    m = like.shape[1]
    eye = torch.eye(m, dtype=like.dtype, device=like.device)
    return eye.view(1, m, m, *[1] * (like.ndim - 3))


def transpose(A: Tensor) -> Tensor:
    """Aᵀ."""
    return A.transpose(1, 2)


def trace(A: Tensor) -> Tensor:
    """The trace, of shape (batch, 1, 1, *grid)."""
    total = A[:, :1, :1] + A[:, 1:2, 1:2]
    return total.add_(A[:, 2:, 2:]) if A.shape[1] == 3 else total


def add_spherical_(A: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """A + a b I, in place, for scalar fields a and b."""
    if A.requires_grad:  # where writing to a part is dear
        return A.addcmul_(identity(A), a * b)
    A.diagonal(0, 1, 2).movedim(-1, 1).addcmul_(a[:, 0], b[:, 0])
    return A


def add_product(A: Tensor, B: Tensor, C: Tensor) -> Tensor:
    """A + B C, as a new field."""
    total = torch.addcmul(A, B[:, :, :1], C[:, :1])
    for k in range(1, B.shape[2]):
        total.addcmul_(B[:, :, k : k + 1], C[:, k : k + 1])
    return total


def determinant(A: Tensor) -> Tensor:
    """The determinant of a field, of shape (batch, *grid)."""
    if A.shape[1] == 2:
        return A[:, 0, 0] * A[:, 1, 1] - A[:, 0, 1] * A[:, 1, 0]
    return (A[:, 0] * torch.linalg.cross(A[:, 1], A[:, 2], dim=1)).sum(1)


def inner(A: Tensor, B: Tensor) -> Tensor:
    """The sum of A : B over the cell, of shape (batch,)."""
    return (A * B).flatten(1).sum(1)


def norm(A: Tensor) -> Tensor:
    """The L2 norm over all components and voxels, of shape (batch,)."""
    return torch.linalg.vector_norm(A.flatten(1), dim=1)


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """A quotient of non-negative numbers in which 0/0 is 0, as an unloaded cell needs."""
    return numerator / torch.where(denominator == 0, 1e-30, denominator)


def relative_l2(A: Tensor, reference: Tensor) -> Tensor:
    """‖A − reference‖₂ / ‖reference‖₂, of shape (batch,)."""
    return ratio(norm(A - reference), norm(reference))


def per_sample(values: Tensor, like: Tensor) -> Tensor:
    """Reshape one value a sample to broadcast against the field ``like``."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def embed(A: Tensor, A33: Tensor | None = None) -> Tensor:
    """The 3×3 field whose in-plane block is A; ``A33`` has shape (batch, 1, 1, *grid)."""
    if A.shape[1] == 3:
        return A
    full = A.new_zeros(A.shape[0], 3, 3, *A.shape[3:])
    full[:, :2, :2] = A
    if A33 is not None:
        full[:, 2:, 2:] = A33
    return full


def rotation_matrices(q: Tensor, axis: int = -1) -> Tensor:
    """Those of `crystal.rotations`, on any device: the quaternions' ``axis`` becomes two."""
    w, x, y, z = q.unbind(axis)
    entries = (
        *(0.5 - y * y - z * z, x * y - w * z, x * z + w * y),
        *(x * y + w * z, 0.5 - x * x - z * z, y * z - w * x),
        *(x * z - w * y, y * z + w * x, 0.5 - x * x - y * y),
    )
    return 2 * torch.stack(entries, axis).unflatten(axis, (3, 3))


def mandel_basis(like: Tensor) -> Tensor:
    """The (6, 9) matrix that takes a flattened tensor to its symmetric part's Mandel vector."""
    return constant(_MANDEL_BASIS, like)


def invert_positive_definite(matrices: Tensor) -> Tensor:
    """Invert (..., n, n) matrices."""
    return torch.linalg.inv_ex(matrices).inverse.contiguous()
