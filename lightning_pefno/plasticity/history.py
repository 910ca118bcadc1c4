"""Load histories: steps that prescribe each component by the deformation or by the stress."""

import copy
import math
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..mechanics.checks import as_float


class LoadStep:
    """``N`` equal increments over ``t`` seconds, with DAMASK's meaning of each name.

    Give one of ``F``, ``dot_F`` and ``L``, and for mixed control one of ``P`` and ``dot_P``. Each
    is (3, 3) or (batch, 3, 3), and each component is a number in one of the two and NaN in the
    other.

    Args:
        t: The duration.
        N: The number of increments.
        F: The mean deformation gradient at the step's end, which is reached linearly.
        dot_F: Its rate, in 1/s.
        L: The velocity gradient: an increment adds L F̄ Δt, with the F̄ at its start.
        P: The mean stress at the step's end, which is reached linearly.
        dot_P: Its rate.
        r: Each increment lasts this many times as long as the one before.
    """

    def __init__(
        self,
        t: float,
        N: int,
        *,
        F: Any = None,
        dot_F: Any = None,
        L: Any = None,
        P: Any = None,
        dot_P: Any = None,
        r: float = 1.0,
    ) -> None:
        if not (0 < t < math.inf and 1 <= N < math.inf and int(N) == N and 0 < r < math.inf):
            raise InputError(
                f"a load step needs a duration t > 0, a whole number N ≥ 1 of increments and a "
                f"ratio r > 0, not t = {t:g}, N = {N:g} and r = {r:g}"
            )
        self.t, self.N, self.r = float(t), int(N), float(r)
        self.deformation_key, self.deformation = _one_of(F=F, dot_F=dot_F, L=L)
        unloaded = np.full((3, 3), np.nan) if P is None and dot_P is None else P
        self.stress_key, self.stress = _one_of(P=unloaded, dot_P=dot_P)
        #: (3, 3): where the stress is prescribed.
        self.free = np.isnan(self.deformation[0])
        self._validate()

    def ends(self) -> np.ndarray:
        """The time from the step's start to the end of each increment."""
        logs = np.arange(self.N) * math.log(self.r)
        elapsed = np.cumsum(np.exp(logs - logs.max()))
        return self.t * elapsed / elapsed[-1]

    def refined(self, factor: int) -> "LoadStep":
        """The same step, with each increment cut into so many."""
        finer = copy.copy(self)
        finer.N, finer.r = self.N * factor, self.r ** (1 / factor)
        return finer

    def change_of_F(self, F_start: np.ndarray, F_now: np.ndarray, dt: float) -> np.ndarray:
        """What an increment from ``F_now`` adds to F̄. It is not used where the stress is given."""
        given = np.where(self.free, 0, self.deformation)
        if self.deformation_key == "F":
            return (given - F_start) * (dt / self.t)
        return dt * (given @ F_now if self.deformation_key == "L" else given)

    def stress_at(self, P_start: np.ndarray, elapsed: float) -> np.ndarray:
        """P̄ at a time since the step's start, and zero where the deformation is given."""
        rate = self.stress if self.stress_key == "dot_P" else (self.stress - P_start) / self.t
        return np.where(self.free, P_start + elapsed * rate, 0)

    def _validate(self) -> None:
        names = f"{self.deformation_key} and {self.stress_key}"
        good = np.where(self.free, np.isnan(self.deformation), np.isfinite(self.deformation))
        fine = np.where(self.free, np.isfinite(self.stress), np.isnan(self.stress))
        if not (both := good.all(0) & fine.all(0)).all():
            i, j = np.argwhere(~both)[0] + 1
            raise InputError(
                f"component {i}{j} must be a finite number in exactly one of {names}, and left "
                "open (x or NaN) in the other"
            )
        if (loose := np.triu(self.free & self.free.T, 1)).any():
            i, j = np.argwhere(loose)[0] + 1
            raise InputError(
                f"with both P{i}{j} and P{j}{i} given the cell is free to rotate; prescribe the "
                "deformation of one of them"
            )
        if self.deformation_key == "F" and not self.free.any():
            volume = np.linalg.det(self.deformation).min()
            if volume <= 0:
                raise InputError(f"det F is {volume:g}, but it must be positive")


def _one_of(**given: Any) -> tuple[str, np.ndarray]:
    names = [name for name, values in given.items() if values is not None]
    if len(names) != 1:
        raise InputError(f"a load step takes one of {', '.join(given)}, but has {len(names)}")
    matrices = as_float(given[names[0]], torch.float64).numpy(force=True)
    if matrices.ndim not in (2, 3) or matrices.shape[-2:] != (3, 3):
        raise InputError(f"{names[0]} must have the shape (3, 3), not {matrices.shape}")
    return names[0], matrices.reshape(-1, 3, 3)
