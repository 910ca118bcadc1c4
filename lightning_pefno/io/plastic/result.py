"""A plastic solution on the grid of its input."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor

from ...plasticity import PlasticSolution
from ..microstructure import Floats
from ..result import Result
from .problem import PlasticProblem


@dataclass(frozen=True)
class PlasticResult:
    """What `simulate` returns for ``problem.cell()``, without its batch axis or mirror images."""

    problem: PlasticProblem
    solution: PlasticSolution

    @cached_property
    def stress(self) -> Result:
        """P and F, with their Cauchy and von Mises stress."""
        return Result(self.problem.specimen, self.field("P"), self.field("F"))

    @property
    def complete(self) -> bool:
        """Whether the run has reached the end of the load."""
        return len(self.solution.time) == sum(step.N for step in self.problem.steps)

    def field(self, name: str) -> Floats:
        """A field of the solution, such as ``slip``."""
        window: tuple[Any, ...] = (0, ..., *map(slice, self.problem.specimen.shape))
        values: Tensor = getattr(self.solution, name)
        return values[window].numpy()

    def curves(self) -> tuple[Floats, Floats, Floats]:
        """The time, and the means of P and F, after each increment."""
        solution = self.solution
        return solution.time.numpy(), solution.P_curve[0].numpy(), solution.F_curve[0].numpy()

    def equivalent_curve(self) -> tuple[Floats, Floats]:
        """Von Mises measures of the logarithmic strain and the Cauchy stress of F̄ and P̄."""
        _, P, F = self.curves()
        strains = np.log(np.linalg.svd(F, compute_uv=False))
        cauchy = P @ F.swapaxes(1, 2) / np.linalg.det(F)[:, None, None]
        stresses = np.linalg.eigvalsh(cauchy + cauchy.swapaxes(1, 2)) / 2
        return np.sqrt(2 * strains.var(1)), np.sqrt(4.5 * stresses.var(1))
