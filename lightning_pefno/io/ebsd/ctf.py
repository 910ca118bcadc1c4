"""The EBSD scans of Oxford Instruments and Bruker (.ctf): angles in degrees, in named columns."""

import math
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..conventions import OXFORD
from ..microstructure import GrainMap, Phase
from ..parsing.guards import MAX_GRID_FILE_BYTES, listed
from ..parsing.text import read_text
from ..phases import describe_phase
from ..reading import Reading
from .points import check_acquisition_frame, in_radians, number_phases, without_angles
from .scans import Promise, grid_scan, parse_points

_COLUMNS = ["phase", "euler1", "euler2", "euler3", "x", "y"]
_TITLES = re.compile(r"\s*phase[\s;].*euler", re.IGNORECASE)
_COUNT = re.compile(r"\s*[xyz]cells[\s;]+(\d{1,9})\b", re.IGNORECASE)
_TURN = re.compile(r"\s*acqe([123])[\s;]+(-?\d+[.,]?\d*)", re.IGNORECASE)
_TRIPLE = r"\"?(\d[\d.,]*(?:;[\d.,]+){2})\"?"
_LATTICE = re.compile(rf"\s*{_TRIPLE}\s+{_TRIPLE}(\s.*)")
_GROUPS = r"(\d{1,3})\b(?:\s+(\d{1,3})\b)?"


def read_ctf(path: Path, reading: Reading) -> GrainMap:
    """Read a 2D scan, or a 3D one with a column Z. Phase 0 marks unindexed points."""
    lines = read_text(path, MAX_GRID_FILE_BYTES, reading.notes).split("\n")
    end = next((n for n, line in enumerate(lines) if _TITLES.match(line)), None)
    if end is None:
        raise InputError("no line names the columns (Phase, X, Y, ..., Euler1, Euler2, Euler3)")
    header, titles = lines[:end], lines[end].replace(";", " ").lower().split()
    if missing := [name for name in _COLUMNS if name not in titles]:
        raise InputError(f"line {end + 1} lacks the columns {listed(missing)}")
    names = [name for name in [*_COLUMNS, "z", "bands", "error"] if name in titles]
    points = parse_points(lines, end + 1, [titles.index(name) for name in names])
    del lines
    if not any(re.search(r"angles refer to.*CS1", line) for line in header):
        turn = {m[1]: float(m[2].replace(",", ".")) for line in header if (m := _TURN.match(line))}
        check_acquisition_frame([turn.get(number, 0) for number in "123"], reading)

    column, euler = dict(zip(names, points.T, strict=True)), points[:, 1:4]
    in_3d = "z" in column and np.ptp(column["z"]) != 0
    bands = column.get("bands", np.zeros(len(points)))
    solved = column.get("error", np.zeros(len(points))) == 0
    failed = without_angles(euler, bands, solved)
    measured = euler.any(axis=1) & solved & ((bands > 0) | ~bands.any())
    described = [_phase(*m.groups()) for line in header if (m := _LATTICE.match(line))]
    phases = dict(enumerate(described or [describe_phase(OXFORD, "")], 1))
    phase_ids, phases = number_phases(column["phase"], failed, measured, phases, reading)
    euler = in_radians(euler, phase_ids >= 0, "degrees", reading)
    cells = [int(match[1]) for line in header if (match := _COUNT.match(line))]
    promise = Promise(math.prod(cells or [0]), sum(n > 1 for n in cells))
    return grid_scan(points[:, 4 : 6 + in_3d], euler, phase_ids, phases, reading, promise)


def _phase(edges: str, angles: str, rest: str) -> Phase:
    """Read the name, the Laue group and the space group that follow the lattice constants."""
    match = re.match(rf"\s([^\t]*)\t\s*{_GROUPS}", rest) or re.match(rf"(.*?)\s{_GROUPS}", rest)
    name, laue_group, space_group = match.groups("0") if match else (rest, "0", "0")
    cell = [float(x.replace(",", ".")) for x in re.findall(r"\d+[.,]?\d*", f"{edges};{angles}")]
    return describe_phase(OXFORD, name.strip(' "'), laue_group, int(space_group), cell)
