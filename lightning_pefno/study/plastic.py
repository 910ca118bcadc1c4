"""The plastic study: each model beside the solver at equal time, also beyond its training data."""

import io
import json
import math
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from torch import Tensor

from ..errors import InputError
from ..inference import load_surrogate
from ..nn import CoarseSolve
from ..support.atomic import write_atomically
from ..training.batch import Batch
from ..training.metrics import StressErrors
from . import budgets, page, scores
from .plan import Plan
from .runner import FORMAT_VERSION, Run

_VOXELS_IN_A_BATCH, _UNSEEN_CELLS = 2**14, 24
#: The title, key and factor of each column.
COLUMNS = (
    ("Time, ms", "cost/inference_ms", 1),
    ("Error, %", "test/rel_l2", 100),
    ("Solver's at that time, %", "solver/rel_l2_at_equal_time", 100),
    ("Solver's time for that error, ms", "solver/ms_at_equal_error", 1),
    ("Von Mises error, MPa", "test/mae_MPa/von_mises", 1),
    ("Divergence, MPa/l", "test/div_rms", 1),
    ("Error at twice the strain, %", "twice_the_strain/rel_l2", 100),
    ("With fewer grains, %", "fewer_grains/rel_l2", 100),
    ("With more grains, %", "more_grains/rel_l2", 100),
    ("Error estimate, %", "test/error_estimate", 100),
    ("Cells within it, %", "test/estimate_covers", 100),
    ("Training, CPU s", "cost/train_cpu_seconds", 1),
)
_NOTE = (
    "Lower is better, but 90 % of the cells should lie within the estimate. An error is the mean "
    "relative L2 error of the stress. A time is one thread's CPU time for a cell, and includes any "
    "coarse solve. In a solver's name, 6x3 is 6 increments of 3 iterations, and graded_0.5 makes "
    "the last increment half as long as the first. Validation cells chose those settings. They all "
    "take DAMASK's backward Euler steps, whereas a model's coarse solve may carry the flow. The "
    "solver's error at a model's time is interpolated between them."
)
_MARKERS = "o", "s", "^", "v", "D", "P", "X"


def problems_of(plan: Plan, build: Callable[[list[str]], Any]) -> dict[str, tuple[Any, list[str]]]:
    """Under the name of its config, each DataModule with the runs that share its samples."""
    found: dict[Path, tuple[str, Any, list[str]]] = {}
    for name, arguments in plan.runs.items():
        data = build(arguments)
        if not (hasattr(data, "varied") and data.length("val") and data.length("test")):
            raise InputError(f"the run {name} needs plastic data with validation and test cells")
        label = Path(arguments[1]).stem
        label = name if label in [entry[0] for entry in found.values()] else label
        found.setdefault(data.cache.folder, (label, data, []))[2].append(name)
    return {label: (data, names) for label, data, names in found.values()}


def write_results(
    plan: Plan, runs: list[Run], problems: dict[str, tuple[Any, list[str]]], out: Path
) -> scores.Table:
    """Write ``metrics.json``, the figure and the report. Times use each model's first seed."""
    trained, parts, threads = scores.over_seeds(runs), {}, torch.get_num_threads()
    paths = {run.name: f"{run.finished}/checkpoints/last.ckpt" for run in runs[::-1]}
    torch.set_num_threads(1)
    try:
        for label, (data, names) in problems.items():
            print(f"Searching the solver's best settings for {label}", flush=True)
            models = {name: scores.method_of(paths[name]) for name in names}
            models |= _without_networks({name: paths[name] for name in names})
            with torch.inference_mode():
                measured = _measure(label, data, models)
            parts[label] = {name: row | trained.get(name, {}) for name, row in measured.items()}
            _set_against_solver(parts[label], list(models))
    finally:
        torch.set_num_threads(threads)
    table = {name: row for part in parts.values() for name, row in part.items()}
    png = _chart(parts)
    write_atomically(out / "figures" / "error_against_time.png", png)
    write_atomically(out / "metrics.json", json.dumps(table, indent=1) + "\n")
    commands = [f"{name}: pefno fit {shlex.join(words)}" for name, words in plan.runs.items()]
    pictures = [("error_against_time", "The error against the time for a cell", png)]
    report = page.render(plan.title, table, [], pictures, commands, (), COLUMNS, _NOTE)
    write_atomically(out / "report.html", report)
    return table


