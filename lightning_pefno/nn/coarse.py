"""A coarse plastic solve as a network's input, and as the first guess that it corrects."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ..crystal.history import LoadStep
from ..crystal.voigt import cubic
from ..errors import ConvergenceError, InputError
from ..mechanics import Cell
from ..mechanics.constants import constant
from ..mechanics.iteration import deformation_gradient
from ..mechanics.tensors import PLANE_COMPONENTS, embed
from ..plasticity import IsotropicPlasticity, Phenopowerlaw, PlasticCell, Simulation, coarse_solve
from ..support import released
from ..support.options import at_least
from .domain import Domain
from .features import Features
from .scales import Scales
from .yielding import COARSE_FIELDS, known_law, solver_problem

Fields = dict[str, Tensor]
#: A residual above the first is a divergence, and the second is the tolerance of the next attempt.
_DIVERGED, _LOOSE = 1.0, 3e-3
_USUAL_EXPONENT, _GREATEST_SQUARED_RATIO = 20, 1.1


class CoarseSolve(Features):
    """The plastic solver on a small budget: a few long increments of a few iterations each.

    Its stress is in equilibrium, but has the errors of the long time steps and of the unfinished
    iteration. The network sees that stress, the change that one more iteration would make, the last
    increment's changes of P and F, the deformation, the plastic strain and the constants.

    Args:
        increments: For the whole load.
        iterations: In each increment.
        ratio: Each increment lasts this many times as long as the one before.
        carry: The share of each increment in which the material flows at the rates of the
            increment before. A value near 0.4 removes most of the error of long time steps, if
            the iterations are enough to make those rates accurate.
        correction: About the relative error of that solve, which scales the network's output.
    """

    def __init__(
        self,
        increments: int = 4,
        iterations: int = 4,
        ratio: float = 1.0,
        carry: float = 0.0,
        correction: float = 0.003,
    ) -> None:
        self.increments = at_least("increments", increments, 1)
        self.iterations = at_least("iterations", iterations, 1)
        self.ratio = at_least("ratio", ratio, 0.01)
        self.carry = at_least("carry", carry, 0)
        self.correction = at_least("correction", correction, 1e-6)

    @property
    def key(self) -> str:
        """Tells the fields of this solve from those of another budget."""
        return f"{self.increments} x {self.iterations}, ratio {self.ratio:g}, carry {self.carry:g}"

    @override
    def n_channels(self, domain: Domain) -> int:
        flow = domain.plastic.n_channels() if domain.plastic else 0
        return 5 * (5 if domain.plane else 9) + 6 + flow

    @override
    def __call__(self, cell: Cell, scales: Scales, domain: Domain) -> tuple[Tensor, Tensor]:
        if not (domain.plastic and domain.plastic.laws):
            raise InputError("CoarseSolve needs plastic data, with a law that the solver has")
        law, like = domain.plastic.checked(self.prepare(cell)), cell.stiffness.like
        P, tensors, scalars = (law.tensors[key].to(like) for key in COARSE_FIELDS.values())
        if domain.plane and tensors.shape[2] == 9:
            tensors = domain.components(tensors.flatten(0, 1).unflatten(1, (3, 3)))
            tensors = tensors.unflatten(0, (len(P), -1))
        elif not domain.plane and tensors.shape[2] != 9:
            tensors = full(tensors.flatten(0, 1)).flatten(1, 2).unflatten(0, (len(P), -1))
        stress, strain = (x[:, 0].clamp(min=1e-30) for x in (scales.stress, scales.strain))
        xi, plastic_strain = scalars.split(1, dim=1)
        xi = torch.where(xi > 0, xi, stress)  # an elastic voxel has none
        own = domain.components(P)
        eye = (1, 0, 0, 1, 1) if domain.plane else (1, 0, 0, 0, 1, 0, 0, 0, 1)
        eye_field = constant(eye, like).view(-1, *[1] * cell.grid.ndim)
        pressure = (P[:, 0, :1] + P[:, 1, 1:2] + P[:, 2, 2:]) / 3
        deviator = torch.addcmul(own, pressure, eye_field, value=-1) / xi
        # γ̇/γ̇₀ = (von Mises stress / ξ)ⁿ with the usual n = 20, which shows where a voxel flows.
        squared_ratio = 1.5 * deviator.square().sum(1, keepdim=True)
        flow_rate = squared_ratio.clamp(max=_GREATEST_SQUARED_RATIO) ** (_USUAL_EXPONENT // 2)
        n = self.increments
        units = self.correction * stress, stress / (4 * n), strain / (2 * n), strain / 2
        tensors = tensors / torch.stack(units, dim=1)
        flow = plastic_strain / strain
        lam, mu = (x[:, 0] / scales.modulus[:, 0] for x in cell.stiffness.lame())
        channels = (
            2 * deviator,
            tensors.flatten(1, 2),
            pressure / stress,
            2 * (xi / stress).log(),
            2 * flow,
            flow_rate,
            4 * mu,
            3 * lam,
            domain.plastic.channels(cell, scales),
        )
        return torch.cat(channels, dim=1).clamp_(-20, 20), P

    def solve(self, cell: Cell) -> Fields:
        """The stress ``P``, and the solver's other fields as ``tensors`` and ``scalars``."""
        budget = self.increments, self.iterations, self.ratio, self.carry
        return on_a_budget(cell, *budget, self._fields)

    @override
    def prepare(self, cell: Cell) -> Cell:
        """A copy of the cell that brings this solve."""
        law = known_law(cell)
        if law is None or (law.coarse_key == self.key and COARSE_FIELDS["P"] in law.tensors):
            return cell
        fields = {COARSE_FIELDS[name]: x for name, x in self.solve(cell).items()}
        law = law.holding(law.tensors | fields, law.history)
        law.coarse_key = self.key
        return cell.replace(law=law)

    @override
    def deformation(self, cell: Cell) -> Tensor | None:
        if (law := known_law(self.prepare(cell))) is None:
            return None
        H = law.tensors[COARSE_FIELDS["tensors"]][:, -1]
        return deformation_gradient(full(H.to(cell.stiffness.like)))

    attach = released.attach

    def _fields(self, run: Simulation, cell: Cell) -> Fields:
        shape, P = cell.stiffness.shape, run.field("P")

        def field(*columns: np.ndarray) -> Tensor:
            """From a row for each voxel to (batch, columns, *grid)."""
            rows = [torch.from_numpy(x).view(shape[0], shape[1:].numel(), -1).mT for x in columns]
            return torch.cat(rows, dim=1).unflatten(2, shape[1:])

        tensors = [run.field("P_next") - P, *map(run.field, ("d_P", "d_F", "H"))]
        if cell.tensor_size == 2:
            tensors = [x.reshape(-1, 9).take(PLANE_COMPONENTS, axis=1) for x in tensors]
        return {
            "P": field(P).unflatten(1, (3, 3)),
            "tensors": field(*tensors).unflatten(1, (4, -1)),
            "scalars": field(run.field("xi").max(1), run.field("plastic_strain")),
        }

    @cached_property
    def probe(self) -> tuple[float, ...]:
        """This solve's residual on two fixed cells. If it changes, so has what is to be learned."""
        ids, xi = np.arange(25).reshape(1, 5, 5) ** 2 // 3 % 3, np.array([30.0, 40.0, 60.0])
        turns = [[1, 0, 0, 0], [0.8, 0.36, 0.48, 0], [0.6, 0, 0.48, 0.64]]
        step = LoadStep(4, self.increments, dot_F=np.diag([1e-3, 0, 0]), r=self.ratio)
        laws = IsotropicPlasticity(xi_0=xi, h_0=100, M=2), Phenopowerlaw(xi_0=xi[:, None], h_0=100)
        C = cubic(1e5, 6e4, 3e4)
        cells = (PlasticCell(ids, C, law, orientation=turns) for law in laws)
        # Round-off is all that is left of a converged solve, and it differs between processors.
        solutions = (
            coarse_solve(c, step, iterations=self.iterations, carry=self.carry) for c in cells
        )
        return tuple(1e-4 + float(solution.residual) for solution in solutions)


def on_a_budget(
    cell: Cell,
    increments: int,
    iterations: int,
    ratio: float,
    carry: float,
    read: Callable[[Simulation, Cell], Fields],
) -> Fields:
    """What ``read`` takes from a coarse solve.

    So few iterations diverge in a rare cell. That one is solved again, to a loose tolerance.
    """
    problem, count = solver_problem(cell, increments, ratio), cell.stiffness.shape[0]
    with suppress(ConvergenceError):
        run = Simulation(*problem, budget=iterations, carry=carry, max_cutbacks=0)
        list(run)
        if (run.residual < _DIVERGED).all():
            return read(run, cell)
    if count > 1:
        singles = (cell.select(slice(k, k + 1)) for k in range(count))
        parts = [on_a_budget(one, increments, iterations, ratio, carry, read) for one in singles]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
    list(run := Simulation(*problem, tolerance=_LOOSE))
    return read(run, cell)


def full(channels: Tensor) -> Tensor:
    """The 3×3 field of nine channels, or of the five of plane strain."""
    if channels.shape[1] == 9:
        return channels.unflatten(1, (3, 3))
    return embed(channels[:, :4].unflatten(1, (2, 2)), channels[:, 4:, None])
