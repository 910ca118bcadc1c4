"""The loop of ``solve``, ``simulate`` and ``predict``: read each input, and hand it to a method."""

import argparse
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import ConvergenceError, InputError, PefnoError, out_of_memory_as, printable
from ..io import Problem, Result, write_result
from ..report.errors import cautions
from ..report.summary import describe_problem, describe_result
from ..support.allocator import skip_last_collection
from ..support.options import check_tolerance
from .destinations import destinations, protect
from .file_options import check_device, files_read, read_input, say, say_notes
from .refinement import Job, Method, run_refined


def run_batch(options: argparse.Namespace, method: Method, *, plastic: bool) -> None:
    """Work through the inputs. One that fails is reported, and the others go on."""
    skip_last_collection()
    inputs = list(dict.fromkeys(options.inputs))
    targets = destinations(inputs, options.out, options.formats)
    written = [path for paths in targets for path in paths]
    if options.tolerance is not None:
        check_tolerance(options.tolerance)
    check_device(options.device)
    if options.keep_fine and not (options.refine or options.accuracy):
        raise InputError("--keep_fine needs --refine or --accuracy")
    if options.accuracy and options.tolerance:
        raise InputError("--accuracy chooses the tolerance itself; drop --tolerance")
    protect(files_read(inputs, options), written + _fine_files(written) * options.keep_fine)
    failed = []
    for path, paths in zip(inputs, targets, strict=True):
        try:
            with within_memory(path), np.errstate(all="ignore"):
                _run(path, read_input(path, options, plastic), paths, options, method)
        except PefnoError as error:
            if len(inputs) == 1:
                raise
            say("error", [str(error)])
            failed.append(path)
    if failed:
        names = ", ".join(printable(str(path)) for path in failed[:8]) + ", ..." * (len(failed) > 8)
        raise PefnoError(f"{len(failed)} of {len(inputs)} inputs failed: {names}")


def within_memory(path: Path) -> AbstractContextManager[None]:
    """Name the input for which memory runs out."""
    return out_of_memory_as(f"{path}: out of memory; crop or coarsen the grid")


def _run(
    source: Path, problem: Problem, targets: list[Path], options: argparse.Namespace, method: Method
) -> None:
    print(*describe_problem(str(source), problem), sep="\n", flush=True)
    say_notes(problem)
    job = Job(problem, options.tolerance, targets, partial(_finish, source, targets, options))
    try:
        if options.refine or options.accuracy:
            fine = _fine_files(targets) * options.keep_fine
            run_refined(job, method, options.refine, options.accuracy, fine)
        else:
            method(job)
    except PefnoError as error:
        hint = _pore_hint(problem) if isinstance(error, ConvergenceError) else ""
        raise type(error)(f"{source}: {error}{hint}") from error


def _finish(
    source: Path, targets: list[Path], options: argparse.Namespace, result: Result, *remarks: str
) -> None:
    """Write the result, and summarise it."""
    say("warning", warnings := [] if options.accuracy else cautions(result))
    result.problem.notes += warnings
    for target in targets:
        if target.suffix.lower() == ".png":
            from ..report.overview import write_overview

            write_overview(target, result, source.name)
        else:
            write_result(target, result)
    written = f"wrote {printable(', '.join(map(str, targets)))}"
    print(*describe_result(result), *(f"  {line}" for line in (*remarks, written)), sep="\n")


def _fine_files(targets: list[Path]) -> list[Path]:
    """Where the fields of the split grid go, beside their means."""
    fields = (path for path in targets if path.suffix.lower() in (".npz", ".vti"))
    return [path.with_stem(f"{path.stem}_fine") for path in fields]


def _pore_hint(problem: Problem) -> str:
    if problem.void is None:
        return ""
    if problem.plastic or problem.strain == "small":
        return " Here the pores may cut the solid apart, or leave too little of it."
    return " Here voxels at the edge of a pore can buckle at finite strain; try --strain small."
