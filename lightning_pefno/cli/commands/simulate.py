"""``pefno simulate``: the plastic FFT solver on users' files."""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import ConvergenceError, InputError
from ...support.options import at_least
from ..destinations import protect
from ..file_options import add_history_options, field_parser, files_read, say
from ..stepping import add_solver_options, follow, simulation_of

if TYPE_CHECKING:
    from ...plasticity import Simulation
    from ..refinement import Job


def main(argv: list[str]) -> None:
    """Follow each input along its load history."""
    options = _parser().parse_args(argv)
    if options.series and (options.refine or options.accuracy) and not options.keep_fine:
        raise InputError(
            "the frames of --series would hold the split grid; add --keep_fine for that"
        )
    at_least("--every", options.every, 1)
    at_least("--save_every", options.save_every, 0)
    if options.series and (options.series.suffix.lower() != ".pvd" or len(options.inputs) > 1):
        raise InputError(f"--series {options.series}: it must be the .pvd file of a single input")

    from ..batch import run_batch

    run_batch(options, partial(_simulate, options), plastic=True)


def _simulate(options: argparse.Namespace, job: "Job") -> None:
    """Solve the history, and write whatever increments have converged."""
    from ...io import Result
    from ...io.outputs import Series
    from ...io.restart import RestartFile
    from ...plasticity.solver import TOLERANCE

    problem, tolerance = job.problem, job.tolerance or TOLERANCE
    simulation = simulation_of(problem, options, tolerance)
    if not job.targets:
        return job.finish(Result.of(problem, simulation.run()))
    first = job.targets[0]
    restart = RestartFile(first.with_name(f"{first.stem}.restart.npz"), options.save_every)
    series = options.series and Series(options.series, options.every, len(simulation))
    frames = [series.path, *series.frames.values()] if series else []
    protect(files_read(options.inputs, options), [restart.path, *frames])
    say("note", filter(None, [*simulation.notes, restart.resume(simulation)]))

    def record(simulation: "Simulation") -> None:
        if series and simulation.solved in series.frames:
            last = simulation.solved == len(simulation)
            series.add(Result.of(problem, simulation.solution(), timed=last))
        restart.save_if_due(simulation)

    try:
        follow(simulation, record)
    except ConvergenceError as error:
        if not simulation.solved:
            raise ConvergenceError(f"{error}. Nothing was written.") from error
        problem.notes.append(f"incomplete: {error}")
        job.finish(Result.of(problem, simulation.solution()))
        kept = f"The files hold the {simulation.solved} increments that were solved."
        raise ConvergenceError(f"{error}. {kept}") from error
    solution, cutbacks = simulation.solution(), simulation.cutbacks
    del simulation  # a large cell needs the memory for writing
    job.finish(
        Result.of(problem, solution),
        f"converged to {tolerance:.2g} in each increment, with {solution.iterations:,} "
        f"iterations and {cutbacks} cutbacks in all",
    )
    return restart.remove()


def _parser() -> argparse.ArgumentParser:
    parser = field_parser(
        "simulate", "Follow a plastic polycrystal along a load history, with the FFT solver."
    )
    parser.epilog = (
        "Example: pefno simulate scan.ctf --material copper --load tension_x=5% --out run/"
    )
    add = parser.add_argument
    add("--series", type=Path, metavar="FILE.pvd", help="also write a time series for ParaView")
    add(
        "--every", type=int, default=1, metavar="N", help="increments to a frame of it (default: 1)"
    )
    add(
        "--tolerance",
        type=float,
        help="of the relative residual (default: 5e-5, or what suits --refine)",
    )
    add(
        "--save_every",
        type=float,
        default=20.0,
        metavar="SECONDS",
        help="how often to save the state, from which the same command continues (default: 20)",
    )
    add_solver_options(parser)
    add_history_options(parser)
    return parser
