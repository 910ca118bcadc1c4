"""The paper's losses, and those of its outlook.

Each gives one value a sample. Lengths are in units of l, the cell's edge along x₁, and the paper's
sums over voxels are means here, so that c does not depend on the grid.
"""

import torch
from torch import Tensor

from ..mechanics import Grid, divergence
from ..mechanics.operators import inverse_curl
from ..mechanics.tensors import identity, norm, per_sample, ratio, trace


@torch.no_grad()
def gradient_weights(P: Tensor, grid: Grid) -> Tensor:
    """Wᵢⱼ = 1 + l |∇Pᵢⱼ| / max |Pᵢⱼ|, for components of shape (batch, n, *grid).

    The paper divides by the local Pᵢⱼ, which is singular where a shear stress crosses zero. A
    component that is round-off beside the others counts as uniform.
    """
    slope = torch.zeros_like(P)
    for axis, h in enumerate(grid.normalized().spacing, start=2):
        difference = P.roll(-1, axis).sub_(P.roll(1, axis))
        slope.addcmul_(difference, difference, value=0.25 / h**2)
    peak = P.abs().flatten(2).amax(2)
    peak = torch.maximum(peak, 1e-4 * peak.amax(1, keepdim=True)).clamp(min=1e-30)
    return slope.sqrt_().div_(peak.view(*peak.shape, *[1] * grid.ndim)).add_(1)


def data_loss(P_out: Tensor, P_dat: Tensor, grid: Grid) -> Tensor:
    """L_dat = ⟨Σᵢⱼ Wᵢⱼ |P_out − P_dat|ᵢⱼ⟩, for components of shape (batch, n, *grid)."""
    return _mean_absolute(gradient_weights(P_dat, grid) * (P_out - P_dat))


def l2_loss(P_out: Tensor, P_dat: Tensor) -> Tensor:
    """√⟨Σᵢⱼ (P_out − P_dat)ᵢⱼ²⟩, without weights."""
    return (P_out - P_dat).flatten(1).norm(dim=1) / P_dat.shape[2:].numel() ** 0.5


def divergence_loss(P: Tensor, grid: Grid, weights: Tensor | float = 1.0) -> Tensor:
    """L_div = ⟨Σᵢ l |div P|ᵢ⟩ of a 3×3 field, with optional weights on the voxels."""
    return _mean_absolute(weights * divergence(P, grid.normalized()))


def divergence_weights(P_dat: Tensor, grid: Grid) -> Tensor:
    """The components' mean W, scaled to a mean of one so that c keeps its meaning."""
    W = gradient_weights(P_dat, grid).mean(1, keepdim=True)
    return W / per_sample(W.flatten(1).mean(1), W)


def stress_gradient_loss(P_out: Tensor, P_dat: Tensor, grid: Grid) -> Tensor:
    """⟨Σᵢⱼₖ l |∂ₖ(P_out − P_dat)ᵢⱼ|⟩ by differences, for components of shape (batch, n, *grid)."""
    error, axes = P_out - P_dat, enumerate(grid.normalized().spacing, start=2)
    return torch.stack([_mean_absolute(error.roll(1, a) - error) / h for a, h in axes]).sum(0)


def gauge_loss(A: Tensor, P_dat: Tensor, grid: Grid) -> Tensor:
    """⟨Σᵢⱼ |Ã − Ã_dat|ᵢⱼ⟩ / l, where Ã_dat is the data's potential in the Coulomb gauge."""
    error = (A - inverse_curl(P_dat, grid.normalized())).flatten(3).flatten(1, 2)
    return _mean_absolute(error - error.mean(2, keepdim=True))


def deviator_loss(P_out: Tensor, P_dat: Tensor) -> Tensor:
    """‖dev(P_out − P_dat)‖₂ / ‖dev P_dat‖₂, which no large pressure can hide."""
    error, true = (P - identity(P) * trace(P) / 3 for P in (P_out - P_dat, P_dat))
    return ratio(norm(error), norm(true))


def deformation_loss(F_out: Tensor, F_dat: Tensor) -> Tensor:
    """‖F_out − F_dat‖₂ / ‖F_dat − I‖₂."""
    return ratio(norm(F_out - F_dat), norm(F_dat - identity(F_dat)))


def _mean_absolute(field: Tensor) -> Tensor:
    return field.abs().flatten(1).sum(1) / field.shape[2:].numel()
