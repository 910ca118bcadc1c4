"""The plastic solver as a baseline: its best settings for each time, chosen on validation cells."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import ConvergenceError
from ..nn.coarse import CoarseSolve, on_a_budget
from ..nn.yielding import solver_problem
from ..plasticity import PlasticSolution, Simulation
from ..training.batch import Batch
from .scores import Entries, Entry, Rivals, Table, Task, relative_error

INCREMENTS = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 34, 40, 48
ITERATIONS = 2, 3, 4, 5, 6, 8, 10
TOLERANCES = 3e-2, 1e-2, 3e-3, 1e-3
#: The last increment's duration over the first's.
GRADINGS = 0.2, 0.5, 1.0, 3.0
#: Zero is DAMASK's backward Euler step.
CARRIES = 0.0, 0.4
_MOST_ITERATIONS = 100
#: A setting is tried on all validation cells if none as quick has below this share of its error.
_SHORTLIST = 0.7
#: A timing that exceeds the foreseen cost by more than this factor is no noise.
_NOISE = 1.5


@dataclass(frozen=True)
class Budget:
    """A setting of the solver: so many iterations in each increment, or else a tolerance."""

    increments: int
    iterations: int | None
    grading: float = 1.0
    tolerance: float = 1e-3
    carry: float = 0.0

    @property
    def name(self) -> str:
        """Such as ``6x3_graded_0.5_carry_0.4``."""
        effort = f"x{self.iterations}" if self.iterations else f"_to_{self.tolerance:g}"
        graded = f"_graded_{self.grading:.2g}" * (self.grading != 1)
        return f"{self.increments}{effort}{graded}" + f"_carry_{self.carry:g}" * (self.carry != 0)

    @property
    def ratio(self) -> float:
        """Of an increment's duration to that of the one before."""
        return self.grading ** (1 / max(1, self.increments - 1))

    def solve(self, cell: Any) -> PlasticSolution:
        """Solve a plastic ``Cell``, or raise ``ConvergenceError``."""
        problem = solver_problem(cell, self.increments, self.ratio)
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
    for n, grading, carry in product(INCREMENTS, GRADINGS, CARRIES):
        if n > 1 or (grading, carry) == (1, 0):
            counts = (k for k in ITERATIONS if n * k <= _MOST_ITERATIONS)
            yield from (Budget(n, k, grading, carry=carry) for k in counts)
    for n, tolerance, carry in product(INCREMENTS[1::2], TOLERANCES, CARRIES):
        yield Budget(n, None, tolerance=tolerance, carry=carry)


def best_budgets(batches: Sequence[Batch]) -> list[Budget]:
    """The settings that no quicker one beats on these cells, the quickest first."""
    first, tried, counts, seconds = batches[0], [], [], []
    Budget(1, 1)(first.cell)  # compiles
    n_steps = len(solver_problem(first.cell, 1)[1])
    for budget in candidates():
        if (
            n_steps > 1
            and n_steps * budget.increments * (budget.iterations or 10) > 2 * _MOST_ITERATIONS
        ):
            continue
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


def solver_points(table: Table) -> list[tuple[float, float]]:
    """The time and the error of each of the solver's settings in a table, the quickest first."""
    rows = [row for row in table.values() if "solver/increments" in row]
    return sorted((row["cost/inference_ms"], row["test/rel_l2"]) for row in rows)


def set_against_solver(table: Table) -> Table:
    """Add to each other row what the solver's settings reach in its time, and for its error."""
    points = solver_points(table)
    for row in table.values():
        if points and "solver/increments" not in row and "cost/inference_ms" in row:
            found = {
                "solver/rel_l2_at_equal_time": least_at(row["cost/inference_ms"], points),
                "solver/ms_at_equal_error": least_at(row["test/rel_l2"], [p[::-1] for p in points]),
            }
            row |= {key: value for key, value in found.items() if value is not None}
    return table


def _without_networks(task: Task, models: Entries) -> Entries:
    """Each model's coarse solve, which is a setting of the solver like any other."""
    found = {}
    for name, model in models.items():
        if isinstance(solve := getattr(model.network, "features", None), CoarseSolve):
            grading = solve.ratio ** (solve.increments - 1)
            budget = Budget(solve.increments, solve.iterations, grading, carry=solve.carry)
            known: dict[str, float] = {"solver/increments": solve.increments}
            found[f"{name}_without_network"] = Entry(budget, known)
    return found


def _best_settings(task: Task, models: Entries) -> Entries:
    print(f"Searching the solver's best settings for {task.label}", flush=True)
    return {
        f"{task.label}_solver_{best.name}": Entry(best, {"solver/increments": best.increments})
        for best in best_budgets(list(task.batches("val")))
    }


RIVALS = Rivals(
    (_without_networks, _best_settings),
    "90 % of the cells should lie within the estimate. A model's time includes its coarse solve. "
    "In a solver's name, 6x3 is 6 increments of 3 iterations, and graded_0.5 makes the last "
    "increment half as long as the first. Validation cells chose those settings, with and "
    "without carry, and each model's own coarse solve counts among them. The solver's error at a "
    "model's time is interpolated between them. The one_step rows start from the true von Mises "
    "stress shortly before the end, which is the task of Khorrami et al. (2023).",
    voxels_in_a_batch=2**13,
    rounds=6,
)
