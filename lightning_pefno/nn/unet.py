"""A periodic U-Net, the baseline of this field, for 2D and 3D grids of any size."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..support.options import at_least
from .features import Constants, Features
from .field_network import FieldNetwork


class UNet(FieldNetwork):
    """Convolutions on ever coarser grids and back, between features and a head.

    Args:
        hidden_channels: The width on the finest grid. Each coarser grid adds as many again.
        n_levels: How many grids there are, each half as fine as the one before.
        features: What the network is shown of a cell.
    """

    def __init__(
        self, hidden_channels: int = 16, n_levels: int = 4, features: Features = Constants()
    ) -> None:
        self.hidden_channels = at_least("hidden_channels", hidden_channels, 1)
        self.n_levels = at_least("n_levels", n_levels, 1)
        super().__init__(PeriodicUNet, features, width=hidden_channels, n_levels=n_levels)


class PeriodicUNet(nn.Module):
    """The layers of ``UNet``: (batch, in_channels, *grid) to (batch, out_channels, *grid)."""

    def __init__(
        self, in_channels: int, out_channels: int, ndim: int, width: int, n_levels: int
    ) -> None:
        super().__init__()
        conv, widths = _CONVOLUTIONS[ndim], [width * (k + 1) for k in range(n_levels)]
        pairs = list(pairwise(widths))
        self.enter = nn.Sequential(conv(in_channels, width, 1), nn.GELU(), conv(width, width, 1))
        self.descend = nn.ModuleList(Residual(ndim, channels) for channels in widths)
        self.coarsen = nn.ModuleList(_periodic(ndim, *pair, stride=2) for pair in pairs)
        self.narrow = nn.ModuleList(conv(coarse, fine, 1) for fine, coarse in pairs)
        self.ascend = nn.ModuleList(Residual(ndim, fine) for fine, _ in pairs)
        norm = nn.GroupNorm(1, width)  # without it, a high learning rate leaves the output constant
        self.leave = nn.Sequential(
            conv(width, width, 1), norm, nn.GELU(), conv(width, out_channels, 1)
        )

    def forward(self, x: Tensor) -> Tensor:
        """An odd edge of n voxels becomes (n + 1)/2, and is cut back to n on the way up."""
        layout = torch.channels_last if x.ndim == 4 else torch.channels_last_3d
        x, skipped = self.descend[0](self.enter(x.contiguous(memory_format=layout))), []
        for coarsen, block in zip(self.coarsen, self.descend[1:], strict=True):
            skipped.append(x)
            x = block(coarsen(x))
        for narrow, block in zip(self.narrow[::-1], self.ascend[::-1], strict=True):
            fine, x = skipped.pop(), functional.interpolate(narrow(x), scale_factor=2)
            x = block(fine + x[tuple(map(slice, fine.shape))])
        return self.leave(x).contiguous()


class Residual(nn.Module):
    """x ↦ x + K₂ GELU(norm K₁ x), with two periodic convolutions three voxels wide."""

    def __init__(self, ndim: int, channels: int) -> None:
        super().__init__()
        self.first, self.second = (_periodic(ndim, channels, channels) for _ in range(2))
        self.norm = nn.GroupNorm(1, channels)

    def forward(self, x: Tensor) -> Tensor:
        """Map (batch, channels, *grid) to the same shape."""
        return x + self.second(functional.gelu(self.norm(self.first(x))))


class Wrap(nn.Module):
    """Surrounds a field with one voxel of its periodic neighbours."""

    def forward(self, x: Tensor) -> Tensor:
        """Unlike circular padding, this keeps the memory layout, and is quick to differentiate."""
        for axis in range(2, x.ndim):
            x = torch.cat([x.narrow(axis, x.shape[axis] - 1, 1), x, x.narrow(axis, 0, 1)], axis)
        return x


_CONVOLUTIONS: dict[int, type[nn.Conv2d] | type[nn.Conv3d]] = {2: nn.Conv2d, 3: nn.Conv3d}


def _periodic(ndim: int, in_channels: int, out_channels: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(Wrap(), _CONVOLUTIONS[ndim](in_channels, out_channels, 3, stride))
