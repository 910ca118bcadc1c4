"""Predicting a plastic stress, with a calibrated estimate of its error in place of a bound."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..errors import ConvergenceError, InputError
from ..mechanics import Cell
from ..nn.backbone import Backbone
from ..nn.coarse import CoarseSolve
from ..nn.yielding import Yielding, YieldingCell

if TYPE_CHECKING:
    from ..plasticity import LoadStep, PlasticCell

#: The solver's error stays below this many times its tolerance in every reference case.
_ERROR_PER_RESIDUAL = 10
_WARN_ABOVE = 0.01


class PlasticPrediction(NamedTuple):
    """The answer of a model of plastic cells."""

    P: Tensor  #: (batch, 3, 3, *grid), at the end of the load
    F: Tensor | None  #: likewise, if the solver was used or the model has a coarse solve
    #: (batch,): the relative L2 error that 90 % of cells like the training cells stay below
    error_estimate: Tensor
    solved: bool  #: whether the solver gave the answer, since the network missed the tolerance
    warnings: list[str]  #: what the user should read before trusting P
    estimate_holds: bool = True  #: false if a cell lies outside the training data


def is_plastic(cell: object, network: Backbone) -> bool:
    """Whether the elastic error bound would be void for this cell or this model."""
    elastic = isinstance(cell, Cell) and not isinstance(cell.law, Yielding)
    return not elastic or network.domain.plastic is not None


def predict_plastic(
    cell: "Cell | PlasticCell",
    model: nn.Module,
    network: Backbone,
    steps: "LoadStep | Sequence[LoadStep] | None" = None,
    tolerance: float | None = None,
) -> PlasticPrediction:
    """What ``predict`` does with a plastic model, whose backbone is ``network``."""
    if (trained := network.domain.plastic) is None:
        raise InputError(
            "a plastic cell or a load history needs a model of plastic cells, but this one was "
            "trained on elastic cells; use simulate"
        )
    if isinstance(cell, Cell) != (steps is None):
        raise InputError("give steps with a PlasticCell, and not with a Cell, which has its load")
    problem = None
    if not isinstance(cell, Cell):
        from ..nn.yielding_from import yielding_cell

        assert steps is not None
        problem, cell = (cell, steps), yielding_cell(cell, steps)
    cell.validate()
    if trained.laws or isinstance(cell, YieldingCell):
        trained.checked(cell)
    estimate, doubts = _estimate(network)
    outside = network.cautions(cell)
    if tolerance is not None and (outside or not estimate <= tolerance):
        if not isinstance(cell, YieldingCell):
            raise InputError(
                "the tolerance cannot be met: the model's law is not one that the solver has"
            )
        return _solved(*(problem or cell.problem(1)), tolerance, trained.increments)
    whole = isinstance(cell, YieldingCell) and cell.detour is not None
    try:
        P, F = _fields([cell] if whole else cell.parts(), model, network)
    except ConvergenceError as error:
        cause = f"{outside[0]}; check the constants and their units" if outside else error
        raise ConvergenceError(f"the model's coarse solve failed: {cause}") from error
    if not P.isfinite().all():
        raise ConvergenceError("the predicted stress is not finite; give a tolerance, to solve")
    remedy = "give a tolerance, such as 1e-3, to use the solver" if trained.laws else "solve it"
    if outside:
        doubts.append(f"so the error estimate does not hold for this cell; {remedy}")
    elif max(_WARN_ABOVE, tolerance or 0) < estimate < math.inf:
        doubts.append(f"the error estimate of {100 * estimate:.3g} % is above 1 %; {remedy}")
    estimates = P.new_full(P.shape[:1], estimate)
    return PlasticPrediction(P, F, estimates, False, outside + doubts, not outside)


def _fields(
    parts: Iterable[Cell], model: nn.Module, network: Backbone
) -> tuple[Tensor, Tensor | None]:
    """P, and the local F of a coarse solve, without which the Cauchy stress is far less exact."""
    features, stresses, gradients = getattr(network, "features", None), [], []
    for part in parts:
        if isinstance(features, CoarseSolve) and isinstance(part, YieldingCell):
            part, F = features.attach(part)
            gradients.append(F)
        stresses.append(model(part).P)
    return torch.cat(stresses), torch.cat(gradients) if gradients else None


def _estimate(network: Backbone) -> tuple[float, list[str]]:
    """The calibrated error; or infinity, with the reason."""
    calibration, unknown = network.calibration, "so its error is unknown"
    if calibration is None or calibration.error == math.inf:
        return math.inf, [f"the model was trained with fewer than 9 calibration cells, {unknown}"]
    now = network.probe()
    if len(now) != len(calibration.probe) or not np.allclose(now, calibration.probe, rtol=0.01):
        cause = "the coarse solve has changed since the model was trained"
        return math.inf, [f"{cause}, {unknown}; train it again"]
    return calibration.error, []


def _solved(
    cell: "PlasticCell", steps: "LoadStep | Sequence[LoadStep]", tolerance: float, increments: int
) -> PlasticPrediction:
    """With fewer increments than the training data had, the solver could be the worse answer."""
    from ..plasticity.solver import TOLERANCE, simulate

    steps = steps if isinstance(steps, Sequence) else [steps]
    factor = math.ceil(increments / sum(step.N for step in steps))
    steps = [step.refined(factor) for step in steps]
    residual = min(TOLERANCE, tolerance / _ERROR_PER_RESIDUAL)
    solution = simulate(cell, steps, tolerance=residual)
    P, F = solution.P.to(cell.device), solution.F.to(cell.device)
    estimate = F.new_full(P.shape[:1], _ERROR_PER_RESIDUAL * residual).clamp(max=tolerance)
    return PlasticPrediction(P, F, estimate, True, [])
