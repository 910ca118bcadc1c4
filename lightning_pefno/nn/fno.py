"""The Fourier neural operator that the paper's three models share."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..support.options import at_least
from .features import Constants, Features
from .field_network import FieldNetwork
from .spectral_conv import SpectralConv


class FNO(FieldNetwork):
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
        self.n_modes = at_least("n_modes", n_modes, 1)
        self.hidden_channels = at_least("hidden_channels", hidden_channels, 1)
        self.n_layers = at_least("n_layers", n_layers, 1)
        sizes = {"n_modes": n_modes, "width": hidden_channels, "n_layers": n_layers}
        super().__init__(fourier_layers, features, sizes)  # type: ignore[arg-type]


def fourier_layers(
    in_channels: int,
    out_channels: int,
    grid: tuple[int, ...],
    n_modes: int,
    width: int,
    n_layers: int,
) -> nn.Sequential:
    """The layers of ``FNO``: (batch, in_channels, *grid) to (batch, out_channels, *grid)."""
    modes = [min(n_modes, -(-n // 2)) for n in grid]
    return nn.Sequential(
        Pointwise(in_channels, 2 * width),
        nn.GELU(),
        Pointwise(2 * width, width),
        *(FourierLayer(width, modes) for _ in range(n_layers)),
        Pointwise(width, 2 * width),
        nn.GELU(),
        Pointwise(2 * width, out_channels),
    )


class FourierLayer(nn.Module):
    """x ↦ GELU(W x + K x), with W pointwise and K a spectral convolution."""

    def __init__(self, channels: int, n_modes: list[int]) -> None:
        super().__init__()
        self.spectral = SpectralConv(channels, n_modes)
        self.local = Pointwise(channels, channels)

    def forward(self, x: Tensor) -> Tensor:
        """Map (batch, channels, *grid) to the same shape."""
        return functional.gelu(self.local(x, self.spectral))


class Pointwise(nn.Module):
    """An affine map of each voxel's channels, which is quicker than a 1×1 convolution on a CPU."""

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(out_channels, in_channels) / math.sqrt(in_channels))
        self.bias = nn.Parameter(torch.zeros(out_channels, 1))

    def forward(self, x: Tensor, beside: SpectralConv | None = None) -> Tensor:
        """Map (batch, in_channels, *grid) to (batch, out_channels, *grid).

        A convolution ``beside`` it is added, and applies this map on its way at no cost.
        """
        if beside is not None:
            return beside(x, self.weight) + self.bias.view(-1, *[1] * (x.ndim - 2))
        y = torch.baddbmm(self.bias, self.weight.expand(x.shape[0], -1, -1), x.flatten(2))
        return y.unflatten(2, x.shape[2:])
