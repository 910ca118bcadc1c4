"""The calibrated estimate of a plastic model's error, which stands in place of a bound."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..accuracy.grid import grid_errors
from ..crystal.history import History
from ..errors import ConvergenceError, InputError
from ..mechanics import Cell
from ..nn import Backbone
from ..nn.backbone import Calibration
from ..nn.frames import frame_ends
from ..nn.plastic_domain import PlasticDomain
from ..nn.yielding import Yielding, known_law
from ..plasticity import PlasticCell, simulate
from ..plasticity.solver import TOLERANCE

#: A bound or an estimate above this draws a warning.
WARN_ABOVE = 0.01
#: The solver's error stays below this many times its tolerance in every reference case.
_ERROR_PER_RESIDUAL = 10


class PlasticPrediction(NamedTuple):
    """The answer of a model of plastic cells."""

    P: Tensor  #: (batch, 3, 3, *grid), at the end of the load
    F: Tensor | None  #: likewise, if the solver was used or the model gives one
    #: (batch,): the relative L2 error that 90 % of cells like this one stay below
    error_estimate: Tensor
    solved: bool  #: whether the solver gave the answer, since the network missed the tolerance
    warnings: list[str]  #: what the user should read before trusting P
    estimate_holds: bool = True  #: false if a cell lies outside the training data

    @property
    def grid_error(self) -> Tensor:
        """(batch,): an estimate of the relative L2 error that the grid causes; NaN if unknown."""
        return self.P.new_tensor(grid_errors(self.P, plastic=True, network=self.error_estimate))


class PathPrediction(PlasticPrediction):
    """The answer of a model of load paths, with the curve that ``simulate`` would give."""

    time: Tensor  #: (increments,): at the end of each increment of the load, in seconds
    P_curve: Tensor  #: (batch, increments, 3, 3): the mean of P
    F_curve: Tensor  #: likewise that of F

    @classmethod
    def of(cls, answer: PlasticPrediction, *curve: Tensor) -> "PathPrediction":
        """Add the time and the two curves."""
        path = cls(*answer)
        path.time, path.P_curve, path.F_curve = curve
        return path

    def to(self, device: torch.device | str) -> "PathPrediction":
        """On another device. Lightning would otherwise rebuild the tuple, without the curve."""
        parts: Any = (x.to(device) if isinstance(x, Tensor) else x for x in self)
        curve = self.time, self.P_curve, self.F_curve
        return self.of(PlasticPrediction(*parts), *(x.to(device) for x in curve))


def calibration_of(network: Backbone) -> tuple[Calibration, list[str]]:
    """The network's; or one with an infinite error, and the reason."""
    calibration, unknown = (
        network.calibration or Calibration(math.inf, 0),
        "so its error is unknown",
    )
    if calibration.error == math.inf:
        return calibration, [
            f"the model was trained with fewer than 9 calibration cells, {unknown}"
        ]
    now = network.probe()
    if len(now) != len(calibration.probe) or not np.allclose(now, calibration.probe, rtol=0.01):
        cause = "the coarse solve has changed since the model was trained"
        return Calibration(math.inf, 0), [f"{cause}, {unknown}; train it again"]
    return calibration, []


