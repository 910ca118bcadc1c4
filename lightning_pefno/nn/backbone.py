"""What every network is to the training modules and to ``predict``."""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..errors import InputError
from ..mechanics import Cell
from ..mechanics.constants import constant
from ..mechanics.iteration import Iteration, State
from .domain import Domain
from .heads import Head
from .plastic_domain import PlasticDomain
from .portable import portable_forms

#: A sign that exceeds both order one and every calibration cell's by this much is a blow-up.
_FAR_BEYOND = math.log(20)


class Pair(NamedTuple):
    """An equilibrated stress and a compatible deformation, from which an iteration can go on."""

    iteration: Iteration
    tau: Tensor
    state: State


class Frames(NamedTuple):
    """The fields after each frame of a load path, of shape (batch, frames, 3, 3, *grid)."""

    P: Tensor
    F: Tensor


class _Unpacked(NamedTuple):
    P: Tensor
    potential: Tensor | None = None
    pair: Pair | None = None


class Output(_Unpacked):
    """A network's answer for a batch of cells. As a tuple it holds the first three attributes.

    Attributes:
        P: (batch, 3, 3, *grid), in the unit of the moduli.
        potential: A with P = P̄ + curl A, from a head that has one.
        pair: From a network whose iteration can be continued.
        F: Like P, from any other network that finds the deformation.
        frames: From a network that follows a load path. The last one holds P and F.
        signs: (batch, n): the logarithms of sizes that tell how hard each cell was, such as
            those of the last corrections. They scale a plastic model's error estimate.
    """

    F: Tensor | None = None
    frames: Frames | None = None
    signs: Tensor | None = None

    def __new__(
        cls,
        P: Tensor,
        potential: Tensor | None = None,
        pair: Pair | None = None,
        F: Tensor | None = None,
        frames: Frames | None = None,
        signs: Tensor | None = None,
    ) -> "Output":
        """Keep the others beside the tuple."""
        output = super().__new__(cls, P, potential, pair)
        output.F, output.frames, output.signs = F, frames, signs
        return output


class Calibration(NamedTuple):
    """How well a plastic model did on cells that served neither to train nor to choose it."""

    error: float  #: the relative L2 error that 90 % of such cells stay below
    n_cells: int
    probe: tuple[float, ...] = ()  #: `Backbone.probe` at that time
    #: With these, a cell's own estimate is exp(offset + slopes · `Output.signs`).
    slopes: tuple[float, ...] = ()
    offset: float = 0.0
    greatest: tuple[float, ...] = ()  #: of each sign, among those cells

    def estimates(self, output: Output) -> Tensor:
        """(batch,): the error that 90 % of the cells with such signs stay below."""
        signs, like = output.signs, output.P
        if signs is None or signs.shape[1] != len(self.slopes):
            return like.new_full(like.shape[:1], self.error)
        return (self.offset + signs @ constant(tuple(self.slopes), signs)).exp()

    def blown_up(self, output: Output) -> Tensor:
        """(batch,): whether P is not finite, or a sign is far beyond those of all the cells."""
        broken = ~output.P.flatten(1).isfinite().all(1)
        if (signs := output.signs) is None:
            return broken
        known = signs.shape[1] == len(self.greatest)
        usual = constant(tuple(self.greatest), signs).clamp(min=0) if known else _FAR_BEYOND
        return broken | ~(signs <= usual + _FAR_BEYOND).all(1)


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
    #: Whether a DataModule is to give F as well as P, where it can.
    learns_deformation = False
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

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Whoever exports the network, alone or inside a module, gets the portable forms.

        A graph cannot see that a load is plane, so it takes the 3 x 3 iteration, whose first
        steps differ. Set ``cell.tensor_size = 2`` for plane strain, as ``pefno export`` does.
        """
        if not torch.compiler.is_exporting():
            return super().__call__(*args, **kwargs)
        with portable_forms():
            return super().__call__(*args, **kwargs)

    def forward(self, cell: Cell) -> Output:
        """Predict the stress."""
        raise NotImplementedError

    def cautions(self, cell: Cell) -> list[str]:
        """The ways in which ``cell`` is unlike what the weights are good for."""
        return self.domain.differences(cell) if hasattr(self, "domain") else []

    def refusals(self, cell: Cell) -> list[str]:
        """Those of a plastic model's cautions under which its answer would be worthless."""
        return []

    def plastic_domain(self) -> PlasticDomain | None:
        """That of the training data. A network that needs no ``build`` may have met no data."""
        if hasattr(self, "domain"):
            return self.domain.plastic
        if type(self).build is not Backbone.build:
            raise InputError(f"this {type(self).__name__} has no layers yet; train it first")
        return None


def full_precision(like: Tensor) -> AbstractContextManager[Any]:
    """Suspend mixed precision, which would break equilibrium and the error bound."""
    device = like.device.type
    if torch.amp.is_autocast_available(device) and torch.is_autocast_enabled(device):
        return torch.autocast(device, enabled=False)
    return nullcontext()
