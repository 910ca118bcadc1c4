"""Turning a study's finished runs into ``metrics.json``, figures and ``report.html``."""

import json
import math
import shlex
from pathlib import Path
from typing import Any

from ..atomic import write_atomically
from ..training.batch import Batch
from . import baselines, claims, figures, page, scores
from .plan import Plan
from .runner import Run

_VOXELS_IN_A_BATCH = 2**17


def write_results(plan: Plan, runs: list[Run], data: Any, out: Path) -> scores.Table:
    """Write everything, and return the table.

    ``data`` is the DataModule that the runs share, or None for a study that is only tabulated.
    The pictures and the baselines use each model's first seed.
    """
    table, verdicts, pictures = scores.over_seeds(runs), [], []
    if data is not None:
        data.setup("test")
        count, size = (
            data.length("test"),
            _VOXELS_IN_A_BATCH // math.prod(data.cell_grid.shape) or 1,
        )

        def batch(k: int) -> Batch:
            return data.batch("test", list(range(count)[k * size : (k + 1) * size]))

        methods = {
            run.name: scores.method_of(f"{run.finished}/checkpoints/last.ckpt")
            for run in runs
            if run.seed == runs[0].seed
        }
        first = batch(0)
        stress = {name: baselines.in_parts(method, first.cell) for name, method in methods.items()}
        scores.add_baselines(table, methods, batch, -(-count // size))
        pictures = list(figures.paper_figures(first, stress))
        if set(claims.PAPER_MODELS) <= methods.keys():
            verdicts = list(claims.check_claims(table, first, stress))
    pictures.insert(0, figures.error_chart(table))
    for name, _, png in pictures:
        write_atomically(out / "figures" / f"{name}.png", png)
    write_atomically(out / "metrics.json", json.dumps(table, indent=1) + "\n")
    commands = [f"{name}: pefno fit {shlex.join(words)}" for name, words in plan.runs.items()]
    report = page.render(plan.title, table, verdicts, pictures, commands)
    write_atomically(out / "report.html", report)
    return table
