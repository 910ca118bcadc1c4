"""Turning users' arrays into tensors, and refusing bad entries by value and place."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError


def as_float(values: Any, dtype: torch.dtype | None = None) -> Tensor:
    """A float32 or float64 tensor; a tensor keeps its device and its gradient."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.array(values))
    keep = values.dtype if values.dtype == torch.float32 else torch.float64
    return values.to(dtype or keep)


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
