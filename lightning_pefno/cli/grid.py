"""``pefno-grid``: the plastic solver with the flags, the defaults and the files of DAMASK_grid."""

import argparse
import os
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import chdir, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TextIO

from ..errors import ConvergenceError, InputError, printable
from ..support.allocator import skip_last_collection
from ..support.options import at_least
from . import exit_status
from .destinations import protect
from .file_options import say
from .stepping import add_solver_options, follow, simulation_of

if TYPE_CHECKING:
    from ..io.damask.job import DamaskJob
    from ..io.damask.result_writer import ResultFile
    from ..plasticity import Simulation

#: What each signal asks for, at the end of the increment in which it arrives.
_REQUESTS = {"SIGUSR1": "result", "SIGUSR2": "restart", "SIGINT": "stop"}
#: Where the launchers of MPI put a process's rank.
_RANKS = "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"
#: Unless the numerics ask for less. It leaves about half the error of DAMASK's own default.
TOLERANCE = 1e-4
#: DAMASK also stops at an absolute tolerance, so its relative one may be beyond reach.
_TIGHTEST = 1e-7
_COLUMNS = "Increment Time CutbackLevel Converged IterationsNeeded StagIterationsNeeded"


def main(argv: list[str] | None = None) -> int:
    """Run one job and return its exit status."""
    skip_last_collection()
    return exit_status(partial(_main, sys.argv[1:] if argv is None else argv))


def _main(words: list[str]) -> None:
    options = _parser().parse_args(words)
    if options.restart is not None:
        at_least("--restart", options.restart, 0)
    if options.jobname is not None and Path(options.jobname).name != (options.jobname or None):
        raise InputError("--jobname takes a name, not a path; --workingdir chooses the folder")
    if not options.workingdir.is_dir():
        raise InputError(f"--workingdir {options.workingdir}: no such folder")
    if any(os.environ.get(name, "0") != "0" for name in _RANKS):
        say("note", ["pefno-grid works with threads, so MPI's first process does the whole job"])
        return
    with _requests() as requests, chdir(options.workingdir):
        import numpy as np

        from .batch import within_memory

        with within_memory(options.geom), np.errstate(all="ignore"):
            _run(options, shlex.join(["pefno-grid", *words]), requests)


def _run(options: argparse.Namespace, call: str, requests: set[str]) -> None:
    from ..io import Result
    from ..io.damask.job import JobFiles, read_job
    from ..io.damask.result_writer import ResultFile
    from ..io.restart import resume_job
    from ..report.errors import cautions
    from ..report.summary import describe_problem, describe_result

    files = JobFiles(options.geom, options.load, options.material, options.numerics)
    name = options.jobname or "_".join(path.stem for path in files if path)
    paths = [Path(name + end) for end in (".hdf5", "_restart.hdf5", ".sta")]
    protect(filter(None, files), paths)
    job = read_job(files)
    print(*describe_problem(str(files.grid), job.problem), sep="\n", flush=True)
    if (tolerance := options.tolerance) is None:
        tolerance = max(min(job.tolerance or TOLERANCE, TOLERANCE), _TIGHTEST)
    outputs = {name for phase in job.phases.values() for name in phase.outputs}
    simulation = simulation_of(job.problem, options, tolerance, outputs)
    with closing(ResultFile(paths[0], job, simulation)) as results:
        if options.restart is None:
            results.start(printable(call))
        else:
            results.resume(resume_job(paths[1], simulation, options.restart))
        say("note", [*job.problem.notes, *simulation.notes, *results.notes])
        with _statistics(paths[2], simulation.solved) as statistics:
            record = _Recorder(job, simulation, results, paths[1], statistics, requests)
            try:
                follow(simulation, record)
            except ConvergenceError as error:
                results.commit()
                raise ConvergenceError(f"{error}. {results.path} holds what was solved.") from error
        results.commit()
    if simulation.solved < len(simulation):
        say("note", [f"stopped by a signal after increment {simulation.solved}"])
    result = Result.of(job.problem, simulation.solution())
    say("warning", cautions(result))
    print(*describe_result(result), sep="\n")
    print("    (--refine and --accuracy are options of pefno simulate, which reads the same job)")
    print(f"  converged to {tolerance:.2g} in each increment")
    print(f"  wrote {printable(str(options.workingdir / results.path))}")


