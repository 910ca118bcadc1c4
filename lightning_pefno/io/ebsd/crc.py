"""Oxford's Channel 5 projects: a text header (.cpr) beside a record for each point (.crc)."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ..conventions import OXFORD
from ..microstructure import GrainMap, Phase
from ..parsing.guards import MAX_GRID_FILE_BYTES, check_file, check_grid, located
from ..parsing.text import parse_number, plain_key, read_text
from ..phases import describe_phase
from ..reading import Reading
from .points import check_acquisition_frame
from .scans import raster_scan

#: A record is the phase's byte and then the listed fields, which are float32 but for these.
_BYTE_FIELDS = range(7, 12)
_EULER_FIELDS, _BANDS_FIELD = (3, 4, 5), 10


class _Header:
    """The sections of a .cpr file, with names in any letter case."""

    def __init__(self, text: str) -> None:
        self.entries, section = {}, ""
        for line in map(str.strip, text.split("\n")):
            if line.startswith("["):
                section = plain_key(line)
            elif "=" in line and not line.startswith(";"):
                key, _, value = line.partition("=")
                self.entries[section, plain_key(key)] = value.strip()

    def text(self, section: str, key: str) -> str:
        return self.entries.get((plain_key(section), plain_key(key)), "")

    def number(self, section: str, key: str, default: float | None = None) -> float:
        if not (text := self.text(section, key)):
            if default is None:
                raise InputError(f"the .cpr file has no {key} under [{section}], as a map's has")
            return default
        with located(f"{key} under [{section}]"):
            return parse_number(text, "," in text)

    def count(self, section: str, key: str = "Count") -> int:
        if not 1 <= (count := self.number(section, key)) < 2**31 or count % 1:
            raise InputError(f"{key} under [{section}] cannot be {count:g}")
        return int(count)

    def phase(self, number: int) -> Phase:
        section = f"Phase{number}"
        angles = [self.number(section, key, 0) for key in ("alpha", "beta", "gamma")]
        return describe_phase(
            OXFORD,
            self.text(section, "StructureName"),
            self.text(section, "LaueGroup"),
            int(self.number(section, "SpaceGroup", 0)),
            [self.number(section, "a"), 0, 0, *angles],
        )


def read_crc(path: Path, reading: Reading) -> GrainMap:
    """Read a pair of files, of which either may be named. Angles are in radians."""
    header = _Header(read_text(_partner(path, ".cpr"), 2**24, reading.notes))
    counts = header.count("Job", "xCells"), header.count("Job", "yCells")
    check_grid(counts)
    step = header.number("Job", "GridDistX")
    steps = step, header.number("Job", "GridDistY", step)
    turn = [header.number("Acquisition Surface", f"Euler{n}", 0) for n in (1, 2, 3)]
    check_acquisition_frame(turn, reading)
    fields = [header.count("Fields", f"Field{n + 1}") for n in range(header.count("Fields"))]
    if not set(_EULER_FIELDS) <= set(fields) or len(set(fields)) < len(fields):
        raise InputError("[Fields] must list the Euler angles 3, 4 and 5, and no field twice")
    layout = [(str(field), "u1" if field in _BYTE_FIELDS else "<f4") for field in fields]
    record = np.dtype([("phase", "u1"), *layout])

    check_file(data := _partner(path, ".crc"), MAX_GRID_FILE_BYTES)
    if (size := data.stat().st_size) != (needed := counts[0] * counts[1] * record.itemsize):
        raise InputError(
            f"the .crc file has {size:,} bytes, but the .cpr file describes {needed:,}; "
            "it is cut off, or they belong to different scans"
        )
    points = np.fromfile(data, record)
    euler = np.stack([points[str(field)] for field in _EULER_FIELDS], axis=1)
    qualities = [points[str(_BANDS_FIELD)]] if _BANDS_FIELD in fields else []
    phases = {n: header.phase(n) for n in range(1, header.count("Phases") + 1)}
    return raster_scan(counts, steps, euler, points["phase"], phases, reading, *qualities)


def _partner(path: Path, suffix: str) -> Path:
    for candidate in (path, path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.suffix.lower() == suffix and candidate.is_file():
            return candidate
    raise InputError(f"a .cpr and a .crc file go together, but {path.stem}{suffix} is missing")
