"""What the EBSD formats share: a block of numbers, and points that must become a grid."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..microstructure import Floats, Frame, GrainMap, Integers, Phase, from_zyx
from ..orientations import UNINDEXED, from_euler, multiply, orientation_map
from ..parsing.guards import check_grid, quoted
from ..reading import Reading
from .points import from_oxford_axes, in_radians, number_phases, without_angles

SCAN_FRAMES = {  # the axis of the half turn that takes the Euler angles' frame to the map's
    "edax1": (1, 1, 0),
    "edax2": (1, -1, 0),
    "edax3": (1, 0, 0),
    "edax4": (0, 1, 0),
    "x180": (1, 0, 0),
    "y180": (0, 1, 0),
    "z180": (0, 0, 1),
}
_MAX_VOXELS_PER_POINT = 20
_WORD = re.compile("[A-Za-z]{2}")


def parse_points(lines: list[str], start: int, columns: list[int]) -> Floats:
    """Read some columns of ``lines[start:]`` as (points, columns); decimal commas are allowed."""
    if any(map(str.strip, lines[start : start + 1])):
        with suppress(ValueError, IndexError):  # most files are a plain block of numbers
            return np.loadtxt(lines[start:], ndmin=2, comments=None)[:, columns]
    rows = {
        number: row
        for number, line in enumerate(lines[start:], start + 1)
        if (row := line.replace(",", ".").replace(";", " ").strip()) and row[0] != "#"
    }
    if not rows:
        raise InputError("the scan has no points below its header")
    width = len(next(iter(rows.values())).split())
    for number, row in rows.items():
        count = len(row.split())
        # A row may end in a phase's name, which has any number of words.
        if count <= max(columns) or (count != width and not _WORD.search(row)):
            raise InputError(
                f"line {number} has {count} columns instead of {max(width, max(columns) + 1)}; "
                "the file is damaged or cut off"
            )
    try:
        return np.loadtxt(rows.values(), usecols=columns, ndmin=2, comments=None)
    except ValueError as error:
        raise InputError(_first_bad_number(rows, columns) or str(error)) from error


def raster_scan(
    counts: tuple[int, int],
    steps: tuple[float, float],
    euler: Floats,
    phase: NDArray[Any],
    phases: dict[int, Phase],
    reading: Reading,
    *qualities: NDArray[Any],
) -> GrainMap:
    """Make the map of one of Oxford's binary files: points row by row, and angles in radians."""
    failed = without_angles(euler, *qualities)
    phase_ids, phases = number_phases(phase, failed, np.zeros_like(failed), phases, reading)
    euler = from_oxford_axes(
        in_radians(euler, phase_ids >= 0, "radians", reading), phase_ids, phases
    )
    frame = Frame((counts[0] * steps[0], counts[1] * steps[1]), is_picture=True)
    euler, phase_ids = (from_zyx(array, (*counts, 1)) for array in (euler, phase_ids))
    return orientation_map(euler, phase_ids, phases, frame)


def grid_scan(
    position: Floats,
    euler: Floats,
    phase: Integers,
    phases: dict[int, Phase],
    notes: list[str],
    promised: int = 0,
) -> GrainMap:
    """Put points on a grid, going by their coordinates alone.

    Args:
        position: (points, 2 or 3), on a square or hexagonal grid, in any order.
        euler: (points, 3) Bunge's angles in radians.
        phase: (points,) keys of ``phases``, or `UNINDEXED`.
        phases: As the header lists them.
        notes: Receives what the user should know.
        promised: The number of points in the header, or 0.
    """
    if not (np.abs(position) < 1e30).all():
        raise InputError("a point's coordinate is not a finite number")
    indices, steps = map(list, zip(*(_grid_lines(axis) for axis in position.T), strict=True))
    hexagonal = all(i.any() for i in indices[:2]) and np.ptp((indices[0] + indices[1]) % 2) == 0
    if hexagonal:
        notes.append(
            f"the hexagonal scan grid was resampled: {np.mean(indices[0] % 2):.0%} of the points "
            "moved by half a step along x"
        )
        indices[0], steps[0] = indices[0] // 2, 2 * steps[0]
    shape = tuple(int(index.max()) + 1 for index in indices)
    check_grid(shape)
    _check_coverage(np.ravel_multi_index(indices, shape), shape, position)
    if promised and promised != len(position):
        _check_count(np.ravel_multi_index(indices, shape, order="F"), shape, hexagonal, promised)
        notes.append(
            f"the header promises {promised:,} points, but there are {len(position):,}; the scan "
            f"is taken to be cropped to the {' x '.join(map(str, shape))} of its coordinates"
        )
    euler_grid, phase_grid = np.zeros((*shape, 3)), np.full(shape, UNINDEXED)
    euler_grid[*indices], phase_grid[*indices] = euler, phase
    size = tuple(n * (step or max(steps) or 1.0) for n, step in zip(shape, steps, strict=True))
    origin = (*position.min(axis=0).tolist(), 0.0)[:3]
    return orientation_map(euler_grid, phase_grid, phases, Frame(size, origin, True))


