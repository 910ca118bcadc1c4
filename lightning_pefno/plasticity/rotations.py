"""Lattice orientations as matrices, and as DAMASK's quaternions with the scalar first."""

import numpy as np
from scipy.spatial.transform import Rotation


def rotation_matrices(quaternions: np.ndarray) -> np.ndarray:
    """The matrices (n, 3, 3) that map crystal to sample, for quaternions (n, 4)."""
    return Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix()


def lattice_orientations(Fe: np.ndarray) -> np.ndarray:
    """The quaternions (n, 4) of the rotation in the polar decomposition of Fe (n, 3, 3)."""
    quaternions = np.empty((len(Fe), 4))
    for start in range(0, len(Fe), step := 2**16):
        R = Fe[start : start + step].astype(np.float64)
        for _ in range(4):  # Newton–Schulz: each pass squares the elastic strain that is left
            R = 1.5 * R - 0.5 * R @ R.swapaxes(1, 2) @ R
        quaternions[start : start + step] = Rotation.from_matrix(R).as_quat(canonical=True)
    return np.roll(quaternions, 1, axis=1)
