"""DAMASK's result files (DADF5), which keep a copy of their inputs under ``setup``."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ...crystal.checks import Floats
from ...crystal.history import History
from ...errors import InputError
from ..formats.vti import parse_vti
from ..materials.assign import assign, constants_of
from ..microstructure import GrainMap, from_zyx
from ..parsing.guards import MAX_GRID_FILE_BYTES, check_file, decoding, listed, located, quoted
from ..parsing.text import decode
from ..parsing.yaml_tree import find, parse_yaml
from ..problem import Problem
from .material import damask_table, is_damask_material

_KIND = "DAMASK result file"


class Setup(NamedTuple):
    """The inputs of a run: its grid, and its parsed material, load and numerics files."""

    grid: GrainMap
    material: Any
    load: Any
    numerics: Any


def read_setup(path: Path, notes: list[str]) -> Setup:
    """Read the inputs, which are told apart by their content and their description."""
    with decoding(_KIND), h5py.File(path, "r") as file:
        _check_version(file)
        stored = {
            name: bytes(np.ravel(data[()])[0])
            for name, data in file.get("setup", {}).items()
            if isinstance(data, h5py.Dataset) and 0 < data.nbytes <= MAX_GRID_FILE_BYTES
        }
        kinds = {name: str(file["setup"][name].attrs.get("description")) for name in stored}
    grids, trees, numerics = [], [], None
    for name, content in stored.items():
        with located(f"setup/{name}"):
            if b"<VTKFile" in content[:1000]:
                grids.append(parse_vti(content, notes))
            elif "numerics" in kinds[name]:
                numerics = parse_yaml(decode(content, notes), may_be_empty=True)
            elif re.search(rb"\b(loadstep|phase) *:", content):
                trees.append(parse_yaml(decode(content, notes)))
    material = next(filter(is_damask_material, trees), None)
    if not grids or material is None:
        raise InputError("it holds no grid and material file under setup, as the grid solver's do")
    load = next((tree for tree in trees if find(tree, "loadstep")), None)
    return Setup(grids[0], material, load, numerics)


def list_increments(path: Path) -> list[str]:
    """Name the loaded increments, and refuse a file in which a phase has no stress."""
    check_file(path)
    with decoding(_KIND), h5py.File(path, "r") as file:
        _check_version(file)
        numbers = sorted(int(m[1]) for k in file if (m := re.fullmatch(r"increment_(\d+)", k)))
        increments = [f"increment_{number}" for number in numbers if number > 0]
        if not increments:
            raise InputError("it holds no increment but the unloaded one")
        labels = np.unique(file["cell_to/phase"]["label"]).tolist()
        phases = [label.decode() for label in labels]
        first = file[increments[0]]
        if lacking := [name for name in phases if f"phase/{name}/mechanical/P" not in first]:
            raise InputError(
                f"no stress is stored for phase {listed(lacking)}; "
                "add P under mechanical/output in the material file and run DAMASK again"
            )
    return increments


def read_increment(path: Path, increment: str) -> tuple[Problem, Floats]:
    """Return the elastic constants under the increment's mean F, and its P (3, 3, *grid) in Pa."""
    grid, material, *_ = read_setup(path, [])
    constants = constants_of(assign(grid, damask_table(material), 0, [])[1])
    counts = (*constants.shape, 1)[:3]
    with decoding(_KIND), h5py.File(path, "r") as file:
        geometry = file["geometry"]
        size = geometry["size"][()] if "size" in geometry else geometry.attrs["size"]
        # The fluctuation of the nodes' displacement is periodic, so the cell's corners give F̄.
        u = file[f"{increment}/geometry/u_n"]
        strides = np.cumprod([1, counts[0] + 1, counts[1] + 1])
        H = np.stack([u[n * stride] - u[0] for n, stride in zip(counts, strides, strict=True)]).T
        problem = Problem(
            constants, steps=History.to(np.eye(3) + H / size), frame=grid.frame, unit="Pa"
        )
    return problem, read_tensors(path, [increment], "P", constants.shape)[0]


def read_tensors(path: Path, increments: list[str], name: str, shape: tuple[int, ...]) -> Floats:
    """An output such as F or P, of shape (increments, 3, 3, *grid)."""
    counts, fields = (*shape, 1)[:3], []
    with decoding(_KIND), h5py.File(path, "r") as file:
        mapping = file["cell_to/phase"][:, 0]
        for increment in increments:
            values = np.empty((math.prod(counts), 3, 3))
            for label in np.unique(mapping["label"]):
                here, key = mapping["label"] == label, f"{increment}/phase/{label.decode()}"
                if f"{key}/mechanical/{name}" not in file:
                    raise InputError(
                        f"no {name} is stored under {quoted(key)}; add {name} under "
                        "mechanical/output in the material file and run DAMASK again"
                    )
                values[here] = file[f"{key}/mechanical/{name}"][()][mapping["entry"][here]]
            fields.append(np.moveaxis(from_zyx(values, counts), (-2, -1), (0, 1)))
    return np.ascontiguousarray(np.stack(fields))


def _check_version(file: h5py.File) -> None:
    if "DADF5_version_major" not in file.attrs:
        raise InputError("this HDF5 file is not a DAMASK result: it has no DADF5_version_major")
    version = tuple(int(np.ravel(file.attrs[f"DADF5_version_{k}"])[0]) for k in ("major", "minor"))
    if not (0, 14) <= version < (2, 0):
        raise InputError("its layout is DADF5 {}.{}, but only 0.14 to 1.x is read".format(*version))
