"""The estimate of the time steps' error, over the true error, and the time that it takes."""

import sys
import time
from pathlib import Path

import torch

from lightning_pefno.io import read_problem
from lightning_pefno.plasticity import simulate

from .common import show

JOBS = Path(__file__).parents[1] / "tests/data/reference/plastic"
#: The truth has so many increments for each of the job's.
CUTS = 32


def score(folder: Path) -> str:
    """Compare the estimate for one job with the truth."""
    grid, *files = (folder / name for name in ("grid.vti", "material.yaml", "load.yaml"))
    problem = read_problem(grid, *files, plastic=True)
    truth = simulate(problem.cell(), problem.steps.refined(CUTS), tolerance=2e-5)
    curve = truth.P_curve[:, CUTS - 1 :: CUTS]
    start = time.process_time()
    solution, solved = simulate(problem.cell(), problem.steps), time.process_time()
    [found] = solution.step_errors
    seconds = f"{time.process_time() - solved:.3f} s beside {solved - start:.3f} s"
    error = (solution.P_curve - curve).abs().max() / curve.abs().max()
    field = (solution.P - truth.P).norm() / truth.P.norm()
    ratios = f"curve {error:.2%} ×{found.curve / error:.2f}, field {field:.2%}"
    return f"{ratios} ×{found.field / field:.2f}; {seconds}"


def main(*folders: Path) -> None:
    """Score the jobs in some folders, by default the tests' reference jobs."""
    for folder in folders or sorted(path.parent for path in JOBS.glob("*/grid.vti")):
        show(folder.name, score(folder))


if __name__ == "__main__":
    torch.set_num_threads(1)
    main(*map(Path, sys.argv[1:]))
