"""Any HDF5 file: which program wrote it, and an array of labels in it."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ..microstructure import GrainMap, as_labels
from ..parsing.guards import check_grid, decoding, listed, quoted
from ..reading import Reading

DAMASK, DREAM3D, OXFORD = "DAMASK", "DREAM.3D", "Oxford Instruments"


def program_of(path: Path) -> str:
    """Name the program or the maker that a file shows signs of; empty if there is none."""
    if not h5py.is_hdf5(path):
        raise InputError("this is not an HDF5 file, or its beginning is damaged")
    with decoding("HDF5 file"), h5py.File(path, "r") as file:
        if "DADF5_version_major" in file.attrs:
            return DAMASK
        if "DataContainers" in file or "DataStructure" in file:
            return DREAM3D
        if "1/EBSD/Data" in file and "Format Version" in file:
            return OXFORD
        makers = [entry for name, entry in file.items() if name.strip().lower() == "manufacturer"]
        maker = text_of(makers[0]) if makers and isinstance(makers[0], h5py.Dataset) else ""
        return maker and quoted(maker)


def text_of(dataset: h5py.Dataset) -> str:
    """The first string of a dataset."""
    value = np.ravel(dataset[()])[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def first_of(group: h5py.Group, name: str, default: float | None = None) -> Any:
    """The first number of a dataset, which must be there unless it has a default."""
    if name not in group and default is None:
        raise InputError(f"{group.name} has no {name}")
    return np.ravel(group[name][()])[0] if name in group else default


def read_labels(path: Path, reading: Reading) -> GrainMap:
    """Read the array that ``--array`` names, by its path or by a last part that is unique."""
    program = program_of(path)
    with decoding("HDF5 file"), h5py.File(path, "r") as file:
        entries: dict[str, Any] = {}
        file.visititems(entries.__setitem__)
        arrays = {name: data for name, data in entries.items() if isinstance(data, h5py.Dataset)}
        wanted = (reading.array or "").strip("/")
        found = [wanted] if wanted in arrays else [n for n in arrays if n.endswith(f"/{wanted}")]
        if len(found) != 1:
            raise InputError(_what_is_missing(program, wanted, found, arrays))
        shape = arrays[found[0]].shape
        shape = shape[:3] if shape[3:] == (1,) else shape  # one component for each voxel
        check_grid(shape)
        labels = arrays[found[0]][()].reshape(shape)
    if reading.axes is None:
        reading.notes.append(
            "the array's first axis is taken to run along x1; if it is stored as z, y, x, as "
            "image stacks are, add --axes zyx"
        )
    return GrainMap(as_labels(labels.T if reading.axes == "zyx" else labels, quoted(found[0])))


def _what_is_missing(program: str, wanted: str, found: list[str], arrays: dict[str, Any]) -> str:
    grids = [n for n, data in arrays.items() if data.dtype.kind in "biu" and data.ndim in (2, 3, 4)]
    names = ", ".join(quoted(name, 100) for name in (found or grids)[:8])
    choice = f"its grids of whole numbers are {names}" if names else ""
    choice = choice or f"it has no grid of whole numbers among {listed(arrays) or 'its groups'}"
    if wanted:
        return f"{len(found) or 'no'} arrays are named {quoted(wanted)}; {choice}"
    origin = f"a file of {program}" if program else "another program's HDF5 file"
    return (
        f"this is {origin}, with neither a DAMASK result nor an indexed scan that can be read; "
        f"name an array of labels with --array, or export a scan as .ang or .ctf; {choice}"
    )
