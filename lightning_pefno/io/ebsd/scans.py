"""What the EBSD formats share: a block of numbers, and points that must become a grid."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..microstructure import Floats, Frame, GrainMap, Integers, Phase
from ..orientations import multiply, orientation_map
from ..parsing.guards import check_grid, quoted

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


def check_point_count(count: int, expected: int) -> None:
    """Refuse a scan with fewer points than its header promises."""
    if count < expected:
        raise InputError(
            f"the header promises {expected:,} points, but there are {count:,}. The file is cut "
            "off; if it was cropped on purpose, correct the counts in its header"
        )


def grid_scan(
    position: Floats, euler: Floats, phase: Floats, phases: dict[int, Phase], notes: list[str]
) -> GrainMap:
    """Put points on a grid, going by their coordinates alone.

    Args:
        position: (points, 2 or 3), on a square or hexagonal grid, in any order.
        euler: (points, 3) Bunge's angles in radians.
        phase: (points,) keys of ``phases``, or 0 where a point is not indexed.
        phases: As the header lists them.
        notes: Receives what the user should know.
    """
    if not (np.abs(position) < 1e30).all():
        raise InputError("a point's coordinate is not a finite number")
    if (unknown := ~np.isin(phase, [0, *phases])).any():
        raise InputError(f"a point has phase {phase[unknown][0]:g}, which the header does not list")
    indices, steps = map(list, zip(*(_grid_lines(axis) for axis in position.T), strict=True))
    if all(index.any() for index in indices[:2]) and np.ptp((indices[0] + indices[1]) % 2) == 0:
        notes.append(
            f"the hexagonal scan grid was resampled: {np.mean(indices[0] % 2):.0%} of the points "
            "moved by half a step along x"
        )
        indices[0], steps[0] = indices[0] // 2, 2 * steps[0]
    shape = tuple(int(index.max()) + 1 for index in indices)
    check_grid(shape)
    _check_coverage(np.ravel_multi_index(indices, shape), shape, position)
    euler_grid, phase_grid = np.zeros((*shape, 3)), np.zeros(shape, np.int64)
    euler_grid[*indices], phase_grid[*indices] = euler, phase
    size = tuple(n * (step or max(steps) or 1.0) for n, step in zip(shape, steps, strict=True))
    origin = (*position.min(axis=0).tolist(), 0.0)[:3]
    return orientation_map(euler_grid, phase_grid, phases, Frame(size, origin, True), notes)


def turn_scan(scan: GrainMap, scan_frame: str) -> GrainMap:
    """Carry orientations from one of the `SCAN_FRAMES` into the frame of the map."""
    if scan_frame not in SCAN_FRAMES:
        raise InputError(f"scan_frame is map or one of {', '.join(SCAN_FRAMES)}, not {scan_frame}")
    if scan.orientations is None:
        raise InputError("--scan_frame turns a file's own orientations, but this file has none")
    axis = np.array([0, *SCAN_FRAMES[scan_frame]], dtype=np.float64)
    turned = multiply(axis / np.linalg.norm(axis), scan.orientations.quaternions)
    return replace(scan, orientations=scan.orientations._replace(quaternions=turned))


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
