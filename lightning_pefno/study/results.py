"""From a study's plan to its tasks, and from its finished runs to its table and its report."""

import json
import shlex
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support.atomic import write_atomically
from . import baselines, budgets, claims, figures, one_step, page, problems
from .plan import Plan
from .runner import Run
from .scores import Entry, Rivals, Table, Task, in_parts, measure, one_thread, over_seeds
from .search import Trial, validation_error


def tasks_of(plan: Plan, build: Callable[[list[str]], Any]) -> list[Task]:
    """One for each set of generated plastic cells, and one for all the other runs."""
    tasks: dict[Path | None, Task] = {}
    for name, arguments in plan.runs.items():
        data = build(arguments)
        key, rivals = None, baselines.RIVALS if plan.paper_figures else Rivals()
        if not data.length("test"):
            raise InputError(f"a study needs test samples, but data.n_test is 0 in the run {name}")
        if hasattr(data, "varied"):
            key, rivals = data.cache.folder, budgets.RIVALS
            if not data.length("val"):
                raise InputError(f"the run {name} needs validation cells, to set up the solver")
        label = next((Path(word).stem for word in arguments if word.endswith(".yaml")), name)
        label = problems.name_of(data) or label
        label = name if label in [task.label for task in tasks.values()] else label
        task = tasks.get(key, Task(label, data, [], rivals))
        counts = {**task.n_train, name: data.length("train")}
        tasks[key] = task._replace(names=[*task.names, name], n_train=counts)
    return list(tasks.values())


def folder_for(plan: Plan, out: Path) -> Path:
    """``out`` itself, unless the report there is another study's: then a folder within it."""
    report, title = out / "report.html", f"<title>{escape(plan.title)}</title>"
    taken = report.is_file() and title not in report.read_text(encoding="utf-8", errors="replace")
    return out / f"study-{plan.name}" if taken else out


def write_results(
    plan: Plan, tasks: list[Task], runs: list[Run], trials: list[Trial], out: Path
) -> Table:
    """Write ``metrics.json``, the figures and ``report.html``, and return the table."""
    parts: dict[str, Table] = {}
    verdicts: list[claims.Claim] = []
    pictures: list[figures.Picture] = []
    with one_thread():
        for task in tasks:
            own = [run for run in runs if run.name in task.names]
            parts[task.label] = budgets.set_against_solver(measure(task, own))
            if task.rivals is baselines.RIVALS:
                verdicts, pictures = _as_in_the_paper(task, own)
    table = {name: row for part in parts.values() for name, row in part.items()}
    charts = *figures.error_against_time(parts), *figures.error_against_cells(parts)
    pictures = [figures.error_chart(table), *charts, *pictures]
    for task in tasks:
        table |= one_step.rows(task) if problems.name_of(task.data) == "viscoplastic" else {}
    for name, _, png in pictures:
        write_atomically(out / "figures" / f"{name}.png", png)
    write_atomically(out / "metrics.json", json.dumps(table, indent=1) + "\n")
    commands = [f"{name}: pefno fit {shlex.join(words)}" for name, words in plan.runs.items()]
    tried = [(name, " ".join(words), validation_error(run)) for name, words, run in trials]
    cards = map(problems.card_of, filter(None, (problems.name_of(task.data) for task in tasks)))
    note = " ".join([*dict.fromkeys(task.rivals.note for task in tasks), *cards])
    report = page.render(plan.title, table, verdicts, pictures, commands, tried, note)
    write_atomically(out / "report.html", report)
    return table


def _as_in_the_paper(
    task: Task, runs: list[Run]
) -> tuple[list[claims.Claim], list[figures.Picture]]:
    """The paper's claims, if its models are among the runs, and its figures for the first seed."""
    batch, by_seed, verdicts = next(task.batches("test")), [], []
    for seed in sorted({run.seed for run in runs}, reverse=True):
        own = [run for run in runs if run.seed == seed]
        stress = {r.name: in_parts(Entry.of(r.checkpoint, {}).method, batch.cell) for r in own}
        if set(claims.PAPER_MODELS) <= stress.keys():
            by_seed.append(list(claims.check_claims(over_seeds(own), batch, stress)))
    if by_seed:
        of_means = list(claims.check_claims(over_seeds(runs), batch, stress))
        verdicts = claims.over_seeds(of_means, by_seed)
    return verdicts, list(figures.paper_figures(batch, stress))
