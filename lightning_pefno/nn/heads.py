"""Output heads: from the nine channels of a network's last layer to a stress field.

Each takes and gives fields of shape (batch, 3, 3, *grid). Where k = 0, which is the mean and some
Nyquist modes, equilibrium leaves the stress free, and every head passes the channels through.
"""

from abc import ABC, abstractmethod

import torch
from torch import Tensor
from typing_extensions import override

from ..mechanics import Grid, project_equilibrium
from ..mechanics.fourier import fft, ifft, multiply
from ..mechanics.operators import cross, inverse_curl
from ..mechanics.tensors import transpose
from ..support.options import at_least


class Head(ABC):
    """A fixed linear map that gives the stress its structure."""

    @abstractmethod
    def __call__(self, A: Tensor, grid: Grid) -> Tensor:
        """The stress, on a grid whose edge along x₁ is 1."""

    def nearest(self, P: Tensor, grid: Grid) -> Tensor:
        """The stress of this head's kind that is nearest to P, for a network that gives one."""
        return self(P, grid)

    def potential(self, A: Tensor) -> Tensor | None:
        """The field whose curl is the stress's fluctuation, if the head has one."""
        return None

    def potential_of(self, P: Tensor, A: Tensor | None, grid: Grid) -> Tensor | None:
        """That of the final stress P. The channels A are None if they only corrected a guess."""
        return None if A is None else self.potential(A)


class Direct(Head):
    """The channels are the stress: the head of PgFNO and PiFNO."""

    @override
    def __call__(self, A: Tensor, grid: Grid) -> Tensor:
        return A


class Curl(Head):
    """The PeFNO's head: P̂ = Â where k = 0, and P̂ = Â (axt ik)ᵀ elsewhere, so that div P = 0.

    Args:
        length: The potential's unit of length, in cell edges. It sets how strongly the curl
            amplifies the channels' short waves against their mean.
    """

    length = 1 / 16

    def __init__(self, length: float = 1 / 16) -> None:
        if length != Curl.length:  # else a subclass's own attribute stands
            self.length = at_least("length", length, 1e-6)

    @override
    def __call__(self, A: Tensor, grid: Grid) -> Tensor:
        symbols, A_hat = grid.symbols(A), fft(A, grid.ndim)
        fluctuation = multiply(cross(self.length * symbols.k, A_hat), symbols.phase)
        return ifft(torch.addcmul(fluctuation, symbols.free, A_hat), grid.shape)

    @override
    def nearest(self, P: Tensor, grid: Grid) -> Tensor:
        return project_equilibrium(P, grid)

    @override
    def potential(self, A: Tensor) -> Tensor:
        return self.length * A


class Beltrami(Head):
    """The supplement's small-strain head: T̂ = (axt ik) B̂ (axt ik)ᵀ, symmetric and equilibrated.

    The channels' symmetric part is |k|² B̂, since two bare derivatives would amplify their noise.
    """

    @override
    def __call__(self, A: Tensor, grid: Grid) -> Tensor:
        symbols, B_hat = grid.symbols(A), fft((A + transpose(A)) / 2, grid.ndim)
        T_hat = cross(symbols.n, transpose(cross(symbols.n, B_hat)))
        T = ifft(symbols.free * B_hat - T_hat, grid.shape)
        return (T + transpose(T)) / 2  # which removes only round-off

    @override
    def nearest(self, P: Tensor, grid: Grid) -> Tensor:
        return project_equilibrium(P, grid, symmetric=True)


class Projection(Head):
    """The nearest equilibrated field, P̂ = Â (I − n⊗n). Unlike a curl it amplifies no mode."""

    @override
    def __call__(self, A: Tensor, grid: Grid) -> Tensor:
        return project_equilibrium(A, grid)


class CoulombGauge(Projection):
    """The paper's outlook: the potential is the channels' anti-curl, Â = ik × X̂ / |k|² by rows.

    It is the one potential with div A = 0. Its curl is X̂ (I − n⊗n), so the stress is that of
    ``Projection``; this head also returns A, as ``Output.potential``.
    """

    @override
    def potential_of(self, P: Tensor, A: Tensor | None, grid: Grid) -> Tensor:
        return inverse_curl(P, grid)
