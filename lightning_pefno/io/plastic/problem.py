"""Reading a plastic problem: microstructure, materials, load history and numerics."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...errors import InputError
from ...plasticity import LoadStep, PlasticCell, PlasticLaw
from ..constants import Moduli
from ..inputs import read_specimen
from ..loads import read_load
from ..materials.sources import read_materials
from ..materials.table import Material
from ..parsing.guards import MAX_TABLE_FILE_BYTES, check_grid, located, names_a_file, quoted
from ..parsing.text import read_text
from ..parsing.yaml_tree import parse_yaml
from ..problem import Problem
from ..specimen import Assignment
from .entries import check_grain, law_of_phase
from .history import damask_steps, steps_to
from .metals import example_law
from .numerics import read_numerics
from .pores import spans_the_cell

FileName = str | os.PathLike[str]


@dataclass
class PlasticProblem:
    """A microstructure with its laws and its load history. Stresses are in Pa.

    Attributes:
        specimen: The grid, the grains, the derivative scheme and the notes. Its load is not used.
        crystals: Each voxel's crystal, and each crystal's orientation and material.
        phases: The name and the law of each phase; None is elastic.
        phase_of: Each crystal's index into ``phases``.
        steps: The load history.
    """

    specimen: Problem
    crystals: Assignment
    phases: list[tuple[str, PlasticLaw | None]]
    phase_of: np.ndarray
    steps: list[LoadStep]

    def cell(self, device: torch.device | str = "cpu") -> PlasticCell:
        """The periodic cell to solve, a batch of one. It starts with the input's grid."""
        specimen, crystals = self.specimen, self.crystals
        ids, size = crystals.ids, np.array(specimen.size)
        if specimen.edges == "mirror":
            ids = _mirrored(ids)
        return PlasticCell(
            torch.from_numpy(ids.astype(np.int64))[None].to(device),
            crystals.stiffness,
            [law for _, law in self.phases],
            orientation=crystals.orientation,
            phase=self.phase_of,
            void=np.array([material.void for material in crystals.materials])[crystals.material_of],
            size=(size / size[0]).tolist(),
            derivative=specimen.derivative,
        )


def read_plastic_problem(
    path: FileName,
    material: FileName | None = None,
    load: FileName | None = None,
    numerics: FileName | None = None,
    *,
    derivative: str | None = None,
    rate: float | None = None,
    duration: float | None = None,
    increments: int | None = None,
    **options: Any,
) -> PlasticProblem:
    """Read the files of ``pefno simulate``.

    Args:
        path: Any microstructure that `read_problem` takes.
        material: DAMASK's material file, or the names of built-in metals.
        load: DAMASK's load file, or a typed load such as ``tension_x=5%``.
        numerics: DAMASK's numerics file, for its derivative scheme.
        derivative: ``willot`` or ``spectral``, in place of that file's.
        rate: For a typed load: the strain rate, in 1/s. By default 0.001.
        duration: For a typed load, in place of the rate: its time in seconds.
        increments: For a typed load: so many equal increments.
        **options: Those of `read_problem`, such as ``edges`` and ``scan_frame``.

    Raises:
        InputError: With the file and the cause, also for any key that would change the answer
            and that the solver does not have.
    """
    specimen, crystals, own_load = read_specimen(path, material, **options)
    notes, materials = specimen.notes, crystals.materials
    if not any(m.name or m.builtin or m.damask for m in materials if not m.void):
        materials = _with_one_law(specimen, materials, material)
    with located(material or path):
        phases, phase_of = _phases(materials, specimen)
    if specimen.unit != "Pa":
        raise InputError("simulate needs elastic constants with a unit; give --unit")
    named = None if numerics is None else read_numerics(Path(numerics), notes)
    specimen.derivative = derivative or named or specimen.derivative
    if specimen.void is not None:
        _check_pores(~specimen.void, specimen)
    if specimen.edges not in ("periodic", "mirror"):
        raise InputError("a uniform margin has no plastic law; use --edges mirror or periodic")
    if specimen.edges == "mirror":
        notes.append("the load and the curve refer to the mirrored cell as a whole")
    specimen.strain = "finite"
    steps = _steps(path, load, own_load, notes, (rate, duration, increments))
    specimen.notes, specimen.sources = (list(dict.fromkeys(x)) for x in (notes, specimen.sources))
    return PlasticProblem(specimen, crystals, phases, phase_of[crystals.material_of], steps)


