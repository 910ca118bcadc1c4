"""Reading any input, with the options that complete it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..mechanics.crystals import find_metal
from .damask.material import damask_table, note_inelastic
from .damask.result import read_setup
from .ebsd.ang import read_ang
from .ebsd.ctf import read_ctf
from .ebsd.scans import turn_scan
from .formats import npz
from .formats.dream3d import read_dream3d
from .formats.images import read_image
from .formats.vti import read_vti
from .loads import load_of_damask, note_large_strain, read_load
from .materials.assign import assign, constants_of, describe_phases, grain_names
from .materials.rows import Row, build_table
from .materials.sources import read_materials
from .materials.table import MaterialTable
from .microstructure import GrainMap, compact
from .parsing.guards import check_file, listed, located
from .parsing.text import stress_unit
from .problem import Problem
from .specimen import Assignment, Specimen

_GRIDS: dict[str, Callable[[Path, list[str]], GrainMap]] = {
    ".vti": read_vti,
    ".dream3d": read_dream3d,
    ".ang": read_ang,
    ".ctf": read_ctf,
    ".npy": npz.read_npy,
}
_IMAGES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif")
RESULT_SUFFIXES = (".hdf5", ".h5")


def read_problem(
    path: str | os.PathLike[str],
    material: str | os.PathLike[str] | None = None,
    load: str | os.PathLike[str] | None = None,
    *,
    unit: str | None = None,
    edges: str = "periodic",
    voxel_size: Sequence[float] | None = None,
    scan_frame: str | None = None,
    threshold: float | str = "auto",
    seed: int = 0,
) -> Problem:
    """Read a microstructure in the format that its suffix names.

    Args:
        path: The input.
        material: A metal's name, typed constants, a table, or DAMASK's material file.
        load: A typed load or DAMASK's load file; by default the input's own, or the paper's.
        unit: Of elastic constants that are given as bare numbers.
        edges: ``periodic``, ``mirror`` or ``pad``.
        voxel_size: One edge length, or one for each axis, in place of the input's.
        scan_frame: The frame of the input's Euler angles; ``map`` is that of its coordinates.
        threshold: For an image: the grey value that parts two phases, ``auto`` or ``none``.
        seed: Of the random orientations that grains without one get.

    Raises:
        InputError: With the file and the cause.
    """
    problem, crystals, own_load = _read(
        path, material, unit, edges, voxel_size, scan_frame, threshold, seed
    )
    notes = problem.notes
    note_inelastic(crystals.materials if crystals else [], notes)
    if load is not None:
        problem.load = read_load(os.fspath(load), problem.unit, notes)
    elif own_load is not None:
        with located(path):
            problem.load = load_of_damask(own_load, problem.unit, notes)
    note_large_strain(problem.load, problem.constants.mean_shear_modulus(), notes)
    problem.notes = list(dict.fromkeys(notes))
    return problem


def read_specimen(
    path: str | os.PathLike[str],
    material: str | os.PathLike[str] | None = None,
    *,
    unit: str | None = None,
    edges: str = "periodic",
    voxel_size: Sequence[float] | None = None,
    scan_frame: str | None = None,
    threshold: float | str = "auto",
    seed: int = 0,
) -> Specimen:
    """Read a microstructure and its materials as `read_problem` does, but no load file.

    Its notes do not mention what an elastic solution would leave out, such as plasticity.
    """
    problem, crystals, own_load = _read(
        path, material, unit, edges, voxel_size, scan_frame, threshold, seed
    )
    return Specimen(problem, crystals or Assignment.of(problem.constants), own_load)


def _read(
    path: str | os.PathLike[str],
    material: str | os.PathLike[str] | None,
    unit: str | None,
    edges: str,
    voxel_size: Sequence[float] | None,
    scan_frame: str | None,
    threshold: float | str,
    seed: int,
) -> tuple[Problem, Assignment | None, Any]:
    source, notes, crystals = Path(path), list[str](), None
    suffix, unit = source.suffix.lower(), unit and stress_unit(unit)
    with located(source):
        check_file(source)
        arrays = npz.read_inputs(source, notes) if suffix == ".npz" else {}
        setup = read_setup(source, notes) if suffix in RESULT_SUFFIXES else None
    has_constants = bool(arrays.keys() & set(npz.CONSTANT_KEYS))
    table = None
    if material is not None and has_constants:
        notes.append("--material is ignored: the input has its own elastic constants")
    elif material is not None:
        table = read_materials(os.fspath(material), unit, notes)
        if threshold == "auto" and len(table.materials) > 2:  # so the image holds labels
            threshold = "none"
    with located(source):
        if has_constants:
            problem = npz.problem_of(arrays)
            problem.unit = problem.unit or unit or ""
        else:
            if setup is not None:
                grid, table = setup.grid, table or damask_table(setup.material)
            else:
                grid = _read_grid(source, arrays, threshold, notes)
                table = table or _implied_materials(source, grid, notes)
            crystals = assign(_in_map_frame(grid, scan_frame, notes), table, seed, notes)
            problem = Problem(constants_of(crystals), frame=grid.frame, unit=table.unit)
            problem.names = grain_names(grid, crystals)
            problem.labels = grid.grain_ids
        npz.apply_settings(arrays, problem)
        _place(problem, edges, voxel_size, notes)
    problem.notes = list(dict.fromkeys(notes))
    return problem, crystals, setup and setup.load


def _read_grid(
    path: Path, arrays: npz.Arrays, threshold: float | str, notes: list[str]
) -> GrainMap:
    suffix = path.suffix.lower()
    if suffix == ".npz":
        return npz.microstructure_of(arrays)
    if suffix in _IMAGES:
        return read_image(path, notes, threshold)
    if suffix not in _GRIDS:
        known = ", ".join([".npz", *_GRIDS, *RESULT_SUFFIXES, *_IMAGES])
        raise InputError(f"unknown kind of input; the suffix must be one of {known}")
    return _GRIDS[suffix](path, notes)


def _implied_materials(path: Path, grid: GrainMap, notes: list[str]) -> MaterialTable:
    """Use the material file beside a grid, as DAMASK does, or the metals that a scan names."""
    beside = path.with_name("material.yaml")
    if path.suffix.lower() == ".vti" and beside.is_file():
        notes.append(f"the materials are those of {beside}")
        return read_materials(str(beside), None, notes)
    if grid.phases and all(find_metal(phase.name) for phase in grid.phases.values()):
        notes.append(f"the materials are the metals that the input names: {describe_phases(grid)}")
        cells = ([("phase", str(n)), ("metal", phase.name)] for n, phase in grid.phases.items())
        return build_table([Row("the input", row) for row in cells], None, notes)
    if grid.phases:
        parts = f"phases are {describe_phases(grid)}"
    else:
        parts = f"labels are {listed(compact(grid.grain_ids)[0].tolist())}"
    raise InputError(
        "it has no elastic constants; add --material with a metal's name, such as copper, "
        f"or with a table or DAMASK's material.yaml. Its {parts}"
    )


def _in_map_frame(grid: GrainMap, scan_frame: str | None, notes: list[str]) -> GrainMap:
    if scan_frame is None and grid.frame.is_picture and grid.orientations is not None:
        notes.append(
            "the Euler angles are taken to refer to the map's own axes (x right, y down); "
            "if the instrument's differ, set --scan_frame"
        )
    return grid if scan_frame in (None, "map") else turn_scan(grid, str(scan_frame))


def _place(
    problem: Problem, edges: str, voxel_size: Sequence[float] | None, notes: list[str]
) -> None:
    """Set the voxels' size, and what lies beyond the grid."""
    problem.edges, ndim = edges, len(problem.shape)
    if voxel_size is not None:
        if len(voxel_size) not in (1, ndim):
            raise InputError(f"--voxel_size takes 1 or {ndim} lengths, not {len(voxel_size)}")
        size = (n * h for n, h in zip(problem.shape, [*voxel_size] * ndim, strict=False))
        problem.frame = replace(problem.frame, size=tuple(size))
    if problem.frame.is_picture and edges == "periodic":
        notes.append(
            "a scan or an image is not periodic, but is solved as if it were: within about a grain "
            "of each edge the stress is disturbed by the opposite edge; see --edges"
        )
