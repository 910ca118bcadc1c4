"""Materials as a file or an option lists them, before they are matched with a grid."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ...crystal.checks import Floats
from ...crystal.voigt import cubic, hexagonal, tetragonal
from ...errors import InputError

# The independent constants of each symmetry, and the function that makes a matrix of them.
LATTICES: dict[str, tuple[tuple[str, ...], Callable[..., Floats]]] = {
    "cubic": (("11", "12", "44"), cubic),
    "hexagonal": (("11", "12", "13", "33", "44"), hexagonal),
    "tetragonal": (("11", "12", "13", "33", "44", "66"), tetragonal),
}


class DamaskEntries(NamedTuple):
    """What DAMASK's material file says of one material, as `parse_yaml` gives it.

    Every leaf is a string: look keys up with `find`, and read numbers with `parse_number`.
    """

    phase: Any  #: the entry under ``phase``, with ``mechanical/plastic`` and all else
    material: Any = None  #: the entry under ``material``, with its one constituent
    homogenization: Any = None  #: the entry under ``homogenization`` that the material names


class Material(NamedTuple):
    """One row of a table of materials."""

    name: str  #: as the user or the file calls it
    stiffness: Floats  #: (6, 6) in the crystal frame; zero for a pore
    orientation: Floats | None = None  #: a unit quaternion, if the table gives one
    lattice: str = ""  #: cF, cI, hP or tI, where the table, the scan or a built-in name tells
    c_over_a: float | None = None  #: of a hexagonal or tetragonal lattice, where known
    builtin: str = ""  #: the key in `METALS` that the name was resolved to
    damask: DamaskEntries | None = None  #: if it comes from DAMASK's material file
    stretch: Floats | None = None  #: (3, 3): the initial V_e, if that file gives one

    @property
    def void(self) -> bool:
        """Whether this is a pore."""
        return self.builtin == "void"


class MaterialTable(NamedTuple):
    """Materials, and how each finds its voxels.

    Attributes:
        materials: In the order given.
        keys: The label or the phase of each; empty where the order decides.
        keyed_by: What the keys name; ``any`` means phases if the grid has some, else labels.
        unit: ``Pa``, or empty if the source does not say.
        phases: The same source's table for a grid that brings its own orientations.
    """

    materials: list[Material]
    keys: list[str]
    keyed_by: Literal["label", "phase", "any"] = "any"
    unit: str = "Pa"
    phases: "MaterialTable | None" = None


def check_stable(stiffness: Floats) -> Floats:
    """Return a (6, 6) stiffness if it is positive definite."""
    if not np.abs(stiffness).max() < 1e30:
        raise InputError("an elastic constant is above 1e30")
    least, *_, most = np.linalg.eigvalsh(stiffness)
    if least <= 1e-12 * most:
        raise InputError(
            f"the stiffness is not positive definite: its least eigenvalue is {least:g}"
        )
    return stiffness


def of_lattice(stiffness: Floats, symmetry: str) -> Floats:
    """Rebuild a (6, 6) stiffness from those of its entries that a symmetry leaves free."""
    names, build = LATTICES[symmetry]
    return build(*(stiffness[int(i) - 1, int(j) - 1] for i, j in map(list, names)))


def symmetry_of(stiffness: Floats, tolerance: float = 1e-9) -> str:
    """Return ``isotropic``, one of the `LATTICES`, or an empty string for any other matrix."""
    allowed = tolerance * np.abs(stiffness).max()
    fits = [s for s in LATTICES if np.abs(of_lattice(stiffness, s) - stiffness).max() <= allowed]
    return "isotropic" if len(fits) == len(LATTICES) else next(iter(fits), "")