def _check_pores(solid: np.ndarray, specimen: Problem) -> None:
    if specimen.derivative != "willot":
        raise InputError("the spectral derivative does not converge with pores; use willot")
    if not spans_the_cell(_mirrored(solid) if specimen.edges == "mirror" else solid):
        raise InputError("the pores cut the solid into loose pieces, so it carries no stress")


def _mirrored(field: np.ndarray) -> np.ndarray:
    check_grid([2 * n for n in field.shape])
    return np.pad(field, [(0, n) for n in field.shape], "symmetric")


def _phases(
    materials: list[Material], specimen: Problem
) -> tuple[list[tuple[str, PlasticLaw | None]], np.ndarray]:
    """The distinct phases, and each material's index among them."""
    phases: list[tuple[str, PlasticLaw | None]] = []
    found: dict[Any, int] = {}
    index = []
    for material in materials:
        key: Any = material.builtin, material.lattice
        if material.damask is not None:
            check_grain(material)
            key = id(material.damask.phase)
        if key not in found:
            found[key] = len(phases)
            with located(f"phase {quoted(material.name)}"):
                phases.append((material.name, _law(material, specimen)))
        index.append(found[key])
    if not any(law for _, law in phases):
        if not any(material.damask for material in materials):
            raise InputError(
                "no phase has plastic constants, which come only from DAMASK's material file or "
                "a built-in metal such as copper, and not from a table; give one of those as "
                "--material, or use pefno solve"
            )
        specimen.notes.append("no phase has a plastic law, so the answer is elastic")
    return phases, np.array(index)


def _law(material: Material, specimen: Problem) -> PlasticLaw | None:
    if material.void:
        return None
    if material.damask is not None:
        return law_of_phase(material)
    if material.builtin:
        return example_law(material, specimen.notes, specimen.sources)
    specimen.notes.append("a material that is given by its elastic constants alone stays elastic")
    return None


def _with_one_law(
    specimen: Problem, materials: list[Material], source: FileName | None
) -> list[Material]:
    """An input with elastic constants of its own takes just the plastic law from ``source``."""
    ignored = [note for note in specimen.notes if note.startswith("--material is ignored")]
    if source is None or not ignored:
        return materials
    table = read_materials(os.fspath(source), specimen.unit or None, specimen.notes)
    law, *others = (table.phases or table).materials
    if others:
        raise InputError(
            "the input has its own elastic constants, so --material can add only one plastic law; "
            "for several phases give an input with grain numbers alone"
        )
    specimen.notes[specimen.notes.index(ignored[0])] = (
        "the elastic constants and orientations are the input's; --material gives the plastic law"
    )
    if specimen.unit != "Pa":
        raise InputError(
            "plastic constants are in Pa, so the input's elastic ones must be too; if they are, "
            "say so with --unit Pa"
        )
    if law.builtin and isinstance(specimen.constants, Moduli):
        law = law._replace(lattice="")
    return [material if material.void else law for material in materials]


def _steps(
    path: FileName,
    load: FileName | None,
    own_load: Any,
    notes: list[str],
    timing: tuple[float | None, float | None, int | None],
) -> list[LoadStep]:
    if load is not None and not names_a_file(os.fspath(load)):
        return steps_to(read_load(os.fspath(load), "Pa", notes), *timing)
    if load is None and own_load is None:
        raise InputError("give --load: DAMASK's load file, or a load such as tension_x=5%")
    if any(value is not None for value in timing):
        raise InputError("a load file has its own times; drop --rate, --duration and --increments")
    with located(load or path):
        if load is not None:
            own_load = parse_yaml(read_text(Path(load), MAX_TABLE_FILE_BYTES, notes))
        return damask_steps(own_load)
