"""The task of Khorrami et al. (2023): from the true von Mises stress at one time, that at the next.

It is another task than ours, which starts from rest. These rows show how much the known stress
gives away, since neither of their methods looks beyond a single voxel.
"""

import torch
from torch import Tensor

from ..inference.prediction import mean_deformation
from ..nn.yielding import solver_problem
from ..plasticity import Simulation
from ..training.metrics import von_mises
from .scores import Table, Task

#: The step's share of the load. The paper's is not known to us.
_SHARES = 1 / 4, 1 / 40


def rows(task: Task) -> Table:
    """The errors of leaving the stress as it was, and of a fit to the validation cells."""
    table: Table = {}
    fitted, scored = (_voxels(task, split) for split in ("val", "test"))
    for k, share in enumerate(_SHARES):
        (terms, rise), (new_terms, new_rise) = (_problem(x, k) for x in (fitted, scored))
        weights = torch.linalg.lstsq(terms, rise[:, None], driver="gelsd").solution[:, 0]
        errors = {"unchanged": new_rise, "fit_by_voxel": new_rise - new_terms @ weights}
        for name, error in errors.items():
            row = {"test/mae_MPa/von_mises": float(error.abs().mean())}
            table[f"one_step_of_{100 * share:g}%_{name}"] = row
    return table


def _problem(voxels: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """All products of up to three of a voxel's inputs, and the rise of its stress."""
    inputs = torch.cat([voxels[:, k : k + 1], voxels[:, len(_SHARES) + 1 :]], 1).log1p()
    inputs = torch.cat([inputs, torch.ones_like(inputs[:, :1])], 1)
    triples = torch.combinations(torch.arange(inputs.shape[1]), 3, with_replacement=True)
    return inputs[:, triples].prod(2), voxels[:, len(_SHARES)] - voxels[:, k]


def _voxels(task: Task, split: str) -> Tensor:
    """A row for each: its stress before each step and at the end, and then its constants."""
    count, parts = task.data.loading.increments, []
    stops = [count - max(1, round(share * count)) for share in _SHARES]
    for batch in task.batches(split):
        cell, steps = solver_problem(batch.cell, count)
        run, H = (
            Simulation(cell, steps, tolerance=1e-3),
            mean_deformation(batch.cell) - torch.eye(3),
        )
        known = {n: run.solution().P for n, _ in enumerate(run, start=1) if n in stops}
        known[count] = batch.P
        columns = [
            von_mises(known[n].double(), torch.eye(3) + H * n / count) for n in (*stops, count)
        ]
        law = cell.constants(next(filter(None, cell.laws)))
        constants = (torch.tensor(law[name][cell.rows]) / 1e3 for name in ("xi_0", "h_0"))
        moduli = (x / 1e5 for x in batch.cell.stiffness.lame())
        parts.append(
            torch.stack([x.double().flatten() for x in (*columns, *constants, *moduli)], 1)
        )
    return torch.cat(parts)
