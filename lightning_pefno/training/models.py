"""The paper's three models, and one that needs no labels. They differ by a head or a loss term."""

from typing import Any

from torch import Tensor
from typing_extensions import override

from ..errors import InputError
from ..mechanics.bound import relative_gap
from ..nn import Backbone, Curl, Direct, GreenOperator, Head, Output
from ..support.options import at_least
from . import losses
from .batch import Batch
from .module import StressModule


class PgFNO(StressModule):
    """Physics-guided: equilibrium enters only through the data. L = L_dat."""


class PiFNO(StressModule):
    """Physics-informed: the divergence is penalised. L = L_dat + c L_div.

    Args:
        c: The weight of L_div, in units of the cell's edge l.
        weighted_divergence: Whether L_div stresses the grain boundaries as L_dat does.
    """

    def __init__(self, c: float = 0.1, weighted_divergence: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.c = at_least("c", c, 0)
        self.weighted_divergence = weighted_divergence

    @override
    def stress_loss(self, output: Output, batch: Batch) -> Tensor:
        grid, components = batch.cell.grid, self.backbone.domain.components
        W = losses.divergence_weights(components(batch.P), grid) if self.weighted_divergence else 1
        L_div = losses.divergence_loss(output.P, grid, W)
        return super().stress_loss(output, batch) + self.c * L_div


class PeFNO(StressModule):
    """Physics-encoded: the head makes div P = 0 for any weights. L = L_dat.

    Args:
        head: By default the paper's, ``Curl``.
        gauge_weight: Of a loss that draws the potential to the data's, in the Coulomb gauge.
    """

    def __init__(self, head: Head | None = None, gauge_weight: float = 0.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if head is not None or isinstance(self.head, Direct):  # a trained backbone keeps its own
            self.head = head or Curl()
        self.gauge_weight = at_least("gauge_weight", gauge_weight, 0)

    @override
    def stress_loss(self, output: Output, batch: Batch) -> Tensor:
        loss = super().stress_loss(output, batch)
        if not self.gauge_weight:
            return loss
        if output.potential is None:
            raise InputError("gauge_weight needs the Curl head with Constants features")
        L_gauge = losses.gauge_loss(output.potential, batch.P, batch.cell.grid)
        return loss + self.gauge_weight * L_gauge


class LabelFree(StressModule):
    """Trains on the logarithm of the Prager–Synge gap, so that every cell counts alike.

    Args:
        backbone: One that gives a deformation too; by default ``GreenOperator()``.
    """

    def __init__(self, backbone: Backbone | None = None, **kwargs: Any) -> None:
        super().__init__(backbone or GreenOperator(), **kwargs)

    @override
    def loss(self, output: Output, batch: Batch) -> Tensor:
        batch.cell.require_elastic("training without labels")
        if output.pair is None:
            raise InputError("training without labels needs the GreenOperator backbone")
        return (relative_gap(output.pair.iteration, output.pair.state) + 1e-6).log()
