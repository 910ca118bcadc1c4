"""The text grids of DAMASK 2 (.geom)."""

import math
import re
from pathlib import Path

import numpy as np

from ...crystal.checks import Integers
from ...errors import InputError
from ..microstructure import GrainMap, frame_of, from_zyx
from ..parsing.guards import MAX_GRID_FILE_BYTES, check_grid, located, quoted
from ..parsing.text import parse_number, read_text
from ..reading import Reading

_RUN = re.compile(r"(\d{1,9})\s+(of|to)\s+(\d{1,9})")
_LABELS = re.compile(r"(\d{1,9}(\.0*)?(\s+|$))*")


def read_geom(path: Path, reading: Reading) -> GrainMap:
    """Read the labels, which run along x first. ``3 of 7`` and ``1 to 4`` stand for runs."""
    text = read_text(path, MAX_GRID_FILE_BYTES, reading.notes).lower()
    lines = [line.partition("#")[0].strip() for line in text.split("\n")]
    first = next((n for n, line in enumerate(lines) if line), 0)
    if not (match := re.match(r"(\d{1,9})\s+head", lines[first])):
        raise InputError("a grid of DAMASK 2 begins with a line such as '5 header'")
    start = first + 1 + int(match[1])
    header = {words[0]: words[1:] for line in lines[:start] if (words := line.split())}
    counts = tuple(map(int, _triple(header, "grid", "abc")))
    check_grid(counts)
    origin = _triple(header, "origin", "xyz") if "origin" in header else (0, 0, 0)
    frame = frame_of(counts, np.divide(_triple(header, "size", "xyz"), counts), origin, "m")
    if "<texture>" in header:
        reading.notes.append("the header's textures are ignored, as by DAMASK; see --material")
    labels = _labels(lines, start, math.prod(counts))
    return GrainMap(from_zyx(labels, counts), frame, first_label=min(int(labels.min()), 1))


def _triple(header: dict[str, list[str]], key: str, names: str) -> list[float]:
    words = header.get(key, [])
    values = dict(zip(words[::2], words[1::2], strict=False))
    if not values.keys() >= set(names):
        example = " ".join(f"{name} 1" for name in names)
        raise InputError(f"the header lacks a line such as '{key} {example}'")
    with located(key):
        return [parse_number(values[name], "," in values[name]) for name in names]


def _labels(lines: list[str], start: int, count: int) -> Integers:
    parts, found = [], 0
    for number, line in enumerate(lines[start:], start + 1):
        if run := _RUN.fullmatch(line):
            left, right = int(run[1]), int(run[3])
            length = left if run[2] == "of" else abs(right - left) + 1
            length = min(length, count + 1)
            parts.append(np.linspace(right if run[2] == "of" else left, right, length).round())
        elif _LABELS.fullmatch(line):
            parts.append(np.array(line.split(), np.float64))
        else:
            raise InputError(f"line {number}: {quoted(line)} is not a row of whole numbers")
        if (found := found + len(parts[-1])) > count:
            raise InputError(f"line {number}: there are more labels than the grid's {count:,}")
    if found < count:
        raise InputError(f"it has {found:,} labels for {count:,} voxels; the file is cut off")
    return np.concatenate(parts).astype(np.int64)
