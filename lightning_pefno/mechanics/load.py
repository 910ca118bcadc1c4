"""What is prescribed of the mean deformation gradient and the mean stress."""

import math
from typing import Any

import torch
from torch import Tensor

from ..crystal.checks import check_load
from ..crystal.history import PAPER_F_MEAN
from ..errors import InputError
from .checks import as_float
from .constants import has_values


class Load:
    """A load on a batch of cells. By default the paper's, F̄ = diag(1, 1.004, 1).

    Args:
        F_mean: The mean deformation gradient, of shape (3, 3) or (batch, 3, 3).
        P_mean: For mixed loading, the mean stress. Each entry is a number in one of the two
            and NaN in the other.
    """

    def __init__(self, F_mean: Any = None, P_mean: Any = None) -> None:
        F = _matrices(PAPER_F_MEAN if F_mean is None else F_mean, "F_mean")
        P = torch.full_like(F, math.nan) if P_mean is None else _matrices(P_mean, "P_mean")
        if F.shape[0] != P.shape[0] and 1 not in (F.shape[0], P.shape[0]):
            raise InputError(f"{len(F)} F_mean do not pair with {len(P)} P_mean")
        self.F_mean, self.P_mean = torch.broadcast_tensors(F, P.to(F.device))
        #: Whether any mean stress is prescribed.
        self.mixed = P_mean is not None and not (P.is_meta or bool(P.isnan().all()))

    @property
    def H_mean(self) -> Tensor:
        """F̄ − I, with zero where the stress is prescribed instead."""
        H = self.F_mean - torch.eye(3, dtype=self.F_mean.dtype, device=self.F_mean.device)
        return H.nan_to_num(0.0) if self.mixed else H

    def is_plane(self) -> bool:
        """Whether this is plane strain in x₁, x₂, and no gradient is asked of the rest."""
        if self.F_mean.requires_grad or not has_values(self.F_mean):
            return False
        normal = self.F_mean.new_tensor([0, 0, 1])
        return bool(((self.F_mean[:, 2] == normal) & (self.F_mean[:, :, 2] == normal)).all())

    def validate(self) -> None:
        """Refuse a load that has no solution, or more than one."""
        check_load(self.F_mean, self.P_mean)


def _matrices(values: Any, name: str) -> Tensor:
    """Kept in float64, where F̄ − I is still accurate."""
    matrices = as_float(values, torch.float64)
    if matrices.ndim not in (2, 3) or matrices.shape[-2:] != (3, 3):
        raise InputError(f"{name} must have shape (3, 3), not {tuple(matrices.shape)}")
    return matrices.reshape(-1, 3, 3)
