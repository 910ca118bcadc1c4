"""``pefno score``: a checkpoint on a standard problem, beside our baselines."""

import argparse
import json
import textwrap
from pathlib import Path

from ...errors import InputError
from ...support.atomic import write_atomically
from ...support.options import at_least
from ..destinations import protect


def main(argv: list[str]) -> None:
    """Print the problem's card and a table."""
    parser = argparse.ArgumentParser(
        "pefno score",
        description="Score models of plastic cells on a standard problem. Our own weights and the "
        "solver are scored and timed on the same cells.",
    )
    add = parser.add_argument
    add("problem", help="viscoplastic, crystals or paths")
    add("--ckpt_path", type=Path, nargs="+", default=[], help="one checkpoint of fit, or several")
    add("--beyond", action="store_true", help="also on other grids, loads and numbers of grains")
    add("--n_test", type=int, default=200, help="fewer than the 200 cells, for a quick look")
    add("--cache_dir", default="cache", help="where solved cells are kept (default: cache)")
    add("--out", type=Path, metavar="FILE.json", help="for every figure of each row")
    options = parser.parse_args(argv)
    protect(options.ckpt_path, [options.out] if options.out else [])

    from ...study import page, problems
    from ...study.scores import one_thread

    if options.problem not in problems.PROBLEMS:
        raise InputError(f"the standard problems are {', '.join(problems.PROBLEMS)}")
    print(textwrap.fill(problems.card_of(options.problem), 100), flush=True)
    count = at_least("--n_test", options.n_test, 1)
    with one_thread():
        arguments = options.ckpt_path, options.cache_dir, count, options.beyond
        table = problems.scores(options.problem, *arguments)
    print(f"\nOver {count} test cells:", *page.summary(table, options.beyond), sep="\n")
    if options.out:
        write_atomically(options.out, json.dumps(table, indent=1) + "\n")
