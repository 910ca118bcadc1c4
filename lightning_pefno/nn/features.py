"""What a network is shown of a cell. Every channel is free of units and of order one."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor
from typing_extensions import override

from ..mechanics import Cell
from ..mechanics.constants import indices
from ..mechanics.iteration import Iteration
from ..mechanics.tensors import embed
from ..support.options import at_least
from .domain import Domain
from .scales import Scales

_UPPER_TRIANGLE = tuple(6 * i + j for i in range(6) for j in range(i, 6))


class Features(ABC):
    """The input channels of a network, and optionally a first guess that it corrects."""

    #: The expected size of the correction to that guess, relative to the stress.
    correction = 0.1

    @abstractmethod
    def n_channels(self, domain: Domain) -> int:
        """How many channels there are for such data."""

    @abstractmethod
    def __call__(self, cell: Cell, scales: Scales, domain: Domain) -> tuple[Tensor, Tensor | None]:
        """Channels of shape (batch, n, *grid), and an equilibrated first guess or None."""

    def prepare(self, cell: Cell) -> Cell:
        """The cell with whatever both the channels and `deformation` need, worked out once."""
        return cell

    def deformation(self, cell: Cell) -> Tensor | None:
        """F of shape (batch, 3, 3, *grid), if the first guess comes with one."""
        return None


class Constants(Features):
    """The paper's input, E and ν; for crystals the 21 stiffnesses; and F̄ − I if the load varies.

    On plastic data the plastic constants, the slip systems and the load's size and rate follow.

    Args:
        load_size: Whether the network sees the size of the load as well as its direction.
            Without it the stress is proportional to the load, which a plastic one is not.
    """

    def __init__(self, load_size: bool = False) -> None:
        self.load_size = load_size

    @override
    def n_channels(self, domain: Domain) -> int:
        count = (21 if domain.anisotropic else 2) + 9 * domain.load_varies + self.load_size
        return count + (domain.plastic.n_channels() if domain.plastic else 0)

    @override
    def __call__(self, cell: Cell, scales: Scales, domain: Domain) -> tuple[Tensor, None]:
        if domain.anisotropic:
            C = (cell.stiffness.mandel() / scales.modulus).flatten(1, 2)
            channels = 4 * C.index_select(1, indices(_UPPER_TRIANGLE, C))
        else:
            lam, mu = cell.stiffness.lame()
            nu = lam / (2 * (lam + mu))
            E = 2 * mu * (1 + nu) / scales.modulus
            channels = torch.cat([3 * (E - 0.7), 15 * (nu - 0.3)], dim=1)[:, :, 0]
        if domain.load_varies:
            load = scales.direction.flatten(1, 2).expand(-1, -1, *cell.grid.shape)
            channels = torch.cat([channels, 2 * load], dim=1)
        if self.load_size:
            largest = math.hypot(*map(max, map(abs, domain.least_H), map(abs, domain.greatest_H)))
            size = (scales.strain[:, 0] / (largest or 1)).clamp(min=1e-4).log() + 1
            channels = torch.cat([channels, size.expand_as(channels[:, :1])], dim=1)
        if domain.plastic:
            channels = torch.cat([channels, domain.plastic.channels(cell, scales)], dim=1)
        return channels, None


class Physical(Features):
    """The constants, and what the first steps of the solver make of the cell.

    That is an equilibrated stress, which the network corrects, and the change of polarisation that
    the material law calls for next. Both are linear in the load, so one network serves all loads.
    On plastic data the plastic constants follow, and the elastic stress is no first guess.

    Args:
        steps: How often the Green operator is applied.
    """

    steps = 1

    def __init__(self, steps: int = 1) -> None:
        self.steps = at_least("steps", steps, 1)

    @override
    def n_channels(self, domain: Domain) -> int:
        count = 2 + 2 * (5 if domain.plane else 9)
        return count + (domain.plastic.n_channels() if domain.plastic else 0)

    @override
    def __call__(self, cell: Cell, scales: Scales, domain: Domain) -> tuple[Tensor, Tensor | None]:
        iteration = Iteration(cell.elastic())
        state = iteration.state(tau := iteration.first_polarization())
        for _ in range(self.steps - 1):
            state = iteration.state(tau := iteration.step(tau, state))
        P, change = iteration.stress(state), embed(iteration.relax(state.gap))
        lam, mu = cell.stiffness.lame()
        moduli = torch.cat([lam + mu, 3 * mu], dim=1) / scales.modulus
        gain = 20 * 3 ** (self.steps - 1)  # a step divides the change by about three
        fields = (
            2 * scales.secant * scales.relative(P),
            gain * scales.secant * scales.relative(change),
        )
        channels = [2 * moduli.log()[:, :, 0], *map(domain.components, fields)]
        if domain.plastic and domain.plastic.laws:
            return torch.cat([*channels, domain.plastic.channels(cell, scales)], dim=1), None
        return torch.cat(channels, dim=1), P
