"""Load histories: steps that prescribe each component by the deformation or by the stress."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .checks import Floats, check_load, real_array
from .rotations import rotation_matrices

PAPER_F_MEAN = ((1.0, 0.0, 0.0), (0.0, 1.004, 0.0), (0.0, 0.0, 1.0))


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
        R: An axis and an angle in degrees, as four numbers. The tensors then refer to axes of the
            step's own, which are the grid's turned by this.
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
        R: Any = None,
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
        self.R, self._axes = _turn(R)
        self._validate()

    def to_grid(self, tensors: np.ndarray) -> np.ndarray:
        """Q A Qᵀ: from the step's own axes to the grid's."""
        return tensors if self.R is None else self._axes @ tensors @ self._axes.T

    def from_grid(self, tensors: np.ndarray) -> np.ndarray:
        """The reverse of `to_grid`."""
        return tensors if self.R is None else self._axes.T @ tensors @ self._axes

    def free_basis(self) -> np.ndarray:
        """(n, 9): orthonormal tensors on the grid's axes, along which the stress is prescribed."""
        return self.to_grid(np.eye(9)[self.free.ravel()].reshape(-1, 3, 3)).reshape(-1, 9)

    def masked(self, F: np.ndarray, P: np.ndarray) -> tuple[Floats, Floats]:
        """A state on the step's axes as components on the grid's, with NaN for the open ones."""
        shares = np.square(self.free_basis()).sum(0).reshape(3, 3)
        if np.abs(shares - (free := shares > 0.5)).max() > 1e-12:
            raise InputError(
                "a rotated load (R) that prescribes stresses can be followed only by pefno "
                "simulate and pefno-grid, which take elastic phases too"
            )
        F, P = self.to_grid(np.where(self.free, 0, F)), self.to_grid(np.where(self.free, P, 0))
        return np.where(free, np.nan, F), np.where(free, P, np.nan)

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
        """What an increment from ``F_now`` adds to F̄, and zero where the stress is given."""
        given = np.where(self.free, 0, self.deformation)
        if self.deformation_key == "F":
            return np.where(self.free, 0, given - F_start) * (dt / self.t)
        return dt * np.where(self.free, 0, given @ F_now if self.deformation_key == "L" else given)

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


class Prescribed(NamedTuple):
    """What a history prescribes at the end of each increment. NaN marks what it leaves open."""

    time: Floats  #: (increments,)
    F: Floats  #: (increments, batch or 1, 3, 3)
    P: Floats  #: likewise


class History(list[LoadStep]):
    """Load steps, one after the other. An elastic load is a history of one step.

    As in DAMASK, a step starts from the components of F̄ and P̄ with which the last one ended, each
    on its own axes. So a deformed cell jumps where two steps differ in ``R``.
    """

    @classmethod
    def of(cls, steps: LoadStep | Sequence[LoadStep], batch: int = 1) -> "History":
        """The history of one step or several, which must suit so many cells."""
        history = cls([steps] if isinstance(steps, LoadStep) else steps)
        sizes = {len(x) for step in history for x in (step.deformation, step.stress)}
        if not sizes or not sizes <= {1, batch}:
            raise InputError(f"give load steps with one load, or one for each of {batch} cells")
        return history

    @classmethod
    def to(cls, F_mean: Any = None, P_mean: Any = None) -> "History":
        """One increment of one second to the given means; by default the paper's."""
        F = real_array(PAPER_F_MEAN if F_mean is None else F_mean).reshape(-1, 3, 3)
        P = np.full(F.shape, np.nan) if P_mean is None else real_array(P_mean).reshape(-1, 3, 3)
        check_load(F, P)
        return cls([LoadStep(1, 1, F=F, P=P)])

    @property
    def n_increments(self) -> int:
        """Of all steps together."""
        return sum(step.N for step in self)

    @property
    def duration(self) -> float:
        """In seconds."""
        return sum(step.t for step in self)

    def times(self) -> Floats:
        """At the end of each increment."""
        starts = np.cumsum([0.0, *(step.t for step in self)])
        return np.concatenate([t + step.ends() for t, step in zip(starts, self, strict=False)])

    def of_sample(self, sample: int) -> "History":
        """That of one cell of the batch."""
        history = History(map(copy.copy, self))
        for step in history:
            loads = step.deformation, step.stress
            step.deformation, step.stress = (x[[sample]] if len(x) > 1 else x for x in loads)
        return history

    def refined(self, factor: int) -> "History":
        """The same history, with each increment cut into so many."""
        return History(step.refined(factor) for step in self)

    def end(self) -> tuple[Floats, Floats]:
        """F̄ and P̄ of the last increment, as `prescribed` gives them but without its round-off."""
        last = self[-1]
        if (last.deformation_key, last.stress_key) == ("F", "P"):
            return last.masked(last.deformation, last.stress)
        _, F, P = self.prescribed()
        return F[-1], P[-1]

    def prescribed(self) -> Prescribed:
        """Follow the steps without a solver, as if whatever they leave open stayed as it was."""
        F, P = np.eye(3)[None], np.zeros((1, 3, 3))
        states: list[Floats] = []
        for step in self:
            F_start, P_start, ends = F, P, step.ends()
            for end, dt in zip(ends, np.diff(ends, prepend=0), strict=True):
                F = F + step.change_of_F(F_start, F, dt)
                P = step.stress_at(P_start, end)
                states += step.masked(F, P)
        both = np.stack(np.broadcast_arrays(*states))
        return Prescribed(self.times(), both[::2], both[1::2])


def _turn(R: Any) -> tuple[list[float] | None, Floats]:
    """An axis and an angle with a unit axis, or None if they turn nothing; and their matrix."""
    numbers = real_array([0, 0, 1, 0] if R is None else R).astype(np.float64)
    if numbers.shape != (4,) or not np.isfinite(numbers).all() or not numbers[:3].any():
        raise InputError("R must be four numbers: an axis that is not zero, and an angle")
    axis, angle = numbers[:3] / np.hypot.reduce(numbers[:3]), float(numbers[3])
    half = math.radians(angle) / 2
    matrix = rotation_matrices([math.cos(half), *math.sin(half) * axis])
    return [*axis.tolist(), angle] if angle % 360 else None, matrix


def _one_of(**given: Any) -> tuple[str, np.ndarray]:
    names = [name for name, values in given.items() if values is not None]
    if len(names) != 1:
        raise InputError(f"a load step takes one of {', '.join(given)}, but has {len(names)}")
    matrices = real_array(given[names[0]]).astype(np.float64)
    if matrices.ndim not in (2, 3) or matrices.shape[-2:] != (3, 3):
        raise InputError(f"{names[0]} must have the shape (3, 3), not {matrices.shape}")
    return names[0], matrices.reshape(-1, 3, 3)
