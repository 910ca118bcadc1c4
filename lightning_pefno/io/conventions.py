"""How each program names a crystal's symmetry, and where it lays the crystal's x, y and z.

Orientations and elastic constants must refer to the same axes. Here those are `OURS`, and every
file's orientations are turned to them. What these tables do not hold is refused.
"""

import re
from typing import NamedTuple

import numpy as np

from ..crystal.checks import Floats
from ..crystal.rotations import IDENTITY, from_matrices
from ..errors import InputError
from .parsing.guards import quoted

EDAX, OXFORD, ORIX, DREAM3D, MTEX = "EDAX", "Oxford", "orix", "DREAM.3D", "MTEX"
NEPER, OLD_NEPER = "Neper", "Neper before 4.10"


class Laue(NamedTuple):
    """One of the eleven Laue classes, and what files call it."""

    system: str
    oxford: int  #: of Channel 5 and AZtec; MTEX, laueGroups.m
    dream3d: int  #: under CrystalStructures
    edax: str  #: the Symmetry codes, then the point groups' from 100; MTEX, TSL2pointGroup.m
    symbols: str  #: of Hermann–Mauguin and Schoenflies, without bars
    last_space_group: int


LAUE_CLASSES = {
    "-1": Laue("triclinic", 1, 4, "1 100 101", "ci c1 s2 triclinic", 2),
    "2/m": Laue(
        "monoclinic", 2, 5, "2 20 102 103 104",
        "2/m m 121 112 211 1m1 11m m11 12/m1 112/m 2/m11 c2 cs c2h monoclinic", 15,
    ),
    "mmm": Laue(
        "orthorhombic", 3, 6, "22 105 106 107", "222 mmm mm2 2mm m2m d2 c2v d2h orthorhombic", 74
    ),
    "4/m": Laue("tetragonal", 4, 7, "4 108 109 110", "4/m c4 s4 c4h", 88),
    "4/mmm": Laue(
        "tetragonal", 5, 8, "42 111 112 113 114",
        "422 4/mmm 4mm 42m 4m2 d4 c4v d2d d4h tetragonal", 142,
    ),
    "-3": Laue("trigonal", 6, 9, "3 115 116", "c3 c3i s6", 148),
    "-3m": Laue(
        "trigonal", 7, 10, "32 117 118 119", "3m 321 312 3m1 31m d3 c3v d3d trigonal", 167
    ),
    "6/m": Laue("hexagonal", 8, 2, "6 120 121 122", "6/m c6 c3h c6h", 176),
    "6/mmm": Laue(
        "hexagonal", 9, 0, "62 123 124 125 126",
        "622 6/mmm 6mm 62m 6m2 d6 c6v d3h d6h hexagonal", 194,
    ),
    "m-3": Laue("cubic", 10, 3, "23 127 128", "m3 t th", 206),
    "m-3m": Laue("cubic", 11, 1, "43 129 130 131", "432 43m m3m o td oh cubic", 230),
}  # fmt: skip

#: The two ways to lay the axes. They differ only where the cell has an angle other than 90°.
ALONG_A, ALONG_A_STAR = "x ∥ a and z ∥ c*", "x ∥ a* and z ∥ c"

_HEXAGONAL = "6/m", "6/mmm"
_SIXFOLD_CELL = "-3", "-3m", *_HEXAGONAL
_OBLIQUE = "-1", "2/m", *_SIXFOLD_CELL


class Convention(NamedTuple):
    """The crystal axes that one program's files have for some Laue classes."""

    program: str
    classes: tuple[str, ...]
    axes: str
    source: str


CONVENTIONS = (
    Convention(EDAX, ("-1", *_SIXFOLD_CELL), ALONG_A, "MTEX, calcAxis.m, its option EDAX"),
    Convention(EDAX, ("2/m",), ALONG_A_STAR, "MTEX, calcAxis.m, its option EDAX"),
    Convention(
        OXFORD, _OBLIQUE, ALONG_A_STAR, "the .h5oina specification, CS2; mtex-toolbox/mtex#241"
    ),
    Convention(ORIX, _OBLIQUE, ALONG_A, "orix 0.15, Phase.structure"),
    # DREAM.3D turns no other class on import, so those keep the axes of an unknown instrument.
    Convention(DREAM3D, ("6/mmm",), ALONG_A, "DREAM3D-NX, ReadCtfData.cpp and its manual"),
    # A .tesr file of format 2.1 or less, and of format 2.2.
    Convention(OLD_NEPER, _HEXAGONAL, ALONG_A_STAR, "Neper, ol_hpole_vect in ol_pole.c"),
    Convention(NEPER, _HEXAGONAL, ALONG_A, "Neper, notes to 4.10.0 and hexagonalconvention.asy"),
    # MTEX has no entry: its tables keep whichever axes their author chose on import.
)
#: DAMASK's axes for its lattices, and the ones in which monoclinic constants are published.
OURS = EDAX

