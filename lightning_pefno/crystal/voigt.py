"""Stiffness as Voigt matrices, in the order 11, 22, 33, 23, 13, 12.

Shear strains are engineering strains, so that C44 = C₂₃₂₃.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .rotations import rotation_matrices

#: The tensor indices ij of each Voigt index.
VOIGT_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
ROW, COLUMN = np.transpose(VOIGT_PAIRS)
#: These factors turn a Voigt stress into a Mandel vector, whose length is the tensor's norm.
MANDEL = np.sqrt([1, 1, 1, 2, 2, 2])
#: And these turn a Voigt stiffness into a Mandel matrix.
MANDEL_MATRIX = np.outer(MANDEL, MANDEL)
#: (6, 9): takes a flattened tensor to its symmetric part's Mandel vector; its transpose goes back.
MANDEL_BASIS = (np.eye(9)[3 * ROW + COLUMN] + np.eye(9)[3 * COLUMN + ROW]) * MANDEL[:, None] / 2


def cubic(C11: float, C12: float, C44: float) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of a cubic crystal along its cube axes."""
    return tetragonal(C11, C12, C12, C11, C44, C44)


def hexagonal(C11: float, C12: float, C13: float, C33: float, C44: float) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of a hexagonal crystal whose c axis is x₃."""
    return tetragonal(C11, C12, C13, C33, C44, (C11 - C12) / 2)


def tetragonal(
    C11: float, C12: float, C13: float, C33: float, C44: float, C66: float
) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of a tetragonal crystal whose c axis is x₃."""
    stiffness = np.diag(np.array([0, 0, 0, C44, C44, C66], dtype=np.float64))
    stiffness[:3, :3] = [[C11, C12, C13], [C12, C11, C13], [C13, C13, C33]]
    return stiffness


def isotropic(E: float, nu: float) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness for Young's modulus and Poisson's ratio, in the unit of E."""
    if not 0 < E < np.inf:
        raise InputError(f"E must be positive and finite, but is {E:g}")
    if not -1 < nu < 0.5:
        raise InputError(f"nu must lie between -1 and 0.5, but is {nu:g}")
    mu = E / (2 * (1 + nu))
    lam = 2 * mu * nu / (1 - 2 * nu)
    return cubic(lam + 2 * mu, lam, mu)


def hill_moduli(stiffness: ArrayLike) -> tuple[float, float]:
    """E and ν of a polycrystal without texture: the mean of Voigt's and Reuss's K and G."""
    C = np.asarray(stiffness, dtype=np.float64)
    S = np.linalg.inv(C)
    K = (C[:3, :3].sum() / 9 + 1 / S[:3, :3].sum()) / 2
    voigt = (3 * np.trace(C[:3, :3]) - C[:3, :3].sum() + 6 * np.trace(C[3:, 3:])) / 30
    reuss = 15 / (6 * np.trace(S[:3, :3]) - 2 * S[:3, :3].sum() + 3 * np.trace(S[3:, 3:]))
    G = (voigt + reuss) / 2
    return float(9 * K * G / (3 * K + G)), float((3 * K - 2 * G) / (6 * K + 2 * G))


def rotate_stiffness(stiffness: ArrayLike, orientation: ArrayLike) -> NDArray[np.float64]:
    """Carry stiffness from crystal frames to the sample frame: Cᵢⱼₖₗ = Rᵢₘ Rⱼₙ Rₖₒ Rₗₚ Cₘₙₒₚ.

    Args:
        stiffness: (6, 6) or (grains, 6, 6), in the crystal frame.
        orientation: (grains, 4) unit quaternions as in DAMASK: scalar first, and scipy's
            matrix R of one maps crystal to sample.

    Returns:
        (grains, 6, 6), in the sample frame.
    """
    R = rotation_matrices(np.reshape(orientation, (-1, 4)))
    # Bond's matrix rotates a Voigt stress, in which a shear entry stands for both ab and ba.
    i, j, a, b = ROW[:, None], COLUMN[:, None], ROW, COLUMN
    bond = R[:, i, a] * R[:, j, b] + (a != b) * R[:, i, b] * R[:, j, a]
    rotated = bond @ np.asarray(stiffness, dtype=np.float64) @ bond.swapaxes(1, 2)
    return np.ascontiguousarray(rotated)
