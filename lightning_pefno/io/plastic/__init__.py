"""The files of a plastic simulation. docs/plasticity.md describes them."""

from .outputs import write_plastic_result
from .problem import PlasticProblem, read_plastic_problem
from .result import PlasticResult

__all__ = ["PlasticProblem", "PlasticResult", "read_plastic_problem", "write_plastic_result"]
