"""The peer solver, on plane cells with an odd grid and the spectral scheme."""

from collections.abc import Callable
from functools import partial

import muSpectre as peer
import numpy as np
import torch

from lightning_pefno.mechanics import Cell
from lightning_pefno.study.scores import relative_error

from .common import best_seconds


def prepare(cell: Cell) -> Callable[..., torch.Tensor]:
    """Set the cells up, which is left out of the peer's time, and return their solver."""
    load, problems = np.asfortranarray(cell.load.H_mean[0, :2, :2].numpy()), []
    for E, nu in zip(cell.stiffness.E.numpy(), cell.stiffness.nu.numpy(), strict=True):
        problem = peer.Cell(list(cell.grid.shape), [1.0, 1.0], peer.Formulation.finite_strain)
        material = peer.material.MaterialLinearElastic4_2d.make(problem, "grains")
        for pixel, constants in enumerate(zip(E.ravel("F"), nu.ravel("F"), strict=True)):
            material.add_pixel(pixel, *map(float, constants))
        problem.initialise()
        problems.append(problem)

    def solve(cg: float, newton: float) -> torch.Tensor:
        """The in-plane stress, at these tolerances of the two loops."""
        fields = []
        for problem in problems:
            krylov = peer.solvers.KrylovSolverCG(problem, cg, 1000, peer.Verbosity.Silent)
            result = peer.solvers.newton_cg(problem, load, krylov, newton, 0, peer.Verbosity.Silent)
            fields.append(np.array(result.stress).reshape((2, 2, *cell.grid.shape), order="F"))
        return torch.from_numpy(np.stack(fields))

    return solve


def quickest(cell: Cell, P: torch.Tensor, error: float) -> Callable[[], torch.Tensor]:
    """The peer at the quickest pair of tolerances that reaches ``error``."""
    solve, found = prepare(cell), {}
    for newton in (10.0, 1e-3, 1e-5, 1e-7, 1e-9):
        for cg in (0.3, 0.1, 0.03, 0.02, 0.01, 5e-3, 3e-3, 2e-3, 1e-3, 1e-4, 1e-5):
            if newton <= 1e5 * error and relative_error(solve(cg, newton), P[:, :2, :2]) <= error:
                found[f"{cg} {newton}"] = partial(solve, cg, newton)
                break
    seconds = best_seconds(found, rounds=2)
    return found[min(seconds, key=seconds.get)]