def estimated(
    cell: Cell,
    model: nn.Module,
    network: Backbone,
    steps: History | None,
    outside: list[str],
    tolerance: float | None,
) -> PlasticPrediction:
    """The network's answer. With a tolerance, a blow-up only makes the estimate infinite."""
    trained, (calibration, doubts) = network.domain.plastic, calibration_of(network)
    assert trained is not None
    law = cell.law if isinstance(cell.law, Yielding) else Yielding()  # else only C is known
    law = law.holding(law.tensors, law.history)
    law.keeps_fields, cell = False, cell.replace(law=law)
    solvable = trained.laws and not trained.foreign
    remedy = "give a tolerance, such as 1e-3, to use the solver" if solvable else "solve it"
    if outside and (causes := network.refusals(cell)):
        raise InputError(
            f"{causes[0]}, and this model cannot extrapolate; train it on such cells, or {remedy}"
        )
    hint = f"{outside[0]}; check the constants and their units" if outside else ""
    try:
        outputs = [model(part) for part in cell.parts()]
    except ConvergenceError as error:
        raise ConvergenceError(f"the model's coarse solve failed: {hint or error}") from error
    blown_up = torch.cat([calibration.blown_up(output) for output in outputs])
    if tolerance is None and blown_up.any():
        raise ConvergenceError(f"the prediction blew up, and is refused: {hint or remedy}")
    estimates = torch.cat([calibration.estimates(output) for output in outputs])
    estimates = estimates.masked_fill(blown_up, math.inf)
    if outside:
        doubts.append(f"so the error estimate does not hold for this cell; {remedy}")
    elif max(WARN_ABOVE, tolerance or 0) < (worst := float(estimates.max())) < math.inf:
        doubts.append(f"the error estimate of {100 * worst:.3g} % is above 1 %; {remedy}")
    P, F = (joined([getattr(output, name) for output in outputs]) for name in "PF")
    answer = PlasticPrediction(P, F, estimates, False, outside + doubts, not outside)
    if not trained.frames or outputs[0].frames is None:
        return answer
    means = [joined([output.frames[k] for output in outputs]) for k in range(2)]
    return _with_curve(answer, cell, steps, *means)


def _with_curve(
    answer: PlasticPrediction, cell: Cell, steps: History | None, P: Tensor, F: Tensor
) -> PlasticPrediction:
    """The frames' means at the ends of the increments, which may lie between two frames."""
    law = known_law(cell)
    assert law is not None
    durations = law.tensors["frame_time"].double()
    if (durations != durations[0]).any():  # these cells have no increments in common
        return answer
    known = torch.nn.functional.pad(durations[0][durations[0] > 0].cumsum(0), (1, 0))
    time = known[1:] if steps is None else known.new_tensor(steps.prescribed().time)
    after = torch.searchsorted(known, time).clamp(1, len(known) - 1)
    share = ((time - known[after - 1]) / known.diff()[after - 1]).to(P)[:, None, None]
    if ((share > 0.01) & (share < 0.99)).any():
        answer.warnings.append(
            f"the model follows this load in {len(known) - 1} frames, and between them the curve "
            "is a straight line"
        )
    rest = torch.zeros_like(P[:, :1])
    P, F = torch.cat([rest, P], 1), torch.cat([rest + torch.eye(3, device=P.device), F], 1)
    return PathPrediction.of(
        answer, time, *(x[:, after - 1].lerp(x[:, after], share) for x in (P, F))
    )


def joined(parts: Sequence[Any]) -> Any:
    """The tensors of a batch's parts as one, or None if they are None."""
    return parts[0] if len(parts) == 1 or parts[0] is None else torch.cat(list(parts))


def solved(
    cell: PlasticCell, steps: History, tolerance: float, trained: PlasticDomain
) -> PlasticPrediction:
    """With fewer increments than the training data had, the solver could be the worse answer."""
    residual, increments = min(TOLERANCE, tolerance / _ERROR_PER_RESIDUAL), trained.increments
    if trained.frames:
        increments *= sum(map(len, frame_ends(steps, *trained.frame_ranges())))
    factor = math.ceil(increments / steps.n_increments)
    solution = simulate(cell, steps.refined(factor), tolerance=residual)
    P, F = solution.P.to(cell.device), solution.F.to(cell.device)
    estimate = F.new_full(P.shape[:1], _ERROR_PER_RESIDUAL * residual).clamp(max=tolerance)
    answer, asked = PlasticPrediction(P, F, estimate, True, []), slice(factor - 1, None, factor)
    curve = solution.time[asked], solution.P_curve[:, asked], solution.F_curve[:, asked]
    return PathPrediction.of(answer, *curve) if trained.frames else answer
