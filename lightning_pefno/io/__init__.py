"""Users' files in, results out. docs/formats.md describes each format."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .damask.writer import write_damask_input
    from .inputs import read_problem
    from .outputs import write_result
    from .problem import Problem
    from .readers import READERS
    from .result import Result

__all__ = ["READERS", "Problem", "Result", "read_problem", "write_damask_input", "write_result"]

_HOMES = {
    "READERS": "readers",
    "Problem": "problem",
    "Result": "result",
    "read_problem": "inputs",
    "write_damask_input": "damask.writer",
    "write_result": "outputs",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line can use `parsing` before torch is loaded."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
