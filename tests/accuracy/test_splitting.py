"""Splitting voxels, and averaging back."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightning_pefno.accuracy.splitting import average, average_orientations, split, split_shape
from lightning_pefno.errors import InputError


@pytest.mark.parametrize(("shape", "fine"), [((3, 2), (9, 6)), ((2, 1, 4), (6, 1, 12))])
def test_averaging_undoes_a_split(shape, fine):
    field = np.random.default_rng(0).random((3, 3, *shape))
    parts = split(field, shape, 3)
    assert parts.shape == (3, 3, *fine)
    np.testing.assert_allclose(average(parts, shape), field)


def test_each_voxel_gets_the_mean_of_its_own_parts():
    assert average(np.arange(16.0).reshape(4, 4), (2, 2)).tolist() == [[2.5, 4.5], [10.5, 12.5]]


@pytest.mark.parametrize("angle", [0.3, np.pi])
def test_orientations_average_as_rotations_whatever_their_signs(angle):
    """At a half turn, w changes its sign among the parts of one voxel."""
    rng = np.random.default_rng(1)
    parts = Rotation.from_rotvec([0, 0.6 * angle, 0.8 * angle] + 0.05 * rng.normal(size=(9, 3)))
    quaternions = np.roll(parts.as_quat(), 1, axis=1) * rng.choice([-1, 1], (9, 1))
    field = np.tile(quaternions.T.reshape(4, 3, 3), (1, 2, 2))
    mean = average_orientations(field, (2, 2))[:, 1, 0]
    assert mean[0] >= 0 and np.linalg.norm(mean) == pytest.approx(1)
    assert (Rotation.from_quat(np.roll(mean, -1)) * parts.mean().inv()).magnitude() < 1e-3


def test_bad_splits_are_refused():
    for times in 0, 1.5, np.nan:
        with pytest.raises(InputError, match="whole number"):
            split_shape((4, 4), times)
    with pytest.raises(InputError, match="no split"):
        average(np.zeros((6, 5)), (3, 2))
