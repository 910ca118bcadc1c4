"""Power-law flow with saturating hardening, on slip systems or along the deviator."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from ...crystal.voigt import MANDEL_BASIS
from .base import SHEAR, FlowLaw, Point, Variable, constant, coupled, signed_power
from .crystal import CrystalLaw

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True, eq=False)
class PlasticLaw(FlowLaw):
    """Power-law flow with saturating hardening.

    For a law of your own, subclass `Phenopowerlaw` or `IsotropicPlasticity` as a dataclass, and
    override `slip_rate`, `hardening_rate` or both. New fields are constants like those below.

    Attributes:
        xi_0: The initial resistance ξ to slip.
        xi_inf: The resistance at saturation. If it is infinite, the hardening is linear.
        h_0: The initial hardening modulus.
        a: The exponent of the hardening.
        dot_gamma_0: The slip rate γ̇₀ at τ = ξ, in 1/s.
        n: The stress exponent.
    """

    xi_0: Any = constant("Pa", above=0)
    xi_inf: Any = constant("Pa", math.inf, above=0, unbounded=True)
    h_0: Any = constant("Pa", 0.0, least=0)
    a: Any = constant("1", 1.0, above=0)
    dot_gamma_0: Any = constant("1/s", 1e-3, above=0)
    n: Any = constant("1", 20.0, least=1)

    def slip_rate(self, tau: Tensor, xi: Tensor) -> Tensor:
        """γ̇ = γ̇₀ (τ/ξ)ⁿ, for τ ≥ 0. It must rise with τ, and the solver adds the sign."""
        return self.dot_gamma_0 * (tau / xi) ** self.n

    def hardening_rate(self, xi: Tensor, slip_rate: Tensor) -> Tensor:
        """ξ̇ᵅ = h₀ sgn(x) |x|ᵃ Σ h_αβ γ̇ᵝ with x = 1 − ξᵅ/ξ∞, for γ̇ ≥ 0."""
        return self.h_0 * signed_power(1 - xi / self.xi_inf, self.a) * self.latent(slip_rate)

    @abstractmethod
    def latent(self, slip_rate: Tensor) -> Tensor:
        """Σ h_αβ γ̇ᵝ."""

    @override
    def initial_state(self) -> dict[str, Any]:
        return {"xi": self.xi_0}

    @override
    def flow(self, point: Point) -> Tensor:
        return self.slip_rate(point.tau, point.xi)

    @override
    def rates(self, point: Point, slip_rate: Tensor) -> dict[str, Tensor]:
        return {"xi": self.hardening_rate(point.xi, slip_rate)}

    @override
    def stress_for(self, slip_rate: Tensor, point: Point) -> Tensor:
        return point.xi * (slip_rate / self.dot_gamma_0) ** (1 / self.n)

    @property
    @override
    def knows_inverse(self) -> bool:
        built_in = type(self).slip_rate in (PlasticLaw.slip_rate, IsotropicPlasticity.slip_rate)
        return built_in and super().knows_inverse


@dataclass(frozen=True, kw_only=True, eq=False)
class Phenopowerlaw(CrystalLaw, PlasticLaw):
    """Power-law slip on a crystal's systems, with saturating and latent hardening.

    It takes ``lattice``, ``N_sl``, ``c_over_a`` and ``h_sl_sl`` as a `CrystalLaw`, and these
    constants: the resistances ``xi_0`` at first and ``xi_inf`` at saturation, the hardening's
    modulus ``h_0`` and exponent ``a``, and the flow's rate ``dot_gamma_0`` and exponent ``n``.
    """

    damask_type = "phenopowerlaw"
    damask_keys: ClassVar[dict[str, str]] = {
        **{name: f"{name}_sl" for name in ("xi_0", "xi_inf", "a", "dot_gamma_0", "n")},
        "h_0": "h_0_sl-sl",
    }
    compiled = True
    variables: ClassVar[dict[str, Variable]] = {
        "xi": Variable("Pa", "resistance to slip", "xi_sl", follows="all")
    }

    @override
    def latent(self, slip_rate: Tensor) -> Tensor:
        return coupled(self.interaction, slip_rate)

    @property
    @override
    def output_sources(self) -> dict[str, tuple[str, Any]]:
        """The rates do not need each system's shear, so it is kept only on request."""
        return super().output_sources | {SHEAR.output: ("gamma", self.order)}


@dataclass(frozen=True, kw_only=True, eq=False)
class IsotropicPlasticity(PlasticLaw):
    """Von Mises flow, as one system: τ = ‖S_dev‖ and Lp = γ̇ S_dev/‖S_dev‖.

    It has the constants of `Phenopowerlaw`. Each is a number, or an array (grains,) or
    (batch, grains).

    Attributes:
        M: The Taylor factor, so that γ̇ = γ̇₀ where the von Mises stress is M ξ.
        h: A factor on the hardening.
    """

    M: Any = constant("1", above=0)
    h: Any = constant("1", 3.0, least=0, optional=True)

    damask_type = "isotropic"
    compiled = True
    variables: ClassVar[dict[str, Variable]] = {
        "xi": Variable("Pa", "resistance to flow", follows="all")
    }

    @property
    @override
    def n_systems(self) -> int:
        return 1

    @property
    @override
    def output_sources(self) -> dict[str, tuple[str, Any]]:
        return {name: (of, 0) for name, (of, _) in super().output_sources.items()}

    @override
    def slip_rate(self, tau: Tensor, xi: Tensor) -> Tensor:
        """γ̇ = γ̇₀ (√1.5 ‖S_dev‖ / (M ξ))ⁿ."""
        return super().slip_rate(math.sqrt(1.5) / self.M * tau, xi)

    @override
    def latent(self, slip_rate: Tensor) -> Tensor:
        return self.h * slip_rate

    @override
    def stress_for(self, slip_rate: Tensor, point: Point) -> Tensor:
        return self.M / math.sqrt(1.5) * super().stress_for(slip_rate, point)

    @override
    def slip_of(self, shear: Tensor) -> Tensor:
        return 0 * shear

    @override
    def directions(self, S: Tensor) -> Tensor:
        S = deviator(deviator(S))  # the round-off of a high pressure would change the volume
        unit = S / S.norm(dim=1, keepdim=True).clamp(min=1e-30)
        return (unit @ S.new_tensor(MANDEL_BASIS))[:, None]

    @override
    def _for_systems(self, name: str, values: np.ndarray) -> np.ndarray:
        return values[..., None]


def deviator(S: Tensor) -> Tensor:
    """S − I tr(S)/3, for Mandel vectors."""
    return S - S[:, :3].mean(1, keepdim=True) * S.new_tensor([1, 1, 1, 0, 0, 0])