def summary(table: scores.Table) -> list[str]:
    """The main columns, as lines of text."""
    titles = "ms a cell", "rel_l2, %", "solver's, %", "von Mises, MPa"
    lines = [f"{'':<44}" + "".join(f"{title:>16}" for title in titles)]
    for name, row in table.items():
        columns = *COLUMNS[:3], COLUMNS[4]
        cells = (f"{factor * row[key]:.3g}" if key in row else "-" for _, key, factor in columns)
        lines.append(f"{name:<44}" + "".join(f"{cell:>16}" for cell in cells))
    return lines


def _without_networks(paths: dict[str, str]) -> dict[str, Any]:
    """The coarse solve of each model that has one, which shows what its network adds."""
    found = {}
    for name, path in paths.items():
        if isinstance(solve := getattr(load_surrogate(path), "features", None), CoarseSolve):
            grading = solve.ratio ** (solve.increments - 1)
            budget = budgets.Budget(solve.increments, solve.iterations, grading, carry=solve.carry)
            found[f"{name}_without_network"] = budget
    return found


def _measure(label: str, data: Any, models: dict[str, Callable[[Any], Tensor]]) -> scores.Table:
    """Time and score the models and the solver's best settings, on the same cells."""
    chosen = budgets.best_budgets(_batches(data, "val"))
    methods: dict[str, Any] = dict(models)
    methods.update((f"{label}_solver_{budget.name}", budget) for budget in chosen)
    test = _batches(data, "test")
    table: scores.Table = {
        name: {"format_version": FORMAT_VERSION, "cost/inference_ms": time}
        for name, time in budgets.cpu_milliseconds(methods, test[0].cell).items()
    }
    unseen = data.varied(min(_UNSEEN_CELLS, data.length("test")))
    sets = {"test": test} | {name: _batches(other, "test") for name, other in unseen.items()}
    for name, method in methods.items():
        for split, batches in sets.items():
            errors = StressErrors()
            for batch in batches:
                errors.update(method(batch.cell), batch)
            table[name] |= {f"{split}/{key}": float(x) for key, x in errors.compute().items()}
    return table


def _batches(data: Any, split: str) -> list[Batch]:
    """Without any cached coarse solve, so that a model has to do its own."""
    data.setup("validate" if split == "val" else "test")
    size = max(1, _VOXELS_IN_A_BATCH // math.prod(data.cell_grid.shape))
    indices = list(range(data.length(split)))
    return [data.batch(split, indices[k : k + size]) for k in indices[::size]]


def _set_against_solver(table: scores.Table, models: list[str]) -> None:
    points = {name: (row["cost/inference_ms"], row["test/rel_l2"]) for name, row in table.items()}
    solver = [point for name, point in points.items() if name not in models]
    for name in models:
        time, error = points[name]
        found = {
            "solver/rel_l2_at_equal_time": budgets.least_at(time, solver),
            "solver/ms_at_equal_error": budgets.least_at(error, [p[::-1] for p in solver]),
        }
        table[name] |= {key: value for key, value in found.items() if value is not None}


def _chart(parts: dict[str, scores.Table]) -> bytes:
    figure = Figure((5.2 * len(parts), 5.0), layout="constrained")
    panels = figure.subplots(1, len(parts), squeeze=False)[0]
    for axes, (label, table) in zip(panels, parts.items(), strict=True):
        points = {n: (r["cost/inference_ms"], 100 * r["test/rel_l2"]) for n, r in table.items()}
        models = [name for name in table if not name.startswith(f"{label}_solver_")]
        solver = sorted(point for name, point in points.items() if name not in models)
        axes.loglog(*zip(*solver, strict=True), ".", color="0.3", label="solver, best settings")
        axes.plot([x for x, _ in solver], [budgets.least_at(x, solver) for x, _ in solver], "0.6")
        for k, name in enumerate(models):
            marker, short = _MARKERS[k % len(_MARKERS)], name.removeprefix(f"{label}_")
            axes.plot(*points[name], marker, markersize=8, fillstyle="none", mew=1.8, label=short)
        axes.set(title=label, xlabel="CPU time for a cell, ms", ylabel="Relative L2 error, %")
        axes.set_xticks([t for t in (1, 2, 5, 10, 20, 50, 100) if t < axes.get_xlim()[1]])
        axes.set_xticks([], minor=True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    return png.getvalue()
