"""A job for a method, and how ``--refine`` and ``--accuracy`` turn it into finer ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..accuracy.grid import refined_error
from ..accuracy.plan import FIRST_TOLERANCE, Plan, Task, plan
from ..accuracy.splitting import split_shape
from ..errors import ConvergenceError, printable
from ..io import Problem, Result, write_result
from ..report.errors import percent
from ..support.allocator import free_memory

#: How often a plan may be made anew, from what the last one's solve has shown.
_ATTEMPTS = 3


class Job(NamedTuple):
    """A problem for a method."""

    problem: Problem
    tolerance: float | None  #: None leaves it to the method
    targets: list[Path]  #: the files that will hold the result; none for a mere trial
    finish: Callable[..., None]  #: takes the result, and any remarks on how it was found


#: Finds the answer to a job's problem, and finishes the job with it.
Method = Callable[[Job], None]


def run_refined(
    job: Job,
    method: Method,
    split: int | None,
    accuracy: float | None = None,
    fine_files: Sequence[Path] = (),
) -> None:
    """Solve on a split grid, and finish the job with the means over its own voxels.

    A loose solve on the job's own grid comes first. It chooses the plan, and its distance from the
    means then measures the grid's error.
    """
    if split == 1:
        return method(job)
    problem, memory = job.problem, free_memory()
    systems = max([1, *(law.n_systems for law in problem.laws if law)]) if problem.laws else 0
    task = Task(problem.periodic().shape, problem.derivative, problem.void is not None, systems)
    if split is not None:
        task.check_memory(split, memory)
    trials = _Trials(problem, method, task)
    if accuracy is None:
        assert split is not None
        tolerance = job.tolerance or task.tolerance(
            trials.rough_error(), split, trials.coarse().steps
        )
        _follow(Plan(split, 1, tolerance, math.nan), job, trials, fine_files, math.inf)
        return None
    grid, steps = trials.grid_error(), trials.coarse().steps
    for attempt in range(_ATTEMPTS):
        chosen = plan(task, accuracy, grid, steps, memory)
        limit = accuracy if attempt + 1 < _ATTEMPTS else math.inf
        if (total := _follow(chosen, job, trials, fine_files, limit)) <= accuracy:
            return None
        grid *= max(total / chosen.error, 1.2)  # so much more than the plan foresaw
    raise ConvergenceError(f"the accuracy was not reached: the files are {percent(total)} off")


class _Trials:
    """Loose solves of a problem, which are kept but not written."""

    def __init__(self, problem: Problem, method: Method, task: Task) -> None:
        self.problem, self.method, self.task = problem, method, task
        self._coarse: dict[int, Result] = {}

    def solve(self, split: int, cuts: int) -> Result:
        found: list[Result] = []
        problem = replace(self.problem.refined(split, cuts), notes=[])
        self.method(Job(problem, FIRST_TOLERANCE, [], lambda result, *_: found.append(result)))
        return found[0]

    def coarse(self, cuts: int = 1) -> Result:
        if cuts not in self._coarse:
            self._coarse[cuts] = self.solve(1, cuts)
        return self._coarse[cuts]

    def rough_error(self) -> float:
        """The free estimate of the grid's error, even where it is not to be trusted."""
        grid = self.coarse().grid
        assert grid is not None
        return grid.voxels

    def grid_error(self) -> float:
        """That estimate, or else a measurement."""
        if not math.isnan(self.coarse().grid_error):
            return self.coarse().grid_error
        means = self.solve(2, 1).averaged(self.problem)
        return refined_error(self.coarse().P, means.P, self.task.share_left(2))[0].voxels


def _follow(
    chosen: Plan, job: Job, trials: _Trials, fine_files: Sequence[Path], limit: float
) -> float:
    """Solve by a plan, and return the total error. The job is finished unless that is too large."""
    grid = " x ".join(map(str, split_shape(job.problem.shape, chosen.split)))
    cuts = f", with each increment cut into {chosen.cuts}" * (chosen.cuts > 1)
    print(f"  solving on {grid} voxels{cuts}", flush=True)
    coarse = trials.coarse(chosen.cuts).P if chosen.split > 1 else None
    totals = []

    def finish(fine: Result, *remarks: str) -> None:
        result = replace(fine.averaged(job.problem), grid=fine.grid if coarse is None else None)
        if coarse is not None and fine.complete:
            left = trials.task.share_left(chosen.split)
            result = replace(result, grid=refined_error(coarse, result.P, left)[1])
        if chosen.cuts > 1 and (steps := trials.coarse().steps):
            result = replace(result, steps=steps.cut(chosen.cuts))
        known = [error for error in result.errors().values() if not math.isnan(error)]
        totals.append(max(math.hypot(*known), 0 if result.steps is None else result.time_error))
        if totals[0] > limit and fine.complete:
            return
        for path in fine_files:
            write_result(path, fine)
        kept = [f"the fine fields are in {printable(', '.join(map(str, fine_files)))}"]
        job.finish(result, *remarks, *kept * bool(fine_files))

    problem = job.problem.refined(chosen.split, chosen.cuts)
    trials.method(Job(problem, chosen.tolerance, job.targets, finish))
    return totals[0]
