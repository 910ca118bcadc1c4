"""Finding the lattice and the orientation behind a stiffness that is given in the sample frame."""

import numpy as np

from ...crystal.checks import Floats
from ...crystal.rotations import IDENTITY, from_matrices
from ...crystal.voigt import COLUMN, MANDEL, MANDEL_MATRIX, ROW, rotate_stiffness
from ...errors import InputError
from ..materials.table import LATTICES, of_lattice, symmetry_of

_TOLERANCE = 1e-5  # allows for constants that were stored in float32


def crystal_frame(stiffness: Floats) -> tuple[str, Floats, Floats]:
    """Return a symmetry, the (6, 6) stiffness along its axes, and a quaternion that turns it back.

    Among the eigentensors of a cubic, hexagonal or tetragonal stiffness is one whose principal
    axes are the crystal's, so each is tried, with each of its axes as c.
    """
    if symmetry := symmetry_of(stiffness):
        return "cubic" if symmetry == "isotropic" else symmetry, stiffness, IDENTITY
    modes = np.linalg.eigh(stiffness * MANDEL_MATRIX)[1].T / MANDEL
    tensors = np.zeros((6, 3, 3))
    tensors[:, ROW, COLUMN] = tensors[:, COLUMN, ROW] = modes
    axes = np.linalg.eigh(tensors)[1]
    axes *= np.sign(np.linalg.det(axes))[:, None, None]
    frames = np.concatenate([np.roll(axes, shift, axis=2) for shift in range(3)])
    quaternions = from_matrices(frames)
    candidates = rotate_stiffness(stiffness, quaternions * [1, -1, -1, -1])
    for symmetry in LATTICES:
        misfit = [np.abs(of_lattice(C, symmetry) - C).max() for C in candidates]
        if misfit[best := int(np.argmin(misfit))] <= _TOLERANCE * np.abs(stiffness).max():
            return symmetry, of_lattice(candidates[best], symmetry), quaternions[best]
    raise InputError("DAMASK takes cubic, hexagonal and tetragonal crystals, and this is none")
