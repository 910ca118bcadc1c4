"""A whole job of DAMASK's grid solver: its files, and the outputs that they ask for."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...crystal.checks import Integers
from ...errors import InputError
from ..inputs import read_problem
from ..materials.table import Material
from ..parsing.guards import check_file, located
from ..parsing.yaml_tree import find, read_yaml
from ..problem import Problem
from .load import Schedule, schedule_of
from .numerics import scheme_of, tolerance_of


class JobFiles(NamedTuple):
    """The inputs, in the order in which they make a job's name."""

    grid: Path
    load: Path
    material: Path
    numerics: Path | None = None


class Region(NamedTuple):
    """The voxels of one phase, or of one homogenization."""

    material: Material  #: any that it holds
    voxels: Integers  #: their flat indices in C order, listed as in DAMASK with x₁ running first
    outputs: list[str]  #: the names that the material file asks for


class DamaskJob(NamedTuple):
    """What `read_job` has found."""

    files: JobFiles
    problem: Problem
    schedule: Schedule
    tolerance: float | None  #: of equilibrium, if the numerics set one
    phases: dict[str, Region]
    homogenizations: dict[str, Region]


def read_job(files: JobFiles) -> DamaskJob:
    """Read the files with DAMASK's defaults, among them the spectral scheme."""
    if files.grid.suffix.lower() != ".vti":
        raise InputError(f"{files.grid}: the grid must be a .vti file; pefno simulate reads others")
    load = read_yaml(files.load, [])
    with located(files.material):
        check_file(files.material)  # or it would be taken for a metal's name
    numerics = files.numerics and read_yaml(files.numerics, [], may_be_empty=True)
    with located(files.numerics):
        derivative, tolerance = scheme_of(numerics, load) or "spectral", tolerance_of(numerics)
    problem = read_problem(
        files.grid, files.material, files.load, plastic=True, derivative=derivative
    )
    with located(files.load):
        schedule = schedule_of(load)
    assert problem.crystals is not None
    phases, homogenizations = [], []
    for material in problem.crystals.materials:
        if material.damask is None or material.damask.material is None:
            raise InputError(
                f"{files.material}: this is not a whole material file of DAMASK, with its sections "
                "'phase' and 'material'; pefno simulate reads others"
            )
        phase, entry, scheme = material.damask
        mechanical = find(phase, "mechanical")
        phases.append((material.name, _outputs(mechanical) + _outputs(find(mechanical, "plastic"))))
        name = str(find(entry, "homogenization"))
        homogenizations.append((name, _outputs(find(scheme, "mechanical"))))
    with located(files.material):
        regions = _regions(problem, phases), _regions(problem, homogenizations)
    return DamaskJob(files, problem, schedule, tolerance, *regions)


def _outputs(section: Any) -> list[str]:
    names = find(section, "output") or []
    return [str(name) for name in (names if isinstance(names, list) else [names])]


def _regions(problem: Problem, entries: list[tuple[str, list[str]]]) -> dict[str, Region]:
    """Group the voxels by a name, which each material has together with its outputs."""
    assert problem.crystals is not None
    ids, _, material_of, materials = problem.crystals[:4]
    order = np.arange(ids.size).reshape(ids.shape).ravel("F")
    names = np.array([name for name, _ in entries])
    regions = {}
    for name, first in zip(*np.unique(names, return_index=True), strict=True):
        if "/" in name or name in ("", "."):
            raise InputError(f"a result file cannot hold the name {str(name)!r}")
        inside = (names == name)[material_of][ids.ravel("F")]
        if inside.any():
            outputs = list(dict.fromkeys(entries[first][1]))
            regions[str(name)] = Region(materials[first], order[inside], outputs)
    return regions
