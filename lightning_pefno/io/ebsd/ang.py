"""The EBSD scans of EDAX and ASTAR (.ang): angles in radians, below a header of # lines."""

import re
from pathlib import Path

import numpy as np

from ...crystal.checks import Floats
from ...errors import InputError
from ..conventions import EDAX
from ..microstructure import GrainMap, Phase
from ..parsing.guards import MAX_GRID_FILE_BYTES
from ..parsing.text import read_text
from ..phases import describe_phase
from ..reading import Reading
from .points import in_radians, number_phases, without_angles
from .scans import Promise, grid_scan, parse_points

_POINT = re.compile(r"\s*([+-]?([.,]?\d[\d.,eE+-]*|nan)[\s;]+){3}", re.IGNORECASE)
_ENTRY = re.compile(r"\s*#\s*(\w+):?\s*(.*)")


def read_ang(path: Path, reading: Reading) -> GrainMap:
    """Read the columns φ₁, Φ, φ₂, x, y, image quality, confidence and phase."""
    lines = read_text(path, MAX_GRID_FILE_BYTES, reading.notes).split("\n")
    start = next((n for n, line in enumerate(lines) if _POINT.match(line)), len(lines))
    header = [(m[1].lower(), m[2].strip()) for line in lines[:start] if (m := _ENTRY.match(line))]
    phases = _phases(header)
    # An early version of the format has no column for the phase.
    width = 7 if len(phases) == 1 and len("".join(lines[start : start + 1]).split()) == 7 else 8
    points = parse_points(lines, start, list(range(width)))
    unit = "nm" if any("ACOM" in line for line in lines[:start]) else "µm"  # ASTAR's, or EDAX's
    del lines
    return edax_scan(points, phases, reading, _promise(dict(header)), unit)


def edax_scan(
    points: Floats,
    phases: dict[int, Phase],
    reading: Reading,
    promise: Promise = Promise(),
    unit: str = "µm",
) -> GrainMap:
    """Make the map of the columns of an .ang file."""
    euler, quality, confidence = points[:, :3], points[:, 5], points[:, 6]
    phase = points[:, 7] if points.shape[1] == 8 else np.full(len(points), min(phases))

    failed = (confidence < 0) | without_angles(euler, quality, confidence)
    measured = np.logical_or(euler.any(axis=1), ~phase.any())
    if len(phases) == 1 and reading.first_phase is None:  # 0 is then the phase itself
        phase = np.where(measured & (phase == 0), min(phases), phase)
    phase_ids, phases = number_phases(phase, failed, measured, phases, reading)
    euler = in_radians(euler, phase_ids >= 0, "radians", reading)
    return grid_scan(points[:, 3:5], euler, phase_ids, phases, reading, promise, unit)


def _phases(header: list[tuple[str, str]]) -> dict[int, Phase]:
    """Collect the phases, which are numbered by a Phase line or else in order."""
    blocks: dict[int, dict[str, list[str]]] = {}
    block: dict[str, list[str]] | None = None
    for key, value in header:
        numbered = key == "phase" and re.fullmatch(r"\d{1,6}", value)
        if numbered or (key in ("materialname", "symmetry") and (block is None or key in block)):
            number = int(value) if numbered else max(blocks, default=0) + 1
            if number in blocks:
                raise InputError(f"the header describes phase {number} twice")
            block = blocks[number] = {}
        if block is not None:
            block.setdefault(key, []).append(value)
    return {number: _phase(block) for number, block in (blocks or {1: {}}).items()}


def _phase(block: dict[str, list[str]]) -> Phase:
    name, formula, symmetry, point_group, cell = (
        block.get(key, [""])[0]
        for key in ("materialname", "formula", "symmetry", "pointgroupid", "latticeconstants")
    )
    numbers = [float(x.replace(",", ".")) for x in re.findall(r"\d+[.,]?\d*", cell)[:6]]
    families = (re.findall(r"-?\d{1,3}", line)[:3] for line in block.get("hklfamilies", []))
    planes = [list(map(int, family)) for family in families]
    return describe_phase(EDAX, name or formula, symmetry or point_group, 0, numbers, planes)


def _promise(header: dict[str, str]) -> Promise:
    counts = [header.get(key, "") for key in ("nrows", "ncols_odd", "ncols_even")]
    if not all(re.fullmatch(r"\d{1,9}", count) for count in counts):
        return Promise()
    rows, odd, even = map(int, counts)
    return Promise((rows + 1) // 2 * odd + rows // 2 * even, (rows > 1) + (odd > 1))
