"""The built-in materials, with the source of their elastic constants."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .voigt import cubic, hexagonal, isotropic

_CRC = (
    'CRC Handbook of Chemistry and Physics, "Elastic Constants of Single Crystals", '
    "room temperature, as tabulated in PyDislocDyn"
)
"""That tabulation corrects the handbook's C12 of copper after Epstein and Carlson (1965), and its
C44 of tungsten after Lowrie and Gonas (1967)."""
_DAMASK = "{}, as given in DAMASK's examples"


class Metal(NamedTuple):
    """A built-in material."""

    symbol: str  #: a short name
    #: In GPa: (C11, C12, C44) if cubic, (C11, C12, C13, C33, C44) if hexagonal, or (E, ν).
    constants: tuple[float, ...]
    lattice: str  #: cF, cI or hP; empty if isotropic
    c_over_a: float | None = None
    source: str = _CRC  #: of the constants


METALS = {
    "aluminium": Metal("Al", (106.75, 60.41, 28.34), "cF"),
    "beryllium": Metal("Be", (292.3, 26.7, 14.0, 336.4, 162.5), "hP", 1.568),
    "chromium": Metal("Cr", (339.8, 58.6, 99.0), "cI"),
    "cobalt": Metal("Co", (307.1, 165.0, 102.7, 358.1, 75.5), "hP", 1.623),
    "copper": Metal("Cu", (168.3, 121.2, 75.7), "cF"),
    "gold": Metal("Au", (192.44, 162.98, 42.0), "cF"),
    "iron": Metal("Fe", (226.0, 140.0, 116.0), "cI"),  # body-centred: ferrite
    "lead": Metal("Pb", (49.66, 42.31, 14.98), "cF"),
    "magnesium": Metal("Mg", (59.5, 26.12, 21.805, 61.55, 16.35), "hP", 1.624),
    "molybdenum": Metal("Mo", (463.7, 157.8, 109.2), "cI"),
    "nickel": Metal("Ni", (248.1, 154.9, 124.2), "cF"),
    "niobium": Metal("Nb", (246.5, 134.5, 28.73), "cI"),
    "palladium": Metal("Pd", (227.1, 176.04, 71.73), "cF"),
    "platinum": Metal("Pt", (346.7, 250.7, 76.5), "cF"),
    "silver": Metal("Ag", (123.99, 93.67, 46.12), "cF"),
    "tantalum": Metal("Ta", (260.2, 154.4, 82.55), "cI"),
    "titanium": Metal("Ti", (162.4, 92.0, 69.0, 180.7, 46.7), "hP", 1.587),
    "tungsten": Metal("W", (522.39, 204.37, 160.58), "cI"),
    "vanadium": Metal("V", (228.7, 119.0, 43.2), "cI"),
    "zinc": Metal("Zn", (163.68, 36.4, 53.0, 63.47, 38.79), "hP", 1.856),
    "zirconium": Metal("Zr", (143.4, 72.8, 65.3, 164.8, 32.0), "hP", 1.593),
    "austenite": Metal(
        "316L",
        (218.3, 144.8, 125.4),
        "cF",
        source=_DAMASK.format("316L steel, Scherer et al., Mater. Sci. Eng. A 900 (2024) 146471"),
    ),
    "martensite": Metal(
        "SAE1050",
        (267.9, 110.8, 78.9),
        "cI",
        source=_DAMASK.format("SAE 1050, Kim and Johnson, Mater. Sci. Eng. A 452 (2007) 633"),
    ),
    "nickel_superalloy": Metal(
        "IN625",
        (243.3, 156.7, 117.8),
        "cF",
        source=_DAMASK.format("Inconel 625, Wang et al., Mater. Sci. Eng. A 674 (2016) 406"),
    ),
    "beta_titanium": Metal(
        "beta-Ti",
        (131.0, 106.9, 54.9),
        "cI",
        source="the inverse of the compliances in pymicro's example cubic_elasticity.py",
    ),
    "aluminium_alloy": Metal(
        "AA6061", (68.9, 0.33), "", source="6061-T6 in FreeCAD's material library"
    ),
    "structural_steel": Metal(
        "S235", (210.0, 0.3), "", source="S235JR in FreeCAD's material library"
    ),
    "titanium_alloy": Metal(
        "Ti-alloy", (113.8, 0.342), "", source="Ti-6Al-4V in the database of Sandia's Payette"
    ),
}
_OTHER_NAMES = {
    "aluminum": "aluminium",
    "aluminum_alloy": "aluminium_alloy",
    "alpha_titanium": "titanium",
    "austenitic_steel": "austenite",
    "ferrite": "iron",
    "ferritic_steel": "iron",
    "steel": "structural_steel",
    "zircaloy": "zirconium",  # which makes up over 95 % of it
} | {metal.symbol: name for name, metal in METALS.items()}


@lru_cache(maxsize=256)
def find_metal(name: str) -> str | None:
    """Return the key in `METALS` of a name or a symbol, in any letter case and spacing."""
    names = {key: key for key in METALS} | _OTHER_NAMES
    wanted = _squeezed(name)
    return next((key for other, key in names.items() if _squeezed(other) == wanted), None)


def _squeezed(name: str) -> str:
    return "".join(name.lower().replace("_", " ").replace("-", " ").split())


def metal_stiffness(name: str) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of one of the `METALS` in its crystal frame, in Pa."""
    key = find_metal(name)
    if key is None:
        raise InputError(f"unknown metal {name!r}; the built-in ones are {', '.join(METALS)}")
    if not METALS[key].lattice:
        return isotropic(1e9 * METALS[key].constants[0], METALS[key].constants[1])
    constants = [1e9 * value for value in METALS[key].constants]
    return cubic(*constants) if len(constants) == 3 else hexagonal(*constants)
