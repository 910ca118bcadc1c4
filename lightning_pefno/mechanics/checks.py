"""Turning users' arrays into tensors."""

from typing import Any

import torch
from torch import Tensor

from ..crystal.checks import real_array, require


def as_float(values: Any, dtype: torch.dtype | None = None) -> Tensor:
    """A float32 or float64 tensor; a tensor keeps its device and its gradient."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(real_array(values))
    keep = values.dtype if values.dtype == torch.float32 else torch.float64
    return values.to(dtype or keep)


def as_indices(values: Any, name: str) -> Tensor:
    """An int64 tensor, from whole numbers of shape (batch, *grid) and of any type."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(real_array(values))
    if values.is_floating_point() and values.ndim:
        require(values.frac() == 0, values, name, "it must be a whole number")
    return values.long()
