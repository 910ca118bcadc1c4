"""The error that each choice of --edges leaves in a window of a larger polycrystal."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from lightning_pefno.crystal.rotations import random_orientations
from lightning_pefno.io import Result, read_problem
from lightning_pefno.io.problem import EDGES
from lightning_pefno.mechanics import solve

from .common import show

_CELL, _WINDOW, _GRAIN, _CELLS = 128, 64, 8, 5


def von_mises(ids: np.ndarray, orientation: np.ndarray, edges: str) -> np.ndarray:
    """Of copper grains in tension along x₁, by the reference solver."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "cell.npz"), grain_ids=ids, orientation=orientation)
        problem = read_problem(path, "copper", "tension_x=0.1%", edges=edges)
    return Result.of(problem, solve(problem.cell(), 1e-6)).von_mises


def main() -> None:
    """The relative L2 error of the von Mises stress, against that of the whole cell."""
    window, count = np.s_[:_WINDOW, :_WINDOW], (_CELL // _GRAIN) ** 2
    rim = np.pad(np.zeros((_WINDOW - 2 * _GRAIN,) * 2, bool), _GRAIN, constant_values=True)
    errors: dict[str, list[list[float]]] = {edges: [] for edges in EDGES}
    for seed in range(_CELLS):
        seeds = KDTree(_CELL * np.random.default_rng(seed).random((count, 2)), boxsize=_CELL)
        ids = seeds.query(np.moveaxis(np.indices((_CELL, _CELL)), 0, -1))[1]
        orientation = random_orientations(count, seed)
        truth = von_mises(ids, orientation, "periodic")[window]
        for edges, rows in errors.items():
            error = von_mises(ids[window], orientation, edges) - truth
            rows.append([np.linalg.norm(error[m]) / np.linalg.norm(truth[m]) for m in (rim, ~rim)])
    for edges, rows in errors.items():
        near, far = 100 * np.mean(rows, axis=0)
        show(edges, f"{near:.1f} % within one grain of the edge, {far:.1f} % further in")


if __name__ == "__main__":
    main()
