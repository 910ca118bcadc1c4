"""The plastic law of each material of a problem."""

from typing import Any

from ...errors import InputError
from ...plasticity import FlowLaw
from ..constants import Moduli
from ..damask.plasticity import check_grain, law_of_phase
from ..parsing.guards import located, quoted
from ..problem import Problem
from .plastic_metals import example_law
from .table import Material, MaterialTable


def laws_of(materials: list[Material], problem: Problem) -> list[FlowLaw | None]:
    """Materials of one phase share one law. What is assumed goes into the problem's notes."""
    found: dict[Any, FlowLaw | None] = {}
    laws = []
    for material in materials:
        key: Any = material.builtin, material.lattice
        if material.damask is not None:
            check_grain(material)
            key = id(material.damask.phase)
        if key not in found:
            with located(f"phase {quoted(material.name)}"):
                found[key] = _law(material, problem)
        laws.append(found[key])
    if not any(laws):
        if not any(material.damask for material in materials):
            raise InputError(
                "no phase has plastic constants, which come only from DAMASK's material file or "
                "a built-in metal such as copper, and not from a table; give one of those as "
                "--material, or use pefno solve"
            )
        problem.notes.append("no phase has a plastic law, so the answer is elastic")
    return laws


def with_one_law(
    problem: Problem, materials: list[Material], table: MaterialTable
) -> list[Material]:
    """An input with elastic constants of its own takes all else from the one row of a table."""
    law, *others = (table.phases or table).materials
    if others:
        raise InputError(
            "the input has its own elastic constants, so --material can add only one plastic law; "
            "for several phases give an input with grain numbers alone"
        )
    problem.notes.append(
        "the elastic constants and orientations are the input's; --material gives the plastic law"
    )
    if problem.unit != "Pa":
        raise InputError(
            "plastic constants are in Pa, so the input's elastic ones must be too; if they are, "
            "say so with --unit Pa"
        )
    if law.builtin and isinstance(problem.constants, Moduli):
        law = law._replace(lattice="")
    return [m if m.void else law._replace(stiffness=m.stiffness) for m in materials]


def _law(material: Material, problem: Problem) -> FlowLaw | None:
    if material.void:
        return None
    if material.damask is not None:
        return law_of_phase(material)
    if material.builtin:
        return example_law(material, problem.notes, problem.sources)
    problem.notes.append("a material that is given by its elastic constants alone stays elastic")
    return None
