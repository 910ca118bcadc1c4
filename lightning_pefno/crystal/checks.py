"""Taking users' arrays and tensors, and refusing bad entries by value and place."""

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]

_GRAINS_AT_A_TIME = 2**14


def real_array(values: Any) -> NDArray[Any]:
    """A copy of an array, a tensor or nested lists, in the machine's byte order."""
    try:
        array = as_array(values)
    except ValueError:
        raise InputError(f"expected an array of real numbers, not {reprlib.repr(values)}") from None
    if array.dtype.kind not in "biuf":
        found = f"{array.dtype.name} values" if array.ndim else reprlib.repr(values)
        raise InputError(f"expected real numbers, not {found}")
    return np.array(array, dtype=array.dtype.newbyteorder("="))


def as_array(values: Any) -> NDArray[Any]:
    """An array, which may share the memory of an array or of a tensor on the CPU."""
    return values.numpy(force=True) if hasattr(values, "detach") else np.asarray(values)


def require(good: Any, values: Any, name: str, rule: str, place: str = "voxel") -> None:
    """Refuse the first entry of ``values``, of shape (batch, ...), that is not ``good``."""
    if bool(good.all()):
        return
    first = int(as_array(good).argmin())
    sample, *index = (int(i) for i in np.unravel_index(first, good.shape))
    where = f" at {place} {index[0] if len(index) == 1 else tuple(index)}" if index else ""
    if len(good) > 1:
        where += f" in sample {sample}"
    raise InputError(f"{name} is {values.flatten()[first].item():g}{where}, but {rule}")


def check_moduli(E: Any, nu: Any) -> None:
    """Refuse isotropic constants, of shape (batch, *grid), that no stable material has."""
    require((E > 0) & (math.inf > E), E, "E", "Young's modulus must be positive and finite")
    require((nu > -1) & (nu < 0.5), nu, "nu", "Poisson's ratio must lie in (-1, 0.5)")


def check_stiffness(stiffness: Any) -> None:
    """Refuse Voigt matrices, of shape (batch, grains, 6, 6), that no stable material has."""
    C = as_array(stiffness)
    parts = np.split(C, range(_GRAINS_AT_A_TIME, C.shape[1], _GRAINS_AT_A_TIME), axis=1)
    peak = np.hstack([np.abs(part).max((2, 3)) for part in parts])
    require(np.isfinite(peak), peak, "a stiffness constant", "it must be finite", "grain")
    asymmetry = np.hstack([np.abs(part - part.swapaxes(2, 3)).max((2, 3)) for part in parts])
    rule = "a stiffness must be symmetric"
    require(asymmetry <= 1e-5 * peak, asymmetry, "C_ij - C_ji", rule, "grain")
    try:
        for part in parts:  # much quicker than finding the eigenvalues
            np.linalg.cholesky(part - 1e-12 * part.max((2, 3), keepdims=True) * np.eye(6))
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(C.astype(np.float64))[..., 0]
        name = "the least eigenvalue of the stiffness"
        require(least > 1e-12 * peak, least, name, "a stiffness must be positive definite", "grain")


def check_load(F_mean: Any, P_mean: Any) -> None:
    """Refuse means of shape (batch, 3, 3) that have no solution, or more than one."""
    F, P = as_array(F_mean), as_array(P_mean)
    free, finite = np.isnan(F), np.isfinite(F)
    rule = "each entry must be a finite number in one of F_mean and P_mean, NaN in the other"
    require(finite | (free & ~np.isnan(P)), F, "F_mean", rule, "index")
    require(np.where(free, np.isfinite(P), np.isnan(P)), P, "P_mean", rule, "index")
    free_rotation = free & free.swapaxes(1, 2) & ~np.eye(3, dtype=bool)
    rule = "with both P_ij and P_ji given the cell is free to rotate; give F_ij or F_ji instead"
    require(~free_rotation, P, "P_mean", rule, "index")
    volume = np.linalg.det(np.where(free, np.eye(3), F))
    require(volume > 0, volume, "det F_mean", "it must be positive")
