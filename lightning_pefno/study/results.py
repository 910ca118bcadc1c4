"""Turning a study's finished runs into ``metrics.json``, figures and ``report.html``."""

import json
import math
import shlex
from html import escape
from pathlib import Path
from typing import Any

from ..support.atomic import write_atomically
from ..training.batch import Batch
from . import baselines, claims, figures, page, scores
from .plan import Plan
from .runner import Run
from .search import Trial, validation_error

_VOXELS_IN_A_BATCH = 2**17


def folder_for(plan: Plan, out: Path) -> Path:
    """``out`` itself, unless the report there is another study's: then a folder within it."""
    report, title = out / "report.html", f"<title>{escape(plan.title)}</title>"
    taken = report.is_file() and title not in report.read_text(encoding="utf-8", errors="replace")
    return out / f"study-{plan.name}" if taken else out


def write_results(
    plan: Plan, runs: list[Run], trials: list[Trial], data: Any, out: Path
) -> scores.Table:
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

        def methods_of(seed: int) -> dict[str, baselines.Method]:
            paths = {r.name: f"{r.finished}/checkpoints/last.ckpt" for r in runs if r.seed == seed}
            return {name: scores.method_of(path) for name, path in paths.items()}

        first, seeds = batch(0), list(dict.fromkeys(run.seed for run in runs))
        by_seed = []
        for seed in seeds[::-1]:
            methods = methods_of(seed)
            stress = {name: baselines.in_parts(f, first.cell) for name, f in methods.items()}
            if set(claims.PAPER_MODELS) <= methods.keys():
                own = scores.over_seeds([run for run in runs if run.seed == seed])
                by_seed.append(list(claims.check_claims(own, first, stress)))
        if by_seed:
            verdicts = claims.over_seeds(list(claims.check_claims(table, first, stress)), by_seed)
        scores.add_baselines(table, methods, batch, -(-count // size))
        pictures = list(figures.paper_figures(first, stress))
    pictures.insert(0, figures.error_chart(table))
    for name, _, png in pictures:
        write_atomically(out / "figures" / f"{name}.png", png)
    write_atomically(out / "metrics.json", json.dumps(table, indent=1) + "\n")
    commands = [f"{name}: pefno fit {shlex.join(words)}" for name, words in plan.runs.items()]
    tried = [(name, " ".join(words), validation_error(run)) for name, words, run in trials]
    report = page.render(plan.title, table, verdicts, pictures, commands, tried)
    write_atomically(out / "report.html", report)
    return table
