"""Flow and hardening laws in plain torch, with DAMASK's names for the constants.

A law sees a list of voxels: stresses are Mandel vectors (voxels, 6) in the crystal frame, and
whatever belongs to a slip system has the shape (voxels, systems).
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ..errors import InputError
from ..mechanics.checks import as_float
from ..mechanics.tensors import mandel_basis
from .interactions import interaction_matrix
from .slip import SlipSystems, slip_systems

_SETTING = {"setting": True}  # marks a field that is not a constant of each grain
#: The least value of a constant, and whether it may be that value.
_LEAST = {
    "xi_0": (0, False),
    "xi_inf": (0, False),
    "dot_gamma_0": (0, False),
    "n": (1, True),
    "h_0": (0, True),
    "a": (0, False),
    "M": (0, False),
    "h": (0, True),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class PlasticLaw(ABC):
    """Power-law flow with saturating hardening. Stresses are in the unit of the stiffness.

    For a law of your own, subclass `Phenopowerlaw` or `IsotropicPlasticity` as a dataclass and
    override `slip_rate`, `hardening_rate` or both. New fields are constants like those below: in
    these methods each has become a tensor that broadcasts against (voxels, systems). The solver
    finds the derivatives itself.

    Attributes:
        xi_0: The initial resistance ξ to slip.
        xi_inf: The resistance at saturation. If it is infinite, the hardening is linear.
        h_0: The initial hardening modulus.
        a: The exponent of the hardening.
        dot_gamma_0: The slip rate γ̇₀ at τ = ξ, in 1/s.
        n: The stress exponent.
    """

    xi_0: Any
    xi_inf: Any = math.inf
    h_0: Any = 0.0
    a: Any = 1.0
    dot_gamma_0: Any = 1e-3
    n: Any = 20.0

    def __post_init__(self) -> None:
        for name, values in self.constants.items():
            least, allowed = _LEAST.get(name, (-math.inf, False))
            good = (values >= least) if allowed else (values > least)
            good &= np.isfinite(values) | (name == "xi_inf")
            if not good.all():
                rule = f" and {'at least' if allowed else 'above'} {least}" * (name in _LEAST)
                raise InputError(f"{name} is {values[~good][0]:g}, but it must be finite{rule}")

    def slip_rate(self, tau: Tensor, xi: Tensor) -> Tensor:
        """γ̇ = γ̇₀ (τ/ξ)ⁿ, for τ ≥ 0. It must rise with τ, and the solver adds the sign."""
        return self.dot_gamma_0 * (tau / xi) ** self.n

    def hardening_rate(self, xi: Tensor, slip_rate: Tensor) -> Tensor:
        """ξ̇ᵅ = h₀ sgn(x) |x|ᵃ Σ h_αβ γ̇ᵝ with x = 1 − ξᵅ/ξ∞, for γ̇ ≥ 0."""
        x = 1 - xi / self.xi_inf
        return self.h_0 * x.sign() * x.abs() ** self.a * self.latent(slip_rate)

    @abstractmethod
    def latent(self, slip_rate: Tensor) -> Tensor:
        """Σ h_αβ γ̇ᵝ."""

    @abstractmethod
    def directions(self, S: Tensor) -> Tensor:
        """The (voxels or 1, systems, 9) tensors N with τᵅ = S : Nᵅ and Lp = Σ γ̇ᵅ Nᵅ."""

    @abstractmethod
    def _for_systems(self, name: str, values: np.ndarray) -> np.ndarray:
        """A constant with its last axis over the systems, or of length 1."""

    @property
    @abstractmethod
    def n_systems(self) -> int:
        """How many resistances a voxel has."""

    @cached_property
    def constants(self) -> dict[str, np.ndarray]:
        """Each constant, shaped to broadcast against (batch, grains, systems)."""
        names = [entry.name for entry in fields(self) if not entry.metadata.get("setting")]
        arrays = (as_float(getattr(self, name), torch.float64).numpy(force=True) for name in names)
        return {name: self._for_systems(name, x) for name, x in zip(names, arrays, strict=True)}

    def with_tensors(self, constants: dict[str, Tensor]) -> Self:
        """A copy whose constants are the given tensors, ready to act on voxels."""
        other = copy.copy(self)
        vars(other).update(constants)
        return other


@dataclass(frozen=True, kw_only=True, eq=False)
class Phenopowerlaw(PlasticLaw):
    """Slip on a crystal's systems: τᵅ = S : dᵅ⊗nᵅ and Lp = Σ γ̇ᵅ dᵅ⊗nᵅ.

    Each constant is a number, or an array whose last axis runs over the families of ``N_sl``:
    (families,), (grains, families) or (batch, grains, families).

    Attributes:
        lattice: ``cF``, ``cI`` or ``hP``.
        N_sl: For each family in turn, the number of its systems, or 0 to leave it out.
        c_over_a: The axial ratio, for ``hP``.
        h_sl_sl: One weight h_αβ for each kind of pair, as in DAMASK. By default all are 1.
    """

    lattice: str = field(default="cF", metadata=_SETTING)
    N_sl: Sequence[int] = field(default=(12,), metadata=_SETTING)
    c_over_a: float | None = field(default=None, metadata=_SETTING)
    h_sl_sl: Sequence[float] | None = field(default=None, metadata=_SETTING)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.interaction  # refuses a bad list now

    @cached_property
    def systems(self) -> SlipSystems:
        """The slip directions and planes."""
        return slip_systems(self.lattice, self.N_sl, self.c_over_a)

    @cached_property
    def interaction(self) -> np.ndarray:
        """h_αβ."""
        if self.h_sl_sl is None:
            return np.ones((self.n_systems, self.n_systems))
        return interaction_matrix(self.lattice, self.N_sl, self.h_sl_sl)

    @property
    @override
    def n_systems(self) -> int:
        return len(self.systems.family)

    @override
    def latent(self, slip_rate: Tensor) -> Tensor:
        return slip_rate @ slip_rate.new_tensor(self.interaction).T

    @override
    def directions(self, S: Tensor) -> Tensor:
        return S.new_tensor(self.systems.schmid).view(1, -1, 9)

    @override
    def _for_systems(self, name: str, values: np.ndarray) -> np.ndarray:
        family = self.systems.family
        if values.shape[-1:] in ((), (1,)):
            return np.atleast_1d(values)
        if values.shape[-1] != len(self.N_sl):
            raise InputError(
                f"{name} has {values.shape[-1]} values along its last axis, but needs one for each "
                f"family of N_sl = {list(self.N_sl)}"
            )
        return values[..., family]


@dataclass(frozen=True, kw_only=True, eq=False)
class IsotropicPlasticity(PlasticLaw):
    """Von Mises flow, as one system: τ = ‖S_dev‖ and Lp = γ̇ S_dev/‖S_dev‖.

    Each constant is a number, or an array (grains,) or (batch, grains).

    Attributes:
        M: The Taylor factor, so that γ̇ = γ̇₀ where the von Mises stress is M ξ.
        h: A factor on the hardening.
    """

    M: Any
    h: Any = 3.0

    @property
    @override
    def n_systems(self) -> int:
        return 1

    @override
    def slip_rate(self, tau: Tensor, xi: Tensor) -> Tensor:
        """γ̇ = γ̇₀ (√1.5 ‖S_dev‖ / (M ξ))ⁿ."""
        return super().slip_rate(math.sqrt(1.5) / self.M * tau, xi)

    @override
    def latent(self, slip_rate: Tensor) -> Tensor:
        return self.h * slip_rate

    @override
    def directions(self, S: Tensor) -> Tensor:
        return (torch.nn.functional.normalize(deviator(S), eps=1e-30) @ mandel_basis(S))[:, None]

    @override
    def _for_systems(self, name: str, values: np.ndarray) -> np.ndarray:
        return values[..., None]


def deviator(S: Tensor) -> Tensor:
    """S − I tr(S)/3, for Mandel vectors."""
    return S - S[:, :3].mean(1, keepdim=True) * S.new_tensor([1, 1, 1, 0, 0, 0])
