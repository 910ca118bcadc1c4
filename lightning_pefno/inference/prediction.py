"""Predicting a stress field together with a bound on its error, or an estimate of it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..accuracy.grid import grid_errors
from ..crystal.history import History, LoadStep
from ..errors import ConvergenceError, InputError
from ..mechanics import Anisotropic, Cell
from ..mechanics.bound import Bound, bound_of_pair, pair_near
from ..mechanics.cell import rotate
from ..mechanics.iteration import Iteration, deformation_gradient
from ..mechanics.solver import converge
from ..nn import Backbone, Output
from ..nn.backbone import Pair, full_precision
from ..nn.frames import frame_ends
from ..nn.plastic_domain import PlasticDomain
from ..nn.scales import Scales
from ..nn.yielding import known_law, solver_problem
from ..nn.yielding_from import yielding_cell
from ..plasticity import PlasticCell
from ..support.options import check_tolerance
from .checkpoint import load_surrogate
from .plastic import WARN_ABOVE, PlasticPrediction, estimated, joined, solved

Steps = LoadStep | Sequence[LoadStep]
_MAX_ITERATIONS = 10_000


class Prediction(NamedTuple):
    """The answer for a batch of cells."""

    P: Tensor  #: (batch, 3, 3, *grid), in the unit of the moduli
    F: Tensor | None  #: likewise, where the method gives one
    error_bound: Tensor  #: (batch,): of the relative error in the energy norm
    error_map: Tensor  #: (batch, *grid): where that error arises
    guaranteed: bool  #: true at small strain; at finite strain the bound is an estimate
    warnings: list[str]  #: what the user should read before trusting P

    @property
    def grid_error(self) -> Tensor:
        """(batch,): an estimate of the relative L2 error that the grid causes; NaN if unknown."""
        return self.P.new_tensor(grid_errors(self.P, plastic=False, network=self.error_bound))


def predict(
    cell: Cell | PlasticCell,
    model: nn.Module | None = None,
    *,
    tolerance: float | None = None,
    steps: Steps | None = None,
) -> Prediction | PlasticPrediction:
    """Predict the stress. Without a tolerance, P and F are differentiable in materials and load.

    A model of plastic cells gives a ``PlasticPrediction``, with an estimate in place of the bound.
    If it was trained on load paths, that also has the curve.

    Args:
        cell: The problems. The work is done in their dtype and on their device.
        model: From ``load_surrogate``, or a LightningModule such as ``PeFNO``; by default the
            packaged Green-operator network. It is run in evaluation mode, and left as it was.
        tolerance: Iterate on, in float64, until the error bound is below this. A plastic model
            gives way to the solver, unless its estimate holds for the cell and is below this.
        steps: The load history of a ``PlasticCell``.

    Raises:
        InputError: If a material or the load is impossible.
        ConvergenceError: If the tolerance is missed, or a plastic prediction blows up.
    """
    if model is None:
        model = _packaged_surrogate(isinstance(getattr(cell, "stiffness", None), Anisotropic))
    backbone = model if isinstance(model, Backbone) else getattr(model, "backbone", None)
    if not isinstance(backbone, Backbone):
        raise InputError(f"model must be a Backbone or have one, but is a {type(model).__name__}")
    if tolerance is not None:
        check_tolerance(tolerance)
    given, cell = cell, _checked(cell, steps, backbone)
    trained = backbone.plastic_domain()
    outside = backbone.cautions(cell) if trained or tolerance is None else []
    if trained is None:
        P, F, total, local = _run(cell, model, tolerance)
        warnings = outside + caution(float(total.max()), tolerance)
        return Prediction(P, F, total, local, cell.law.linear, warnings)
    history = None if steps is None else History.of(steps, cell.stiffness.shape[0])
    if tolerance is None or not outside:
        with _in_eval(model):
            answer = estimated(cell, model, backbone, history, outside, tolerance)
        if tolerance is None or (answer.error_estimate <= tolerance).all():
            return answer
    if not trained.laws or trained.foreign:
        raise InputError(
            "the tolerance cannot be met: the model's law is not one that the solver has"
        )
    if isinstance(given, PlasticCell) and history is not None:
        return solved(given, history, tolerance, trained)
    return solved(*solver_problem(cell, 1), tolerance, trained)


def mean_deformation(cell: Cell | PlasticCell, steps: Steps | None = None) -> Tensor:
    """The F̄ of shape (batch, 3, 3) that stands in for the local F, where a model gives none.

    It is the prescribed one. Free sides of a plastic cell move so as to keep its volume.
    """
    cell = _as_cell(cell, steps)
    H = Scales.of(cell).H.reshape(-1, 3, 3) if known_law(cell) else cell.load.H_mean
    return H.double().expand(cell.stiffness.shape[0], 3, 3) + torch.eye(3, device=H.device)


def _as_cell(
    cell: Cell | PlasticCell, steps: Steps | None, trained: PlasticDomain | None = None
) -> Cell:
    if isinstance(cell, Cell) and steps is None:
        return cell
    if isinstance(cell, Cell) or steps is None:
        raise InputError("give steps with a PlasticCell, and not with a Cell, which has its load")
    history = History.of(steps, cell.batch)
    ends = frame_ends(history, *trained.frame_ranges()) if trained and trained.frames else None
    return yielding_cell(cell, history, ends=ends)


def _checked(cell: Cell | PlasticCell, steps: Steps | None, network: Backbone) -> Cell:
    """The problem as networks take it, unless it is impossible or not of this network's kind."""
    trained = network.plastic_domain()
    if trained is None and (steps is not None or not isinstance(cell, Cell) or cell.law.plastic):
        raise InputError(
            "a plastic cell or a load history needs a model of plastic cells, but this one was "
            "trained on elastic cells; use simulate"
        )
    cell = _as_cell(cell, steps, trained)
    cell.validate()
    if trained and (trained.laws or known_law(cell)):
        trained.checked(cell)
    return cell


