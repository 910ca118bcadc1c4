"""What every network is to the training modules and to ``predict``."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..mechanics import Cell
from ..mechanics.iteration import Iteration, State
from .domain import Domain
from .heads import Head


class Pair(NamedTuple):
    """An equilibrated stress and a compatible deformation, from which an iteration can go on."""

    iteration: Iteration
    tau: Tensor
    state: State


class Output(NamedTuple):
    """A network's answer for a batch of cells."""

    P: Tensor  #: (batch, 3, 3, *grid), in the unit of the moduli
    potential: Tensor | None = None  #: A with P = P̄ + curl A, from the ``Curl`` head
    pair: Pair | None = None  #: from a network that also finds the deformation


class Backbone(nn.Module):
    """A map from cells to stress fields. Its layers exist once ``build`` has seen the data."""

    domain: Domain
    head: Head
    #: The options, as the config names them, that may change after training.
    adjustable: tuple[str, ...] = ()

    def build(self, domain: Domain, head: Head) -> None:
        """Make the layers for data of this kind."""
        self.domain, self.head = domain, head

    def forward(self, cell: Cell) -> Output:
        """Predict the stress."""
        raise NotImplementedError

    def cautions(self, cell: Cell) -> list[str]:
        """The ways in which ``cell`` is unlike what the weights are good for."""
        return self.domain.differences(cell)


def full_precision(like: Tensor) -> AbstractContextManager[Any]:
    """Suspend mixed precision, which would break equilibrium and the error bound."""
    device = like.device.type
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        return torch.autocast(device, enabled=False)
    return nullcontext()
