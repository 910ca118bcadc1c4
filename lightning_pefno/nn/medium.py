"""The Green operator as a layer: a uniform elastic medium, which answers a polarisation τ.

Here a tensor field has the shape (components, batch · voxels), in the orthonormal `BASIS`. A strain
is given as e = C⁰ : H, so that τ + e is a stress in equilibrium, whatever τ is.
"""

import math

import torch
from torch import Tensor

from ..mechanics import Grid
from ..mechanics.constants import constant
from ..mechanics.fourier import fft, ifft
from ..mechanics.tensors import invert_positive_definite
from .flow import DEVIATORS

_A, _C = math.sqrt(1 / 2), math.sqrt(1 / 3)
#: The trace, five deviators and three spins. The first six span the symmetric tensors.
BASIS = (
    (_C, 0, 0, 0, _C, 0, 0, 0, _C),
    *DEVIATORS,
    (0, _A, 0, -_A, 0, 0, 0, 0, 0),
    (0, 0, _A, 0, 0, 0, -_A, 0, 0),
    (0, 0, 0, 0, 0, _A, 0, -_A, 0),
)


class Medium:
    """C⁰ with its Green operator.

    Args:
        grid: The cells'.
        bulk: (batch,): the stiffness 3K in dilatation.
        shear: (batch,): the stiffness 2μ in shear, by which spins are scaled too.
    """

    def __init__(self, grid: Grid, bulk: Tensor, shear: Tensor) -> None:
        self.shape, self.basis = grid.shape, constant(BASIS, bulk)
        #: (9, batch)
        self.moduli = torch.cat([bulk[None], shear.expand(8, -1)])
        n = grid.symbols(bulk).n
        self._modes, n = n.shape[1:], n.flatten(1)
        traction = self.basis.view(9, 3, 3) @ n
        normal = (traction * n).sum(1)
        # The inverse of the acoustic tensor is (I − κ n⊗n)/μ.
        kappa = (2 * bulk + shear) / (2 * bulk + 4 * shear)
        along = (traction[:, None] * traction[:6]).sum(2)[:, :, None]
        green = along - kappa[:, None] * (normal[:, None] * normal[:6])[:, :, None]
        #: (9, 6, batch, modes): −C⁰Γ⁰, which leaves the mean strain alone.
        self.table = (-2 * self.moduli / shear)[:, None, :, None] * green

    def respond(self, tau: Tensor, table: Tensor) -> Tensor:
        """The strain that τ causes, by one pair of FFTs. It has as many rows as the table."""
        batch = table.shape[2]
        spectrum = fft(tau.view(6, -1, batch, *self.shape), len(self.shape)).flatten(3)
        strain = (table[:, :, None] * spectrum).sum(1)
        return ifft(strain.unflatten(3, self._modes), self.shape).flatten(1)

    def compliance(self, free: Tensor) -> tuple[Tensor, Tensor]:
        """C⁰, and its inverse on the ``free`` components of H̄, both of shape (batch, 9, 9)."""
        symmetric, free = self.basis[:6], free.flatten(1)
        C0 = symmetric.T * self.moduli[:6].T[:, None] @ symmetric
        mask, eye = free[:, :, None] & free[:, None], torch.eye(9, device=free.device)
        return C0, invert_positive_definite(torch.where(mask, C0, eye)) * mask

    def table_with(self, compliance: Tensor) -> Tensor:
        """The table whose zero frequency keeps the prescribed mean stresses."""
        mean = self.moduli.T[:, :, None] * (self.basis @ compliance @ self.basis[:6].T)
        origin = torch.arange(self.table.shape[3], device=mean.device) == 0
        return self.table - mean.permute(1, 2, 0)[..., None] * origin


def turning(R: Tensor) -> Tensor:
    """The matrices (..., 9, 9) that take A to RᵀAR in the `BASIS`, for rotations (..., 3, 3)."""
    basis, back = constant(BASIS, R), R.mT
    both = back[..., :, None, :, None] * back[..., None, :, None, :]
    return basis @ both.reshape(*R.shape[:-2], 9, 9) @ basis.T
