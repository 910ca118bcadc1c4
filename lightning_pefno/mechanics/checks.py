"""Turning users' arrays into tensors, and refusing bad entries by value and place."""

import reprlib
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError


def as_float(values: Any, dtype: torch.dtype | None = None) -> Tensor:
    """A float32 or float64 tensor; a tensor keeps its device and its gradient."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(_real_array(values))
    keep = values.dtype if values.dtype == torch.float32 else torch.float64
    return values.to(dtype or keep)


def as_indices(values: Any, name: str) -> Tensor:
    """An int64 tensor, from whole numbers of shape (batch, *grid) and of any type."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(_real_array(values))
    if values.is_floating_point() and values.ndim:
        require(values.frac() == 0, values, name, "it must be a whole number")
    return values.long()


def require(good: Tensor, values: Tensor, name: str, rule: str, place: str = "voxel") -> None:
    """Refuse the first entry of ``values``, of shape (batch, ...), that is not ``good``."""
    if bool(good.all()):
        return
    first = int((~good).flatten().to(torch.uint8).argmax())
    sample, *index = (int(i) for i in np.unravel_index(first, good.shape))
    where = f" at {place} {index[0] if len(index) == 1 else tuple(index)}" if index else ""
    if len(good) > 1:
        where += f" in sample {sample}"
    raise InputError(f"{name} is {values.flatten()[first].item():g}{where}, but {rule}")


def _real_array(values: Any) -> np.ndarray[Any, Any]:
    """A copy in the machine's byte order, which torch can take over."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"expected an array of real numbers, not {reprlib.repr(values)}") from None
    if array.dtype.kind not in "biuf":
        found = f"{array.dtype.name} values" if array.ndim else reprlib.repr(values)
        raise InputError(f"expected real numbers, not {found}")
    return np.array(array, dtype=array.dtype.newbyteorder("="))
