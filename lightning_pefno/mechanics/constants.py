"""Small constant tensors, made once for each device: copying one to a GPU makes the host wait."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from .replaceable import replaceable


def constant(values: tuple[Any, ...], like: Tensor) -> Tensor:
    """Nested tuples of numbers in the dtype and on the device of ``like``. Never write to it."""
    return _make(values, like.dtype, like.device)


def indices(values: tuple[int, ...], like: Tensor) -> Tensor:
    """Whole numbers on the device of ``like``."""
    return _make(values, torch.int64, like.device)


@replaceable
@lru_cache(maxsize=64)
def _make(values: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # it may later take part in training
        return torch.tensor(values, dtype=dtype, device=device)
