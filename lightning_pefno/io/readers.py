"""The one table from a file's suffix to its reader. Large libraries are imported on use."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .ebsd.ang import read_ang
from .ebsd.crc import read_crc
from .ebsd.ctf import read_ctf
from .ebsd.table import read_table
from .formats import npz
from .formats.geom import read_geom
from .formats.tesr import read_tesr
from .formats.vti import read_vti
from .microstructure import GrainMap, as_labels
from .parsing.guards import check_file
from .reading import Reading

IMAGES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif")


class Contents(NamedTuple):
    """All that a file may hold."""

    grid: GrainMap | None  #: None if ``arrays`` holds the constants of each voxel
    material: Any = None  #: DAMASK's material file, parsed
    load: Any = None  #: DAMASK's load file, parsed
    arrays: npz.Arrays | None = None  #: of an .npz file
    numerics: Any = None  #: DAMASK's numerics file, parsed


def _read_npz(path: Path, reading: Reading) -> Contents:
    arrays = npz.read_inputs(path, reading.notes)
    has_constants = arrays.keys() & set(npz.CONSTANT_KEYS)
    return Contents(None if has_constants else npz.microstructure_of(arrays), arrays=arrays)


def _read_hdf5(path: Path, reading: Reading) -> Contents | GrainMap:
    """Many programs use the suffixes .hdf5 and .h5, so there the content decides."""
    from .damask.result import read_setup
    from .ebsd.h5ebsd import read_h5ebsd, scans_in
    from .ebsd.h5oina import read_h5oina
    from .formats import hdf5
    from .formats.dream3d import read_dream3d

    if reading.array:
        is_scan = reading.array.strip("/") in scans_in(path)
        return (read_h5ebsd if is_scan else hdf5.read_labels)(path, reading)
    by_suffix = {".dream3d": hdf5.DREAM3D, ".h5oina": hdf5.OXFORD}
    program = by_suffix.get(path.suffix.lower()) or hdf5.program_of(path)
    if program == hdf5.DAMASK:
        return Contents(**read_setup(path, reading.notes)._asdict())
    if program == hdf5.DREAM3D:
        return read_dream3d(path, reading)
    if program == hdf5.OXFORD:
        return read_h5oina(path, reading)
    return (read_h5ebsd if scans_in(path) else hdf5.read_labels)(path, reading)


def _read_image(path: Path, reading: Reading) -> GrainMap:
    from .formats.images import read_image

    return read_image(path, reading)


#: A reader takes the path and a `Reading`, and may simply return an array of labels.
READERS: dict[str, Callable[[Path, Reading], Contents | GrainMap | NDArray[Any]]] = {
    ".npz": _read_npz,
    ".npy": npz.read_npy,
    ".vti": read_vti,
    ".tesr": read_tesr,
    ".geom": read_geom,
    ".ang": read_ang,
    ".ctf": read_ctf,
    **dict.fromkeys((".txt", ".csv"), read_table),
    **dict.fromkeys((".cpr", ".crc"), read_crc),
    **dict.fromkeys((".dream3d", ".h5oina", ".hdf5", ".h5", ".oh5"), _read_hdf5),
    **dict.fromkeys(IMAGES, _read_image),
}

_NOT_READ = {  # what a file is, and what to do about it
    ".osc .edaxh5": ("a binary scan of EDAX", "export it from OIM as .ang or .h5"),
    ".oip .oipx": ("a project of Oxford's AZtec", "export its map as .h5oina or .ctf"),
    ".bcf": ("a project of Bruker's Esprit", "export its map as .ctf"),
    ".ebsp .up1 .up2": ("a set of raw patterns", "index them, and export .ang or .ctf"),
    ".h5ebsd": ("DREAM.3D's archive of slices", "import it there, and write .dream3d"),
    ".tess": ("a vector tessellation of Neper", "write a raster with neper -T -format tesr"),
    ".msh .inp .vtu": ("a finite-element mesh", "sample it on a regular grid, as .vti or .npy"),
    ".vtk .vtr .vts": ("a VTK file, but not XML image data", "save it from ParaView as .vti"),
    ".mat": ("a MATLAB file", "export a scan as .ctf, or save labels with -v7.3 and give --array"),
}


def read_contents(path: Path, reading: Reading) -> Contents:
    """Read a file as its suffix says, or the array of an HDF5 file that ``--array`` names."""
    check_file(path)
    suffix = path.suffix.lower()
    reader = _read_hdf5 if reading.array else READERS.get(suffix)
    if reader is None:
        for suffixes, (kind, remedy) in _NOT_READ.items():
            if suffix in suffixes.split():
                raise InputError(f"this is {kind}, which is not read; {remedy}")
        raise InputError(f"unknown kind of input; the suffix must be one of {', '.join(READERS)}")
    if reading.axes and not reading.array and reader is not npz.read_npy:
        raise InputError("--axes is for .npy files and --array; this format fixes its own axes")
    found = reader(path, reading)
    if isinstance(found, np.ndarray):
        found = GrainMap(as_labels(found, "the grid"))
    return found if isinstance(found, Contents) else Contents(found)