class _Recorder:
    """After each increment, writes what the load file and any signals ask for."""

    def __init__(
        self,
        job: "DamaskJob",
        simulation: "Simulation",
        results: "ResultFile",
        restart: Path,
        statistics: TextIO,
        requests: set[str],
    ) -> None:
        self._schedule, self._results = job.schedule, results
        self._restart, self._statistics, self._requests = restart, statistics, requests
        self._counts = simulation.cutbacks, simulation.iterations

    def __call__(self, simulation: "Simulation") -> bool:
        """Tells whether to stop."""
        from ..io.restart import save_job

        asked = self._requests.copy()
        self._requests -= asked
        before, self._counts = self._counts, (simulation.cutbacks, simulation.iterations)
        cutbacks, iterations = (now - then for now, then in zip(self._counts, before, strict=True))
        row = f"{simulation.solved:12} {simulation.time:22.16g} {cutbacks:12} T {iterations:11}"
        print(f"{row} {1:11}", file=self._statistics)
        if simulation.solved in self._schedule.results or "result" in asked:
            self._results.add()
        restart = simulation.solved in self._schedule.restarts or "restart" in asked
        self._results.commit(if_due=not (restart or asked))
        if restart:
            save_job(self._restart, simulation, self._results.run)
        return "stop" in asked


def _statistics(path: Path, solved: int) -> TextIO:
    """Open the table of increments, and keep its rows up to that of a restart."""
    kept = path.read_text(errors="replace").splitlines()[1:] if solved and path.exists() else []
    stream = path.open("w", buffering=1)
    print(_COLUMNS, *kept[:solved], sep="\n", file=stream)
    return stream


@contextmanager
def _requests() -> Iterator[set[str]]:
    """Collect what signals ask for. A second interrupt does not wait for the increment's end."""
    requests: set[str] = set()

    def receive(number: int, _: object) -> None:
        if number == signal.SIGINT and "stop" in requests:
            raise KeyboardInterrupt
        requests.add(_REQUESTS[signal.Signals(number).name])

    numbers = [getattr(signal, name) for name in _REQUESTS if hasattr(signal, name)]
    handlers = {number: signal.signal(number, receive) for number in numbers}
    try:
        yield requests
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """DAMASK exits with 1 here too."""
        raise InputError(f"{message}; see pefno-grid --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "pefno-grid",
        description="Run a job of DAMASK's grid solver, and write JOBNAME.hdf5 for damask.Result.",
        epilog="At the end of an increment, SIGUSR1 writes its results, SIGUSR2 writes the restart "
        "file, and SIGINT stops the run.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add_file = partial(add, type=Path, metavar="FILE")
    add_file("-g", "--geom", "--geometry", required=True, help="the grid, as .vti")
    add_file("-l", "--load", "--loadcase", required=True, help="the load steps")
    add_file("-m", "--material", "--materialconfig", required=True, help="the materials")
    add_file("-n", "--numerics", "--numericsconfig", help="for the scheme and the tolerance")
    add("-j", "--jobname", "--job", help="default: GEOM_LOAD_MATERIAL[_NUMERICS]")
    add(
        *("-w", "--workingdir", "--wd", "--workingdirectory"),
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="where relative paths start, and the results go",
    )
    add(
        *("-r", "--restart", "--rs"),
        type=int,
        metavar="N",
        help="continue after increment N, which JOBNAME_restart.hdf5 must hold",
    )
    add("--tolerance", type=float, help="default: 1e-4, or the numerics' eps_rel_div(P) if less")
    add_solver_options(parser)
    return parser