def _run(cell: Cell, model: nn.Module, tolerance: float | None = None) -> tuple[Tensor, ...]:
    """`predict_unchecked`, on one part of the batch at a time."""
    if tolerance is not None:
        cell = cell.to(torch.float64)
    with torch.set_grad_enabled(torch.is_grad_enabled() and tolerance is None), _in_eval(model):
        parts = [predict_unchecked(part, model, tolerance) for part in cell.parts()]
    return tuple(joined(pieces) for pieces in zip(*parts, strict=True))


def caution(bound: float, tolerance: float | None) -> list[str]:
    """The warning on a bound that is above both `WARN_ABOVE` and the tolerance, if it is."""
    if bound <= max(WARN_ABOVE, tolerance or 0):
        return []
    size = f"up to {100 * bound:.3g} %" if bound < torch.inf else "any amount"
    return [
        f"this prediction may be wrong by {size}, which is above 1 %; "
        "give a tolerance, such as 1e-3, to iterate on"
    ]


def packaged_checkpoint(crystals: bool = False) -> Path:
    """The Green-operator weights for isotropic grains or for crystals; both serve 2D and 3D."""
    name = "green_crystals.ckpt" if crystals else "green.ckpt"
    return Path(__file__).parents[1] / "weights" / name


@contextmanager
def _in_eval(model: nn.Module) -> Iterator[None]:
    """Switch off dropout and the like, and then give each layer its own mode back."""
    modes = [(layer, layer.training) for layer in model.modules()]
    model.eval()
    try:
        yield
    finally:
        for layer, training in modes:
            layer.training = training


@cache
def _packaged_surrogate(crystals: bool) -> Backbone:
    with torch.inference_mode(False):
        return load_surrogate(packaged_checkpoint(crystals))


@torch.no_grad()
def error_bound(cell: Cell, output: Output) -> Bound:
    """Bound the error of a network's output."""
    cell.require_elastic("the error bound")
    with full_precision(output.P):
        if output.pair is not None:
            return bound_of_pair(output.pair.iteration, output.pair.state)
        iteration = Iteration(cell)
        return bound_of_pair(iteration, pair_near(iteration, output.P)[1], output.P)


def predict_unchecked(
    cell: Cell, model: nn.Module, tolerance: float | None = None
) -> tuple[Any, ...]:
    """P, F, the bound and its map, for input that is known to be valid. F may be None."""
    cell, R = cell.unrotated()
    output = model(cell)
    bound = error_bound(cell, output)
    if tolerance is not None and not (bound.total <= tolerance).all():
        output, bound = _refine(cell, output, tolerance)
    F = output.F if output.pair is None else deformation_gradient(output.pair.state.H)
    return rotate(R, output.P), F if F is None else rotate(R, F), bound.total, bound.local


def _refine(cell: Cell, output: Output, tolerance: float) -> tuple[Output, Bound]:
    """The solver stops on a residual in L2, which is tightened until the bound is met."""
    iteration = Iteration(cell)
    if output.pair is None:
        tau = pair_near(iteration, output.P)[0]
    else:
        tau = iteration.polarization(output.pair.state.H, output.pair.state.P)
    residual = tau.new_full(tau.shape[:1], tolerance / 2)
    for _ in range(6):
        try:
            state = converge(iteration, tau.nan_to_num(0, 0, 0), residual, _MAX_ITERATIONS)[0]
        except ConvergenceError as error:
            raise ConvergenceError(f"the tolerance {tolerance:g} was not met: {error}") from error
        tau, bound = iteration.polarization(state.H, state.P), bound_of_pair(iteration, state)
        if (met := bound.total <= tolerance).all():
            return Output(iteration.stress(state), pair=Pair(iteration, tau, state)), bound
        tighter = state.residual() * (0.5 * tolerance / bound.total).clamp(min=0.01)
        residual = torch.where(met, residual, tighter)
    raise ConvergenceError(
        f"the tolerance {tolerance:g} was not met: the error bound stays at {bound.total.max():.2e}"
    )
