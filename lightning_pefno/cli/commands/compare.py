"""``pefno compare``: train what a study lacks, then write its figures and its report."""

import argparse
import os
import re
from pathlib import Path

from ...errors import InputError


def main(argv: list[str]) -> None:
    """Run or continue a study."""
    options, overrides = _parser().parse_known_args(argv)
    for word in overrides:
        if word.split("=")[0] in ("--trainer.default_root_dir", "--ckpt_path"):
            raise InputError(f"compare chooses {word.split('=')[0]} itself; give --out")
    if options.seeds < 1 or options.jobs < 0 or options.seed_everything < 0:
        raise InputError("--seeds must be at least 1, and --jobs and the seed at least 0")

    import torch

    from ...study import page, search
    from ...study.plan import Plan
    from ...study.results import folder_for, tasks_of, write_results
    from ...study.runner import Run, runs_of, train_missing
    from ..config import build_datamodule, resolved

    plan, first = Plan.read(options.study, overrides), options.seed_everything
    tasks = tasks_of(plan, build_datamodule)
    spread_out = torch.cuda.is_available() or any(re.match("--trainer.dev", w) for w in overrides)
    jobs = options.jobs or (1 if spread_out else min(4, os.cpu_count() or 1))

    def complete(runs: list[Run]) -> None:
        for run in runs:
            run.check_unchanged(resolved)
        if not all(run.finished for run in runs):
            for task in tasks:  # once, before runs that start together each begin to solve it
                task.data.setup("fit")
        train_missing(runs, f"{plan.name}-{options.out.resolve().name}", jobs)

    trials = search.trials_of(plan, first, options.out)
    complete([run for _, _, run in trials])
    plan = search.with_choices(plan, trials)
    complete(runs := runs_of(plan, list(range(first, first + options.seeds)), options.out))
    out = folder_for(plan, options.out)
    table = write_results(plan, tasks, runs, trials, out)
    print("", *page.summary(table), "", f"The report is {out / 'report.html'}", sep="\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "pefno compare",
        description="Train the models of a study that are missing, and report on all of them. "
        "Run it again to continue after an interruption.",
        epilog="Any other option, such as --data.n_train 100, goes to every run of fit.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the study's folder")
    add(
        "--study",
        default="paper",
        help="paper (default), another name in conf/studies, or a file like those",
    )
    add("--seeds", type=int, default=1, metavar="N", help="runs of each model (default: 1)")
    add("--seed_everything", type=int, default=0, metavar="N", help="the first seed (default: 0)")
    add("--jobs", type=int, default=0, metavar="N", help="runs at a time (default: up to 4 on CPU)")
    return parser
