"""The reference solver beside muSpectre, converged to an error of 1e-8 (63², spectral)."""

import torch

from lightning_pefno.mechanics import solve
from lightning_pefno.study.scores import relative_error

from . import muspectre
from .common import best_seconds, cells, cost, show

COUNT, ERROR = 8, 1e-8


def main() -> None:
    """Each gets the loosest tolerances that reach the error. The peer cannot work in batches."""
    cell = cells(COUNT, grid=(63, 63), derivative="spectral")
    P = solve(cell, 1e-13).P
    ladder = (10 ** (-k / 2) for k in range(12, 20))
    tolerance = next(t for t in ladder if relative_error(solve(cell, t).P, P) <= ERROR)
    singles = [cell.select(slice(k, k + 1)) for k in range(COUNT)]
    tasks = {
        "muSpectre": muspectre.quickest(cell, P, ERROR),
        "ours": lambda: solve(cell, tolerance).P,
        "ours, one cell at a time": lambda: torch.cat([solve(one, tolerance).P for one in singles]),
    }
    seconds = best_seconds(tasks)
    for name, task in tasks.items():
        error, time = relative_error(task()[:, :2, :2], P[:, :2, :2]), seconds[name]
        speed = f"{seconds['muSpectre'] / time:.1f} times as fast"
        show(name, f"{1e3 * time / COUNT:.1f} ms a cell, error {error:.1e}, {speed}")
    code = "from benchmarks.solver import *; solve(cells(1, grid=(128, 128, 128)))"
    show("peak memory at 128³", f"{cost(code)[1]:.2f} GB")
