"""The estimates of the grid's error, over the true error, and whether an accuracy is reached."""

import argparse
import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from lightning_pefno.accuracy.grid import GridError, grid_error, refined_error
from lightning_pefno.accuracy.plan import Task
from lightning_pefno.accuracy.splitting import average
from lightning_pefno.cli import refinement
from lightning_pefno.errors import InputError
from lightning_pefno.io import Result
from lightning_pefno.mechanics import solve
from lightning_pefno.plasticity import simulate

from .common import show
from .grid_error_cases import cases
from .grid_error_cells import Job

#: The accuracies that are asked for. A case tries the two largest below its own error.
ACCURACIES = 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001


def distance(P: np.ndarray, truth: np.ndarray) -> float:
    """The relative L2 error."""
    return float(np.linalg.norm(P - truth) / np.linalg.norm(truth))


def truth_split(job: Job) -> int:
    """As fine as takes a few seconds."""
    if job.ids.ndim == 2:
        return 12 if job.ids.size <= 1000 else 8
    return 6 if job.ids.size <= 1500 else 4


def means(job: Job, split: int, tolerance: float, cuts: int = 1) -> np.ndarray:
    """P over the job's own voxels."""
    return average(job.split(split).solve(tolerance, cuts)[0], job.ids.shape)


def truths(job: Job) -> np.ndarray:
    """P on a fine grid, with the job's time steps and with converged ones.

    What short steps change is taken at a split of 2, from steps of an eighth, and extrapolated.
    """
    fine = means(job, truth_split(job), 2e-4 if job.steps else 1e-5)
    if not job.steps:
        return np.stack([fine, fine])
    return np.stack([fine, fine + 8 / 7 * (means(job, 2, 5e-5, cuts=8) - means(job, 2, 5e-5))])


def cached(folder: Path, name: str, P: np.ndarray, make: Callable[[], np.ndarray]) -> np.ndarray:
    """Truths are kept for as long as the case's own solution ``P`` stays what it was."""
    path = folder / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.npz"
    if path.exists():
        with np.load(path) as stored:
            if stored["P"].shape == P.shape and distance(stored["P"], P) < 2e-3:
                return np.asarray(stored["truths"])
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(path, P=P, truths=(values := make()))
    return values


def task_of(job: Job) -> Task:
    """What a plan needs to know."""
    systems = job.plastic_cell().n_systems if job.steps else 0
    return Task(job.ids.shape, job.derivative, bool(job.void.any()), systems)


def reach(job: Job, accuracy: float) -> Result:
    """What the commands give with ``--accuracy``."""
    found = []

    def method(task: refinement.Job) -> None:
        problem, tolerance = task.problem, task.tolerance
        if problem.plastic:
            answer = simulate(problem.cell(), problem.steps, tolerance=tolerance)
        else:
            answer = solve(problem.cell(), tolerance)
        task.finish(Result.of(problem, answer))

    with contextlib.redirect_stdout(None):
        whole = refinement.Job(job.problem(), None, [], found.append)
        refinement.run_refined(whole, method, None, accuracy)
    return found[0]


def promises(job: Job, error: float, truth: np.ndarray) -> list[float]:
    """The true error over the wanted one; NaN where the truth is too coarse to judge the plan."""
    ratios = []
    for accuracy in [wanted for wanted in ACCURACIES if wanted < error][:2]:
        try:
            result = reach(job, accuracy)
        except InputError:
            ratios.append(np.nan)
            continue
        judged = result.split <= truth_split(job) / 2
        ratios.append(distance(result.P, truth) / accuracy if judged else np.nan)
    return ratios


def of_means(job: Job, estimate: GridError, P: np.ndarray, truth: np.ndarray) -> list[float]:
    """The estimates for the grains' means and for the cell's, over their true errors."""
    counts = np.bincount(ids := job.grains.ravel())
    sums = [np.array([np.bincount(ids, part) for part in A.reshape(9, -1)]) for A in (P, truth)]
    grains = distance(*(total / np.sqrt(counts) for total in sums))
    cell = distance(*(total.sum(1) for total in sums))
    return [estimate.grains(P, job.grains).overall / grains, estimate.mean / cell]


def spread(ratios: list[float]) -> str:
    """The range of some ratios, and how many are as they should be."""
    least, median, most = np.nanquantile(ratios, [0, 0.5, 1])
    good = sum(0.8 <= ratio <= 2 for ratio in ratios)
    return f"{least:.2f} to {most:.2f}, median {median:.2f}; {good} of {len(ratios)} in 0.8 to 2"


def main(public: str | None = None, cache: str | None = None) -> None:
    """Score every case. The folders default to $PEFNO_PUBLIC_FILES and $PEFNO_TRUTHS."""
    public = public or os.environ.get("PEFNO_PUBLIC_FILES")
    folder = Path(cache or os.environ.get("PEFNO_TRUTHS", Path.home() / ".cache/pefno-truths"))
    rows, kept = [], []
    for name, job in cases(Path(public) if public else None):
        P, task = job.solve(5e-5 if job.steps else 1e-9)[0], task_of(job)
        truth, converged = cached(folder, name, P, lambda job=job: truths(job))
        error, estimate = distance(P, truth), grid_error(P, plastic=bool(job.steps))
        halved = means(job, 2, task.tolerance(estimate.voxels, 2))
        left = distance(halved, truth)
        ratio = np.nan if estimate.unknown else estimate.voxels / error
        refined = refined_error(P, halved, task.share_left(2))[1].voxels / left
        rows.append([ratio, refined, *of_means(job, estimate, P, truth)])
        kept += (ratios := promises(job, distance(P, converged), converged))
        text = f"{error:6.1%} ×{ratio:.2f}; split in 2 {left:5.1%} ×{refined:.2f}; wanted"
        show(name, " ".join([text, *(f"×{value:.2f}" for value in ratios)]))
    labels = "voxels", "voxels after a split in 2", "grain means", "the cell's mean"
    for label, column in zip(labels, zip(*rows, strict=True), strict=True):
        show(label, spread(list(column)))
    show("unknown", str(np.isnan(rows)[:, 0].sum()))
    judged = np.array(kept)[np.isfinite(kept)]
    show(
        "accuracy reached", f"{(judged <= 1).sum()} of {len(judged)}, at worst ×{judged.max():.2f}"
    )
    show("refused, or too fine for the truth to judge", str(len(kept) - len(judged)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.grid_error", description=__doc__)
    parser.add_argument("--public", help="the folder of the public scans and images")
    parser.add_argument("--cache", help="the folder in which the truths are kept")
    torch.set_num_threads(1)
    main(**vars(parser.parse_args()))
