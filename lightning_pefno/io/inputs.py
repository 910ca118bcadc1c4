"""Reading any input, with the options that complete it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..crystal.metals import METALS
from ..errors import InputError
from .assignment import Assignment
from .constants import Moduli
from .conventions import EDAX, OXFORD
from .damask.foreign import foreign_laws
from .damask.material import damask_table, note_inelastic
from .damask.numerics import note_iteration, scheme_of
from .damask.plasticity import is_plastic
from .ebsd.scans import turn_scan
from .formats import npz
from .loads import Timing, history_of_damask, note_large_strain, typed_history
from .materials.assign import assign, constants_of, grain_names
from .materials.laws import laws_of, with_one_law
from .materials.matching import named_materials
from .materials.sources import read_materials
from .materials.table import MaterialTable
from .microstructure import GrainMap
from .parsing.guards import located, names_a_file, quoted
from .parsing.text import stress_unit
from .parsing.yaml_tree import read_yaml
from .pores import check_connected
from .problem import Problem
from .readers import IMAGES, Contents, read_contents
from .reading import Reading

_OTHER_SCHEME = (
    "this job names no derivative scheme, so DAMASK would take the spectral one, and here it is "
    "willot. The curves agree, but the voxels' stresses may differ by a quarter; for DAMASK's "
    "field add --derivative spectral, or run pefno-grid"
)
_EDAX_FRAME = (
    "the Euler angles are taken to refer to the map's axes, but EDAX's software turns them by 180 "
    "degrees, which changes the whole stress map; add --scan_frame edax2 for its default setting, "
    "or --scan_frame map if they have been corrected"
)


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
    crystal_axes: str | None = None,
    fill_missing: bool = False,
    plastic: bool | None = False,
    numerics: str | os.PathLike[str] | None = None,
    derivative: str | None = None,
    rate: float | None = None,
    duration: float | None = None,
    increments: int | None = None,
    foreign: bool = False,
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
        array: The name of an array of labels in any HDF5 file, or of one of its scans.
        axes: ``zyx`` if the first axis of that array, or of an .npy file, is not x₁.
        crystal_axes: ``edax`` or ``oxford``: whose crystal axes the input's orientations have,
            in place of its format's.
        fill_missing: Whether to complete a scan that stops in the middle of a row.
        plastic: Whether to read the plastic laws and the whole load history. None does so if
            DAMASK's material file names a plastic law.
        numerics: DAMASK's numerics file, for its derivative scheme.
        derivative: ``willot``, ``spectral`` or ``central``, in place of that file's or the input's.
        rate: For a typed plastic load: the strain rate, in 1/s. By default 0.001.
        duration: In place of that rate: the load's time in seconds.
        increments: For a typed plastic load: so many equal increments.
        foreign: Whether to take DAMASK's plastic laws as bare numbers, be they the solver's or not.
            A network that was trained on results of a foreign law needs them so.

    Raises:
        InputError: With the file and the cause. A plastic problem is also refused for any key
            that would change the answer and that the solver does not have.
    """
    reading = Reading(
        unit, edges, voxel_size, scan_frame, threshold, seed, angles, first_phase, array, axes
    )
    reading = replace(reading, crystal_axes=crystal_axes, fill_missing=fill_missing)
    source, notes = None if material is None else os.fspath(material), reading.notes
    problem, contents = _read(Path(path), source, reading)
    materials = problem.crystals.materials if problem.crystals else []
    if plastic is None:
        plastic = any(is_plastic(m.damask.phase) for m in materials if m.damask)
    timing = Timing(rate, duration, increments)
    if plastic:
        _add_laws(problem, source, path, foreign)
    elif timing != Timing():
        given = next(name for name, value in timing._asdict().items() if value is not None)
        raise InputError(f"--{given} needs a plastic problem; an elastic one has no time")
    else:
        note_inelastic(materials, notes)
        if source is not None and contents.grid is None:
            notes.append("--material is ignored: the input has its own elastic constants")
        if problem.void is not None and "strain" not in (contents.arrays or {}):
            problem.strain = "small"  # at finite strain, single voxels at a pore's edge buckle
    settings = problem.unit, timing if plastic else None, notes
    load_file = contents.load if load is None else None
    if load is not None and names_a_file(os.fspath(load)):
        load_file = read_yaml(Path(load), notes)
    if load_file is not None:
        with located(load or path):
            problem.steps = history_of_damask(load_file, *settings)
    elif load is not None:
        problem.steps = typed_history(os.fspath(load), *settings)
    elif plastic:
        raise InputError("give --load: DAMASK's load file, or a load such as tension_x=5%")
    numerics_file = None if derivative else contents.numerics
    if numerics is not None:
        numerics_file = read_yaml(Path(numerics), notes, may_be_empty=True)
    with located(numerics or path):
        named = scheme_of(numerics_file, load_file)
    note_iteration(numerics_file, notes)
    problem.derivative = derivative or named or problem.derivative
    if plastic and load_file and not named and not derivative and problem.derivative == "willot":
        notes.append(_OTHER_SCHEME)
    if not plastic:
        note_large_strain(problem.steps, problem.constants.mean_shear_modulus(), notes)
    problem.notes, problem.sources = (list(dict.fromkeys(x)) for x in (notes, problem.sources))
    return problem


