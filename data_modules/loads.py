"""The loads on generated cells."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator
from typing_extensions import override

from lightning_pefno.errors import InputError
from lightning_pefno.mechanics import Load
from lightning_pefno.support.options import interval

Matrix = list[list[float | None]]


class Loading(ABC):
    """A distribution of loads."""

    @abstractmethod
    def draw(self, rng: Generator, ndim: int) -> Load:
        """The load on one cell."""


class FixedLoad(Loading):
    """One load for every cell; by default the paper's, F̄ = diag(1, 1.004, 1).

    Args:
        F_mean: The mean deformation gradient.
        P_mean: For mixed loading, the mean stress in MPa. Each entry is a number in one of the
            two and null in the other.
    """

    def __init__(self, F_mean: Matrix | None = None, P_mean: Matrix | None = None) -> None:
        self.F_mean, self.P_mean = F_mean, P_mean
        if any(M is not None and [len(row) for row in M] != [3] * 3 for M in (F_mean, P_mean)):
            raise InputError("F_mean and P_mean must each have three rows of three entries")
        self._load = Load(*(M and np.array(M, dtype=np.float64) for M in (F_mean, P_mean)))
        self._load.validate()

    @override
    def draw(self, rng: Generator, ndim: int) -> Load:
        return self._load


class RandomLoad(Loading):
    """F̄ = I + H with H in a uniformly random direction: tension, compression and shear alike.

    On a 2D grid H lies in the plane.

    Args:
        size: The range of ‖H‖.
    """

    def __init__(self, size: tuple[float, float] = (0.002, 0.006)) -> None:
        self.size = interval("the load's size", size, below=0.3)

    @override
    def draw(self, rng: Generator, ndim: int) -> Load:
        A, H = rng.normal(size=(ndim, ndim)), np.zeros((3, 3))
        H[:ndim, :ndim] = (A + A.T) / 2 + (A - A.T) / 4  # with some rotation, as in simple shear
        return Load(np.eye(3) + H * rng.uniform(*self.size) / np.linalg.norm(H))
