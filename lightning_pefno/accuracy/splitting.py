"""Splitting each voxel into equal ones, and averaging back. A field's last axes are the grid.

An axis of one voxel is never split, since nothing varies along it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..crystal.checks import Floats
from ..errors import InputError


def split_shape(shape: Sequence[int], times: int) -> tuple[int, ...]:
    """The grid that has ``times`` voxels along each edge of one of ``shape``."""
    if not (times >= 1 and float(times).is_integer()):
        raise InputError(f"a voxel is split a whole number of times, at least 1, not {times}")
    return tuple(n * int(times) if n > 1 else 1 for n in shape)


def split(field: NDArray[Any], shape: Sequence[int], times: int) -> NDArray[Any]:
    """Give each part of a voxel its value. The field is (..., *shape)."""
    for axis, fine in enumerate(split_shape(shape, times), -len(shape)):
        field = field.repeat(fine // shape[axis], axis)
    return field


def average(field: Floats, shape: Sequence[int]) -> Floats:
    """The means (..., *shape) of a scalar or a tensor field over the voxels of ``shape``."""
    parts, axes = _parts(field, shape)
    for axis in reversed(axes):  # one at a time is several times as quick
        parts = parts.sum(axis, keepdims=True)
    means = parts.squeeze(axes)
    return means / (field.size // means.size)


def average_orientations(quaternions: Floats, shape: Sequence[int]) -> Floats:
    """The mean rotations (4, *shape) of unit quaternions (4, *fine grid), with w ≥ 0.

    q and −q are one rotation, so each part takes the sign that is nearest to its voxel's first.
    The parts of a voxel start as one crystal and turn continuously, so lattice symmetry does not
    come into it.
    """
    parts, axes = _parts(quaternions, shape)
    first = parts[(slice(None), *[slice(None), slice(1)] * len(shape))]
    signs = np.where((parts * first).sum(0) < 0, -1, 1).astype(parts.dtype)
    total = (parts * signs).sum(axes)
    return np.asarray(total / np.copysign(np.linalg.norm(total, axis=0), total[0]))


def _parts(field: Floats, shape: Sequence[int]) -> tuple[Floats, tuple[int, ...]]:
    """The field with each axis of the grid as (voxel, part), and the axes of the parts."""
    lead, fine = field.shape[: -len(shape)], field.shape[-len(shape) :]
    pairs = [(n, m // n) for n, m in zip(shape, fine, strict=False)]
    if tuple(map(math.prod, pairs)) != fine or len(fine) != len(shape):
        raise InputError(f"a field of shape {field.shape} is no split of the grid {tuple(shape)}")
    axes = tuple(range(len(lead) + 1, len(lead) + 2 * len(shape), 2))
    return field.reshape(*lead, *np.ravel(pairs)), axes
