"""Errors over a data set, which are the same for any number of ranks."""

import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from ..mechanics import Anisotropic, Cell, divergence
from ..mechanics.bound import energy_error
from ..mechanics.iteration import Iteration
from ..mechanics.tensors import PLANE_COMPONENTS, identity, norm, ratio, trace, transpose
from ..nn.yielding import YieldingCell
from .batch import Batch

COMPONENT_NAMES = tuple(f"P{i}{j}" for i in "123" for j in "123")


class SampleTable(Metric):
    """Keeps a row of numbers for each sample, so that medians and the worst samples are exact."""

    full_state_update = False
    rows: list[Tensor]

    def __init__(self) -> None:
        super().__init__()
        self.add_state("rows", [], dist_reduce_fx="cat")

    def _add(self, batch: Batch, *columns: Tensor) -> None:
        self.rows.append(torch.column_stack([c.double() for c in (batch.weight, *columns)]))

    def _table(self) -> Tensor:
        rows = dim_zero_cat(self.rows)
        return rows[rows[:, 0] > 0, 1:]


class StressErrors(SampleTable):
    """The errors of predicted stress fields; docs/configuration.md defines each key."""

    #: After ``compute``: the samples' indices from worst to best, with their relative errors.
    ranking: list[tuple[int, float]]

    def update(self, P: Tensor, batch: Batch) -> None:
        """Add the prediction for a batch."""
        cell, error = batch.cell, P - batch.P
        edge = boundary_voxels(cell)[:, None, None]
        relative = [ratio(norm(error * part), norm(batch.P * part)) for part in (1, edge, ~edge)]
        div = divergence(P.double(), cell.grid.normalized()).square().sum(1)
        absolute = error.abs().flatten(3).flatten(1, 2)
        plane = torch.full_like(batch.sample, cell.m == 2)
        div_rms = div.flatten(1).mean(1).sqrt()
        mises = (von_mises(P) - von_mises(batch.P)).abs().flatten(1).mean(1)
        scalars = *relative, div_rms, mises
        self._add(batch, batch.sample, plane, *scalars, absolute.mean(2), absolute.amax(2))

    def compute(self) -> dict[str, Tensor]:
        """Means and medians over the samples."""
        sample, plane, scalars, mean, largest = self._table().split([1, 1, 5, 9, 9], dim=1)
        pairs = zip(sample[:, 0].long().tolist(), scalars[:, 0].tolist(), strict=True)
        self.ranking = sorted(pairs, key=lambda pair: (-pair[1], pair[0]))
        names = "rel_l2", "rel_l2_boundary", "rel_l2_interior", "div_rms", "mae_MPa/von_mises"
        values = dict(zip(names, scalars.mean(0), strict=True))
        for k in PLANE_COMPONENTS if plane.all() else range(9):
            values[f"mae_MPa/{COMPONENT_NAMES[k]}"] = mean[:, k].mean()
            values[f"max_error_MPa/{COMPONENT_NAMES[k]}"] = largest[:, k].quantile(0.5)
        return values


class BoundSharpness(SampleTable):
    """The error bound beside the true error in the same norm."""

    def update(self, bound: Tensor, P: Tensor, batch: Batch) -> None:
        """Add the prediction for a batch, and its bound."""
        self._add(batch, bound, energy_error(Iteration(batch.cell), P, batch.P))

    def compute(self) -> dict[str, Tensor]:
        """The medians of both and of their ratio, and the share of bounds that hold."""
        bound, error = self._table().unbind(1)
        bound = bound.clamp(max=1e9)  # JSON has no infinity
        return {
            "error_bound": bound.median(),
            "energy_error": error.median(),
            "bound_over_error": ratio(bound, error).median(),
            "bound_holds": (bound >= error).double().mean(),
        }


def von_mises(P: Tensor) -> Tensor:
    """√(3/2) ‖dev sym P‖, of shape (batch, *grid)."""
    deviator = (P + transpose(P)) / 2 - identity(P) * trace(P) / 3
    return (1.5 * deviator.square().sum((1, 2))).sqrt()


def boundary_voxels(cell: Cell) -> Tensor:
    """Those with a face on another grain, of shape (batch, *grid)."""
    C = cell.stiffness
    fields = [C.grain_ids] if isinstance(C, Anisotropic) else [x[:, 0, 0] for x in C.lame()]
    fields = [cell.tensors["grain_ids"]] if isinstance(cell, YieldingCell) else fields
    axes = range(1, cell.grid.ndim + 1)
    return torch.stack([x != x.roll(s, a) for x in fields for a in axes for s in (1, -1)]).any(0)
