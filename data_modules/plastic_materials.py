"""Random plastic grains, and the loads on them. Moduli are in GPa, and resistances in MPa."""

import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from lightning_pefno.calibration.unknowns import named_unknowns
from lightning_pefno.crystal.history import History, LoadStep
from lightning_pefno.crystal.voigt import isotropic
from lightning_pefno.errors import InputError
from lightning_pefno.io.texture import parts_of, read_texture
from lightning_pefno.plasticity import FlowLaw, IsotropicPlasticity, Phenopowerlaw, PlasticLaw
from lightning_pefno.support.options import at_least, interval

from .loads import Matrix
from .materials import Crystals, IsotropicGrains


class PlasticMaterials(ABC):
    """A distribution of grains that flow."""

    @abstractmethod
    def draw(self, rng: Generator, n_grains: int) -> tuple[Any, FlowLaw, Any]:
        """The ``stiffness`` (in MPa), the law and the ``orientation`` of one ``PlasticCell``."""


class ViscoplasticGrains(PlasticMaterials):
    """The grains of Khorrami et al. (2023): von Mises flow with linear hardening.

    Each constant of each grain is uniformly random within its range.

    Args:
        E: The range of Young's modulus, in GPa.
        nu: The range of Poisson's ratio.
        xi_0: The range of the initial resistance, in MPa.
        h_0: The range of the hardening modulus, in GPa.
        dot_gamma_0: The reference rate, in 1/s.
        n: The stress exponent.
    """

    def __init__(
        self,
        E: tuple[float, float] = (50.0, 300.0),
        nu: tuple[float, float] = (0.2, 0.4),
        xi_0: tuple[float, float] = (50.0, 300.0),
        h_0: tuple[float, float] = (0.0, 50.0),
        dot_gamma_0: float = 1e-3,
        n: float = 20.0,
    ) -> None:
        elastic = IsotropicGrains(E, nu)
        self.E, self.nu = elastic.E, elastic.nu
        self.xi_0 = interval("xi_0 (in MPa)", xi_0, below=1e5)
        self.h_0 = interval("h_0 (in GPa)", h_0, -1, 5000)
        at_least("h_0", h_0[0], 0)
        self.dot_gamma_0, self.n = dot_gamma_0, n

    def draw(self, rng: Generator, n_grains: int) -> tuple[Any, PlasticLaw, None]:
        """With M = √1.5 and h = 1, so that ξ is ‖dev S‖ at the reference rate."""
        ranges = self.E, self.nu, self.xi_0, self.h_0
        E, nu, xi_0, h_0 = (rng.uniform(*ends, n_grains) for ends in ranges)
        law = IsotropicPlasticity(
            xi_0=xi_0, h_0=1e3 * h_0, dot_gamma_0=self.dot_gamma_0, n=self.n, M=1.5**0.5, h=1
        )
        return np.stack(list(map(isotropic, 1e3 * E, nu))), law, None


class SlippingCrystals(PlasticMaterials):
    """Randomly oriented grains of one crystal that follows DAMASK's ``phenopowerlaw``.

    The defaults are the aluminium of DAMASK's own example. A list has a value for each family.

    Args:
        stiffness: A metal's name, or its constants in GPa, as for ``Crystals``.
        lattice: ``cF``, ``cI`` or ``hP``.
        N_sl: The number of slip systems in each family.
        xi_0_sl: The initial resistance, in MPa.
        xi_inf_sl: The resistance at saturation, in MPa.
        h_0_sl_sl: The initial hardening modulus, in MPa.
        a_sl: The exponent of the hardening.
        dot_gamma_0_sl: The reference rate, in 1/s.
        n_sl: The stress exponent.
        h_sl_sl: The weights of latent hardening; null makes them all 1.
        c_over_a: The axial ratio, for ``hP``.
    """

    def __init__(
        self,
        stiffness: str | list[float] | list[list[float]] = [106.75, 60.41, 28.34],  # noqa: B006
        lattice: str = "cF",
        N_sl: tuple[int, ...] = (12,),
        xi_0_sl: float | list[float] = 31.0,
        xi_inf_sl: float | list[float] = 63.0,
        h_0_sl_sl: float | list[float] = 75.0,
        a_sl: float | list[float] = 2.25,
        dot_gamma_0_sl: float | list[float] = 1e-3,
        n_sl: float | list[float] = 20.0,
        h_sl_sl: tuple[float, ...] | None = (1.0, 1.0, 1.4, 1.4, 1.4, 1.4, 1.4),
        c_over_a: float | None = None,
    ) -> None:
        self.stiffness, self._voigt = stiffness, Crystals(stiffness)._voigt
        self.lattice, self.N_sl, self.h_sl_sl, self.c_over_a = lattice, N_sl, h_sl_sl, c_over_a
        self.xi_0_sl, self.xi_inf_sl, self.h_0_sl_sl = xi_0_sl, xi_inf_sl, h_0_sl_sl
        self.a_sl, self.dot_gamma_0_sl, self.n_sl = a_sl, dot_gamma_0_sl, n_sl
        flow = {"xi_0": xi_0_sl, "dot_gamma_0": dot_gamma_0_sl, "n": n_sl}
        hardening = {"xi_inf": xi_inf_sl, "h_0": h_0_sl_sl, "a": a_sl}
        self._law = Phenopowerlaw(
            lattice=lattice, N_sl=N_sl, c_over_a=c_over_a, h_sl_sl=h_sl_sl, **flow, **hardening
        )

    def draw(self, rng: Generator, n_grains: int) -> tuple[Any, PlasticLaw, Any]:
        """Only the orientations are random."""
        quaternions = rng.normal(size=(n_grains, 4))
        return self._voigt, self._law, quaternions / np.linalg.norm(quaternions, axis=1)[:, None]


