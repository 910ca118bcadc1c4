"""Orientations as unit quaternions: scalar first, and scipy's matrix maps crystal to sample."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .microstructure import (
    Floats,
    Frame,
    GrainMap,
    Integers,
    Orientations,
    Phase,
    compact,
    connect,
    distinct_rows,
    neighbour_pairs,
)

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
GRAIN_BOUNDARY_DEGREES = 5.0
#: In place of a phase's number.
UNINDEXED = -1

_POINT_GROUPS = {"cubic": "O", "hexagonal": "D6", "tetragonal": "D4", "orthorhombic": "D2"}
_PAIRS_AT_ONCE = 2**16


def from_euler(angles: ArrayLike) -> Floats:
    """Return the quaternions (..., 4) of Bunge's angles (..., 3) in radians."""
    phi1, Phi, phi2 = np.moveaxis(np.asarray(angles, dtype=np.float64), -1, 0) / 2
    cos, sin, plus, minus = np.cos(Phi), np.sin(Phi), phi1 + phi2, phi1 - phi2
    parts = cos * np.cos(plus), sin * np.cos(minus), sin * np.sin(minus), cos * np.sin(plus)
    return np.stack(parts, axis=-1)


def multiply(p: Floats, q: Floats) -> Floats:
    """Return the rotation q followed by p."""
    p0, pv, q0, qv = p[..., :1], p[..., 1:], q[..., :1], q[..., 1:]
    scalar = p0 * q0 - (pv * qv).sum(axis=-1, keepdims=True)
    return np.concatenate([scalar, p0 * qv + q0 * pv + np.cross(pv, qv)], axis=-1)


def as_unit(quaternions: ArrayLike) -> Floats:
    """Normalise (4,) or (grains, 4) quaternions that were rounded, and refuse any others."""
    q = np.asarray(quaternions, dtype=np.float64)
    length = np.hypot.reduce(q, axis=-1, keepdims=True)
    if (wrong := ~(np.abs(length - 1) < 0.01)).any():
        grain = f" of grain {wrong.argmax()}" if q.ndim > 1 else ""
        raise InputError(
            f"the orientation{grain} must be a unit quaternion, "
            f"but its length is {length.flat[wrong.argmax()]:g}"
        )
    return q / length


def random_orientations(count: int, seed: int) -> Floats:
    """Return (count, 4) quaternions drawn evenly from all rotations."""
    q = np.random.default_rng(seed).normal(size=(count, 4))
    return q / np.linalg.norm(q, axis=1, keepdims=True)


def orientation_map(
    rotations: Floats,
    phase_ids: Integers,
    phases: dict[int, Phase],
    frame: Frame,
    grain_ids: Integers | None = None,
) -> GrainMap:
    """Build a microstructure from Bunge's angles (*grid, 3) in radians, or quaternions (*grid, 4).

    A voxel whose phase is `UNINDEXED` copies its nearest indexed one.
    Every voxel keeps its own orientation: grains, if not given, are found only for averaging.
    """
    unindexed = phase_ids == UNINDEXED
    if unindexed.all():
        raise InputError("no point is indexed")
    if unindexed.any():
        nearest = _nearest_outside(unindexed, frame)
        rotations, phase_ids = rotations[nearest], phase_ids[nearest]
        grain_ids = None if grain_ids is None else grain_ids[nearest]
    rows, index = distinct_rows(rotations.reshape(phase_ids.size, -1))
    quaternions = from_euler(rows) if rows.shape[1] == 3 else rows
    orientations = Orientations(quaternions, index.reshape(phase_ids.shape))
    phases = {n: phases.get(n, Phase("")) for n in compact(phase_ids)[0].tolist()}
    numbered, filled = grain_ids is not None, unindexed if unindexed.any() else None
    ids = _find_grains(orientations, phase_ids, phases) if grain_ids is None else grain_ids
    return GrainMap(ids, frame, orientations, phase_ids, phases, numbered, filled)


def _nearest_outside(mask: NDArray[np.bool_], frame: Frame) -> tuple[Any, ...]:
    from scipy.ndimage import distance_transform_edt

    spacing = np.divide(frame.size or mask.shape, mask.shape)
    options = {"return_distances": False, "return_indices": True}
    return tuple(distance_transform_edt(mask, spacing / spacing.max(), **options))


def _find_grains(
    orientations: Orientations, phase_ids: Integers, phases: dict[int, Phase]
) -> Integers:
    """Join neighbours of one phase whose misorientation is under `GRAIN_BOUNDARY_DEGREES`."""
    from scipy.spatial.transform import Rotation

    pairs = neighbour_pairs(phase_ids.shape)
    joined = np.zeros(pairs.shape[1], bool)
    least = np.cos(np.radians(GRAIN_BOUNDARY_DEGREES) / 2)
    groups = {
        number: Rotation.create_group(_POINT_GROUPS.get(entry.symmetry, "C1")).as_quat()
        for number, entry in phases.items()
    }
    for start in range(0, len(joined), _PAIRS_AT_ONCE):
        some = pairs[:, start : start + _PAIRS_AT_ONCE]
        phase, other = phase_ids.ravel()[some]
        first, second = orientations.quaternions[orientations.of_voxel.ravel()[some]]
        near = np.abs(np.einsum("ij,ij->i", first, second)) > least  # most need no symmetry
        for number, group in groups.items():
            rest = ~near & (phase == number)
            turn = multiply(first[rest] * [1, -1, -1, -1], second[rest])
            near[rest] = np.abs(turn @ np.roll(group, 1, axis=1).T).max(axis=1) > least
        joined[start : start + _PAIRS_AT_ONCE] = near & (phase == other)
    return connect(pairs[:, joined], phase_ids.shape)
