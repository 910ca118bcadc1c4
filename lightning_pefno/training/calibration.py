"""The error estimate of a plastic model, from cells that served neither to train nor to choose."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..mechanics.tensors import relative_l2
from ..nn import Backbone
from ..nn.backbone import Calibration, full_precision
from .batch import Batch

#: The share of cells that stay below the estimate.
COVERAGE = 0.9
_VOXELS_IN_A_BATCH = 2**13
#: This, over the number of cells, draws the slopes to zero. So few cells give nearly one estimate.
_RIDGE = 1000


def conformal_quantile(errors: Sequence[float]) -> float:
    """The ⌈0.9 (n + 1)⌉-th smallest of n errors, which a further one stays below with 90 %.

    Fewer than nine errors allow no such statement, and give infinity.
    """
    ordered = [*sorted(math.inf if math.isnan(x) else x for x in errors), math.inf]
    return ordered[math.ceil(COVERAGE * len(ordered) - 1e-9) - 1]


class Calibrator:
    """Calibrates the weights that a module is about to store, which may be averaged ones.

    Each rank goes through all the cells, since Lightning may save from one rank alone.
    """

    _last: tuple[list[Tensor], Calibration] | None = None

    def __call__(self, module: Any, weights: dict[str, Tensor]) -> Calibration | None:
        """None for elastic data, or without calibration cells."""
        data, network = module.trainer.datamodule, module.backbone
        count = getattr(data, "n_calibration", 0)
        if not (network.domain.plastic and count and module.trainer.state.fn == "fit"):
            return None
        values = [x.detach().cpu().clone() for x in weights.values()]
        if self._last is None or not all(map(torch.equal, values, self._last[0])):
            twin = copy.copy(module)  # a subclass may have a forward of its own
            vars(twin).pop("forward", None)  # DDP leaves one that is bound to the module itself
            twin._modules = module._modules | {"backbone": copy.deepcopy(network)}
            twin.backbone.eval().load_state_dict(weights)
            size = max(1, _VOXELS_IN_A_BATCH // math.prod(data.cell_grid.shape))
            parts = (list(range(count)[k : k + size]) for k in range(0, count, size))
            batches = (data.batch("calibration", part, module.device) for part in parts)
            errors, *signs = map(torch.cat, zip(*(_errors(twin, x) for x in batches), strict=True))
            found = Calibration(conformal_quantile(errors.tolist()), count, network.probe())
            self._last = values, scaled(found, errors, *signs) if signs else found
        return self._last[1]


def scaled(calibration: Calibration, errors: Tensor, signs: Tensor) -> Calibration:
    """Fit the logarithm of the errors to the signs, and calibrate what that fit leaves.

    Each cell is judged by the fit to all the others, or else the estimates would be too small.
    """
    X, y = signs.double().cpu(), errors.double().cpu().clamp(min=1e-12).log()
    if not (X.isfinite().all() and y.isfinite().all()):
        return calibration
    calibration = calibration._replace(greatest=tuple(X.amax(0).tolist()))
    if calibration.error == math.inf:
        return calibration
    centred, penalty = X - X.mean(0), _RIDGE / len(y) * X.var(0) + 1e-4
    inverse = torch.linalg.solve(centred.T @ centred + penalty.diag(), centred.T)
    slopes, leverage = inverse @ y, (centred * inverse.T).sum(1) + 1 / len(y)
    residuals = (y - y.mean() - centred @ slopes) / (1 - leverage)
    offset = float(y.mean() - X.mean(0) @ slopes) + conformal_quantile(residuals.tolist())
    return calibration._replace(slopes=tuple(slopes.tolist()), offset=offset)


@torch.no_grad()
def _errors(model: Backbone, batch: Batch) -> tuple[Tensor, ...]:
    """Each cell's error, and its signs if the model gives any."""
    with full_precision(batch.P):
        output = model.forward(batch.cell)
        errors = relative_l2(output.P, batch.P)
        return (errors,) if output.signs is None else (errors, output.signs)