class MaterialFile(PlasticMaterials):
    """Grains of the one phase in DAMASK's material file, such as ``pefno calibrate`` writes.

    Args:
        path: That file.
        ranges: For some constants, a range of factors on the file's value, as in
            ``{"xi_0_sl": [0.8, 1.2]}``. Each cell draws one factor for each.
        texture: A scan, a cell or a list, from whose orientations the grains are drawn. By
            default they are random.
    """

    def __init__(
        self,
        path: Path,
        ranges: dict[str, tuple[float, float]] | None = None,
        texture: Path | None = None,
    ) -> None:
        self.path, self.texture = Path(path), texture and Path(texture)  # so the cache sees content
        self.ranges = {k: interval(f"the factor on {k}", x) for k, x in (ranges or {}).items()}
        grains = read_texture(texture, path)
        (self._crystals, laws), law = parts_of(grains.problem), grains.main_law
        if len(set(laws)) > 1:
            raise InputError(f"{texture} has several phases, but MaterialFile takes one")
        law = law.in_unit(1e6)
        self._shares, self._varied = grains.shares, named_unknowns(law, list(self.ranges), "ranges")

    def draw(self, rng: Generator, n_grains: int) -> tuple[Any, Any, Any]:
        """The grains of one cell share their constants."""
        grains = rng.choice(len(self._shares), n_grains, p=self._shares)
        factors = [rng.uniform(*ends) for ends in self.ranges.values()]
        stiffness = self._crystals.materials[0].stiffness / 1e6
        return stiffness, self._varied.law_at(np.log(factors)), self._crystals.orientation[grains]


class Ramp:
    """A load from rest at a steady rate. By default F₁₁ rises to 1.004, and the rest is held.

    Args:
        dot_F: The rate of the mean deformation gradient, in 1/s. Where it is null, the mean stress
            is zero instead.
        duration: The range of the load's duration, in seconds.
        increments: How many the solver takes for it.
    """

    def __init__(
        self,
        dot_F: Matrix = [[1e-3, 0, 0], [0, 0, 0], [0, 0, 0]],  # noqa: B006
        duration: tuple[float, float] = (4.0, 4.0),
        increments: int = 20,
    ) -> None:
        if [len(row) for row in dot_F] != [3] * 3:
            raise InputError("dot_F must have three rows of three entries")
        self.dot_F, self.duration = dot_F, interval("duration", duration)
        self.increments = at_least("increments", increments, 1)
        if not np.nan_to_num(self.step(1.0).deformation).any():
            raise InputError("dot_F is zero, so the cells would not be loaded")

    def step(self, duration: float) -> LoadStep:
        """The load of that duration."""
        rate = np.array(self.dot_F, dtype=np.float64)
        P = np.where(np.isnan(rate), 0, math.nan)
        return LoadStep(duration, self.increments, dot_F=rate, P=P)

    def draw(self, rng: Generator) -> LoadStep:
        """The load on one cell."""
        return self.step(rng.uniform(*self.duration))


class Paths:
    """Random load paths that turn and reverse. Each load step is one frame, whose fields are kept.

    Args:
        n_frames: Of each path.
        strain: The range of a frame's ‖ΔF̄‖.
        duration: Of a frame, in seconds.
        turn: The chance that a frame takes a new direction, which is a random symmetric tensor.
        reverse: The chance that it goes back the way it came.
        components: 1 where F̄ changes, 0 where it is held, and null where the mean stress is zero
            instead. By default the strain lies in the plane.
        increments: How many the solver takes for a frame.
    """

    def __init__(
        self,
        n_frames: int = 10,
        strain: tuple[float, float] = (5e-4, 1.5e-3),
        duration: float = 1.0,
        turn: float = 0.15,
        reverse: float = 0.1,
        components: Matrix = [[1, 1, 0], [1, 1, 0], [0, 0, 0]],  # noqa: B006
        increments: int = 8,
    ) -> None:
        if [len(row) for row in components] != [3] * 3 or not any(map(any, components)):
            raise InputError("components must have three rows of three entries, and a 1 among them")
        if not (turn >= 0 and reverse >= 0 and turn + reverse <= 1):
            raise InputError("turn and reverse must be chances that add up to at most 1")
        self.n_frames, self.strain = at_least("n_frames", n_frames, 1), interval("strain", strain)
        self.duration, self.turn, self.reverse = duration, turn, reverse
        self.components, self.increments = components, at_least("increments", increments, 1)
        self.draw(np.random.default_rng(0))  # which refuses an impossible load

    def draw(self, rng: Generator) -> History:
        """The path of one cell. With more frames, it begins in the same way."""
        pattern, steps = np.array(self.components, dtype=np.float64), History()
        dot_P, direction = np.where(np.isnan(pattern), 0, math.nan), pattern
        for frame in range(self.n_frames):
            A, chance, size = rng.normal(size=(3, 3)), rng.random(), rng.uniform(*self.strain)
            if frame == 0 or chance < self.turn:
                direction = pattern * (A + A.T)
                direction /= np.linalg.norm(np.nan_to_num(direction))
            elif chance < self.turn + self.reverse:
                direction = -direction
            rate = size * direction / at_least("duration", self.duration, 1e-12)
            steps.append(LoadStep(self.duration, self.increments, dot_F=rate, dot_P=dot_P))
        return steps
