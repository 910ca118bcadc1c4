"""From the orientation of each point of a scan to a map of its grains."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..crystal.checks import Floats, Integers
from ..crystal.rotations import from_euler, multiply
from ..errors import InputError
from .conventions import turn_to_our_axes
from .microstructure import (
    Frame,
    GrainMap,
    Orientations,
    Phase,
    compact,
    connect,
    distinct_rows,
    neighbour_pairs,
)
from .phases import rotations_of

GRAIN_BOUNDARY_DEGREES = 5.0
#: In place of a phase's number: the instrument found no orientation, or never came to the point.
UNINDEXED, UNSCANNED = -1, -2

_CONJUGATE = np.array([1, -1, -1, -1])
#: If more neighbours than this differ, and nearly all do, a search for equal ones does not pay.
_ALL_DISTINCT = 2**18
_PAIRS_AT_ONCE = 2**16


def orientation_map(
    rotations: Floats,
    phase_ids: Integers,
    phases: dict[int, Phase],
    frame: Frame,
    grain_ids: Integers | None = None,
) -> GrainMap:
    """Build a microstructure from Bunge's angles (*grid, 3) in radians, or quaternions (*grid, 4).

    A voxel whose phase is `UNINDEXED` or `UNSCANNED` copies its nearest indexed one.
    Every voxel keeps its own orientation: grains, if not given, are found only for averaging.
    """
    unindexed, unscanned = phase_ids < 0, phase_ids == UNSCANNED
    if unindexed.all():
        raise InputError("no point is indexed")
    if unindexed.any():
        nearest = _nearest_outside(unindexed, frame)
        rotations, phase_ids = rotations[nearest], phase_ids[nearest]
        grain_ids = None if grain_ids is None else grain_ids[nearest]
    rows = rotations.reshape(phase_ids.size, -1)
    index: Integers = np.arange(len(rows))
    if np.count_nonzero(np.diff(rows[:, 0])) < max(_ALL_DISTINCT, 0.9 * len(rows)):
        rows, index = distinct_rows(rows)
    quaternions = from_euler(rows) if rows.shape[1] == 3 else rows
    orientations = Orientations(quaternions, index.reshape(phase_ids.shape))
    phases = {n: phases.get(n, Phase("")) for n in compact(phase_ids)[0].tolist()}
    numbered, filled = grain_ids is not None, unindexed if unindexed.any() else None
    ids = _find_grains(orientations, phase_ids, phases) if grain_ids is None else grain_ids
    missed = unscanned if unscanned.any() else None
    return GrainMap(ids, frame, orientations, phase_ids, phases, numbered, filled, missed)


def _nearest_outside(mask: NDArray[np.bool_], frame: Frame) -> tuple[Any, ...]:
    from scipy.ndimage import distance_transform_edt

    spacing = np.divide(frame.size or mask.shape, mask.shape)
    options = {"return_distances": False, "return_indices": True}
    return tuple(distance_transform_edt(mask, spacing / spacing.max(), **options))


def _find_grains(
    orientations: Orientations, phase_ids: Integers, phases: dict[int, Phase]
) -> Integers:
    """Join neighbours of one phase whose misorientation is under `GRAIN_BOUNDARY_DEGREES`."""
    least = np.cos(np.radians(GRAIN_BOUNDARY_DEGREES) / 2)
    field = orientations.quaternions.astype(np.float32)[orientations.of_voxel]
    parts = [np.moveaxis(field, axis, 0) for axis in range(phase_ids.ndim)]
    cosines = [np.einsum("...i,...i->...", part[:-1], part[1:]).ravel() for part in parts]
    near = np.abs(np.concatenate(cosines)) > least  # most neighbours need no symmetry
    pairs, field = neighbour_pairs(phase_ids.shape), field.reshape(-1, 4)
    phase, other = phase_ids.ravel()[pairs] if len(phases) > 1 else (min(phases), min(phases))
    for number, entry in phases.items():
        rest, group = np.flatnonzero(~near & (phase == number)), _symmetries(entry)
        for some in np.split(rest, range(_PAIRS_AT_ONCE, len(rest), _PAIRS_AT_ONCE)):
            first, second = field[pairs[:, some]]
            turn = multiply(first * _CONJUGATE, second)
            near[some] = np.abs(group @ turn.T).max(axis=0) > least
    return connect(pairs.compress(near & (phase == other), axis=1), phase_ids.shape)


def _symmetries(phase: Phase) -> Floats:
    """The phase's rotations in the file's crystal axes, or in ours if those are not known."""
    group = rotations_of(phase)
    with suppress(InputError):
        turn = turn_to_our_axes(phase.program, phase.laue, phase.angles)
        group = multiply(multiply(turn, group), turn * _CONJUGATE)
    return group
