"""A phase of DAMASK's material file as a bare list of numbers, whatever its law."""

import re
from collections.abc import Iterator
from typing import Any

from ...errors import InputError, printable
from ...plasticity import FlowLaw
from ...plasticity.foreign import ForeignLaw
from ..materials.table import Material
from ..parsing.guards import located, quoted
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find
from .plasticity import check_grain, is_plastic

#: Keys that do not change the stress, or that a network sees in another way.
_ELSEWHERE = r"references|output|atol_.*|type|lattice|rho|C_\d\d"
#: All that networks know by its meaning, with twinning's constants, which act only with N_tw.
_PLAIN = (
    r"(N_sl|h_sl-sl|h_0_sl-sl|(xi_0|xi_inf|a|n|dot_gamma_0|gamma_dot_0)(_sl)?|h_0|h|M|c/a|T_ref"
    r"|(?!N_tw)\S*[_-]tw(-\w+)?|c_[1-4])( \d+)*"
)


def foreign_laws(materials: list[Material]) -> list[FlowLaw | None]:
    """The law of each material. Those of one phase share it."""
    found: dict[int, FlowLaw | None] = {}
    laws = []
    for material in materials:
        if material.damask is None:
            raise InputError("this model takes its constants from DAMASK's material file alone")
        check_grain(material)
        if (key := id(material.damask.phase)) not in found:
            with located(f"phase {quoted(material.name)}"):
                found[key] = _law(material.damask.phase, material.lattice)
        laws.append(found[key])
    return laws


def is_plain(phase: Any) -> bool:
    """Whether a phase is elastic, or has nothing but power-law slip with saturating hardening."""
    if not is_plastic(phase):
        return True
    known = find(phase, "mechanical", "plastic", "type") in ("phenopowerlaw", "isotropic")
    return known and all(re.fullmatch(_PLAIN, key) for key, x in _numbers(phase, "") if x)


def _law(phase: Any, lattice: str) -> ForeignLaw | None:
    if not is_plastic(phase):
        return None
    kind = printable(find(phase, "mechanical", "plastic", "type"))
    name, lattice = f"DAMASK's {kind}", "" if kind == "isotropic" else lattice
    owner = name + (f" ({lattice})" if lattice else "")
    values = {f"{key} of {owner}": x for key, x in [("the presence", 1.0), *_numbers(phase, "")]}
    return ForeignLaw(name=name, lattice=lattice, values=values)


def _numbers(tree: Any, name: str) -> Iterator[tuple[str, float]]:
    """Each leaf, as in ``tau_0 1`` for a list's first value. A word counts as a constant of 1."""
    if isinstance(tree, dict):
        for key, value in tree.items():
            section = key.lower() in ("mechanical", "plastic", "elastic")
            if not re.fullmatch(_ELSEWHERE, key) or (key == "type" and name):
                yield from _numbers(value, name if section else f"{name} {key}".strip())
    elif isinstance(tree, list):
        for place, value in enumerate(tree, start=1):
            yield from _numbers(value, f"{name} {place}")
    elif tree and tree.lower() != "false":
        try:
            yield printable(name), parse_number(tree)
        except InputError:
            yield printable(f"{name} = {tree.lower()}"), 1.0
