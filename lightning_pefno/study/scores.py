"""The table of a study: each model's figures over the seeds, and the baselines."""

import statistics
from collections.abc import Callable

from torch import Tensor

from ..inference import packaged_checkpoint
from ..inference.checkpoint import load_surrogate
from ..mechanics import Anisotropic, Cell, project_equilibrium
from ..training.batch import Batch
from ..training.metrics import StressErrors
from . import baselines
from .baselines import Method
from .runner import FORMAT_VERSION, Run

Table = dict[str, dict[str, float]]


def over_seeds(runs: list[Run]) -> Table:
    """Each key's mean and, as ``std/…``, its sample standard deviation."""
    table: Table = {}
    for name in dict.fromkeys(run.name for run in runs):
        results = [run.metrics for run in runs if run.name == name]
        table[name] = {"format_version": FORMAT_VERSION, "seeds": len(results)}
        for key in results[0]:
            values = [result[key] for result in results]
            table[name][key] = statistics.fmean(values)
            if len(values) > 1:
                table[name][f"std/{key}"] = statistics.stdev(values)
    return table


def method_of(checkpoint: object) -> Method:
    """The stress that a checkpoint predicts."""
    network = load_surrogate(str(checkpoint))
    return lambda cell: network(cell).P


def add_baselines(
    table: Table, methods: dict[str, Method], batch: Callable[[int], Batch], n_batches: int
) -> None:
    """Score the baselines on the models' test set, and time every method on its first batch."""
    first, extra = batch(0), {}
    others: dict[str, Method] = {}
    if guided := methods.get("pgfno"):

        def projected(cell: Cell) -> Tensor:
            return project_equilibrium(guided(cell), cell.grid)

        others["pgfno_projected"] = projected
        extra["pgfno_projected"] = {k: v for k, v in table["pgfno"].items() if k[:5] == "cost/"}
    for name in sorted(table.keys() & {"pefno", "pefno_tuned"}):
        error = baselines.relative_error(baselines.in_parts(methods[name], first.cell), first.P)
        for label, solver in (
            ("cg", baselines.conjugate_gradients),
            ("em", baselines.plain_iteration),
        ):
            key = f"solver_{label}_at_{name}_error"
            others[key], steps = baselines.stopped_at(solver, error, first.cell, first.P)
            extra[key] = {"cost/iterations": steps}
    crystals = isinstance(first.cell.stiffness, Anisotropic)
    others["green_packaged"] = method_of(packaged_checkpoint(crystals))
    for name, method in others.items():
        if name in table:  # the study's own run of that name stands
            continue
        errors = StressErrors()
        for part in map(batch, range(n_batches)):
            errors.update(baselines.in_parts(method, part.cell), part)
        scores = {f"test/{key}": float(value) for key, value in errors.compute().items()}
        table[name] = {"format_version": FORMAT_VERSION} | scores | extra.get(name, {})
    for name, time in baselines.milliseconds(others | methods, first.cell).items():
        table[name]["cost/inference_ms"] = time
