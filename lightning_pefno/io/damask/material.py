"""DAMASK's material.yaml: phases with their constants in Pa, and a list of oriented grains."""

import re
from typing import Any

import numpy as np

from ...crystal.rotations import as_unit
from ...errors import InputError
from ..materials.names import SYMMETRIES
from ..materials.table import LATTICES, DamaskEntries, Material, MaterialTable, check_stable
from ..parsing.guards import listed, located, quoted
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find, flatten, require
from .keys import at_room_temperature, modern
from .plasticity import is_plastic

_PARTS = {  # of the files that DAMASK's examples are put together from
    "N_constituents": "a homogenization",
    "lattice": "a phase without elastic constants",
    "type": "one model of a phase, such as its plasticity",
    "homogenization": "the homogenizations",
}


def is_damask_material(tree: Any) -> bool:
    """Tell DAMASK's layout from a table of our own."""
    return isinstance(find(tree, "phase"), dict) or isinstance(find(tree, "material"), list)


def whole_material_file(tree: Any, name: str) -> Any:
    """Complete a part of a material file that holds elastic constants, and refuse any other."""
    if find(tree, "loadstep") is not None:
        raise InputError("this is DAMASK's load file, which belongs to --load")
    if is_damask_material(tree):
        return tree
    if find(tree, "mechanical", "elastic") is not None:
        return {"phase": {name: tree}}
    if str(find(tree, "type")).lower() == "hooke":  # a table of one row, as it stands
        return {"unit": "Pa"} | {
            key: repr(at_room_temperature(tree, key))
            for key in tree
            if re.fullmatch(r"C_\d\d", key)
        }
    has_constants = any(find(tree, key) is not None for key in ("E", "C11", "C_11", "metal"))
    for key, part in _PARTS.items():
        if find(tree, key) is not None and not has_constants and not _is_row(find(tree, key)):
            raise InputError(
                f"this is only a part of DAMASK's material file: {part}. A whole one has, under "
                "'phase', each phase's lattice and its constants under mechanical/elastic"
            )
    return tree


def _is_row(entry: Any) -> bool:
    return find(entry, "E") is not None or find(entry, "metal") is not None


def damask_table(tree: Any) -> MaterialTable:
    """Read the elastic part. The n-th entry under ``material`` belongs to the grid's label n."""
    tree = modern(tree)
    phases, tree_of = {}, find(tree, "phase")
    if not tree_of or not isinstance(tree_of, dict):
        raise InputError(
            "this is DAMASK's material file, but its section 'phase' is missing or empty; "
            "that is where each phase has its lattice and its elastic constants"
        )
    for name, phase in tree_of.items():
        with located(f"phase {quoted(name)}"):
            phases[name] = _phase(name, phase)
    by_phase = MaterialTable(list(phases.values()), list(phases) if len(phases) > 1 else [])
    if not find(tree, "material"):
        return by_phase
    materials = []
    for number, entry in enumerate(require(tree, list, "material")):
        with located(f"material {number}"):
            constituent, *more = require(entry, list, "constituents")
            if more:
                raise InputError(
                    f"it has {1 + len(more)} constituents, but a voxel must be one crystal"
                )
            if (name := require(constituent, str, "phase")) not in phases:
                raise InputError(f"its phase {quoted(name)} is not one of {listed(phases)}")
            with located("O"):
                q = as_unit([parse_number(x) for x in flatten(find(constituent, "O"), 4)])
            with located("V_e"):
                given = find(constituent, "V_e")
                V_e = (
                    np.reshape([parse_number(x) for x in flatten(given, 9)], (3, 3))
                    if given
                    else None
                )
        scheme = find(tree, "homogenization", str(find(entry, "homogenization")))
        entries = DamaskEntries(tree_of[name], entry, scheme)
        materials.append(phases[name]._replace(orientation=q, damask=entries, stretch=V_e))
    return MaterialTable(materials, [], phases=by_phase)


def note_inelastic(materials: list[Material], notes: list[str]) -> None:
    """Name what an elastic solution leaves out of the materials."""
    entries = [(m.name, m.damask) for m in materials if m.damask is not None]
    for name, phase in {name: entry.phase for name, entry in entries}.items():
        present = {
            "plasticity (pefno simulate follows it)": is_plastic(phase),
            "eigenstrains": find(phase, "mechanical", "eigen"),
            "damage": find(phase, "damage"),
            "thermal properties": find(phase, "thermal"),
        }
        if ignored := ", ".join(part for part, entry in present.items() if entry):
            notes.append(f"phase {quoted(name)} is taken as elastic; ignored: {ignored}")
    if any(material.stretch is not None for material in materials):
        notes.append("the initial stretch V_e of the materials is ignored")


def _phase(name: str, phase: Any) -> Material:
    if not phase:
        raise InputError(
            "it is empty, as DAMASK's Python package leaves a phase; "
            "give it a lattice, and elastic constants under mechanical/elastic"
        )
    lattice = require(phase, str, "lattice")
    symmetry = SYMMETRIES.get(lattice := lattice[0].lower() + lattice[1:].upper())
    if symmetry is None:
        raise InputError(f"the lattice {quoted(lattice)} is not one of {', '.join(SYMMETRIES)}")
    elastic = require(phase, dict, "mechanical", "elastic")
    law = find(elastic, "type") or "Hooke"
    if not isinstance(law, str) or law.lower() != "hooke":
        raise InputError(f"the elastic type is {quoted(law)}, but only Hooke is known")
    names, build = LATTICES[symmetry]
    constants = [at_room_temperature(elastic, f"C_{indices}") for indices in names]
    with located("c/a"):
        ratio = parse_number(text) if (text := find(phase, "c/a")) else None
    stiffness = check_stable(build(*constants))
    return Material(name, stiffness, None, lattice, ratio, damask=DamaskEntries(phase))
