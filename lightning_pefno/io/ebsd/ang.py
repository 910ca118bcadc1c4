"""The EBSD scans of EDAX and ASTAR (.ang): angles in radians, below a header of # lines."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..microstructure import GrainMap, Phase
from ..parsing.guards import MAX_GRID_FILE_BYTES
from ..parsing.text import read_text
from .scans import check_point_count, grid_scan, parse_points

_SYMMETRIES = {"43": "cubic", "23": "cubic", "62": "hexagonal", "6": "hexagonal"}
_POINT = re.compile(r"\s*([+-]?[.,]?\d[\d.,eE+-]*[\s;]+){3}")
_ENTRY = re.compile(r"\s*#\s*(\w+):?\s*(.*)")


def read_ang(path: Path, notes: list[str]) -> GrainMap:
    """Read the columns φ₁, Φ, φ₂, x, y, image quality, confidence and phase."""
    lines = read_text(path, MAX_GRID_FILE_BYTES, notes).split("\n")
    start = next((n for n, line in enumerate(lines) if _POINT.match(line)), len(lines))
    header = [(m[1].lower(), m[2].strip()) for line in lines[:start] if (m := _ENTRY.match(line))]
    points = parse_points(lines, start, list(range(8)))
    check_point_count(len(points), _promised_points(dict(header)))
    euler, position, confidence, phase = points[:, :3], points[:, 3:5], points[:, 6], points[:, 7]

    phases = _phases(header)
    if len(phases) == 1:  # EDAX writes 0 for the only phase of a scan
        phase = np.where(phase == 0, next(iter(phases)), phase)
    # A failed point has a negative confidence or phase, or 4π for its angles.
    failed = (confidence < 0) | (phase < 0) | (np.abs(euler - 4 * np.pi) < 1e-2).all(axis=1)
    if (largest := np.abs(np.nan_to_num(euler[~failed])).max(initial=0)) > 2 * np.pi + 0.1:
        raise InputError(f"an Euler angle is {largest:g}, but .ang files hold radians, not degrees")
    return grid_scan(position, euler, np.where(failed, 0, phase), phases, notes)


def _phases(header: list[tuple[str, str]]) -> dict[int, Phase]:
    """Collect the phases, which are numbered by a Phase line or else in order."""
    phases: dict[int, Phase] = {}
    announced = current = 0
    for key, value in header:
        if key == "phase" and re.fullmatch(r"\d{1,6}", value):
            announced = int(value)
        elif key == "materialname":
            current, announced = announced or len(phases) + 1, 0
            phases[current] = Phase(value)
        elif key == "symmetry" and current:
            phases[current] = phases[current]._replace(symmetry=_SYMMETRIES.get(value, ""))
    return phases or {1: Phase("")}


def _promised_points(header: dict[str, str]) -> int:
    counts = [header.get(key, "") for key in ("nrows", "ncols_odd", "ncols_even")]
    if not all(re.fullmatch(r"\d{1,9}", count) for count in counts):
        return 0
    rows, odd, even = map(int, counts)
    return (rows + 1) // 2 * odd + rows // 2 * even
