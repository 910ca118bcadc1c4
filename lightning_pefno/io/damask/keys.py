"""Entries of DAMASK's material file: older spellings, and polynomials in the temperature."""

import re
from typing import Any

from ...errors import InputError
from ...plasticity.laws.base import ROOM_TEMPERATURE
from ..parsing.guards import located
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find, require

#: The keys of a polynomial's higher terms end like this.
TEMPERATURE_TERM = r",T(?:\^(\d+))?"
#: How the first versions of DAMASK 3 called a section, and a lattice.
_SECTIONS = {
    "microstructure": "material",
    "mech": "mechanical",
    "mechanics": "mechanical",
    "elasticity": "elastic",
    "plasticity": "plastic",
    "fraction": "v",
}
_LATTICES = {"fcc": "cF", "bcc": "cI", "hex": "hP", "bct": "tI", "iso": "cF"}


def at_room_temperature(entry: Any, key: str) -> float:
    """A constant with its terms such as ``C_11,T^2``, which are powers of T − T_ref."""
    text = require(entry, str, key)
    with located(key):
        value = parse_number(text)
    for name in entry:
        if term := re.fullmatch(re.escape(key) + TEMPERATURE_TERM, name, re.I):
            if not find(entry, "T_ref"):
                raise InputError(f"{name} needs T_ref, the temperature at which {key} holds")
            with located(name):
                factor, reference = (parse_number(find(entry, x)) for x in (name, "T_ref"))
                try:
                    value += factor * (ROOM_TEMPERATURE - reference) ** int(term[1] or 1)
                except OverflowError:
                    raise InputError("the term is too large") from None
    return value


def modern(tree: Any) -> Any:
    """A material file with today's names for its sections and lattices."""
    if not isinstance(tree := _renamed(tree), dict):
        return tree
    for section, convert in ("phase", _phase), ("homogenization", _renamed):
        if isinstance(entries := tree.get(section), dict):
            tree[section] = {name: convert(entry) for name, entry in entries.items()}
    if isinstance(materials := tree.get("material"), list):
        tree["material"] = [_material(entry) for entry in materials]
    return tree


def _renamed(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    renamed = {_SECTIONS.get(key, key): value for key, value in entry.items()}
    if len(renamed) < len(entry):
        names = [_SECTIONS.get(key, key) for key in entry]
        twice = next(key for key in entry if key in _SECTIONS and names.count(_SECTIONS[key]) > 1)
        raise InputError(f"{_SECTIONS[twice]} is given twice, also under its older name {twice}")
    return renamed


def _phase(phase: Any) -> Any:
    if not isinstance(phase := _renamed(phase), dict):
        return phase
    if isinstance(lattice := phase.get("lattice"), str):
        phase["lattice"] = _LATTICES.get(lattice, lattice)
    if "mechanical" in phase:
        phase["mechanical"] = _renamed(phase["mechanical"])
    elif "elastic" in phase:
        generic = phase.pop("generic", None)
        laws = {key: phase.pop(key) for key in ("elastic", "plastic") if key in phase}
        phase["mechanical"] = laws | (generic if isinstance(generic, dict) else {})
    return phase


def _material(entry: Any) -> Any:
    if isinstance(entry, dict) and isinstance(parts := entry.get("constituents"), list):
        return entry | {"constituents": [_renamed(part) for part in parts]}
    return entry
