"""The many ways in which scans name a phase's symmetry and lattice."""

import re
from collections.abc import Sequence

from .microstructure import Phase

_SYMBOLS = {  # EDAX's codes, then the symbols of Hermann–Mauguin and Schoenflies, without bars
    "cubic": "43 23 432 m3m m3 43m oh o th",
    "hexagonal": "62 6 622 6/mmm 6/m 6mm 6m2 62m d6h d6 c6h 63/mmc",
    "tetragonal": "42 4 422 4/mmm 4/m 4mm 42m d4h d4",
    "trigonal": "32 3 321 312 3m 3m1 31m d3d",
    "orthorhombic": "22 222 mmm mm2 d2h",
    "monoclinic": "2 20 2/m 121 112 c2h",
}
_SYMMETRIES = {word: name for name, words in _SYMBOLS.items() for word in [name, *words.split()]}
#: Oxford counts the eleven Laue groups from 1.
_LAUE_GROUPS = "1 2/m mmm 4/m 4/mmm 3 3m 6/m 6/mmm m3 m3m".split()  # noqa: SIM905
_LAST_SPACE_GROUPS = {"": 2, "monoclinic": 15, "orthorhombic": 74, "tetragonal": 142}
_LAST_SPACE_GROUPS |= {"trigonal": 167, "hexagonal": 194, "cubic": 230}
_LATTICES = {225: "cF", 229: "cI", 194: "hP"}
_SPACE_GROUPS = {"fm3m": 225, "im3m": 229, "p63/mmc": 194}


def describe_phase(
    name: str,
    group: str | int = "",
    space_group: int = 0,
    edges: Sequence[float] = (),
    planes: Sequence[Sequence[int]] = (),
) -> Phase:
    """Gather what a header says of a phase.

    Args:
        name: As written.
        group: Its point or space group as a symbol, or Oxford's number of its Laue group.
        space_group: The number from 1 to 230, or 0.
        edges: a, b and c of the unit cell, in ångström.
        planes: The Miller indices of the reflections that it was indexed with.
    """
    if isinstance(group, int):
        group = _LAUE_GROUPS[group - 1] if 1 <= group <= len(_LAUE_GROUPS) else ""
    first_word = (group.lower().split() or [""])[0]
    symbol = re.sub(r"[\s_-]", "", group.lower())
    space_group = _SPACE_GROUPS.get(symbol, space_group)
    implied = next((s for s, last in _LAST_SPACE_GROUPS.items() if 0 < space_group <= last), "")
    symmetry = _SYMMETRIES.get(symbol) or _SYMMETRIES.get(first_word) or implied
    lattice = _LATTICES.get(space_group, "") if symmetry == implied else ""
    if symmetry == "cubic" and not lattice:
        lattice = _centring(planes)
    return Phase(name.strip(), symmetry, lattice, edges[0] if len(edges) else 0.0)


def _centring(planes: Sequence[Sequence[int]]) -> str:
    """An fcc lattice reflects if h, k and l have one parity, and a bcc one if their sum is even."""
    face = all(len({index % 2 for index in plane}) == 1 for plane in planes)
    body = all(sum(plane) % 2 == 0 for plane in planes)
    return "" if face == body else "cF" if face else "cI"
