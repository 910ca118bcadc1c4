"""What a file's header says of a phase: its symmetry, its lattice and its unit cell."""

import re
from collections.abc import Sequence

import numpy as np

from ..crystal.checks import Floats
from ..crystal.rotations import IDENTITY, multiply
from .conventions import LAUE_CLASSES, laue_class
from .microstructure import Phase

_LATTICES = {225: "cF", 229: "cI", 194: "hP"}
_SPACE_GROUPS = {"fm3m": 225, "im3m": 229, "p63/mmc": 194}
_X, _Y, _Z, _DIAGONAL = (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)
#: The axes, each with its order, whose turns make up a Laue class's rotations in our crystal axes.
_GENERATORS = {
    "2/m": {_Y: 2},
    "mmm": {_Z: 2, _X: 2},
    "4/m": {_Z: 4},
    "4/mmm": {_Z: 4, _X: 2},
    "-3": {_Z: 3},
    "-3m": {_Z: 3, _X: 2},
    "6/m": {_Z: 6},
    "6/mmm": {_Z: 6, _X: 2},
    "m-3": {_Z: 2, _X: 2, _DIAGONAL: 3},
    "m-3m": {_Z: 4, _X: 2, _DIAGONAL: 3},
}
#: The trigonal groups whose twofold axes lie along a*, not along a.
_TURNED_TRIGONAL = "312", "31m", 149, 151, 153, 157, 159, 162, 163


def describe_phase(
    program: str,
    name: str,
    group: str | int = "",
    space_group: int = 0,
    cell: Sequence[float] = (),
    planes: Sequence[Sequence[int]] = (),
) -> Phase:
    """Gather what a header says of a phase.

    Args:
        program: Whose codes and crystal axes the file has.
        name: As written.
        group: Its point or space group, as a symbol or as that program's code.
        space_group: The number from 1 to 230, or 0.
        cell: a, b and c of the unit cell in ångström, then α, β and γ in degrees.
        planes: The Miller indices of the reflections that it was indexed with.
    """
    symbol = re.sub(r"[\s_-]", "", str(group).lower())
    space_group = _SPACE_GROUPS.get(symbol, space_group)
    classes = (key for key, x in LAUE_CLASSES.items() if 0 < space_group <= x.last_space_group)
    implied = next(classes, "")
    laue = laue_class(str(group), program) or implied
    angles = tuple(map(float, cell[3:6])) if len(cell) >= 6 and all(cell[3:6]) else ()
    if laue == "-1" and set(angles) <= {90, 120}:  # which is how programs write "unknown"
        laue = implied if implied != "-1" else ""
    if laue == "-3m" and (symbol in _TURNED_TRIGONAL or space_group in _TURNED_TRIGONAL):
        laue = "-3"  # the rotations that it shares with the usual setting
    symmetry = LAUE_CLASSES[laue].system if laue else ""
    agree = implied and symmetry == LAUE_CLASSES[implied].system
    lattice = _LATTICES.get(space_group, "") if agree else ""
    if symmetry == "cubic" and not lattice:
        lattice = _centring(planes)
    edge = float(cell[0]) if len(cell) else 0.0
    return Phase(name.strip(), symmetry, lattice, edge, laue, angles, program)


def rotations_of(phase: Phase) -> Floats:
    """The quaternions (n, 4) that leave a phase's crystal as it is, in our crystal axes."""
    generators = _GENERATORS.get(phase.laue, {})
    if phase.laue == "2/m" and phase.angles and phase.angles[1] == 90:  # b is not the unique axis
        generators = {_Y if set(phase.angles) == {90} else _X if phase.angles[2] == 90 else _Z: 2}
    group = IDENTITY[None]
    for axis, order in generators.items():
        halves = np.pi * np.arange(order)[:, None] / order
        turns = np.hstack([np.cos(halves), np.sin(halves) * axis / np.linalg.norm(axis)])
        group = multiply(group[:, None], turns).reshape(-1, 4)
    return group


def _centring(planes: Sequence[Sequence[int]]) -> str:
    """An fcc lattice reflects if h, k and l have one parity, and a bcc one if their sum is even."""
    face = all(len({index % 2 for index in plane}) == 1 for plane in planes)
    body = all(sum(plane) % 2 == 0 for plane in planes)
    return "" if face == body else "cF" if face else "cI"
