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
    potential: Tensor | None = None  #: A with P = P̄ + curl A, from a head that has one
    pair: Pair | None = None  #: from a network that also finds the deformation


class Calibration(NamedTuple):
    """How well a plastic model did on cells that served neither to train nor to choose it."""

    error: float  #: the relative L2 error that 90 % of such cells stay below
    n_cells: int
    probe: tuple[float, ...] = ()  #: `Backbone.probe` at that time


class Backbone(nn.Module):
    """A map from cells to stress fields. A subclass defines ``forward``, and may define ``build``.

    To bring a network that works on channels, use ``FieldNetwork`` instead.
    """

    domain: Domain  #: of the training data
    built_for: Domain  #: the data that sized the layers; it differs after fine-tuning
    head: Head
    #: Of a model of plastic cells, for its present weights.
    calibration: Calibration | None = None
    #: Whether the weights are untouched and were sized without knowing the data.
    provisional = False
    #: The options, as the config names them, that may change after training.
    adjustable: tuple[str, ...] = ()

    def build(self, domain: Domain, head: Head) -> None:
        """Make the layers for data of this kind. It is called again if the data turns out other."""
        self.domain = self.built_for = domain
        self.head = head

    def size_for(self, domain: Domain, head: Head) -> bool:
        """Call ``build`` unless the layers already suit, and return whether it was called.

        Parameters stay the same objects, so an optimiser that holds them goes on training them.
        """
        built = hasattr(self, "built_for")
        same = built and domain == self.built_for and head is self.head
        if rebuilt := not (same or (built and self._has_layers_for(domain))):
            before = dict(self.named_parameters(remove_duplicate=False))
            self.build(domain, head)
            for name, new in list(self.named_parameters(remove_duplicate=False)):
                if (old := before.get(name, new)) is not new:
                    old.data, old.grad = new.data.to(old), None
                    owner, _, attribute = name.rpartition(".")
                    setattr(self.get_submodule(owner), attribute, old)
        Backbone.build(self, domain, head)
        return rebuilt

    def retarget(self, domain: Domain) -> None:
        """Keep the weights, and record that training goes on with other data."""
        self.domain = domain

    def probe(self) -> tuple[float, ...]:
        """Numbers that change if something that the weights rely on does, such as a solver."""
        return ()

    def _has_layers_for(self, domain: Domain) -> bool:
        return type(self).build is Backbone.build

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
