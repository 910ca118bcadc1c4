"""Stiffness of single crystals, as Voigt matrices in the order 11, 22, 33, 23, 13, 12.

Shear strains are engineering strains, so that C44 = C₂₃₂₃.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

_ROW = np.array([0, 1, 2, 1, 0, 0])  # the tensor indices ij of each Voigt index
_COLUMN = np.array([0, 1, 2, 2, 2, 1])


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


def cubic(C11: float, C12: float, C44: float) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of a cubic crystal along its cube axes."""
    return tetragonal(C11, C12, C12, C11, C44, C44)


def hexagonal(C11: float, C12: float, C13: float, C33: float, C44: float) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of a hexagonal crystal whose c axis is x₃."""
    return tetragonal(C11, C12, C13, C33, C44, (C11 - C12) / 2)


def tetragonal(
    C11: float, C12: float, C13: float, C33: float, C44: float, C66: float
) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of a tetragonal crystal whose c axis is x₃."""
    stiffness = np.diag(np.array([0, 0, 0, C44, C44, C66], dtype=np.float64))
    stiffness[:3, :3] = [[C11, C12, C13], [C12, C11, C13], [C13, C13, C33]]
    return stiffness


def isotropic(E: float, nu: float) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness for Young's modulus and Poisson's ratio, in the unit of E."""
    if not 0 < E < np.inf:
        raise InputError(f"E must be positive and finite, but is {E:g}")
    if not -1 < nu < 0.5:
        raise InputError(f"nu must lie between -1 and 0.5, but is {nu:g}")
    mu = E / (2 * (1 + nu))
    lam = 2 * mu * nu / (1 - 2 * nu)
    return cubic(lam + 2 * mu, lam, mu)


def hill_moduli(stiffness: ArrayLike) -> tuple[float, float]:
    """E and ν of a polycrystal without texture: the mean of Voigt's and Reuss's K and G."""
    C = np.asarray(stiffness, dtype=np.float64)
    S = np.linalg.inv(C)
    K = (C[:3, :3].sum() / 9 + 1 / S[:3, :3].sum()) / 2
    voigt = (3 * np.trace(C[:3, :3]) - C[:3, :3].sum() + 6 * np.trace(C[3:, 3:])) / 30
    reuss = 15 / (6 * np.trace(S[:3, :3]) - 2 * S[:3, :3].sum() + 3 * np.trace(S[3:, 3:]))
    G = (voigt + reuss) / 2
    return float(9 * K * G / (3 * K + G)), float((3 * K - 2 * G) / (6 * K + 2 * G))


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


def rotate_stiffness(stiffness: ArrayLike, orientation: ArrayLike) -> NDArray[np.float64]:
    """Carry stiffness from crystal frames to the sample frame: Cᵢⱼₖₗ = Rᵢₘ Rⱼₙ Rₖₒ Rₗₚ Cₘₙₒₚ.

    Args:
        stiffness: (6, 6) or (grains, 6, 6), in the crystal frame.
        orientation: (grains, 4) unit quaternions as in DAMASK: scalar first, and scipy's
            matrix R of one maps crystal to sample.

    Returns:
        (grains, 6, 6), in the sample frame.
    """
    from scipy.spatial.transform import Rotation

    scalar_last = np.roll(np.asarray(orientation, dtype=np.float64).reshape(-1, 4), -1, axis=1)
    R = Rotation.from_quat(scalar_last).as_matrix()
    # Bond's matrix rotates a Voigt stress, in which a shear entry stands for both ab and ba.
    i, j, a, b = _ROW[:, None], _COLUMN[:, None], _ROW, _COLUMN
    bond = R[:, i, a] * R[:, j, b] + (a != b) * R[:, i, b] * R[:, j, a]
    rotated = bond @ np.asarray(stiffness, dtype=np.float64) @ bond.swapaxes(1, 2)
    return np.ascontiguousarray(rotated)
