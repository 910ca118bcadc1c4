"""Differential operators and projections on periodic fields, all from the grid's one symbol.

Tensor fields have shape (batch, 3, 3, *grid). Under Willot's scheme stresses lie at voxel centres,
while displacements, potentials and divergences lie at voxel corners.
"""

import torch
from torch import Tensor

from ..crystal.grid import Grid
from .constants import constant
from .fourier import fft, ifft, multiply


def gradient(u: Tensor, grid: Grid) -> Tensor:
    """(∇u)ᵢⱼ = ∂ⱼuᵢ of a field of shape (batch, components, *grid)."""
    symbols = grid.symbols(u)
    u_hat = multiply(fft(u, grid.ndim), symbols.phase)
    return ifft(u_hat[:, :, None] * symbols.k, grid.shape)


def divergence(P: Tensor, grid: Grid) -> Tensor:
    """(div P)ᵢ = ∂ⱼPᵢⱼ, of shape (batch, rows of P, *grid), in stress per unit of ``grid.size``."""
    symbols = grid.symbols(P)
    P_k = dot(fft(P[:, :, : grid.ndim], grid.ndim), symbols.k)
    return ifft(multiply(P_k, _backward(symbols.phase)), grid.shape)


def curl(A: Tensor, grid: Grid) -> Tensor:
    """The curl of each row, Â (axt ik)ᵀ, whose divergence vanishes for any A."""
    symbols = grid.symbols(A)
    return ifft(multiply(cross(symbols.k, fft(A, grid.ndim)), symbols.phase), grid.shape)


def inverse_curl(P: Tensor, grid: Grid) -> Tensor:
    """The potential A in the Coulomb gauge, div A = 0, of an equilibrated P's fluctuation."""
    symbols = grid.symbols(P)
    k_squared = symbols.k.square().sum(0) + symbols.free
    A_hat = cross(symbols.k / k_squared, fft(P, grid.ndim))
    return ifft(multiply(A_hat, _backward(symbols.phase)), grid.shape)


def project_equilibrium(P: Tensor, grid: Grid, *, symmetric: bool = False) -> Tensor:
    """The nearest field, in L2, that is divergence-free, and symmetric if so asked."""
    n = grid.symbols(P).n[: P.shape[1]]
    P_hat = fft((P + P.transpose(1, 2)) / 2 if symmetric else P, grid.ndim)
    P_hat = P_hat - dot(P_hat, n)[:, :, None] * n
    if symmetric:
        P_hat = P_hat.transpose(1, 2)
        P_hat = P_hat - dot(P_hat, n)[:, :, None] * n
    return ifft(P_hat, grid.shape)


def project_compatible(H: Tensor, grid: Grid) -> Tensor:
    """The nearest field, in L2, that is the gradient of a periodic displacement."""
    return H - project_equilibrium(H, grid)


def dot(spectrum: Tensor, k: Tensor) -> Tensor:
    """Â k: contract the columns of a tensor's spectrum with a real symbol."""
    total = spectrum[:, :, 0] * k[0]
    for j in range(1, spectrum.shape[2]):
        total.addcmul_(spectrum[:, :, j], k[j])
    return total


def cross(k: Tensor, spectrum: Tensor) -> Tensor:
    """Â (axt k)ᵀ: the cross product of a real symbol with each row of a tensor's spectrum."""
    A = spectrum.unbind(2)
    columns = [
        torch.addcmul(k[i] * A[j], k[j], A[i], value=-1) for i, j in ((1, 2), (2, 0), (0, 1))
    ]
    return torch.stack(columns, dim=2)


def _backward(phase: Tensor) -> Tensor:
    """Turn i exp(iφ), which leads from corners to centres, into i exp(−iφ), which leads back."""
    return phase * constant((-1, 1), phase)
