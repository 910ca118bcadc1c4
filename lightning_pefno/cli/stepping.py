"""What ``simulate`` and ``pefno-grid`` share: the solver's options, and the loop over a load."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..io import Problem
    from ..plasticity import Simulation

#: Without a terminal, progress is a line after this many seconds.
_SECONDS_TO_A_LINE = 30


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    """Add what steers the iteration, but for the tolerance."""
    add = parser.add_argument
    add("--max_iterations", type=int, default=5000, help="for an increment (default: 5000)")
    add("--max_cutbacks", type=int, default=8, help="halvings of a failed increment (default: 8)")
    add("--backend", choices=("numba", "torch"), help="default: numba on a CPU, else torch")


def simulation_of(
    problem: "Problem", options: argparse.Namespace, tolerance: float, outputs: Collection[str] = ()
) -> "Simulation":
    """A run with those options."""
    from ..plasticity import Simulation

    settings = {k: getattr(options, k) for k in ("max_iterations", "max_cutbacks", "backend")}
    cell = problem.cell(device=getattr(options, "device", "cpu"))
    with warnings.catch_warnings(action="ignore"):  # they are its notes
        return Simulation(cell, problem.steps, tolerance=tolerance, outputs=outputs, **settings)


def follow(simulation: "Simulation", record: Callable[["Simulation"], bool | None]) -> None:
    """Solve the increments that are left. After each, ``record`` saves it, and may ask to stop."""
    for _ in _with_progress(simulation):
        if record(simulation):
            return


def _with_progress(simulation: "Simulation") -> Iterator[float]:
    """With a bar on a terminal, and a line now and then elsewhere."""
    total, last_line = len(simulation), time.monotonic()
    if sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(simulation, total=total, initial=simulation.solved, unit="increment")
        return
    for now in simulation:
        yield now
        if time.monotonic() > last_line + _SECONDS_TO_A_LINE:
            print(f"increment {simulation.solved} of {total}, t = {now:g} s", file=sys.stderr)
            last_line = time.monotonic()
