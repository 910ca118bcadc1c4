"""The error estimate of a plastic model, from cells that served neither to train nor to choose."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..mechanics.tensors import norm, ratio
from ..nn import Backbone
from ..nn.backbone import Calibration, full_precision
from .batch import Batch

#: The share of cells that stay below the estimate.
COVERAGE = 0.9
_VOXELS_IN_A_BATCH = 2**15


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
            twin._modules = module._modules | {"backbone": copy.deepcopy(network)}
            twin.backbone.eval().load_state_dict(weights)
            size = max(1, _VOXELS_IN_A_BATCH // math.prod(data.cell_grid.shape))
            parts = (list(range(count)[k : k + size]) for k in range(0, count, size))
            batches = (data.batch("calibration", part, module.device) for part in parts)
            errors = torch.cat([_errors(twin, batch) for batch in batches]).tolist()
            self._last = values, Calibration(conformal_quantile(errors), count, network.probe())
        return self._last[1]


def scores(calibration: Calibration, ranking: list[tuple[int, float]]) -> dict[str, float]:
    """The estimate, and the share of the test cells whose error is below it."""
    if calibration.error == math.inf:
        return {}
    covered = sum(error <= calibration.error for _, error in ranking)
    return {"error_estimate": calibration.error, "estimate_covers": covered / len(ranking)}


@torch.no_grad()
def _errors(model: Backbone, batch: Batch) -> Tensor:
    with full_precision(batch.P):
        return ratio(norm(model.forward(batch.cell).P - batch.P), norm(batch.P))
