"""Users' files in, results out. docs/formats.md describes each format."""

from ..support import released
from .damask.writer import write_damask_input
from .inputs import read_problem
from .outputs import write_result
from .problem import Problem
from .readers import READERS
from .result import Result

__all__ = ["READERS", "Problem", "Result", "read_problem", "write_damask_input", "write_result"]

plastic = released.io_plastic(read_problem)
