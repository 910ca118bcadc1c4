"""What ``solve`` and ``predict`` share: read each input, find its stress, write and summarise."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..errors import ConvergenceError, PefnoError, out_of_memory_as, printable
from ..io import Problem, Result, write_result
from ..mechanics.plane_steps import only_for_large_cells
from ..report.summary import describe_problem, describe_result
from .destinations import destinations, protect
from .file_options import files_read, read_input, say

#: Finds a problem's stress, and returns it with a line on how that went.
Method = Callable[[Problem], tuple[Result, str]]


def run_batch(options: argparse.Namespace, method: Method) -> None:
    """Work through the inputs. One that fails is reported, and the others go on."""
    inputs = list(dict.fromkeys(options.inputs))
    targets = destinations(inputs, options.out, options.formats)
    protect(files_read(inputs, options), (path for paths in targets for path in paths))
    if len(inputs) == 1:
        _run(inputs[0], targets[0], options, method)
        return
    failed = []
    for path, paths in tqdm(list(zip(inputs, targets, strict=True)), unit="file", disable=None):
        try:
            _run(path, paths, options, method)
        except PefnoError as error:
            say("error", [str(error) if str(error).startswith(str(path)) else f"{path}: {error}"])
            failed.append(path)
    if failed:
        names = ", ".join(printable(str(path)) for path in failed[:8]) + ", ..." * (len(failed) > 8)
        raise PefnoError(f"{len(failed)} of {len(inputs)} inputs failed: {names}")


def within_memory(path: Path) -> AbstractContextManager[None]:
    """Name the input for which memory runs out."""
    return out_of_memory_as(f"{path}: out of memory; crop or coarsen the grid")


def _run(path: Path, targets: list[Path], options: argparse.Namespace, method: Method) -> None:
    with within_memory(path), np.errstate(all="ignore"), only_for_large_cells():
        problem = read_input(path, options)
        tqdm.write("\n".join(describe_problem(str(path), problem)))
        say("note", problem.notes)
        try:
            result, outcome = method(problem)
        except ConvergenceError as error:
            if problem.void is None:
                raise
            hint = "the pores may cut the solid apart"
            if problem.strain == "finite":
                hint = (
                    "voxels at the edge of a pore can buckle at finite strain; try --strain small"
                )
            raise ConvergenceError(f"{error} Here {hint}.") from error
        for target in targets:
            if target.suffix.lower() == ".png":
                from ..report.overview import write_overview

                write_overview(target, result, path.name)
            else:
                write_result(target, result)
        written = printable(", ".join(map(str, targets)))
        tqdm.write("\n".join([*describe_result(result), f"  {outcome}", f"  wrote {written}"]))
