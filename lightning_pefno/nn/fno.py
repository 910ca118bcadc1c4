"""The Fourier neural operator that the paper's three models share."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..errors import InputError
from ..mechanics import Cell
from ..mechanics.tensors import embed
from ..options import at_least
from .backbone import Backbone, Output, full_precision
from .domain import Domain
from .features import Constants, Features
from .heads import Head
from .scales import Scales
from .spectral_conv import SpectralConv

#: The size of the correction to a first guess, relative to the stress.
_CORRECTION = 0.1


class FNO(Backbone):
    """An input layer, Fourier layers and an output layer, between features and a head.

    Args:
        n_modes: The highest frequency retained along each axis, if the training grid has it.
        hidden_channels: The width of the Fourier layers.
        n_layers: How many Fourier layers there are.
        features: What the network is shown of a cell.
    """

    def __init__(
        self,
        n_modes: int = 32,
        hidden_channels: int = 20,
        n_layers: int = 4,
        features: Features = Constants(),
    ) -> None:
        super().__init__()
        self.n_modes = at_least("n_modes", n_modes, 1)
        self.hidden_channels = at_least("hidden_channels", hidden_channels, 1)
        self.n_layers = at_least("n_layers", n_layers, 1)
        self.features = features

    def build(self, domain: Domain, head: Head) -> None:  # noqa: D102
        super().build(domain, head)
        width, n_modes = self.hidden_channels, [min(self.n_modes, -(-n // 2)) for n in domain.grid]
        self.layers = nn.Sequential(
            Pointwise(self.features.n_channels(domain), 2 * width),
            nn.GELU(),
            Pointwise(2 * width, width),
            *(FourierLayer(width, n_modes) for _ in range(self.n_layers)),
            Pointwise(width, 2 * width),
            nn.GELU(),
            Pointwise(2 * width, 9),
        )

    def forward(self, cell: Cell) -> Output:  # noqa: D102
        if cell.grid.ndim != len(self.domain.grid):
            raise InputError(
                f"the model was trained in {len(self.domain.grid)}D and cannot take a "
                f"{cell.grid.ndim}D cell; the packaged weights take both"
            )
        like = cell.stiffness.like
        with full_precision(like):
            scales = Scales.of(cell)
            channels, guess = self.features(cell, scales, self.domain)
        A = self.layers(channels.to(next(self.parameters()).dtype)).to(like.dtype)
        with full_precision(like):
            unit = scales.stress if guess is None else _CORRECTION * scales.signed_stress
            A = A.unflatten(1, (3, 3)) * unit
            P = self.head(A, cell.grid.normalized())
            if self.domain.plane:
                P = P * embed(A.new_ones(1, 2, 2, 1, 1), A.new_ones(()))
            P = _with_mean_stress(P if guess is None else P + guess, cell)
        return Output(P, self.head.potential(A) if guess is None else None)


class FourierLayer(nn.Module):
    """x ↦ GELU(W x + K x), with W pointwise and K a spectral convolution."""

    def __init__(self, channels: int, n_modes: list[int]) -> None:
        super().__init__()
        self.spectral = SpectralConv(channels, n_modes)
        self.local = Pointwise(channels, channels)

    def forward(self, x: Tensor) -> Tensor:
        """Map (batch, channels, *grid) to the same shape."""
        y = self.spectral(x, self.local.weight)
        return functional.gelu(y + self.local.bias.view(-1, *[1] * (x.ndim - 2)))


class Pointwise(nn.Module):
    """An affine map of each voxel's channels, which is quicker than a 1×1 convolution on a CPU."""

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(out_channels, in_channels) / math.sqrt(in_channels))
        self.bias = nn.Parameter(torch.zeros(out_channels, 1))

    def forward(self, x: Tensor) -> Tensor:
        """Map (batch, in_channels, *grid) to (batch, out_channels, *grid)."""
        y = torch.baddbmm(self.bias, self.weight.expand(x.shape[0], -1, -1), x.flatten(2))
        return y.unflatten(2, x.shape[2:])


def _with_mean_stress(P: Tensor, cell: Cell) -> Tensor:
    """Shift the mean of those components that the load prescribes."""
    if not cell.load.mixed:
        return P
    shift = (cell.load.P_mean.to(P) - P.flatten(3).mean(3)).nan_to_num(0.0)
    return P + shift.view(*shift.shape, *[1] * cell.grid.ndim)
