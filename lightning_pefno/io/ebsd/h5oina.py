"""The HDF5 files of Oxford's AZtec (.h5oina), as their published specification describes them."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ..formats.hdf5 import text_of
from ..microstructure import GrainMap, Phase
from ..parsing.guards import check_grid, decoding
from ..phases import describe_phase
from ..reading import Reading
from .scans import raster_scan

_RAW, _CLEANED = "1/EBSD", "1/Data Processing"


def read_h5oina(path: Path, reading: Reading) -> GrainMap:
    """Read the map: the one that AZtecCrystal has cleaned if there is one, else the raw one."""
    with decoding("AZtec file"), h5py.File(path, "r") as file:
        if f"{_RAW}/Data/Euler" not in file:
            raise InputError(f"it has no {_RAW}/Data/Euler; export the EBSD map from AZtec")
        header, source = file[f"{_RAW}/Header"], file[_RAW]
        counts = int(_first(header, "X Cells")), int(_first(header, "Y Cells"))
        check_grid(counts)
        steps = float(_first(header, "X Step")), float(_first(header, "Y Step"))
        if not steps[1]:
            raise InputError("this is a line scan, not a map")
        if all(f"{_CLEANED}/Data/{name}" in file for name in ("Euler", "Phase")):
            source = file[_CLEANED]
            reading.notes.append("the map under 'Data Processing' is used, not the raw one")
        euler, phase = source["Data/Euler"], source["Data/Phase"]
        if (euler.size, phase.size) != (3 * math.prod(counts), math.prod(counts)):
            raise InputError(
                f"its {phase.size:,} points do not fill {counts[0]} x {counts[1]} cells"
            )
        described = source.get("Header/Phases") or header["Phases"]
        phases = {int(number): _phase(group) for number, group in described.items()}
        turn = math.degrees(_first(header, "Scanning Rotation Angle", 0))
        euler, phase = euler[()].reshape(-1, 3), phase[()].ravel()
    if reading.scan_frame is None and abs(turn) > 0.01:
        reading.notes.append(
            f"the scan is turned by {turn:.4g} degrees against the specimen's tilt axis, which is "
            "not applied to the Euler angles; see --scan_frame"
        )
    return raster_scan(counts, steps, euler, phase, phases, reading)


def _first(group: h5py.Group, name: str, default: float | None = None) -> Any:
    if name not in group and default is None:
        raise InputError(f"{group.name} has no {name}")
    return np.ravel(group[name][()])[0] if name in group else default


def _phase(group: h5py.Group) -> Phase:
    laue_group, space_group = (int(_first(group, f"{kind} Group", 0)) for kind in ("Laue", "Space"))
    edges = [float(_first(group, "Lattice Dimensions", 0))]
    return describe_phase(text_of(group["Phase Name"]), laue_group, space_group, edges)
