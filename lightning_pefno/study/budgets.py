"""The plastic solver as a baseline: its best settings for each time, chosen on validation cells."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..errors import ConvergenceError
from ..nn.coarse import on_a_budget
from ..plasticity import PlasticSolution, Simulation
from ..training.batch import Batch
from .baselines import relative_error

INCREMENTS = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 34, 40, 48
ITERATIONS = 2, 3, 4, 5, 6, 8, 10
TOLERANCES = 3e-2, 1e-2, 3e-3, 1e-3
#: The last increment's duration over the first's.
GRADINGS = 0.2, 0.5, 1.0, 3.0
_MOST_ITERATIONS = 100
#: A setting is tried on all validation cells if none as quick has below this share of its error.
_SHORTLIST = 0.7
#: A timing that exceeds the foreseen cost by more than this factor is no noise.
_NOISE = 1.5


class Budget(NamedTuple):
    """A setting of the solver: so many iterations in each increment, or else a tolerance."""

    increments: int
    iterations: int | None
    grading: float = 1.0
    tolerance: float = 1e-3
    carry: float = 0.0

    @property
    def name(self) -> str:
        """Such as ``6x3_graded_0.5``."""
        effort = f"x{self.iterations}" if self.iterations else f"_to_{self.tolerance:g}"
        return f"{self.increments}{effort}" + f"_graded_{self.grading:g}" * (self.grading != 1)

    @property
    def ratio(self) -> float:
        """Of an increment's duration to that of the one before."""
        return self.grading ** (1 / max(1, self.increments - 1))

    def solve(self, cell: Any) -> PlasticSolution:
        """Solve a ``YieldingCell``, or raise ``ConvergenceError``."""
        problem = cell.problem(self.increments, self.ratio)
        options: dict[str, Any] = {"tolerance": self.tolerance, "carry": self.carry}
        return Simulation(*problem, budget=self.iterations, **options).run()

    def __call__(self, cell: Any) -> Tensor:
        """The stress. A cell that diverges gets a second attempt, as it does in a model."""
        if self.iterations is None:
            return self.solve(cell).P
        return on_a_budget(cell, self.increments, self.iterations, self.ratio, self.carry, _stress)[
            "P"
        ]


def _stress(run: Simulation, cell: Any) -> dict[str, Tensor]:
    P = torch.from_numpy(run.field("P")).view(*cell.stiffness.shape, 3, 3)
    return {"P": P.movedim((-2, -1), (1, 2))}


def candidates() -> Iterator[Budget]:
    """All the settings that are tried."""
    for n, grading in product(INCREMENTS, GRADINGS):
        if n > 1 or grading == 1:
            yield from (Budget(n, k, grading) for k in ITERATIONS if n * k <= _MOST_ITERATIONS)
    yield from (Budget(n, None, tolerance=x) for n in INCREMENTS[1::2] for x in TOLERANCES)


def best_budgets(batches: Sequence[Batch]) -> list[Budget]:
    """The settings that no quicker one beats on these cells, the quickest first."""
    first, tried, counts, seconds = batches[0], [], [], []
    Budget(1, 1)(first.cell)  # compiles
    for budget in candidates():
        start = time.process_time()
        try:
            solution = budget.solve(first.cell)
        except ConvergenceError:
            continue
        seconds.append(time.process_time() - start)
        counts.append([1, budget.increments, solution.iterations])
        tried.append((budget, relative_error(solution.P, first.P)))
    # One timing is noisy, but the time is linear in the increments and the iterations.
    weighted = np.array(counts) / np.array(seconds)[:, None]
    costs = np.array(counts) @ np.linalg.lstsq(weighted, np.ones(len(counts)), rcond=None)[0]
    rows = [(cost, error, budget) for cost, (budget, error) in zip(costs, tried, strict=True)]
    rows = [_on_all(batches, budget, cost) for cost, _, budget in _front(rows, _SHORTLIST)]
    return [budget for *_, budget in _front(rows, 1.0)]


def _on_all(batches: Sequence[Batch], budget: Budget, cost: float) -> tuple[float, float, Budget]:
    """The cost and the error on all cells. Second attempts can cost more than was foreseen."""
    start = time.process_time()
    error = float(np.mean([relative_error(budget(b.cell), b.P) for b in batches]))
    seconds = (time.process_time() - start) * len(batches[0].P) / sum(len(b.P) for b in batches)
    return seconds if seconds > _NOISE * cost else cost, error, budget


def _front(
    rows: list[tuple[float, float, Budget]], share: float
) -> list[tuple[float, float, Budget]]:
    kept, least = [], math.inf
    for row in sorted(rows, key=lambda row: row[:2]):
        if share * row[1] < least:
            kept.append(row)
        least = min(least, row[1])
    return kept


def least_at(x: float, points: Sequence[tuple[float, float]]) -> float | None:
    """The least y that points (x, y) reach by ``x``, or None if all lie beyond it.

    Straight lines between any two, on logarithmic axes, count as reached, in the solver's favour.
    """
    found = [y for at, y in points if at <= x]
    for (x0, y0), (x1, y1) in combinations(sorted(points), 2):
        if 0 < x0 < x < x1 and y0 > 0:
            found.append(y0 * (y1 / y0) ** (math.log(x / x0) / math.log(x1 / x0)))
    return min(found, default=None)


def cpu_milliseconds(
    methods: dict[str, Callable[[Any], Tensor]], cell: Any, rounds: int = 12
) -> dict[str, float]:
    """Each method's least CPU time for a cell. They take turns, so that all meet the same noise."""
    best = dict.fromkeys(methods, math.inf)
    for _, (name, method) in product(range(rounds), methods.items()):
        start = time.process_time()
        method(cell)
        best[name] = min(best[name], time.process_time() - start)
    return {name: 1e3 * seconds / len(cell.stiffness.like) for name, seconds in best.items()}