_NAMES = {
    word: name
    for name, laue in LAUE_CLASSES.items()
    for word in (*laue.edax.split(), *laue.symbols.split())
}


def laue_class(group: str, program: str) -> str:
    """The key in `LAUE_CLASSES` of a header's code or symbol; empty if the header gives none."""
    text = group.strip().lower()
    if text in ("", "none", "999" if program == DREAM3D else "0"):
        return ""
    if program in (OXFORD, DREAM3D) and text.isdecimal():
        codes = {
            laue.oxford if program == OXFORD else laue.dream3d: name
            for name, laue in LAUE_CLASSES.items()
        }
        found = codes.get(int(text[:9]))
    elif program == ORIX and text in ("121", "112"):  # which to EDAX are codes, not symbols
        found = "2/m"
    else:
        inside = re.search(r"\[(.+)\]", text)  # as in "Cubic (Oh) [m-3m]"
        symbol = re.sub(r"[\s_-]", "", inside[1] if inside else text)
        words = symbol, _point_group(symbol), text.split()[0]
        found = next((_NAMES[word] for word in words if word in _NAMES), None)
    if found is None:
        raise InputError(
            f"the symmetry {quoted(group)} is not one that {program}'s files are known to have; "
            "write its Laue class in the header, such as m-3m or 6/mmm"
            + f" (for {program}, 11 or 9)"
            * (program == OXFORD)
        )
    return found


def _point_group(space_group: str) -> str:
    """Drop the centring, and make mirrors of glide planes and plain axes of screw axes."""
    if space_group[:1] not in "pabcifr":
        return ""
    return re.sub("[abcden]", "m", re.sub(r"^([246])[1-5](?=/|mc|cm)", r"\1", space_group[1:]))


def turn_to_our_axes(program: str, laue: str, angles: tuple[float, ...]) -> Floats:
    """The quaternion that, applied before a file's orientation, makes it one of our axes.

    Args:
        program: Whose axes the file has.
        laue: The crystal's class, or empty if it is not known.
        angles: α, β and γ of the unit cell in degrees, or empty if they are not known.

    Raises:
        InputError: With the reason that it is not known, worded to follow the phase's name.
    """
    theirs, ours = (_axes(name, laue) for name in (program, OURS))
    if laue not in ("", *_OBLIQUE) or program == OURS or (theirs and theirs == ours):
        return IDENTITY
    if not laue and program in (NEPER, OLD_NEPER):  # which knows only cubic and hexagonal
        return IDENTITY
    if not laue:
        raise InputError(f"has no symmetry in the file, so {program}'s crystal axes are not known")
    if not theirs:
        raise InputError(f"is of class {laue}, whose crystal axes {program}'s files leave open")
    if laue in _SIXFOLD_CELL:
        if angles and abs(angles[0] - 90) > 0.5:
            raise InputError("has a rhombohedral cell, whose crystal axes are not known")
        angles = 90, 90, 120
    if not angles:
        raise InputError("lacks the angles of its unit cell, on which its crystal axes depend")
    return from_matrices((_frame(theirs, angles) @ _frame(ours, angles).T)[None])[0]


def _axes(program: str, laue: str) -> str:
    rows = (row for row in CONVENTIONS if row.program == program and laue in row.classes)
    return next((row.axes for row in rows), "")


def _frame(axes: str, angles: tuple[float, ...]) -> Floats:
    """The rows are x, y and z, in a frame that is fixed to the lattice."""
    alpha, beta, gamma = np.cos(np.radians(angles))
    try:
        a, b, c = np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    except np.linalg.LinAlgError as error:
        raise InputError(f"has the angles {list(angles)}, which no unit cell has") from error
    x, z = (a, np.cross(a, b)) if axes == ALONG_A else (np.cross(b, c), c)
    x, z = x / np.linalg.norm(x), z / np.linalg.norm(z)
    return np.array([x, np.cross(z, x), z])
