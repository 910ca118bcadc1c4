"""Our conversions against scipy's."""

import numpy as np
from scipy.spatial.transform import Rotation

from lightning_pefno.crystal.rotations import from_matrices, rotation_matrices

HALF_TURNS = Rotation.from_rotvec(np.pi * np.array([*np.eye(3), [0.6, 0, -0.8]]))
TURNS = Rotation.concatenate([Rotation.random(200, 0), HALF_TURNS, Rotation.identity()])
QUATERNIONS = np.roll(TURNS.as_quat(), 1, axis=1)


def test_a_quaternion_of_any_length_gives_its_matrix():
    np.testing.assert_allclose(rotation_matrices(-3 * QUATERNIONS), TURNS.as_matrix(), atol=1e-14)


def test_a_matrix_gives_its_quaternion_even_at_a_half_turn():
    q = from_matrices(TURNS.as_matrix())
    np.testing.assert_allclose(np.abs((q * QUATERNIONS).sum(1)), 1, atol=1e-14)
    assert (q[:, 0] >= 0).all()
