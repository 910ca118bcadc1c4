"""Tensor algebra for compiled code. Symmetric tensors are Mandel vectors of six components."""

from typing import Any

import numpy as np

from ...crystal.voigt import COLUMN, MANDEL, ROW
from .lanes import elementwise, gatherer, lanewise, reader

number, triple, vector, matrix = reader(), reader(3), reader(6), reader(3, 3)
gather_triple, gather_matrix = gatherer(3), gatherer(3, 3)

sqrt = elementwise(lambda x: x.call("sqrt"))
log2 = elementwise(lambda x: x.log2())
exp2 = elementwise(lambda x: x.exp2())
copysign = elementwise(lambda x, y: x.call("copysign", y))
larger = elementwise(lambda x, y: x.choose("<", y, y, x))


@lanewise
def zero(like: Any) -> Any:
    """Zeros of the same shape."""
    return np.full(np.shape(like), np.ravel(like)[0].like(0))[()]


@lanewise
def total(A: Any) -> Any:
    """The sum of the entries."""
    return np.sum(A)


@lanewise
def largest(x: Any) -> Any:
    """The largest entry."""
    top, *rest = np.ravel(x)
    for entry in rest:
        top = top.choose("<", entry, entry, top)
    return top


@lanewise
def transpose(A: Any) -> Any:
    """Aᵀ."""
    return A.T


@lanewise
def trace(A: Any) -> Any:
    """The trace of a matrix, or of the tensor that a Mandel vector stands for."""
    return np.trace(A) if A.ndim == 2 else A[:3].sum()


@lanewise
def plus_identity(A: Any, x: Any) -> Any:
    """A + x I, for a matrix or a Mandel vector."""
    A = A.copy()
    A[np.diag_indices(len(A)) if A.ndim == 2 else slice(3)] += x
    return A


@lanewise
def deviator(S: Any) -> Any:
    """S − I tr(S)/3."""
    return plus_identity(S, trace(S) * (-1 / 3))


@lanewise
def plus_isotropic(J: Any, shear: Any, coupling: Any) -> Any:
    """J + shear 𝕀 + coupling I⊗I, for a 6×6 matrix."""
    J = plus_identity(J, shear)
    J[:3, :3] += coupling
    return J


@lanewise
def mandel(A: Any) -> Any:
    """The Mandel vector of sym(A)."""
    return np.concatenate([A.diagonal(), (A + A.T)[ROW[3:], COLUMN[3:]] * (1 / MANDEL[3:])])


@lanewise
def tensor(S: Any) -> Any:
    """The symmetric matrix of a Mandel vector."""
    A = np.empty((3, 3), object)
    A[ROW, COLUMN] = A[COLUMN, ROW] = S * (1 / MANDEL)
    return A


@lanewise
def cofactor(A: Any) -> Any:
    """det(A) A⁻ᵀ."""
    one, two = [1, 2, 0], [2, 0, 1]
    return A[one][:, one] * A[two][:, two] - A[one][:, two] * A[two][:, one]


@lanewise
def determinant(A: Any) -> Any:
    """det(A)."""
    return A[0] @ cofactor(A)[0]


@lanewise
def plus_combination(A: Any, weights: Any, tensors: Any) -> Any:
    """A + Σ weightsᵅ tensorsᵅ."""
    for weight, term in zip(weights, tensors, strict=True):
        A = A + term * weight
    return A


@lanewise
def plus_squares(J: Any, weights: Any, m: Any) -> Any:
    """J + Σ weightsᵅ mᵅ⊗mᵅ. Only the lower triangle is kept up to date."""
    J = J.copy()
    for weight, row in zip(np.ravel(weights), m.reshape(-1, 6), strict=True):
        for i, scaled in enumerate(row * weight):
            J[i, : i + 1] += row[: i + 1] * scaled
    return J


@lanewise
def solve(J: Any, r: Any) -> Any:
    """J⁻¹r for a positive definite J, by Gaussian elimination on its lower triangle."""
    J, x, n = J.copy(), r.copy(), len(r)
    factors = np.empty((n, n), object)
    for k in range(n):
        inverse = 1 / J[k, k]
        for i in range(k + 1, n):
            factors[i, k] = J[i, k] * inverse
            J[i, k + 1 : i + 1] -= J[k + 1 : i + 1, k] * factors[i, k]
            x[i] -= factors[i, k] * x[k]
        x[k] *= inverse
    for k in reversed(range(n)):
        x[:k] -= factors[k, :k] * x[k]
    return x
