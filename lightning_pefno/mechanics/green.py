"""The Green operator Γ⁰ of an isotropic reference medium, with the cell's boundary conditions."""

import torch
from torch import Tensor

from .cell import Cell
from .fourier import fft, ifft
from .maps import IsotropicMap
from .operators import dot
from .tensors import add_spherical_, trace, transpose


class Green:
    """Solves div(τ + C⁰ : H) = 0 for the compatible H, given a polarisation τ.

    Args:
        cell: The grid and the load.
        moduli: The reference medium's stiffness in dilatation and in shear, of shape (batch, 2).
    """

    def __init__(self, cell: Cell, moduli: Tensor) -> None:
        self.grid, m = cell.grid, cell.tensor_size
        bulk, shear = moduli.reshape(-1, 2, 1, 1, *[1] * self.grid.ndim).unbind(1)
        self.medium = IsotropicMap.from_eigenvalues(bulk, shear, m)
        self._mu = shear / 2
        self._n = self.grid.symbols(moduli).n[:m]
        # The inverse of the acoustic tensor is (I − κ n⊗n)/μ.
        self._kappa = (self.medium.coupling + self._mu) / (self.medium.coupling + shear)
        self._minus_compliance = -1 / self._mu

        self._H_mean = self._uniform(cell.load.H_mean, m, moduli)
        self._mean_compliance = None
        if cell.load.mixed:
            P_mean = self._uniform(cell.load.P_mean, m, moduli)
            self._mean_compliance = self._compliance_of(~P_mean.isnan())
            missing_stress = P_mean.nan_to_num(0.0) - self.stress(self._H_mean)
            self._H_mean = self._H_mean + self._mean_response(missing_stress)

    @property
    def uniform_deformation(self) -> Tensor:
        """H of the reference medium alone under the cell's load, as a uniform field."""
        return self._H_mean

    def deformation(self, tau: Tensor) -> Tensor:
        """H = H̄ − Γ⁰τ."""
        return self.response(tau).add_(self._H_mean)

    def response(self, tau: Tensor) -> Tensor:
        """−Γ⁰τ: one pair of FFTs. It has a mean where the mean stress is prescribed."""
        ndim, n = self.grid.ndim, self._n
        traction = dot(fft(tau[:, :, :ndim], ndim), n)
        normal = dot(traction[:, None], n).mul_(self._kappa)
        u = torch.addcmul(traction, normal, n, value=-1).mul_(self._minus_compliance)
        H = ifft(u[:, :, None] * n[:ndim], self.grid.shape)
        if ndim < tau.shape[1]:
            H = torch.cat([H, torch.zeros_like(H[:, :, :1])], dim=2)
        if self._mean_compliance is not None:
            H = H - self._mean_response(tau.flatten(3).mean(3))
        return H

    def stress(self, H: Tensor, tau: Tensor | None = None, times: int = 1) -> Tensor:
        """τ + C⁰ : H, or with a multiple of C⁰."""
        twice_strain = H + transpose(H)
        if tau is None:
            stress = times * self._mu * twice_strain
        else:
            stress = torch.addcmul(tau, self._mu, twice_strain, value=times)
        return add_spherical_(stress, times * self.medium.coupling, trace(H))

    def _uniform(self, matrices: Tensor, m: int, like: Tensor) -> Tensor:
        block = matrices[:, :m, :m].to(like).expand(like.shape[0], m, m)
        return block.reshape(-1, m, m, *[1] * self.grid.ndim)

    def _compliance_of(self, free: Tensor) -> Tensor:
        """The inverse of C⁰ on the ``free`` components of H̄, of shape (batch, m², m²)."""
        size = free.shape[1] ** 2
        eye = torch.eye(size, dtype=self._mu.dtype, device=free.device)
        C0 = torch.stack([self.stress(e.view(1, *free.shape[1:])).flatten(1) for e in eye], dim=2)
        mask = free.flatten(1)[:, :, None] & free.flatten(1)[:, None]
        return torch.linalg.inv_ex(torch.where(mask, C0, eye)).inverse * mask

    def _mean_response(self, stress: Tensor) -> Tensor:
        assert self._mean_compliance is not None
        return (self._mean_compliance @ stress.flatten(1)[..., None]).view_as(self._H_mean)
