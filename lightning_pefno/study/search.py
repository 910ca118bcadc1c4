"""Choosing each model's options on validation cells, before any test cell is looked at."""

import hashlib
import math
from pathlib import Path

from ..errors import InputError
from .plan import Plan
from .runner import Run

#: A model's name, the overrides that were tried, and their run.
Trial = tuple[str, list[str], Run]


def trials_of(plan: Plan, seed: int, out: Path) -> list[Trial]:
    """One run without a test set for each combination. Models that try the same one share it."""
    trials = []
    for name, choices in plan.search.items():
        for choice in choices:
            arguments = [*plan.runs[name], *choice, "--data.n_test=0"]
            folder = hashlib.sha256(repr((arguments, seed)).encode()).hexdigest()[:12]
            run = Run(" ".join([name, *choice]), seed, arguments, out / "search" / folder, True)
            trials.append((name, choice, run))
    return trials


def validation_error(run: Run) -> float:
    """That of the final weights; infinite if the training diverged."""
    if run.diverged:
        return math.inf
    if "val/rel_l2" not in run.metrics:
        raise InputError("a search needs validation cells, scored after the last epoch")
    return run.metrics["val/rel_l2"]


def with_choices(plan: Plan, trials: list[Trial]) -> Plan:
    """The plan in which each run has the overrides of its best trial."""
    chosen: dict[str, list[str]] = {}
    for name, choice, _ in sorted(trials, key=lambda trial: validation_error(trial[2])):
        chosen.setdefault(name, choice)
    runs = {n: words + chosen.get(plan.follows.get(n, n), []) for n, words in plan.runs.items()}
    return plan._replace(runs=runs)
