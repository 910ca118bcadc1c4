"""The fields of one phase, under the names and in the conventions of DAMASK's result files."""

from collections.abc import Callable

import numpy as np

from ..crystal.rotations import lattice_orientations
from ..crystal.voigt import MANDEL_BASIS
from ..errors import InputError
from .cell import PlasticCell
from .laws import DilatantPlasticity

#: What every phase has, with the unit and a description. F = F_e F_i F_p.
MECHANICAL_OUTPUTS = {
    "F": ("1", "deformation gradient"),
    "P": ("Pa", "first Piola-Kirchhoff stress"),
    "S": ("Pa", "second Piola-Kirchhoff stress, in the crystal frame"),
    "F_e": ("1", "elastic part of the deformation gradient"),
    "F_i": ("1", "inelastic part of the deformation gradient"),
    "F_p": ("1", "plastic part of the deformation gradient"),
    "L_p": ("1/s", "plastic velocity gradient"),
    "L_i": ("1/s", "inelastic velocity gradient"),
    "O": ("1", "orientation of the lattice, as a quaternion with the scalar first"),
}
#: The outputs that a simulation has only if it is told to keep them, which takes a little time.
ON_REQUEST = {"L_p", "L_i", "gamma_sl"}
_EYE = np.eye(3)


def output(
    cell: PlasticCell, field: Callable[[str], np.ndarray], name: str, phase: int
) -> np.ndarray:
    """One row for each voxel of the phase. ``field`` gives the engine's state."""
    if not 0 <= phase < len(cell.laws):
        raise InputError(f"there is no phase {phase} among {len(cell.laws)}, counted from 0")
    law, voxels = cell.laws[phase], np.flatnonzero(cell.phase[cell.rows] == phase)

    def own(name: str) -> np.ndarray:
        return field(name).take(voxels, axis=0).astype(np.float64)

    if name in MECHANICAL_OUTPUTS:
        initial = _EYE if cell.inelastic is None else cell.inelastic[cell.rows[voxels]]
        return _mechanical(name, own, initial, isinstance(law, DilatantPlasticity))
    sources = law.output_sources if law else {}
    if name not in sources:
        known = ", ".join([*MECHANICAL_OUTPUTS, *sources])
        raise InputError(f"the phase has no output {name!r}, but only {known}")
    variable, systems = sources[name]
    return own(variable)[:, systems]


def _mechanical(
    name: str, field: Callable[[str], np.ndarray], initial: np.ndarray, dilates: bool
) -> np.ndarray:
    """The state's G, Fe and S have absorbed F_i, which is ``initial`` times a growth λ."""
    if name in ("F", "P"):
        return field("H") + _EYE if name == "F" else field("P")
    if name in ("F_e", "O"):
        F_e = field("Fe") if initial is _EYE else field("Fe") @ _inverse(initial)
        return F_e if name == "F_e" else lattice_orientations(F_e)
    if name in ("L_p", "L_i"):
        L = field("Lp")
        L_i = dilates * np.trace(L, axis1=1, axis2=2)[:, None, None] / 3 * _EYE
        return L_i if name == "L_i" else L - L_i
    G = field("G")
    growth = np.linalg.det(G)[:, None, None] ** (-1 / 3) if dilates else np.ones((len(G), 1, 1))
    if name == "S":
        return (field("S") @ MANDEL_BASIS).reshape(-1, 3, 3) / growth**2
    return growth * initial if name == "F_i" else _inverse(growth * G)


def _inverse(A: np.ndarray) -> np.ndarray:
    """Of matrices (n, 3, 3), by cofactors. LAPACK is several times slower on such small ones."""
    A, cofactors = np.ascontiguousarray(np.moveaxis(A, 0, -1)), np.empty((3, 3, len(A)))
    for i, j in np.ndindex(3, 3):
        cofactors[i, j] = A[i - 2, j - 2] * A[i - 1, j - 1] - A[i - 2, j - 1] * A[i - 1, j - 2]
    return (cofactors / (cofactors[0] * A[0]).sum(0)).T
