"""One run of ``pefno simulate``: read, solve with progress and restarts, write and summarise."""

import argparse
import sys
import time
from pathlib import Path

from tqdm import tqdm

from ..errors import ConvergenceError, InputError, printable
from ..io.plastic import PlasticProblem, PlasticResult, read_plastic_problem, write_plastic_result
from ..io.plastic.outputs import Series
from ..io.plastic.restart import RestartFile
from ..plasticity import Simulation
from ..plasticity.solver import TOLERANCE
from ..report.plastic_summary import describe_plastic_problem, describe_plastic_result
from ..support.options import at_least
from .batch import within_memory
from .destinations import destinations, protect
from .file_options import checked_device, files_read, reading_options, say

#: Without a terminal, progress is a line after this many seconds.
_SECONDS_TO_A_LINE = 30


def read_plastic_input(path: Path, options: argparse.Namespace) -> PlasticProblem:
    """Read one input as the options say."""
    names = "material", "load", "numerics", "derivative", "rate", "duration", "increments"
    given = {name: getattr(options, name) for name in names}
    return read_plastic_problem(path, **given, **reading_options(options))


def run(options: argparse.Namespace) -> None:
    """Solve the load history, and write whatever increments have converged."""
    at_least("--every", options.every, 1)
    at_least("--save_every", options.save_every, 0)
    if options.series and options.series.suffix.lower() != ".pvd":
        raise InputError(f"--series {options.series}: the suffix must be .pvd")
    [targets] = destinations([options.input], options.out, options.formats)
    tolerance = TOLERANCE if options.tolerance is None else options.tolerance
    with within_memory(options.input):
        problem = read_plastic_input(options.input, options)
        increments = sum(step.N for step in problem.steps)
        series = options.series and Series(options.series, options.every, increments)
        saved = targets[0].with_name(f"{targets[0].stem}.restart.npz")
        written = [*targets, saved, *([series.path, *series.frames.values()] if series else [])]
        protect(files_read(filter(None, [options.input, options.numerics]), options), written)
        print(*describe_plastic_problem(str(options.input), problem), sep="\n", flush=True)
        say("note", problem.specimen.notes)
        simulation = Simulation(
            problem.cell(checked_device(options.device)),
            problem.steps,
            tolerance=tolerance,
            max_iterations=options.max_iterations,
            max_cutbacks=options.max_cutbacks,
            backend=options.backend,
        )
        restart = RestartFile(saved, options.save_every)
        say("note", filter(None, [restart.resume(simulation)]))
        try:
            _follow(simulation, problem, restart, series)
        except ConvergenceError as error:
            cause = f"{error}."
            if problem.specimen.void is not None:
                cause += " Pores may leave too little solid to carry the load."
            if not simulation.solved:
                raise ConvergenceError(f"{cause} Nothing was written.") from error
            problem.specimen.notes.append(f"incomplete: {error}")
            _write(PlasticResult(problem, simulation.solution()), targets, options.input)
            kept = f"The files hold the {simulation.solved} increments that were solved."
            raise ConvergenceError(f"{cause} {kept}") from error
        result, cutbacks = PlasticResult(problem, simulation.solution()), simulation.cutbacks
        del simulation  # a large cell needs the memory for writing
        _write(result, targets, options.input)
        restart.remove()
    print(
        f"  converged to {tolerance:g} in each increment, with {result.solution.iterations:,} "
        f"iterations and {cutbacks} cutbacks in all"
    )


def _follow(
    simulation: Simulation, problem: PlasticProblem, restart: RestartFile, series: Series | None
) -> None:
    total, last_line = len(simulation), time.monotonic()
    with tqdm(total=total, initial=simulation.solved, unit="increment", disable=None) as bar:
        for now in simulation:
            if series and simulation.solved in series.frames:
                series.add(PlasticResult(problem, simulation.solution()))
            restart.save_if_due(simulation)
            bar.update()
            if bar.disable and time.monotonic() > last_line + _SECONDS_TO_A_LINE:
                print(f"increment {simulation.solved} of {total}, t = {now:g} s", file=sys.stderr)
                last_line = time.monotonic()


def _write(result: PlasticResult, targets: list[Path], source: Path) -> None:
    for target in targets:
        if target.suffix.lower() == ".png":
            from ..report.plastic import write_plastic_overview

            write_plastic_overview(target, result, source.name)
        else:
            write_plastic_result(target, result)
    written = printable(", ".join(map(str, targets)))
    print(*describe_plastic_result(result), f"  wrote {written}", sep="\n")
