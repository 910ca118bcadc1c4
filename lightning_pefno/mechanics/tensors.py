"""Pointwise algebra on tensor fields of shape (batch, m, m, *grid), with m = 2 or 3.

A grid axis of length one broadcasts, so a uniform field costs nothing.
"""

import math

import torch
from torch import Tensor

from .constants import constant
from .replaceable import replaceable

VOIGT_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
#: Where P₁₁, P₁₂, P₂₁, P₂₂ and P₃₃, the stresses of plane strain, lie in a flattened tensor.
PLANE_COMPONENTS = (0, 1, 3, 4, 8)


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


@replaceable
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


def mandel_basis(like: Tensor) -> Tensor:
    """The (6, 9) matrix that takes a flattened tensor to its symmetric part's Mandel vector."""
    rows = [[0.0] * 9 for _ in VOIGT_PAIRS]
    for row, (i, j) in zip(rows, VOIGT_PAIRS, strict=True):
        row[3 * i + j] = row[3 * j + i] = 1.0 if i == j else math.sqrt(0.5)
    return constant(tuple(map(tuple, rows)), like)


@replaceable
def invert_positive_definite(matrices: Tensor) -> Tensor:
    """Invert (..., n, n) matrices."""
    return torch.linalg.inv_ex(matrices).inverse.contiguous()
