"""Rotations as DAMASK's unit quaternions, scalar first. One's matrix maps crystal to sample.

scipy has the same conversions, but importing it would add a quarter to the time of ``simulate``.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .checks import Floats

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
_AT_A_TIME = 2**16


def rotation_matrices(quaternions: ArrayLike) -> Floats:
    """R = (2w² − 1) I + 2 v⊗v + 2w axt v, for quaternions (..., 4) = (w, v) of any length."""
    q = np.asarray(quaternions, dtype=np.float64)
    q = q / np.linalg.norm(q, axis=-1, keepdims=True)
    w, v = q[..., :1, None], q[..., None, 1:]
    axial = np.cross(np.eye(3), v)
    return (2 * w * w - 1) * np.eye(3) + 2 * v * v.swapaxes(-1, -2) + 2 * w * axial


def from_matrices(R: Floats, passes: int = 0) -> Floats:
    """The quaternions (n, 4) of rotation matrices (n, 3, 3), with w ≥ 0.

    The matrix 4 q⊗q is linear in R. Its row with the largest diagonal entry loses no digits. If R
    is strained, the leading eigenvector belongs to the rotation of its polar decomposition, and
    each of the ``passes`` multiplies the distance from that by about the strain.
    """
    R = np.ascontiguousarray(np.moveaxis(R, 0, -1), np.float64)
    trace, outer = np.trace(R), np.empty((4, 4, R.shape[-1]))
    outer[0, 0] = 1 + trace
    outer[0, 1:] = outer[1:, 0] = R[[2, 0, 1], [1, 2, 0]] - R[[1, 2, 0], [2, 0, 1]]
    outer[1:, 1:] = R + R.swapaxes(0, 1)
    outer[[1, 2, 3], [1, 2, 3]] += 1 - trace
    q = np.take_along_axis(outer, outer.diagonal().argmax(1)[None, None], 0)[0]
    for _ in range(passes):
        q = np.einsum("ijn,jn->in", outer, q)
    return np.ascontiguousarray((q / np.copysign(np.linalg.norm(q, axis=0), q[0])).T)


def lattice_orientations(Fe: Floats) -> Floats:
    """The quaternions (n, 4) of the rotation in the polar decomposition of Fe (n, 3, 3)."""
    quaternions = np.empty((len(Fe), 4))
    for start in range(0, len(Fe), _AT_A_TIME):
        part = slice(start, start + _AT_A_TIME)
        quaternions[part] = from_matrices(Fe[part], passes=10)
    return quaternions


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
