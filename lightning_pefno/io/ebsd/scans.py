"""What the EBSD formats share: a block of numbers, and points that must become a grid."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...crystal.checks import Floats, Integers
from ...crystal.rotations import from_euler, multiply
from ...errors import InputError
from ..microstructure import Frame, GrainMap, Phase, from_zyx
from ..orientations import UNINDEXED, UNSCANNED, orientation_map
from ..parsing.guards import check_grid, quoted
from ..reading import Reading
from .points import in_radians, number_phases, without_angles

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


class Promise(NamedTuple):
    """What a header says of its scan's size."""

    points: int = 0
    axes: int = 0  #: those with more than one point


def parse_points(lines: list[str], start: int, columns: list[int], width: int = 0) -> Floats:
    """Read some columns of ``lines[start:]`` as (points, columns); decimal commas are allowed.

    Every row must be as wide as the first, or have ``width`` columns if that is given.
    """
    first = "".join(lines[start : start + 1]).split()
    if len(first) > max(columns) and width in (0, len(first)):
        # Most files are a plain block of numbers. Columns that are not wanted are only counted.
        layout = [(str(n), "f8" if n in columns else "S1") for n in range(len(first))]
        with suppress(ValueError):
            table = np.loadtxt(lines[start:], layout, ndmin=1, comments=None)
            return np.stack([table[str(n)] for n in columns]).T
    rows = {
        number: row
        for number, line in enumerate(lines[start:], start + 1)
        if (row := line.replace(",", ".").replace(";", " ").strip()) and row[0] != "#"
    }
    if not rows:
        raise InputError("the scan has no points below its header")
    other_cause = ", or a title has a space in it" * bool(width)
    width = width or len(next(iter(rows.values())).split())
    for number, row in rows.items():
        count = len(row.split())
        # A row may end in a phase's name, which has any number of words.
        if count <= max(columns) or (count != width and not _WORD.search(row)):
            raise InputError(
                f"line {number} has {count} columns instead of {max(width, max(columns) + 1)}; "
                f"the file is damaged or cut off{other_cause}"
            )
    try:
        return np.loadtxt(rows.values(), usecols=columns, ndmin=2, comments=None)
    except ValueError as error:
        raise InputError(_first_bad_number(rows, columns) or str(error)) from error


def raster_scan(
    counts: tuple[int, ...],
    steps: tuple[float, ...],
    euler: Floats,
    phase: NDArray[Any],
    phases: dict[int, Phase],
    reading: Reading,
    *qualities: NDArray[Any],
) -> GrainMap:
    """Make the map of one of Oxford's binary files: points row by row, and angles in radians."""
    failed = without_angles(euler, *qualities)
    phase_ids, phases = number_phases(phase, failed, np.zeros_like(failed), phases, reading)
    euler = in_radians(euler, phase_ids >= 0, "radians", reading)
    frame = Frame(tuple(np.multiply(counts, steps).tolist()), is_picture=True, unit="µm")
    euler, phase_ids = (from_zyx(array, (*counts, 1)[:3]) for array in (euler, phase_ids))
    return orientation_map(euler, phase_ids, phases, frame)


def grid_scan(
    position: Floats,
    euler: Floats,
    phase: Integers,
    phases: dict[int, Phase],
    reading: Reading,
    promise: Promise = Promise(),
    unit: str = "µm",
) -> GrainMap:
    """Put points on a grid, going by their coordinates alone.

    Args:
        position: (points, 2 or 3), on a square or hexagonal grid, in any order.
        euler: (points, 3) Bunge's angles in radians.
        phase: (points,) keys of ``phases``, or `UNINDEXED`.
        phases: As the header lists them.
        reading: Its ``fill_missing`` lets a scan stop in the middle of a row.
        promise: Of the header, if it makes one.
        unit: Of the coordinates.
    """
    if not len(position):
        raise InputError("the scan has no points")
    if not (np.abs(position) < 1e30).all():
        raise InputError("a point's coordinate is not a finite number")
    indices, steps = map(list, zip(*(_grid_lines(axis) for axis in position.T), strict=True))
    hexagonal = all(i.any() for i in indices[:2]) and np.ptp((indices[0] + indices[1]) % 2) == 0
    short_rows = None
    if hexagonal:
        if indices[0].max() % 2 == 0:
            short_rows = np.unique(indices[1][indices[0] % 2 == 1])
        reading.notes.append(
            f"the hexagonal scan grid was resampled: {np.mean(indices[0] % 2):.0%} of the points "
            "moved by half a step along x"
        )
        indices[0], steps[0] = indices[0] // 2, 2 * steps[0]
    shape = tuple(int(index.max()) + 1 for index in indices)
    check_grid(shape)
    places = np.ravel_multi_index(indices, shape, order="F")
    _check_coverage(places, shape, position)
    source = np.full(shape, -1)
    source[*indices] = np.arange(len(position))
    if short_rows is not None:  # whose last point lies half a step from the last voxel too
        source[-1, short_rows] = source[-2, short_rows]
    # A point that is left out may be unindexed, but not if the scan simply stops before it.
    present = source.ravel("F") >= 0
    stopped = not present[-1] and bool(present[: places.max() + 1].all())
    _check_promise(promise, len(position), shape, stopped, reading)
    absent = UNSCANNED if stopped else UNINDEXED
    euler_grid, phase_grid = euler[source], np.where(source < 0, absent, phase[source])
    size = tuple(n * (step or max(steps) or 1.0) for n, step in zip(shape, steps, strict=True))
    origin = (*position.min(axis=0).tolist(), 0.0)[:3]
    return orientation_map(euler_grid, phase_grid, phases, Frame(size, origin, True, unit=unit))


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


def _check_promise(
    promise: Promise, points: int, shape: tuple[int, ...], stopped: bool, reading: Reading
) -> None:
    """Tell a cropped scan from one that is cut off: that ends in mid-row, or has lost an axis."""
    if promise.points in (0, points):
        return
    fault = f"the header promises {promise.points:,} points, but there are {points:,}"
    if sum(n > 1 for n in shape) < promise.axes:
        raise InputError(f"{fault}, all in one row or one layer; the file is cut off")
    stopped &= points < promise.points
    if stopped and not reading.fill_missing:
        raise InputError(
            f"{fault}, and they stop in the middle of a row or a layer, so the file is cut off; "
            "if the scan was stopped there, add --fill_missing to complete it from its neighbours"
        )
    reading.notes.append(
        f"{fault}; the scan is taken to be {'stopped early' if stopped else 'cropped'}, and to "
        f"have the {' x '.join(map(str, shape))} of its coordinates"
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
