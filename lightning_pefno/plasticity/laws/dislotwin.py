"""Slip that is carried by dislocation densities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from typing_extensions import override

from ...errors import InputError
from .base import ROOM_TEMPERATURE, SHEAR, Point, Variable, constant, coupled, setting
from .crystal import CrystalLaw

if TYPE_CHECKING:
    from torch import Tensor

#: k_B T, in joules.
_THERMAL_ENERGY = 1.380649e-23 * ROOM_TEMPERATURE
#: How many nearest neighbours an atom has.
_NEIGHBOURS = {"cF": 12, "cI": 8, "hP": 12}


@dataclass(frozen=True, kw_only=True, eq=False)
class Dislotwin(CrystalLaw):
    """The slip of DAMASK's ``dislotwin`` (Wong et al. 2016), at room temperature and in SI units.

    Mobile dislocations glide at γ̇ = ρ_mob b v once |τ| exceeds the passing stress
    μ b √(Σ h_αβ ρ_β). They multiply, annihilate and form dipoles, which climb.

    Attributes:
        b_sl: The Burgers vector's length.
        rho_mob_0: With ``rho_dip_0``: the initial densities of mobile dislocations and dipoles.
        v_0: With ``Q_sl``, ``tau_0``, ``p_sl`` and ``q_sl``: between obstacles, the velocity is
            v₀ exp(−Q (1 − (τ_eff/τ₀)ᵖ)^q / kT).
        B: The drag, which limits the velocity to τ_eff b / B.
        i_sl: How many forest dislocations one passes before it is trapped.
        f_edge: The share of edge dislocations in that forest.
        D: The grain size, which bounds the mean free path.
        D_a: The distance of annihilation, in units of b.
        Q_cl: With ``omega``: the activation energy and the attempt frequency of climb.
        Gamma_sf: The stacking fault energy, which slows climb with ``extend_dislocations``.
        omit_dipoles: Whether no dipoles form.
        isotropic_bound: μ is Voigt's mean for ``isostrain``, and Reuss's for ``isostress``.
        pascals: In the unit of the stiffness, of ``tau_0`` and of ``B``: 1e6 for MPa.
    """

    b_sl: Any = constant("m", above=0)
    rho_mob_0: Any = constant("1/m²", least=0)
    rho_dip_0: Any = constant("1/m²", least=0)
    v_0: Any = constant("m/s", above=0)
    Q_sl: Any = constant("J", above=0)
    tau_0: Any = constant("Pa", above=0)
    p_sl: Any = constant("1", above=0)
    q_sl: Any = constant("1", above=0)
    B: Any = constant("Pa s", 0.0, least=0, optional=True)
    i_sl: Any = constant("1", above=0)
    f_edge: Any = constant("1", 0.5, least=0, most=1, optional=True)
    D: Any = constant("m", above=0, per="phase")
    D_a: Any = constant("1", least=0, per="phase")
    Q_cl: Any = constant("J", above=0, per="phase")
    omega: Any = constant("1/s", 1000.0, least=0, per="phase", optional=True)
    Gamma_sf: Any = constant("J/m²", 0.0, per="phase", optional=True)
    omit_dipoles: bool = setting(False)
    extend_dislocations: bool = setting(False)
    isotropic_bound: str = setting("isostrain")
    pascals: float = setting(1.0)

    damask_type = "dislotwin"
    compiled = True
    variables: ClassVar[dict[str, Variable]] = {
        "xi": Variable("Pa", "passing stress", "tau_pass", follows="all"),
        "gamma": SHEAR,
        "rho_mob": Variable("1/m²", "density of mobile dislocations"),
        "rho_dip": Variable("1/m²", "density of dislocation dipoles"),
        "free_path": Variable("m", "mean free path of slip", "Lambda_sl", follows="none"),
    }
    if TYPE_CHECKING:
        mu: ClassVar[Any]
        nu: ClassVar[Any]

    def __post_init__(self) -> None:
        if self.lattice not in _NEIGHBOURS:
            raise InputError(f"dislotwin needs the lattice cF, cI or hP, not {self.lattice!r}")
        super().__post_init__()
        if self.isotropic_bound not in ("isostrain", "isostress"):
            raise InputError(
                f"isotropic_bound must be isostrain or isostress, not {self.isotropic_bound!r}"
            )
        if self.interaction.min() < 0:
            raise InputError("h_sl-sl must not be negative for dislotwin, which takes its root")

    @override
    def elastic_constants(self, stiffness: np.ndarray) -> dict[str, np.ndarray]:
        voigt = self.isotropic_bound == "isostrain"
        matrices = stiffness if voigt else np.linalg.inv(stiffness)
        volumetric = matrices[:, :3, :3].sum((1, 2)) / 3
        deviatoric = (np.trace(matrices, axis1=1, axis2=2) - volumetric) / 5
        three_K, two_mu = np.array([volumetric, deviatoric])[..., None] ** (1 if voigt else -1)
        if not 1e8 < (largest := two_mu.max() / 2 * self.pascals) < 1e13:
            raise InputError(
                f"dislotwin finds a shear modulus of {largest:.3g} Pa; give the stiffness in Pa, "
                "or its unit, as in pascals=1e6"
            )
        nu = (three_K - two_mu) / (2 * three_K + two_mu)
        return {"mu": two_mu / 2, "nu": nu, "pascals": np.full_like(nu, self.pascals)}

    @override
    def in_unit(self, factor: float) -> Self:
        return replace(super().in_unit(factor), pascals=self.pascals * factor)

    @override
    def initial_state(self) -> dict[str, Any]:
        rho = (self.rho_mob_0 + self.rho_dip_0) * np.ones(self.n_systems)
        densities = {"rho_mob": self.rho_mob_0, "rho_dip": self.rho_dip_0}
        return densities | self._obstacles(rho, lambda matrix, x: x @ matrix.T)

    @override
    def derived(self, point: Point, start: Point, slip: Tensor) -> dict[str, Tensor]:
        return self._obstacles(point.rho_mob + point.rho_dip, coupled)

    @override
    def flow(self, point: Point) -> Tensor:
        effective = (point.tau - point.xi).clamp(min=1e-12 * self.tau_0)
        barrier = (1 - (effective / self.tau_0) ** self.p_sl).clamp(min=0) ** self.q_sl
        hopping = (self.v_0.log() - self.Q_sl / _THERMAL_ENERGY * barrier).exp()
        velocity = hopping / (1 + self.B / self.b_sl * hopping / effective)
        return (point.rho_mob * self.b_sl * velocity).where(point.tau > point.xi, 0)

    @override
    def stress_for(self, slip_rate: Tensor, point: Point) -> Tensor:
        velocity = slip_rate / (point.rho_mob * self.b_sl).clamp(min=1e-15)
        barrier = (_THERMAL_ENERGY / self.Q_sl * (self.v_0 / velocity).log()).clamp(min=0, max=1)
        hopping = self.tau_0 * (1 - barrier ** (1 / self.q_sl)).clamp(min=0) ** (1 / self.p_sl)
        return point.xi + hopping.maximum(self.B / self.b_sl * velocity)

    @override
    def rates(self, point: Point, slip_rate: Tensor) -> dict[str, Tensor]:
        b, nearest, farthest = self.b_sl, self.D_a * self.b_sl, point.free_path
        if not self.omit_dipoles:  # a dipole is stable up to this height
            farthest = farthest.minimum(3 / (16 * math.pi) * self.mu * b / point.tau)
        heights = (farthest - nearest).clamp(min=0)
        formed = 0 if self.omit_dipoles else 2 / b * heights * point.rho_mob * slip_rate
        annihilated = 2 * self.D_a * slip_rate
        climbed = (4 * self._climb_velocity(point) / heights).where(heights > 0, 0)
        return {
            "rho_mob": slip_rate / (b * point.free_path) - formed - annihilated * point.rho_mob,
            "rho_dip": formed - (annihilated + climbed) * point.rho_dip,
        }

    def _climb_velocity(self, point: Point) -> Tensor:
        b, normal = self.b_sl, self.systems.normal
        pressure = point.resolved(normal[:, :, None] * normal[:, None]).abs() * self.pascals
        factor = 2 * _NEIGHBOURS[self.lattice] * self.omega * (-self.Q_cl / _THERMAL_ENERGY).exp()
        if self.extend_dislocations:
            width = 24 * math.pi * (1 - self.nu) / (2 + self.nu) * self.Gamma_sf / (self.mu * b)
            width = width / self.pascals
            factor = factor * width * width
        return factor * ((b / _THERMAL_ENERGY * b * b * pressure).clamp(max=40).exp() - 1)

    def _obstacles(self, rho: Any, couple: Any) -> dict[str, Any]:
        """The passing stress and the mean free path, for arrays or tensors."""
        edge, screw = self._forest
        forest = couple(edge, self.f_edge * rho) + couple(screw, (1 - self.f_edge) * rho)
        return {
            "xi": self.mu * self.b_sl * couple(self.interaction, rho) ** 0.5,
            "free_path": self.D / (1 + self.D / self.i_sl * forest**0.5),
        }

    @cached_property
    def _forest(self) -> tuple[np.ndarray, np.ndarray]:
        """How densely the edge and the screw lines of system β pierce the plane of α."""
        direction, normal, _ = self.systems
        return np.abs(normal @ np.cross(direction, normal).T), np.abs(normal @ direction.T)
