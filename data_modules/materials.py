"""Random elastic constants for grains. Options are in GPa, and samples in MPa."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from typing_extensions import override

from lightning_pefno.crystal.metals import metal_stiffness
from lightning_pefno.crystal.voigt import cubic, hexagonal, rotate_stiffness
from lightning_pefno.errors import InputError
from lightning_pefno.mechanics import Anisotropic, Isotropic, Stiffness
from lightning_pefno.support.options import at_least, interval

_STIFFEST = 5000  # GPa


class Materials(ABC):
    """A distribution of grain properties."""

    @abstractmethod
    def draw(self, rng: Generator, grain_ids: NDArray[np.int64], n_grains: int) -> Stiffness:
        """The stiffness of one cell, whose ids are below ``n_grains``, in MPa."""


class IsotropicGrains(Materials):
    """The paper's grains, each with uniformly random E and ν.

    Args:
        E: The range of Young's modulus, in GPa.
        nu: The range of Poisson's ratio.
    """

    def __init__(
        self, E: tuple[float, float] = (50.0, 300.0), nu: tuple[float, float] = (0.2, 0.4)
    ) -> None:
        self.E = interval("E (in GPa)", E, below=1e6)
        _check_gigapascal("E", self.E[0])
        self.nu = interval("nu", nu, -1, 0.5)

    @override
    def draw(self, rng: Generator, grain_ids: NDArray[np.int64], n_grains: int) -> Isotropic:
        E, nu = 1e3 * rng.uniform(*self.E, n_grains), rng.uniform(*self.nu, n_grains)
        return Isotropic(E[grain_ids][None], nu[grain_ids][None])


class Crystals(Materials):
    """Differently oriented grains of one crystal.

    Args:
        stiffness: A metal's name, or constants in GPa: [C11, C12, C44] if cubic,
            [C11, C12, C13, C33, C44] if hexagonal, or the 6×6 Voigt matrix.
        texture: Bunge's Euler angles of an ideal orientation, in degrees. Without one the
            orientations are uniformly random.
        texture_spread: The root mean square of the grains' angles from it, in degrees.
    """

    def __init__(
        self,
        stiffness: str | list[float] | list[list[float]] = "copper",
        texture: tuple[float, float, float] | None = None,
        texture_spread: float = 15.0,
    ) -> None:
        self.stiffness, self.texture = stiffness, texture
        self.texture_spread = at_least("texture_spread", texture_spread, 0)
        self._voigt = _voigt_in_megapascal(stiffness)
        Anisotropic(np.zeros((1, 1, 1)), self._voigt[None]).validate()
        if texture is not None and not np.isfinite(texture).all():
            raise InputError(f"texture must hold three finite angles, not {list(texture)}")

    @override
    def draw(self, rng: Generator, grain_ids: NDArray[np.int64], n_grains: int) -> Anisotropic:
        from scipy.spatial.transform import Rotation

        if self.texture is None:
            quaternions = rng.normal(size=(n_grains, 4))
        else:
            scatter = rng.normal(0, self.texture_spread / np.sqrt(3), (n_grains, 3))
            ideal = Rotation.from_euler("ZXZ", self.texture, degrees=True)
            quaternions = np.roll((ideal * Rotation.from_rotvec(scatter, True)).as_quat(), 1, 1)
        return Anisotropic(grain_ids[None], rotate_stiffness(self._voigt, quaternions))


def _voigt_in_megapascal(stiffness: str | list[float] | list[list[float]]) -> NDArray[np.float64]:
    if isinstance(stiffness, str):
        return metal_stiffness(stiffness) / 1e6
    shape = np.array(stiffness, dtype=object).shape
    if shape not in ((3,), (5,), (6, 6)):
        raise InputError("stiffness must be a metal's name, 3 or 5 constants, or a 6x6 matrix")
    C = 1e3 * np.array(stiffness, dtype=np.float64)
    _check_gigapascal("stiffness", C.max() / 1e3)
    return C if C.ndim == 2 else cubic(*C) if len(C) == 3 else hexagonal(*C)


def _check_gigapascal(name: str, value: float) -> None:
    if value > _STIFFEST:
        raise InputError(
            f"{name} must be in GPa, and {value:g} GPa is far stiffer than diamond; "
            "divide by 1e3 if it is in MPa, or by 1e9 if it is in Pa"
        )
