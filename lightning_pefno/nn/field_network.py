"""What turns any map from channels to channels into a surrogate for the stress."""

import functools
import inspect
from typing import Any

from torch import Tensor, nn
from typing_extensions import override

from ..errors import InputError, PefnoError, is_out_of_memory
from ..mechanics import Cell, Grid
from ..mechanics.tensors import embed
from .backbone import Backbone, Output, full_precision
from .domain import Domain
from .features import Constants, Features
from .heads import Head
from .scales import Scales


class FieldNetwork(Backbone):
    """Puts a network between a cell's features and a head, and takes care of the units.

    Args:
        network: A module class that maps (batch, in_channels, *grid) to (batch, out_channels,
            *grid). It is constructed with ``in_channels`` and ``out_channels``, and with ``ndim``
            or ``grid`` if it has such an argument. A finished module is taken as it is.
        features: What the network is shown of a cell.
        options: The class's other arguments. In Python they may also be given as keywords.
    """

    layers: nn.Module

    def __init__(
        self,
        network: type[nn.Module] | nn.Module,
        features: Features = Constants(),
        options: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__()
        self.features, self.options = features, (options or {}) | keywords
        self._make: Any = None
        if isinstance(network, nn.Module):
            if self.options:
                raise InputError("options need the network's class, not a finished module")
            self.layers = network
        elif isinstance(network, functools.partial) and not network.args:
            self._make, self.options = network.func, network.keywords | self.options
        else:
            self._make = network
        self.register_state_dict_post_hook(_drop_foreign_entries)

    @property
    def network(self) -> Any:
        """The class or the module that was given."""
        return self._make or self.layers

    @override
    def build(self, domain: Domain, head: Head) -> None:
        super().build(domain, head)
        if self._make is None:
            return
        signature, sizes = inspect.signature(self._make), self._sizes(domain)
        named = "in_channels" in signature.parameters
        channels = [] if named else [sizes.pop("in_channels"), sizes.pop("out_channels")]
        try:
            signature.bind(*channels, **sizes | self.options)
        except TypeError as error:
            raise InputError(
                f"{self._name} cannot be made from in_channels, out_channels and the options "
                f"{self.options}: {error}"
            ) from error
        self.layers = self._make(*channels, **sizes | self.options)

    @override
    def forward(self, cell: Cell) -> Output:
        self._check_dimensions(cell)
        like, grid = cell.stiffness.like, cell.grid.normalized()
        with full_precision(like):
            cell, scales = self.features.prepare(cell), Scales.of(cell)
            channels, guess = self.features(cell, scales, self.domain)
        A = self._apply_layers(channels, grid).to(like.dtype)
        with full_precision(like):
            P, A = self._apply_head(A, scales, grid, corrects=guess is not None)
            signs = None
            if self.domain.plastic and not self.training:  # the size of the network's own part
                own = scales.relative(P.detach()).flatten(1)
                signs = (own.square().mean(1, keepdim=True) + 1e-20).log() / 2
            P = with_mean_stress(P if guess is None else P + guess, cell)
            F = None if self.training else self.features.deformation(cell)
            return Output(P, self.head.potential_of(P, A, grid), F=F, signs=signs)

    @override
    def retarget(self, domain: Domain) -> None:
        domain = domain.seen_as(self.domain)
        given, needed = (
            f"{self.features.n_channels(d)} input channels in {len(d.grid)}D"
            for d in (domain, self.domain)
        )
        if given != needed:
            raise InputError(
                f"this data gives {given}, but the network is made for {needed}; "
                "start from new weights, with domain=data.domain or without a domain"
            )
        super().retarget(domain)

    @override
    def probe(self) -> tuple[float, ...]:
        return getattr(self.features, "probe", ())

    @override
    def _has_layers_for(self, domain: Domain) -> bool:
        ours = type(self).build is FieldNetwork.build
        return ours and self._sizes(domain) == self._sizes(self.built_for)

    @property
    def _name(self) -> str:
        return getattr(self._make, "__name__", type(self.network).__name__)

    def _check_dimensions(self, cell: Cell) -> None:
        if cell.grid.ndim != len(self.domain.grid):
            other = "simulate takes" if self.domain.plastic else "the packaged weights take"
            raise InputError(
                f"the model was trained in {len(self.domain.grid)}D and cannot take a "
                f"{cell.grid.ndim}D cell; {other} both"
            )

    def _sizes(self, domain: Domain) -> dict[str, Any]:
        """The arguments of the network that depend on the data."""
        wanted = inspect.signature(self._make).parameters if self._make else ()
        optional = {"ndim": len(domain.grid), "grid": domain.grid}
        sizes = {"in_channels": self.features.n_channels(domain), "out_channels": 9}
        return sizes | {name: value for name, value in optional.items() if name in wanted}

    def _apply_head(
        self, A: Tensor, scales: Scales, grid: Grid, corrects: bool
    ) -> tuple[Tensor, Any]:
        """The stress, or its correction, and the head's input unless it is that of a correction."""
        unit = self.features.correction * scales.signed_stress if corrects else scales.stress
        A = A.unflatten(1, (3, 3)) * unit
        P = self.head(A, grid)
        if self.domain.plane:
            P = P * embed(A.new_ones(1, 2, 2, 1, 1), A.new_ones(()))
        return P, None if corrects else A

    def _apply_layers(self, channels: Tensor, grid: Grid) -> Tensor:
        """The network's nine channels, or a message that says what it was meant to do."""
        real = (weight for weight in self.parameters() if weight.is_floating_point())
        given, expected = tuple(channels.shape), (channels.shape[0], 9, *channels.shape[2:])
        try:
            A = self.layers(channels.to(next(real, channels).dtype))
        except RuntimeError as error:
            if isinstance(error, PefnoError) or is_out_of_memory(error):
                raise
            raise InputError(
                f"{self._name} must map the shape {given} to {expected}, but it failed: {error}"
            ) from error
        actual = tuple(A.shape) if isinstance(A, Tensor) else f"a {type(A).__name__}"
        if actual != expected:
            raise InputError(
                f"{self._name} must map the shape {given} to {expected}, but it gave {actual}"
            )
        return A


def with_mean_stress(P: Tensor, cell: Cell) -> Tensor:
    """Shift the mean of those components that the load prescribes."""
    if not cell.load.mixed:
        return P
    shift = (cell.load.P_mean.to(P) - P.flatten(3).mean(3)).nan_to_num(0.0)
    return P + shift.view(*shift.shape, *[1] * cell.grid.ndim)


def _drop_foreign_entries(module: nn.Module, state: dict[str, Any], *_: Any) -> None:
    """The models of neuraloperator add their arguments to the weights, which would need pickle."""
    state.pop("_metadata", None)
