"""Functions for which an exported graph needs another form.

The mechanics only marks them. The other forms are all in ``inference/portable.py``.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: What is called in place of each marked function while a model is being exported.
SUBSTITUTES: dict[Callable[..., Any], Callable[..., Any]] = {}


def replaceable(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a function. If it has a cache, export bypasses that, since its tensors are not real."""

    @functools.wraps(function)
    def chosen(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if torch.compiler.is_exporting():
            importlib.import_module("lightning_pefno.inference")  # which fills the table
            uncached = getattr(function, "__wrapped__", function)
            return SUBSTITUTES.get(chosen, uncached)(*args, **kwargs)
        return function(*args, **kwargs)

    return chosen
