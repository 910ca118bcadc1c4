"""The grid's error: how far a stress is from the means over ever finer splits of its voxels.

The true traction P n is continuous across every face, whatever lies on the two sides. So the
error shows in how rough the traction is along its own normal, and that needs no knowledge of the
grains: it serves pores, thin phases and scans alike, and vanishes in a laminate along the axes.
The constants were fitted to solves on split grids. These are estimates, and never bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..crystal.checks import Floats, Integers, as_array
from ..errors import InputError

#: The error over the roughness. Flow gathers in bands, whose error reaches further.
_ELASTIC, _PLASTIC = 1.15, 1.6
#: Beyond this error the grid may lock, and no estimate holds.
_MOST_ERROR = 0.65
#: A network's error above this, and above the estimate, may hide the grid's or pose as it.
_MOST_NETWORK_ERROR = 0.02
#: The share of the error that does not average out over a grain: as solved, and after a split.
_SHARED, _SHARED_AFTER_SPLIT = 0.1, 0.25
#: The share of a tensor's error that shows in its von Mises stress.
_VON_MISES = 0.6


class GrainErrors(NamedTuple):
    """Rough errors of the means over grains."""

    overall: float  #: the relative L2 error of the grains' mean P, weighted by their volumes
    von_mises: Floats  #: by grain id: the typical error of its mean von Mises stress

    def too_close(self, first: Any, second: Any, difference: Any) -> Any:
        """Whether grains whose mean von Mises stresses differ by so much may swap places."""
        return abs(difference) < 2 * np.hypot(self.von_mises[first], self.von_mises[second])


@dataclass(frozen=True)
class GridError:
    """Estimates of the error that the grid causes in one stress field.

    Attributes:
        voxels: The relative L2 error of the voxels' values.
        mean: The relative error of the cell's mean stress, to its order of magnitude.
        map: (*grid): the size of each voxel's error, in the unit of the stress.
        shared: The share of the error that does not average out over many voxels.
        unknown: Why these numbers cannot be trusted; empty if they can.
    """

    voxels: float
    mean: float
    map: Floats
    shared: float = _SHARED
    unknown: str = ""

    @property
    def value(self) -> float:
        """That of the voxels, or NaN if it is unknown."""
        return np.nan if self.unknown else self.voxels

    def grains(self, P: Floats, ids: Integers) -> GrainErrors:
        """The errors of the means of P (3, 3, *grid) over grains, whose ids count from 0."""
        flat = ids.ravel()
        counts = np.bincount(flat).clip(min=1)
        squares = np.bincount(flat, np.square(self.map, dtype=float).ravel()) / counts
        squares *= np.minimum(1 / counts + self.shared**2, 1)
        size = sum(
            (np.bincount(flat, part.ravel()) ** 2 / counts).sum() for row in P for part in row
        )
        overall = np.sqrt(squares @ counts / (size or 1))
        return GrainErrors(float(overall), _VON_MISES * np.sqrt(squares))


def grid_error(
    P: Floats,
    *,
    plastic: bool,
    void: np.ndarray | None = None,
    region: Sequence[int] | None = None,
    network: float = 0.0,
) -> GridError:
    """Estimate the error of a stress on its own grid, without a solve.

    Args:
        P: (3, 3, *grid), of the whole periodic cell.
        plastic: Whether a plastic law gave it.
        void: (*region): the pores, whose stress is exactly zero.
        region: Take only the first so many voxels along each axis, such as a mirrored map's own.
        network: The relative error of the network that gave it, if one did.
    """
    window, scale = _window(P, region)
    squares = np.zeros(P.shape[2:], np.float32)
    for normal in range(P.ndim - 2):
        for row in P:
            traction = (row[normal] / scale).astype(np.float32, copy=False)
            jump = np.roll(traction, -1, normal) - traction
            squares += np.square(jump - np.roll(jump, 1, normal))
    squares, size = squares[window], _square(P, window, scale)
    roughness = float(np.sqrt(squares.sum(dtype=float) / 16 / size))
    # A rough field is larger than the true one, which the error refers to.
    error = (_PLASTIC if plastic else _ELASTIC) * roughness * (1 + roughness)
    if void is not None:
        squares[void] = 0
    found = _result(error, squares, size, scale, _SHARED)
    if network > max(error, _MOST_NETWORK_ERROR):
        return replace(found, unknown="the network's own error may hide it")
    return found


def grid_errors(P: Any, *, plastic: bool, network: Any = 0.0) -> Floats:
    """`GridError.value` for each of a batch of stresses, which may be a tensor."""
    pairs = zip(as_array(P), np.broadcast_to(as_array(network), len(P)), strict=True)
    return np.array([grid_error(x, plastic=plastic, network=own).value for x, own in pairs])


def refined_error(coarse: Floats, refined: Floats, left: float) -> tuple[GridError, GridError]:
    """The errors of a stress and of the means over its split voxels, from their distance.

    Args:
        coarse: (3, 3, *grid), as solved on the grid itself.
        refined: The same shape.
        left: The `share_left` by that split.
    """
    window, scale = _window(refined, None)
    squares = np.zeros(refined.shape[2:], np.float32)
    for index in np.ndindex(3, 3):
        squares += np.square((refined[index] - coarse[index]) / scale)
    size = _square(refined, window, scale)
    # What is left points partly the way of what was removed.
    error = float(np.sqrt(squares.sum(dtype=float) / size)) / (1 - left / 4)
    before = _result(error, squares, size, scale, _SHARED, most=np.inf)
    return before, _result(left * error, squares, size, scale, _SHARED_AFTER_SPLIT)


def share_left(times: int, *, plastic: bool, derivative: str, pores: bool) -> float:
    """The share of the grid's error that is left when each voxel is split so many times."""
    order = (1.3 if pores else 1.75) if plastic else (2.1 if pores else 2.35)
    share = min(1.0, float(times**-order) * (1.5 if derivative == "central" else 1))
    # Ringing alternates from voxel to voxel, so it averages out only over an even number.
    rings = derivative != "willot" and times % 2 == 1
    return max(share, 0.45 / times) if rings else share


def _window(P: Floats, region: Sequence[int] | None) -> tuple[tuple[slice, ...], float]:
    """The region's slices, and a stress to divide by, so that no unit overflows float32."""
    if P.ndim not in (4, 5) or P.shape[:2] != (3, 3):
        raise InputError(f"a stress field has the shape (3, 3, *grid), not {P.shape}")
    return tuple(map(slice, region or P.shape[2:])), float(max(P.max(), -P.min())) or 1.0


def _square(P: Floats, window: tuple[slice, ...], scale: float) -> float:
    """‖P / scale‖², or 1 if there is no stress."""
    parts = (np.square(part[window] / scale).sum(dtype=float) for row in P for part in row)
    return float(sum(parts)) or 1.0


def _result(
    error: float,
    squares: Floats,
    size: float,
    scale: float,
    shared: float,
    most: float = _MOST_ERROR,
) -> GridError:
    """Spread a relative error over the voxels in proportion to ``squares``."""
    unknown = ""
    if not np.isfinite(error):
        unknown = "the stress is not finite"
    elif error > most:
        unknown = "the grid is too coarse for an estimate, and the error may be the stress's size"
    field = np.sqrt(squares, dtype=float)
    field *= scale * error * np.sqrt(size / (squares.sum(dtype=float) or 1))
    return GridError(error, shared * error**1.5, field, shared, unknown)
