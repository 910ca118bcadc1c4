"""Errors over a data set, which are the same for any number of ranks."""

import math

import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from ..inference.prediction import mean_deformation
from ..mechanics import Anisotropic, Cell, divergence
from ..mechanics.bound import energy_error
from ..mechanics.iteration import Iteration
from ..mechanics.tensors import (
    PLANE_COMPONENTS,
    determinant,
    identity,
    norm,
    ratio,
    relative_l2,
    trace,
    transpose,
)
from ..nn.backbone import Calibration, Output
from ..nn.yielding import known_law
from .batch import Batch, paired_frames
from .losses import deformation_loss

COMPONENT_NAMES = tuple(f"P{i}{j}" for i in "123" for j in "123")
_FURTHER = "rel_l2_F", "path/rel_l2", "path/div_rms", "error_estimate"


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

    def update(
        self, P: Tensor | Output, batch: Batch, calibration: Calibration | None = None
    ) -> None:
        """Add the prediction for a batch. A whole ``Output`` has more to score than its stress."""
        output = P if isinstance(P, Output) else Output(P)
        cell, P, error = batch.cell, output.P, output.P - batch.P
        edge = boundary_voxels(cell)[:, None, None]
        relative = [ratio(norm(error * part), norm(batch.P * part)) for part in (1, edge, ~edge)]
        absolute = error.abs().flatten(3).flatten(1, 2)
        plane = torch.full_like(batch.sample, cell.tensor_size == 2)
        F = None if cell.law.linear else mean_deformation(cell).to(P)
        mises = (von_mises(P, F) - von_mises(batch.P, F)).abs().flatten(1).mean(1)
        scalars = *relative, divergence_rms(P, cell), mises, *_further(output, batch, calibration)
        self._add(batch, batch.sample, plane, *scalars, absolute.mean(2), absolute.amax(2))

    def compute(self) -> dict[str, Tensor]:
        """Means and medians over the samples."""
        sample, plane, scalars, mean, largest = self._table().split([1, 1, 9, 9, 9], dim=1)
        pairs = zip(sample[:, 0].long().tolist(), scalars[:, 0].tolist(), strict=True)
        self.ranking = sorted(pairs, key=lambda pair: (-pair[1], pair[0]))
        names = "rel_l2", "rel_l2_boundary", "rel_l2_interior", "div_rms", "mae_MPa/von_mises"
        values = dict(zip(names, scalars[:, :5].mean(0), strict=True))
        further = zip(_FURTHER, scalars[:, 5:].T, strict=True)
        values |= {name: x.mean() for name, x in further if not x.isnan().all()}
        if "error_estimate" in values:
            values |= _coverage(scalars[:, 0], scalars[:, -1])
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


def divergence_rms(P: Tensor, cell: Cell) -> Tensor:
    """(batch,): in the unit of stress over l."""
    return divergence(P.double(), cell.grid.normalized()).square().sum(1).flatten(1).mean(1).sqrt()


def _further(output: Output, batch: Batch, calibration: Calibration | None) -> list[Tensor]:
    """The columns `_FURTHER`, with NaN for what the model or the data lacks."""
    columns = [output.P.new_full(batch.weight.shape, math.nan)] * len(_FURTHER)
    if paths := paired_frames(output, batch):
        columns[0] = deformation_loss(*(path.F[:, -1] for path in paths))
        if paths[0].P.shape[1] > 1:
            columns[1] = relative_l2(paths[0].P, paths[1].P)
            frames = divergence_rms(paths[0].P.flatten(0, 1), batch.cell)
            columns[2] = frames.view(len(output.P), -1).amax(1)
    if calibration and calibration.error < math.inf:
        columns[3] = calibration.estimates(output)
    return columns


def _coverage(error: Tensor, estimate: Tensor) -> dict[str, Tensor]:
    """The share of cells within their estimate: of all, and of those that seem easier or harder."""
    covered = (error <= estimate).double()
    values = {"estimate_covers": covered.mean()}
    if estimate.min() < estimate.max():
        easier, harder = covered[estimate.argsort()].tensor_split(2)
        values |= {"estimate_covers_easier": easier.mean(), "estimate_covers_harder": harder.mean()}
    return values


def von_mises(P: Tensor, F: Tensor | None = None) -> Tensor:
    """√(3/2) ‖dev σ‖ of the Cauchy stress σ = P Fᵀ/det F, with a mean F; at small strain σ = P."""
    if F is not None:
        P = torch.einsum("bik...,bjk->bij...", P, F / determinant(F)[:, None, None])
    deviator = (P + transpose(P)) / 2 - identity(P) * trace(P) / 3
    return (1.5 * deviator.square().sum((1, 2))).sqrt()


def grain_fields(cell: Cell) -> Tensor:
    """Fields of shape (batch, 1 or 2, *grid), of which one changes at each grain boundary."""
    C = cell.stiffness
    fields = [C.grain_ids] if isinstance(C, Anisotropic) else [x[:, 0, 0] for x in C.lame()]
    return torch.stack([law.tensors["grain_ids"]] if (law := known_law(cell)) else fields, dim=1)


def boundary_voxels(cell: Cell) -> Tensor:
    """Those with a face on another grain, of shape (batch, *grid)."""
    fields, axes = grain_fields(cell), range(2, cell.grid.ndim + 2)
    return torch.cat([fields != fields.roll(s, a) for a in axes for s in (1, -1)], dim=1).any(1)
