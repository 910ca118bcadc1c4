"""Reading any input, with the options that complete it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..mechanics.crystals import METALS
from .damask.material import damask_table, note_inelastic
from .ebsd.scans import turn_scan
from .formats import npz
from .formats.images import read_image
from .loads import load_of_damask, note_large_strain, read_load
from .materials.assign import assign, constants_of, grain_names
from .materials.matching import named_materials
from .materials.sources import read_materials
from .materials.table import MaterialTable
from .microstructure import GrainMap
from .parsing.guards import located, quoted
from .parsing.text import stress_unit
from .problem import Problem
from .readers import READERS, read_contents
from .reading import Reading
from .specimen import Assignment, Specimen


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
    angles: str | None = None,
    first_phase: int | None = None,
    array: str | None = None,
    axes: str | None = None,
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
        angles: ``degrees`` or ``radians``, where a scan departs from its format's unit.
        first_phase: 0 or 1: the number that a scan's points give the header's first phase.
        array: The name of an array of labels in any HDF5 file.
        axes: ``zyx`` if the first axis of that array, or of an .npy file, is not x₁.

    Raises:
        InputError: With the file and the cause.
    """
    reading = Reading(
        unit, edges, voxel_size, scan_frame, threshold, seed, angles, first_phase, array, axes
    )
    problem, crystals, own_load = _read(Path(path), material, reading, elastic=True)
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
    path: str | os.PathLike[str], material: str | os.PathLike[str] | None = None, **options: Any
) -> Specimen:
    """Read a microstructure and its materials, with the options of `read_problem`, but no load.

    Its notes do not mention what an elastic solution would leave out, such as plasticity.
    """
    problem, crystals, own_load = _read(Path(path), material, Reading(**options), elastic=False)
    if crystals is None or (problem.void is not None and crystals.void is None):
        crystals = Assignment.of(problem.constants).with_pores(problem.void)
    return Specimen(problem, crystals, own_load)


def _read(
    path: Path, material: str | os.PathLike[str] | None, reading: Reading, *, elastic: bool
) -> tuple[Problem, Assignment | None, Any]:
    notes, unit = reading.notes, reading.unit and stress_unit(reading.unit)
    crystals = table = None
    if material is not None and READERS.get(path.suffix.lower()) is read_image:
        table = read_materials(os.fspath(material), unit, notes)
        if reading.threshold == "auto" and len(table.materials) > 2:  # so the image holds labels
            reading.threshold = "none"
    with located(path):
        grid, own_material, own_load, arrays = read_contents(path, reading)
    if material is not None and grid is None:
        notes.append("--material is ignored: the input has its own elastic constants")
    elif material is not None and table is None:
        table = read_materials(os.fspath(material), unit, notes)
    with located(path):
        assumed = []
        if grid is None:
            problem = npz.problem_of(arrays or {})
            problem.unit = problem.unit or unit or ""
        else:
            table = table or _own_materials(path, own_material, notes)
            if table is None:
                table = named_materials(grid)
                assumed = [f"{quoted(m.name)} is {m.builtin}" for m in table.materials]
            if reading.scan_frame not in (None, "map"):
                grid = turn_scan(grid, str(reading.scan_frame))
            grid, crystals = assign(grid, table, reading.seed, notes)
            problem = _problem_of(grid, crystals, table.unit)
        npz.apply_settings(arrays or {}, problem)
        if elastic and problem.void is not None and "strain" not in (arrays or {}):
            problem.strain = "small"  # at finite strain, single voxels at a pore's edge buckle
        _place(problem, reading)
    if assumed := [*assumed, *_conventions(problem, reading)]:
        notes.append(f"assumed: {'; '.join(assumed)}")
    problem.notes = list(dict.fromkeys(notes))
    return problem, crystals, own_load


def _own_materials(path: Path, stored: Any, notes: list[str]) -> MaterialTable | None:
    """The material file inside a DAMASK result, or the one beside a grid, as DAMASK has it."""
    if stored is not None:
        return damask_table(stored)
    beside = path.with_name("material.yaml")
    if path.suffix.lower() == ".vti" and beside.is_file():
        notes.append(f"the materials are those of {beside}")
        return read_materials(str(beside), None, notes)
    return None


def _problem_of(grid: GrainMap, crystals: Assignment, unit: str) -> Problem:
    builtins = dict.fromkeys(material.builtin for material in crystals.materials)
    return Problem(
        constants_of(crystals),
        frame=grid.frame,
        unit=unit,
        labels=grid.grain_ids,
        names=grain_names(grid, crystals),
        sources=[f"{key}: {METALS[key].source}" for key in builtins if key in METALS],
        filled=grid.filled,
        void=crystals.void,
        grain_map=grid,
    )


def _conventions(problem: Problem, reading: Reading) -> list[str]:
    """What a scan or an image does not say, and no option has settled."""
    if problem.grain_map is None or not problem.frame.is_picture:
        return []
    open_frame = reading.scan_frame is None and problem.grain_map.orientations is not None
    frame = ["the angles refer to the map's axes (--scan_frame)"] * open_frame
    periodic = reading.edges == "periodic"
    return frame + ["opposite edges meet, though a map is not periodic (--edges)"] * periodic


def _place(problem: Problem, reading: Reading) -> None:
    """Set the voxels' size, and what lies beyond the grid."""
    problem.edges, lengths, ndim = reading.edges, reading.voxel_size, len(problem.shape)
    if lengths is not None:
        if len(lengths) not in (1, ndim):
            raise InputError(f"--voxel_size takes 1 or {ndim} lengths, not {len(lengths)}")
        size = (n * h for n, h in zip(problem.shape, [*lengths] * ndim, strict=False))
        problem.frame = replace(problem.frame, size=tuple(size))