def turn_scan(scan: GrainMap, scan_frame: str) -> GrainMap:
    """Turn orientations into the map's frame: by one of the `SCAN_FRAMES`, or by Bunge's angles."""
    if scan_frame in SCAN_FRAMES:
        axis = np.array([0, *SCAN_FRAMES[scan_frame]], dtype=np.float64)
        turn = axis / np.linalg.norm(axis)
    elif re.fullmatch(r"(-?\d{1,3}(\.\d*)?, ?){2}-?\d{1,3}(\.\d*)?", scan_frame):
        turn = from_euler(np.radians([float(angle) for angle in scan_frame.split(",")]))
    else:
        raise InputError(
            f"scan_frame is map, one of {', '.join(SCAN_FRAMES)}, or three angles in degrees "
            f"such as 90,0,0, not {quoted(scan_frame)}"
        )
    if scan.orientations is None:
        raise InputError("--scan_frame turns a file's own orientations, but this file has none")
    turned = multiply(turn, scan.orientations.quaternions)
    return replace(scan, orientations=scan.orientations._replace(quaternions=turned))


def _check_count(places: Integers, shape: tuple[int, ...], hexagonal: bool, promised: int) -> None:
    """Refuse a scan that is whole up to a point in mid-row: a cropped one has no such end."""
    reached, slack = int(places.max()) + 1, shape[1] * hexagonal
    if reached - slack <= places.size < promised and reached < np.prod(shape) - hexagonal:
        raise InputError(
            f"the header promises {promised:,} points, but there are {places.size:,}, and they "
            "stop in the middle of a row or a layer; the file is cut off"
        )


def _grid_lines(coordinate: Floats) -> tuple[Integers, float]:
    """Return each point's line number along one axis, and the step (0 for a single line).

    Counting gap by gap keeps rounded coordinates from drifting across a long scan.
    """
    values, index = np.unique(coordinate, return_inverse=True)
    gaps = np.diff(values)
    if gaps.size == 0:
        return index, 0.0
    step = np.median(gaps[gaps > 1e-3 * gaps.max()])
    lines = np.r_[0, np.cumsum(np.rint(gaps / step))].astype(np.int64)
    return lines[index], float(np.ptp(values) / lines[-1])


def _check_coverage(voxels: Integers, shape: tuple[int, ...], position: Floats) -> None:
    order = np.argsort(voxels, kind="stable")
    if (repeated := np.diff(voxels[order]) == 0).any():
        raise InputError(
            f"two points fall on one place, at {position[order[repeated.argmax()]].tolist()}; "
            "the scan must lie on a square or hexagonal grid"
        )
    if np.prod(shape) > _MAX_VOXELS_PER_POINT * voxels.size:
        raise InputError(
            f"the {voxels.size:,} points are scattered over a grid of {shape}; "
            "the scan must lie on a square or hexagonal grid"
        )


def _first_bad_number(rows: dict[int, str], columns: list[int]) -> str | None:
    for number, row in rows.items():
        cells = row.split()
        for column in columns:
            try:
                float(cells[column])
            except ValueError:
                return f"line {number}: {quoted(cells[column])} is not a number"
    return None
