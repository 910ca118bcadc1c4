"""Inverse-pole-figure colours: which direction of its crystal each point turns to the viewer."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..crystal.checks import Floats


class _Sector(NamedTuple):
    """The directions that a symmetry leaves distinct. Its corners are red, green and blue."""

    corners: tuple[tuple[float, float, float], ...]
    labels: tuple[str, str, str]


_C, _A = (0.0, 0.0, 1.0), (1.0, 0.0, 0.0)
_SECTORS = {
    "cubic": _Sector((_C, (1, 0, 1), (1, 1, 1)), ("001", "101", "111")),
    "hexagonal": _Sector((_C, _A, (3**0.5, 1, 0)), ("0001", "21̅1̅0", "101̅0")),
    "trigonal": _Sector((_C, (3**0.5, -1, 0), (3**0.5, 1, 0)), ("0001", "11̅00", "101̅0")),
    "tetragonal": _Sector((_C, _A, (1, 1, 0)), ("001", "100", "110")),
    "other": _Sector((_C, _A, (0, 1, 0)), ("001", "100", "010")),
}


def sector_of(symmetry: str, laue: str = "") -> str:
    """The name of the key that a phase is drawn with: one whose symmetry includes the phase's."""
    return "hexagonal" if laue == "-3" else symmetry if symmetry in _SECTORS else "other"


def ipf_colours(quaternions: Floats, symmetry: str) -> Floats:
    """The RGB colours (..., 3) of the sample's x₃ in crystals of orientations (..., 4)."""
    w, x, y, z = np.moveaxis(quaternions, -1, 0)
    last_row = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
    return _colours(_folded(np.stack(last_row, axis=-1), sector_of(symmetry)), sector_of(symmetry))


def draw_key(axes: Axes, sector: str) -> None:
    """Draw a sector in stereographic projection."""
    corners = _corners(sector)
    points = corners[:, :2] / (1 + corners[:, 2:])
    (width, height), bottom = points.max(axis=0), points[:, 1].min()
    width = width if sector == "cubic" else 1
    u, v = np.meshgrid(np.linspace(0, width, 100), np.linspace(bottom, height, 100))
    directions = np.stack([2 * u, 2 * v, 1 - u**2 - v**2], axis=-1)
    inside = (directions @ np.linalg.inv(corners) >= 0).all(axis=-1)
    image = np.dstack([_colours(directions, sector), inside])
    axes.imshow(image, origin="lower", extent=(0, width, bottom, height), interpolation="bilinear")
    for point, label in zip(points, _SECTORS[sector].labels, strict=True):
        place: dict[str, Any] = {"va": "bottom" if point[1] > 0 else "top", "ha": "center"}
        shift = 0, 2 if point[1] > 0 else -3
        place |= {"textcoords": "offset points", "annotation_clip": False}
        axes.annotate(label, point, shift, fontsize=9, **place)
    axes.annotate(sector, (0, 1), (-8, 14), "axes fraction", "offset points", fontsize=9)
    axes.set_axis_off()


def _corners(sector: str) -> NDArray[np.float64]:
    corners = np.array(_SECTORS[sector].corners, dtype=np.float64)
    return corners / np.linalg.norm(corners, axis=1, keepdims=True)


def _folded(directions: Floats, sector: str) -> Floats:
    """The symmetric copy of each direction that lies in the sector."""
    if sector == "cubic":
        return np.sort(np.abs(directions), axis=-1)[..., [1, 0, 2]]
    x, y, z = np.moveaxis(directions, -1, 0)
    start, end = (np.arctan2(corner[1], corner[0]) for corner in _corners(sector)[1:])
    wedge, azimuth = end - start, np.arctan2(y, x) + np.pi * (z < 0)  # of the upward copy
    azimuth, radius = end - np.abs((azimuth - start) % (2 * wedge) - wedge), np.hypot(x, y)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), np.abs(z)], axis=-1)


def _colours(directions: Floats, sector: str) -> Floats:
    """Each channel is the root of its corner's weight in the direction, at full brightness."""
    weights = (directions @ np.linalg.inv(_corners(sector))).clip(min=0)
    return np.sqrt(weights / weights.max(axis=-1, keepdims=True).clip(min=1e-30))
