"""The HDF5 files of Oxford's AZtec (.h5oina), as their published specification describes them."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ...errors import InputError
from ..conventions import OXFORD
from ..formats.hdf5 import first_of, text_of
from ..microstructure import GrainMap, Phase
from ..parsing.guards import check_grid, decoding
from ..phases import describe_phase
from ..reading import Reading
from .scans import raster_scan

_RAW, _CLEANED = "EBSD", "Data Processing"


class _Slice(NamedTuple):
    counts: tuple[int, ...]
    steps: tuple[float, ...]
    phases: dict[int, Phase]
    euler: Any
    phase: Any


def read_h5oina(path: Path, reading: Reading) -> GrainMap:
    """Read the map, or several as the layers of a volume."""
    with decoding("AZtec file"), h5py.File(path, "r") as file:
        names = [name for name in file if name.isdecimal() and f"{name}/{_RAW}/Data/Euler" in file]
        if not names:
            raise InputError(f"it has no 1/{_RAW}/Data/Euler; export the EBSD map from AZtec")
        numbers = sorted(map(int, names))
        if len(names) > 1 and len(reading.voxel_size or ()) != 3:
            raise InputError(
                f"it holds {len(names)} slices, but not their distance; if they are the layers of "
                "a volume, give all three steps in µm, as in --voxel_size 0.5,0.5,1"
            )
        first, *others = slices = [_slice(file[str(number)], reading) for number in numbers]
    counts, steps, phases = first[:3]
    if others:
        if any(other[:3] != first[:3] for other in others) or np.ptp(numbers) != len(others):
            raise InputError("its slices differ in grid or phases, or one is missing: no volume")
        counts, steps = (*counts, len(slices)), (*steps, steps[0])
        check_grid(counts)
    euler, phase = (np.concatenate(parts) for parts in list(zip(*slices, strict=True))[3:])
    return raster_scan(counts, steps, euler, phase, phases, reading)


def _slice(group: h5py.Group, reading: Reading) -> _Slice:
    """The map that AZtecCrystal has cleaned if there is one, else the raw one."""
    header, source = group[f"{_RAW}/Header"], group[_RAW]
    counts = int(first_of(header, "X Cells")), int(first_of(header, "Y Cells"))
    check_grid(counts)
    steps = float(first_of(header, "X Step")), float(first_of(header, "Y Step"))
    if not steps[1]:
        raise InputError("this is a line scan, not a map")
    if all(f"{_CLEANED}/Data/{name}" in group for name in ("Euler", "Phase")):
        source = group[_CLEANED]
        reading.notes.append("the map under 'Data Processing' is used, not the raw one")
    euler, phase = source["Data/Euler"], source["Data/Phase"]
    if (euler.size, phase.size) != (3 * math.prod(counts), math.prod(counts)):
        raise InputError(f"its {phase.size:,} points do not fill {counts[0]} x {counts[1]} cells")
    described = source.get("Header/Phases") or header["Phases"]
    phases = {int(number): _phase(entry) for number, entry in described.items()}
    turn = math.degrees(first_of(header, "Scanning Rotation Angle", 0))
    if reading.scan_frame is None and abs(turn) > 0.01:
        reading.notes.append(
            f"the scan is turned by {turn:.4g} degrees against the specimen's tilt axis, which is "
            "not applied to the Euler angles; see --scan_frame"
        )
    return _Slice(counts, steps, phases, euler[()].reshape(-1, 3), phase[()].ravel())


def _phase(group: h5py.Group) -> Phase:
    laue, space_group = (int(first_of(group, f"{kind} Group", 0)) for kind in ("Laue", "Space"))
    angles = np.degrees(np.ravel(group.get("Lattice Angles", [])).astype(float)).round(4)
    cell = [float(first_of(group, "Lattice Dimensions", 0)), 0, 0, *angles]
    return describe_phase(OXFORD, text_of(group["Phase Name"]), laue, space_group, cell)
