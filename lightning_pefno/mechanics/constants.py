"""Small constant tensors, made once for each device: copying one to a GPU makes the host wait."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

import torch
from torch import Tensor

Result = TypeVar("Result")


def made_once(make: Callable[..., Result]) -> Callable[..., Result]:
    """Cache tensors, except the placeholders that are made while torch traces a model."""
    cached = lru_cache(maxsize=64)(torch.inference_mode(False)(make))  # for training to use later

    @wraps(make)
    def get(*key: Any) -> Result:
        return make(*key) if torch.compiler.is_compiling() else cached(*key)

    return get


def has_values(tensor: Tensor) -> bool:
    """Whether code may branch on the values. If not, it takes the branch that suits any."""
    return not (tensor.is_meta or torch.compiler.is_exporting())


def constant(values: tuple[Any, ...], like: Tensor) -> Tensor:
    """Nested tuples of numbers in the dtype and on the device of ``like``. Never write to it."""
    return _make(values, like.dtype, like.device)


def indices(values: tuple[int, ...], like: Tensor) -> Tensor:
    """Whole numbers on the device of ``like``."""
    return _make(values, torch.int64, like.device)


@made_once
def _make(values: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=dtype, device=device)
