"""A small network that corrects a coarse solve, at the cost of a few of the solver's iterations."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from typing_extensions import override

from ..mechanics import Cell, Grid, project_equilibrium
from ..support.options import at_least
from .backbone import full_precision
from .coarse import CoarseSolve, full
from .domain import Domain
from .features import Features
from .field_network import FieldNetwork
from .fno import Pointwise
from .heads import Projection
from .scales import Scales


class Corrector(FieldNetwork):
    """Pointwise layers that propose a correction, with a projection onto equilibrium between them.

    An error arises in single voxels, and equilibrium spreads it over the cell. So each stage sees
    the last proposal's equilibrated part and what the projection took away, and improves on it.

    Args:
        hidden_channels: The width of the layers.
        n_stages: How many proposals there are. The head takes the last.
        features: What the network is shown of a cell.
    """

    def __init__(
        self, hidden_channels: int = 24, n_stages: int = 2, features: Features = CoarseSolve()
    ) -> None:
        self.hidden_channels = at_least("hidden_channels", hidden_channels, 1)
        self.n_stages = at_least("n_stages", n_stages, 1)
        super().__init__(Stages, features, width=hidden_channels, n_stages=n_stages)

    @torch.no_grad()
    def standardise(self, cell: Cell) -> None:
        """Before training, centre and scale each input channel as it is in these cells."""
        layers: Any = self.layers
        if not layers.shift.any():
            channels = self.features(cell, Scales.of(cell), self.domain)[0].transpose(0, 1)
            spread, mean = torch.std_mean(channels.flatten(1), dim=1)
            layers.shift.copy_(mean)
            layers.gain.copy_(1 / spread.clamp(min=0.1))

    @override
    def _apply_layers(self, channels: Tensor, grid: Grid) -> Tensor:
        return self.layers(channels.to(next(self.parameters()).dtype), grid)

    @override
    def _apply_head(
        self, A: Tensor, scales: Scales, grid: Grid, corrects: bool
    ) -> tuple[Tensor, None]:
        A = A * ((self.features.correction if corrects else 1) * scales.stress[:, 0])
        if type(self.head) is Projection:  # the same, on no more components than there are
            return full(_balanced(A, grid)), None
        return full(self.domain.components(self.head(full(A), grid))), None

    @override
    def _sizes(self, domain: Domain) -> dict[str, Any]:
        return super()._sizes(domain) | {"out_channels": 5 if domain.plane else 9}


class Stages(nn.Module):
    """The layers of ``Corrector``, from features to the 5 or 9 components of a stress."""

    shift: Tensor
    gain: Tensor

    def __init__(self, in_channels: int, out_channels: int, width: int, n_stages: int) -> None:
        super().__init__()
        self.sizes = width, out_channels
        self.register_buffer("shift", torch.zeros(in_channels))
        self.register_buffer("gain", torch.ones(in_channels))
        self.enter = Pointwise(in_channels, width + out_channels)
        inputs = [width] + [width + 2 * out_channels] * (n_stages - 1)
        self.hidden = nn.ModuleList(Pointwise(count, width) for count in inputs)
        self.propose = nn.ModuleList(Pointwise(width, out_channels) for _ in inputs)
        with torch.no_grad():  # training starts near the first guess
            self.enter.weight[width:] = 0
            for weight in self.propose.parameters():
                weight.div_(10)

    def forward(self, x: Tensor, grid: Grid) -> Tensor:
        """Map (batch, in_channels, *grid) to (batch, out_channels, *grid)."""
        weight = self.enter.weight * self.gain  # which spares a pass over the input
        bias = self.enter.bias - weight @ self.shift[:, None]
        entered = torch.baddbmm(bias, weight.expand(len(x), -1, -1), x.flatten(2))
        h, A = entered.unflatten(2, x.shape[2:]).split(self.sizes, dim=1)
        seen = h = functional.silu(h)
        for stage, (hidden, propose) in enumerate(zip(self.hidden, self.propose, strict=True)):
            if stage:
                with full_precision(A):
                    balanced = _balanced(A.to(x.dtype), grid)
                seen, A = torch.cat([h, balanced, A - balanced], dim=1), balanced
            h = h + functional.silu(hidden(seen))
            A = A + propose(h)
        return A


def _balanced(A: Tensor, grid: Grid) -> Tensor:
    """The equilibrated part of a stress of 5 or 9 components."""
    if A.shape[1] == 9:
        return project_equilibrium(A.unflatten(1, (3, 3)), grid).flatten(1, 2)
    plane = project_equilibrium(A[:, :4].unflatten(1, (2, 2)), grid)
    return torch.cat([plane.flatten(1, 2), A[:, 4:]], dim=1)
