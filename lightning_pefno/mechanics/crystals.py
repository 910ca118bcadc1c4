"""Stiffness of single crystals, as Voigt matrices in the order 11, 22, 33, 23, 13, 12.

Shear strains are engineering strains, so that C44 = C₂₃₂₃.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

_ROW = np.array([0, 1, 2, 1, 0, 0])  # the tensor indices ij of each Voigt index
_COLUMN = np.array([0, 1, 2, 2, 2, 1])


class Metal(NamedTuple):
    """An element, with (C11, C12, C44) if cubic or (C11, C12, C13, C33, C44) if not, in GPa."""

    symbol: str
    constants: tuple[float, ...]
    lattice: str
    c_over_a: float | None = None


METALS_SOURCE = (
    'CRC Handbook of Chemistry and Physics, "Elastic Constants of Single Crystals", '
    "room temperature, as tabulated in PyDislocDyn"
)
"""Of every row of `METALS`. That tabulation corrects the handbook's C12 of copper after
Epstein and Carlson (1965), and its C44 of tungsten after Lowrie and Gonas (1967)."""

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
}
_OTHER_NAMES = {"aluminum": "aluminium"} | {
    metal.symbol.lower(): name for name, metal in METALS.items()
}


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


def find_metal(name: str) -> str | None:
    """Return the key in `METALS` of a name or an element symbol, in any letter case."""
    key = name.strip().lower()
    return key if key in METALS else _OTHER_NAMES.get(key)


def metal_stiffness(name: str) -> NDArray[np.float64]:
    """Return the (6, 6) stiffness of one of the `METALS` in its crystal frame, in Pa."""
    key = find_metal(name)
    if key is None:
        raise InputError(f"unknown metal {name!r}; the built-in ones are {', '.join(METALS)}")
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
