"""Scans in the HDF5 files of EDAX's OIM, of kikuchipy and of orix. Angles are in radians."""

from pathlib import Path

import h5py
import numpy as np

from ...errors import InputError
from ..conventions import EDAX, ORIX
from ..formats.hdf5 import first_of, program_of, text_of
from ..microstructure import GrainMap, Phase
from ..parsing.guards import MAX_VOXELS, decoding, listed, quoted
from ..phases import describe_phase
from ..reading import Reading
from .ang import edax_scan
from .points import in_radians, number_phases, without_angles
from .scans import grid_scan

_MAKERS = "edax", "tsl", "kikuchipy", "orix"
_EDAX_COLUMNS = "Phi1", "Phi", "Phi2", "X Position", "Y Position", "IQ", "CI", "Phase"
_EDAX_RASTER = "nRows", "nColumns", "Step X", "Step Y"
_EDAX_NO_POINT = -1111111
_CELL = "a", "b", "c", "alpha", "beta", "gamma"
_UNITS = {"um": "µm", "µm": "µm", "nm": "nm", "mm": "mm"}


def scans_in(path: Path) -> dict[str, str]:
    """The name of each indexed scan in a file, and the group that holds it."""
    if program_of(path).strip("'").lower() not in _MAKERS:  # whose conventions are not known
        return {}
    with decoding("HDF5 file"), h5py.File(path, "r") as file:
        if "crystal_map/data/phi1" in file:
            return {"crystal_map": "crystal_map"}
        layouts = {"EBSD/CrystalMap/crystal_map": "data/phi1", "EBSD": "Data/Phi1"}
        return {
            name: f"{name}/{group}"
            for name in file
            for group, angles in layouts.items()
            if f"{name}/{group}/{angles}" in file
        }


def read_h5ebsd(path: Path, reading: Reading) -> GrainMap:
    """Read the only scan, or the one that ``--array`` names."""
    scans = scans_in(path)
    if not reading.array and len(scans) > 1:
        raise InputError(f"it holds the scans {listed(scans)}; name one with --array")
    with decoding("scan"), h5py.File(path, "r") as file:
        scan = file[scans[(reading.array or next(iter(scans))).strip("/")]]
        return (_edax if "Data" in scan else _crystal_map)(scan, reading)


def _column(group: h5py.Group, name: str) -> np.ndarray:
    """One number for each point. Where a point has several matches, the first is the best."""
    if name not in group or group[name].size > 50 * MAX_VOXELS:
        raise InputError(f"{quoted(group.name, 100)} has no {name} for each point")
    values = np.atleast_1d(group[name][()])
    return values.reshape(len(values), -1)[:, 0].astype(np.float64)


def _edax(scan: h5py.Group, reading: Reading) -> GrainMap:
    points = np.stack([_column(scan["Data"], name) for name in _EDAX_COLUMNS], axis=1)
    phases = {int(number): _edax_phase(group) for number, group in scan["Header/Phase"].items()}
    setting = int(first_of(scan["Header"], "Coordinate System/ID", 0))
    if reading.scan_frame is None and 1 <= setting <= 4:
        reading.scan_frame = f"edax{setting}"
        reading.notes.append(f"the file names EDAX's setting {setting} as the frame of its angles")
    present = points[:, 3] != _EDAX_NO_POINT
    rows, columns, *steps = (first_of(scan["Header"], name, 0) for name in _EDAX_RASTER)
    is_square = "Header/Grid Type" in scan and text_of(scan["Header/Grid Type"]) == "SqrGrid"
    if is_square and int(rows) * int(columns) == len(points) and all(steps):  # as kikuchipy does
        points[:, 3:5] = np.indices((rows, columns)).reshape(2, -1)[::-1].T * steps
    return edax_scan(points[present], phases, reading)


def _edax_phase(group: h5py.Group) -> Phase:
    name, formula, code, point_group = (
        text_of(group[key]) if key in group else ""
        for key in ("MaterialName", "Formula", "Symmetry", "Point Group")
    )
    cell = [float(first_of(group, f"Lattice Constant {key}", 0)) for key in _CELL]
    families = group["hkl Families"][()] if "hkl Families" in group else []
    planes = [[int(family[n]) for n in range(3)] for family in families]
    return describe_phase(EDAX, name or formula, code or point_group, 0, cell, planes)


def _crystal_map(scan: h5py.Group, reading: Reading) -> GrainMap:
    """That of orix. Phases count from 0, and -1 marks unindexed points."""
    data, header = scan["data"], scan["header"]
    names = ["phi1", "Phi", "phi2", "phase_id", "is_in_data", "x", "y", *["z"] * ("z" in data)]
    points = np.stack(np.broadcast_arrays(*(_column(data, name) for name in names)), axis=1)
    points = points[points[:, 4] != 0]
    euler, phase = points[:, :3], points[:, 3]
    phases = {int(number): _orix_phase(group) for number, group in header["phases"].items()}
    if not euler.any() and not any(entry.laue for entry in phases.values()):
        raise InputError("its crystal map is blank; index the patterns first")
    failed = without_angles(euler)
    phase_ids, phases = number_phases(phase, failed, np.zeros_like(failed), phases, reading)
    euler = in_radians(euler, phase_ids >= 0, "radians", reading)
    in_3d = "z" in data and np.ptp(points[:, 7]) != 0
    unit = _UNITS.get(text_of(header["scan_unit"]), "") if "scan_unit" in header else ""
    return grid_scan(points[:, 5 : 7 + in_3d], euler, phase_ids, phases, reading, unit=unit)


def _orix_phase(group: h5py.Group) -> Phase:
    name, point_group, space_group = (
        text_of(group[key]) for key in ("name", "point_group", "space_group")
    )
    cell = np.array(group["structure/lattice/abcABG"], np.float64)
    cell[:3] *= 10 if cell[0] < 1 else 1  # kikuchipy's cells are often in nanometres
    number = int(space_group) if space_group.isdecimal() else 0
    return describe_phase(ORIX, name, point_group, number, cell.round(6).tolist())
