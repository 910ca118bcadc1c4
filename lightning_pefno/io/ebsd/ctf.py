"""The EBSD scans of Oxford Instruments and Bruker (.ctf): angles in degrees, in named columns."""

import math
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..microstructure import GrainMap, Phase
from ..parsing.guards import MAX_GRID_FILE_BYTES, listed
from ..parsing.text import read_text
from .scans import check_point_count, grid_scan, parse_points

_LAUE_GROUPS = {"8": "hexagonal", "9": "hexagonal", "10": "cubic", "11": "cubic"}
_COLUMNS = ["phase", "euler1", "euler2", "euler3", "x", "y"]
_TITLES = re.compile(r"\s*phase[\s;].*euler", re.IGNORECASE)
_COUNT = re.compile(r"\s*[xyz]cells[\s;]+(\d{1,9})\b", re.IGNORECASE)
_LATTICE = re.compile(r"\s*(?:\"?[\d.,]+;[\d.,]+;[\d.,]+\"?\s+){2}(.*)")


def read_ctf(path: Path, notes: list[str]) -> GrainMap:
    """Read a 2D scan, or a 3D one with a column Z. Phase 0 marks unindexed points."""
    lines = read_text(path, MAX_GRID_FILE_BYTES, notes).split("\n")
    end = next((n for n, line in enumerate(lines) if _TITLES.match(line)), None)
    if end is None:
        raise InputError("no line names the columns (Phase, X, Y, ..., Euler1, Euler2, Euler3)")
    titles = lines[end].replace(";", " ").lower().split()
    if missing := [name for name in _COLUMNS if name not in titles]:
        raise InputError(f"line {end + 1} lacks the columns {listed(missing)}")
    columns = [titles.index(name) for name in [*_COLUMNS, "z"] if name in titles]
    points = parse_points(lines, end + 1, columns)
    counts = [int(match[1]) for line in lines[:end] if (match := _COUNT.match(line))]
    check_point_count(len(points), math.prod(counts))

    phase, euler, position = points[:, 0], points[:, 1:4], points[:, 4:]
    if (position[:, 2:] == position[0, 2:]).all():
        position = position[:, :2]
    if 0 < np.abs(euler).max() <= 2 * np.pi:
        notes.append("no angle is above 2 pi, but they are read as degrees, as .ctf prescribes")
    described = [match[1] for line in lines[:end] if (match := _LATTICE.match(line))]
    phases = dict(enumerate(map(_phase, described or [""]), 1))
    return grid_scan(position, np.radians(euler), phase, phases, notes)


def _phase(description: str) -> Phase:
    """Read the name and the Laue group that follow a phase's lattice constants."""
    match = re.match(r"([^\t]*)\t\s*(\d+)", description) or re.match(r"(.*?) (\d+)\b", description)
    return Phase(match[1].strip(), _LAUE_GROUPS.get(match[2], "")) if match else Phase("")
