"""Predicting a stress field together with a bound on its error, or an estimate of it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor, nn

from ..errors import ConvergenceError, InputError
from ..mechanics import Anisotropic, Cell
from ..mechanics.bound import Bound, bound_of_pair, pair_near
from ..mechanics.cell import rotate
from ..mechanics.iteration import Iteration, deformation_gradient
from ..mechanics.solver import check_tolerance, converge
from ..nn import Backbone, Output
from ..nn.backbone import Pair, full_precision
from ..nn.yielding import Yielding
from .checkpoint import load_surrogate
from .plastic import PlasticPrediction, is_plastic, predict_plastic

if TYPE_CHECKING:
    from ..plasticity import LoadStep, PlasticCell

#: A bound above this draws a warning.
WARN_ABOVE = 0.01
_MAX_ITERATIONS = 10_000


class Prediction(NamedTuple):
    """The answer for a batch of cells."""

    P: Tensor  #: (batch, 3, 3, *grid), in the unit of the moduli
    F: Tensor | None  #: likewise, where the method gives one
    error_bound: Tensor  #: (batch,): of the relative error in the energy norm
    error_map: Tensor  #: (batch, *grid): where that error arises
    guaranteed: bool  #: true at small strain; at finite strain the bound is an estimate
    warnings: list[str]  #: what the user should read before trusting P


def predict(
    cell: "Cell | PlasticCell",
    model: nn.Module | None = None,
    *,
    tolerance: float | None = None,
    steps: "LoadStep | Sequence[LoadStep] | None" = None,
) -> Prediction | PlasticPrediction:
    """Predict the stress. Without a tolerance, P and F are differentiable in materials and load.

    A model of plastic cells gives a ``PlasticPrediction``, with an estimate in place of the bound.

    Args:
        cell: The problems. The work is done in their dtype and on their device.
        model: From ``load_surrogate``, or a LightningModule such as ``PeFNO``; by default the
            packaged Green-operator network. It is run in evaluation mode, and left as it was.
        tolerance: Iterate on, in float64, until the error bound is below this. A plastic model
            gives way to the solver, unless its estimate holds for the cell and is below this.
        steps: The load history of a ``PlasticCell``.

    Raises:
        InputError: If a material or the load is impossible.
        ConvergenceError: If the tolerance is missed.
    """
    if model is None:
        model = _packaged_surrogate(isinstance(getattr(cell, "stiffness", None), Anisotropic))
    backbone = model if isinstance(model, Backbone) else getattr(model, "backbone", None)
    if not isinstance(backbone, Backbone):
        raise InputError(f"model must be a Backbone or have one, but is a {type(model).__name__}")
    if tolerance is not None:
        check_tolerance(tolerance)
    if steps is not None or is_plastic(cell, backbone):
        with _in_eval(model):
            return predict_plastic(cell, model, backbone, steps, tolerance)
    assert isinstance(cell, Cell)
    cell.validate()
    if tolerance is not None:
        cell = cell.to(torch.float64)
    with torch.set_grad_enabled(torch.is_grad_enabled() and tolerance is None), _in_eval(model):
        parts = [predict_unchecked(part, model, tolerance) for part in cell.parts()]
    P, F, total, local = (_join(pieces) for pieces in zip(*parts, strict=True))
    warnings = backbone.cautions(cell) if tolerance is None else []
    warnings += caution(float(total.max()), tolerance)
    return Prediction(P, F, total, local, cell.law.linear, warnings)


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
    if isinstance(cell.law, Yielding):
        raise InputError("the error bound holds for elastic cells alone, and these are plastic")
    with full_precision(output.P):
        if output.pair is not None:
            return bound_of_pair(output.pair.iteration, output.pair.state)
        iteration = Iteration(cell)
        return bound_of_pair(iteration, pair_near(iteration, output.P)[1], output.P)


def predict_unchecked(
    cell: Cell, model: nn.Module, tolerance: float | None = None
) -> tuple[Tensor, Tensor | None, Tensor, Tensor]:
    """P, F, the bound and its map, for input that is known to be valid."""
    if isinstance(model, Backbone) and model.domain.plastic:
        raise InputError(
            "a model of plastic cells has no error bound, and needs this package to run; "
            "use predict, or export it as .ckpt"
        )
    cell, R = cell.unrotated()
    output = model(cell)
    bound = error_bound(cell, output)
    if tolerance is not None and not (bound.total <= tolerance).all():
        output, bound = _refine(cell, output, tolerance)
    F = None if output.pair is None else rotate(R, deformation_gradient(output.pair.state.H))
    return rotate(R, output.P), F, bound.total, bound.local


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


def _join(pieces: tuple[Tensor, ...]) -> Tensor:
    return pieces[0] if len(pieces) == 1 or pieces[0] is None else torch.cat(pieces)