def _read(path: Path, material: str | None, reading: Reading) -> tuple[Problem, Contents]:
    """The specimen with its elastic constants, and all that its file holds."""
    notes, unit = reading.notes, reading.unit and stress_unit(reading.unit)
    table = None
    if material is not None and path.suffix.lower() in IMAGES:
        table = read_materials(material, unit, notes)
        if reading.threshold == "auto" and len(table.materials) > 2:  # so the image holds labels
            reading.threshold = "none"
    with located(path):
        contents = read_contents(path, reading)
    grid, own_material, arrays = contents.grid, contents.material, contents.arrays
    if material is not None and grid is not None and table is None:
        table = read_materials(material, unit, notes)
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
            grid = _in_the_maps_frame(grid, reading)
            problem = _problem_of(*assign(grid, table, reading.seed, notes), table.unit)
        npz.apply_settings(arrays or {}, problem)
        _place(problem, reading)
    if assumed := [*assumed, *_conventions(problem, reading)]:
        notes.append(f"assumed: {'; '.join(assumed)}")
    notes += reading.warnings
    problem.notes, problem.warnings = notes, reading.warnings
    return problem, contents


def _add_laws(
    problem: Problem, material: str | None, path: str | os.PathLike[str], foreign: bool
) -> None:
    """Make the problem a plastic one."""
    crystals = problem.crystals
    if crystals is None or (problem.void is not None and crystals.void is None):
        crystals = Assignment.of(problem.constants).with_pores(problem.void)
    if problem.crystals is None and material is not None:
        table = read_materials(material, problem.unit or None, problem.notes)
        crystals = crystals._replace(materials=with_one_law(problem, crystals.materials, table))
    with located(material or path):
        materials = crystals.materials
        problem.laws = foreign_laws(materials) if foreign else laws_of(materials, problem)
    problem.crystals, problem.strain = crystals, "finite"
    with located(path):
        if problem.unit != "Pa":
            raise InputError("simulate needs elastic constants with a unit; give --unit")
        if (void := problem.periodic().void) is not None:
            check_connected(~void)
    if problem.edges == "mirror":
        problem.notes.append("the load and the curve refer to the mirrored cell as a whole")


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
        crystals=crystals,
    )


def _in_the_maps_frame(grid: GrainMap, reading: Reading) -> GrainMap:
    """Apply what the options say of the input's orientations."""
    if reading.crystal_axes:
        program = EDAX if reading.crystal_axes == "edax" else OXFORD
        phases = {n: phase._replace(program=program) for n, phase in grid.phases.items()}
        grid = replace(grid, phases=phases)
    if reading.scan_frame not in (None, "map"):
        grid = turn_scan(grid, str(reading.scan_frame))
    if grid.orientations is None or not (reading.scan_frame or grid.frame.is_picture):
        return grid
    name = reading.scan_frame or "map (assumed)"
    return replace(grid, frame=replace(grid.frame, scan_frame=name))


def _conventions(problem: Problem, reading: Reading) -> list[str]:
    """What a scan or an image does not say, and no option has settled."""
    if problem.grain_map is None or not problem.frame.is_picture:
        return []
    assumed = []
    if reading.scan_frame is None and problem.grain_map.orientations is not None:
        programs = {phase.program for phase in problem.grain_map.phases.values()}
        if EDAX in programs and not isinstance(problem.constants, Moduli):
            reading.warnings.append(_EDAX_FRAME)
        else:
            assumed.append("the angles refer to the map's axes (--scan_frame)")
    periodic = reading.edges == "periodic"
    return assumed + ["opposite edges meet, though a map is not periodic (--edges)"] * periodic


def _place(problem: Problem, reading: Reading) -> None:
    """Set the voxels' size, and what lies beyond the grid."""
    problem.edges, lengths, ndim = reading.edges, reading.voxel_size, len(problem.shape)
    if lengths is not None:
        if len(lengths) not in (1, ndim):
            raise InputError(f"--voxel_size takes 1 or {ndim} lengths, not {len(lengths)}")
        size = (n * h for n, h in zip(problem.shape, [*lengths] * ndim, strict=False))
        problem.frame = replace(problem.frame, size=tuple(size))
