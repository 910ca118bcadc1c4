"""A scan as a text table with titles, as MTEX's ``export`` writes it: angles in degrees."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..conventions import MTEX
from ..microstructure import GrainMap
from ..parsing.guards import MAX_GRID_FILE_BYTES, listed
from ..parsing.text import plain_key, read_text
from ..phases import describe_phase
from ..reading import Reading
from .points import in_radians, number_phases, without_angles
from .scans import grid_scan, parse_points

_COLUMNS = ["phi1", "phi", "phi2", "x", "y"]
_SPELLINGS = {"euler1": "phi1", "euler2": "phi", "euler3": "phi2", "phaseid": "phase"}
_TITLES = re.compile(r"\b(phi|euler) ?1\b", re.IGNORECASE)
_MOST_PHASES, _TITLES_WITHIN = 255, 1000


def read_table(path: Path, reading: Reading) -> GrainMap:
    """Read the columns phi1, Phi, phi2, x and y, and any z and phase. Phases have no names."""
    lines = read_text(path, MAX_GRID_FILE_BYTES, reading.notes).split("\n")
    end = _line_of_titles(lines)
    if end is None:
        raise InputError(
            "a text table must be a scan, with titles such as phi1, Phi, phi2, phase, x and y; "
            "save a grid of labels as .npy"
        )
    titles, delimiter = _titles(lines[end])
    if delimiter in (",", ";"):  # as from a spreadsheet
        lines[end:] = [line.replace(delimiter, " ").replace('"', "") for line in lines[end:]]
    if missing := [name for name in _COLUMNS if name not in titles]:
        raise InputError(f"line {end + 1} lacks the columns {listed(missing)}")
    names = [name for name in [*_COLUMNS, "z", "phase", "error", "ci"] if name in titles]
    points = parse_points(lines, end + 1, [titles.index(name) for name in names], len(titles))
    column, euler, zeros = dict(zip(names, points.T, strict=True)), points[:, :3], 0 * points[:, 3]
    phase = column.get("phase", zeros)
    failed = without_angles(euler) | (column.get("ci", zeros) < 0)

    first = reading.first_phase
    if first is None:  # MTEX marks unindexed points with 0, or with -1 where 0 is a phase
        first = 0 if (phase < 0).any() or not phase.any() else 1
        measured = euler.any(axis=1) & ~failed & (column.get("error", zeros) == 0)
        if first == 1 and (measured & (phase == 0)).any():
            raise InputError(
                "points of phase 0 have orientations; add --first_phase 0 if that is a phase, "
                "or --first_phase 1 if 0 means unindexed"
            )
    last = int(np.clip(np.nan_to_num(phase).max(), first, _MOST_PHASES))
    phases = dict.fromkeys(range(first, last + 1), describe_phase(MTEX, ""))
    phase_ids, phases = number_phases(phase, failed, np.zeros_like(failed), phases, reading)
    euler = in_radians(euler, phase_ids >= 0, "degrees", reading)
    in_3d = "z" in column and np.ptp(column["z"]) != 0
    return grid_scan(points[:, 3 : 5 + in_3d], euler, phase_ids, phases, reading, unit="")


def is_scan_table(path: Path) -> bool:
    """Whether a text file gives the place of each orientation, unlike a mere list of them."""
    lines = read_text(path, MAX_GRID_FILE_BYTES, []).split("\n", _TITLES_WITHIN)
    end = _line_of_titles(lines)
    return end is not None and set(_COLUMNS) <= set(_titles(lines[end])[0])


def _line_of_titles(lines: list[str]) -> int | None:
    return next((n for n, line in enumerate(lines[:_TITLES_WITHIN]) if _TITLES.search(line)), None)


def _titles(line: str) -> tuple[list[str], str | None]:
    """In our spelling, and the mark between them."""
    delimiter = next((mark for mark in ",;\t" if mark in line), None)
    words = re.sub(r"(?i)(euler) (\d)", r"\1\2", line).split(delimiter)
    return [_SPELLINGS.get(key, key) for key in map(plain_key, words) if key], delimiter
