"""Power-law slip and twinning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from typing_extensions import override

from ...crystal.slip import SlipSystems, numbers, twin_shears, twin_systems
from ...errors import InputError
from ..interactions import interaction_matrix
from .base import SHEAR, Point, Variable, constant, coupled, setting, signed_power, total
from .crystal import spread
from .power import Phenopowerlaw

if TYPE_CHECKING:
    from torch import Tensor

_LEAST_UNTWINNED = 1e-30


@dataclass(frozen=True, kw_only=True, eq=False)
class Twinning(Phenopowerlaw):
    """`Phenopowerlaw` with twins, which follow the slip systems in every array.

    A twin shears in one sense, at γ̇ = (1 − f) γ̇₀ (τ/ξ)ⁿ. The twinned share is f = Σ γ/γ_char.
    As in DAMASK, twins add to the strain and the hardening, but do not turn the lattice.

    Attributes:
        N_tw: For each family of twins, how many take part.
        xi_0_tw: With ``dot_gamma_0_tw`` and ``n_tw``: as for slip, for each family of twins.
        f_sat_sl_tw: Slip saturates at ξ∞ + f_sat √f.
        c_1: With ``c_2``: the modulus of slip is h₀ (1 + c₁ f^c₂).
        h_0_tw_sl: With ``c_3``: slip hardens twins with the modulus h₀ (Σ γ_slip)^c₃.
        h_0_tw_tw: With ``c_4``: twins harden twins with the modulus h₀ f^c₄.
        h_sl_tw: The moduli with which twins harden slip, for each kind of pair. By default 0.
        h_tw_sl: With ``h_tw_tw``: the weights for each kind of pair. By default all are 1.
    """

    N_tw: Sequence[int] = setting()
    xi_0_tw: Any = constant("Pa", above=0, per="twin")
    dot_gamma_0_tw: Any = constant("1/s", 1e-3, above=0, per="twin")
    n_tw: Any = constant("1", 20.0, least=1, per="twin")
    f_sat_sl_tw: Any = constant("Pa", 0.0, optional=True)
    c_1: Any = constant("1", 0.0, optional=True)
    c_2: Any = constant("1", 1.0, least=0, optional=True)
    h_0_tw_sl: Any = constant("Pa", 0.0, per="twin")
    c_3: Any = constant("1", 1.0, least=0, per="twin", optional=True)
    h_0_tw_tw: Any = constant("Pa", 0.0, per="twin")
    c_4: Any = constant("1", 0.0, least=0, per="twin", optional=True)
    h_sl_tw: Sequence[float] | None = setting(None, stress=True)
    h_tw_sl: Sequence[float] | None = setting(None)
    h_tw_tw: Sequence[float] | None = setting(None)

    compiled = True
    variables: ClassVar[dict[str, Variable]] = {
        "xi": Variable("Pa", "resistance to shear", follows="all"),
        "gamma": SHEAR,
        "untwinned": Variable("1", "1 − f", follows="none"),
    }

    def __post_init__(self) -> None:
        if not any(self.N_tw):
            raise InputError(f"N_tw is {list(self.N_tw)}; without twins, use Phenopowerlaw")
        for name in "slip_rate", "hardening_rate", "latent":
            if getattr(type(self), name) is not getattr(Phenopowerlaw, name):
                raise InputError(f"Twinning does not use {name}; override flow or rates instead")
        super().__post_init__()
        if self._shear.min() < 1e-4:
            raise InputError(f"at c/a = {self.c_over_a:g}, a family of N_tw has no shear")
        _ = self._by_slip, self._by_twins  # refuses a bad list now

    @cached_property
    def twins(self) -> SlipSystems:
        """The twins' directions and planes."""
        return twin_systems(self.lattice, self.N_tw, self.c_over_a)

    @property
    @override
    def schmid(self) -> np.ndarray:
        return np.concatenate([self.systems.schmid, self.twins.schmid])

    @override
    def initial_state(self) -> dict[str, Any]:
        return {"xi": np.where(self._is_twin, self.xi_0_tw, self.xi_0), "untwinned": 1.0}

    @override
    def driving(self, tau: Tensor) -> Tensor:
        return tau.maximum(tau * tau.new_tensor(self._is_twin - 1))

    @override
    def flow(self, point: Point) -> Tensor:
        return self._reference_rate(point) * (point.tau / point.xi) ** self._either(
            self.n, self.n_tw
        )

    @override
    def stress_for(self, slip_rate: Tensor, point: Point) -> Tensor:
        ratio = slip_rate / self._reference_rate(point)
        return point.xi * ratio.clamp(max=1e18) ** (1 / self._either(self.n, self.n_tw))

    @override
    def rates(self, point: Point, slip_rate: Tensor) -> dict[str, Tensor]:
        f = self._twinned(point.gamma)
        x = 1 - point.xi / (self.xi_inf + self.f_sat_sl_tw * f.sqrt())
        slip_by_slip = self.h_0 * (1 + self.c_1 * f**self.c_2) * signed_power(x, self.a)
        twin_by_slip = self.h_0_tw_sl * total(self.slip_of(point.gamma)) ** self.c_3
        by_slip = self._either(slip_by_slip, twin_by_slip) * coupled(self._by_slip, slip_rate)
        twin_by_twins = self.h_0_tw_tw * f**self.c_4
        return {"xi": by_slip + self._either(1, twin_by_twins) * coupled(self._by_twins, slip_rate)}

    @override
    def derived(self, point: Point, start: Point, slip: Tensor) -> dict[str, Tensor]:
        """The twins' shear is in proportion to 1 − f, so its backward Euler step is known."""
        growth = self._twinned(slip) / point.untwinned.clamp(min=_LEAST_UNTWINNED)
        return {"untwinned": (start.untwinned / (1 + growth)).clamp(min=_LEAST_UNTWINNED)}

    @override
    def slip_of(self, shear: Tensor) -> Tensor:
        return shear * shear.new_tensor(1 - self._is_twin)

    @property
    @override
    def output_sources(self) -> dict[str, tuple[str, Any]]:
        orders = {"sl": self.order, "tw": len(self.order) + self._twin_order}
        return {f"{x}_{kind}": (x, orders[kind]) for kind in orders for x in ("xi", "gamma")}

    def _reference_rate(self, point: Point) -> Tensor:
        return self._either(self.dot_gamma_0, self.dot_gamma_0_tw * point.untwinned)

    def _twinned(self, shear: Tensor) -> Tensor:
        return total(shear * shear.new_tensor(self._is_twin / self._shear))

    def _either(self, for_slip: Any, for_twins: Tensor) -> Tensor:
        return for_twins.where(for_twins.new_tensor(self._is_twin) > 0, for_slip)

    @cached_property
    def _is_twin(self) -> np.ndarray:
        return np.repeat([0.0, 1.0], [len(self.order), len(self._twin_order)])

    @cached_property
    def _twin_order(self) -> np.ndarray:
        return np.argsort(numbers(self.lattice, self.N_tw, twins=True))

    @cached_property
    def _shear(self) -> np.ndarray:
        """γ_char, and 1 for slip."""
        shears = np.abs(twin_shears(self.lattice, self.c_over_a))[self.twins.family]
        return np.append(np.ones(len(self.order)), shears)

    @cached_property
    def _by_slip(self) -> np.ndarray:
        twins = interaction_matrix(self.lattice, self.N_tw, self.h_tw_sl, "tw-sl", self.N_sl)
        return np.pad(np.vstack([self.interaction, twins]), [(0, 0), (0, len(twins))])

    @cached_property
    def _by_twins(self) -> np.ndarray:
        slip = interaction_matrix(self.lattice, self.N_sl, self.h_sl_tw, "sl-tw", self.N_tw)
        twins = interaction_matrix(self.lattice, self.N_tw, self.h_tw_tw, "tw-tw")
        rows = np.vstack([slip * (self.h_sl_tw is not None), twins])
        return np.pad(rows, [(0, 0), (len(slip), 0)])

    @override
    def _for_systems(self, name: str, values: np.ndarray) -> np.ndarray:
        """The other kind of system gets a 1, which is in every constant's range."""
        if self.declared()[name].per == "twin":
            own = spread(name, values, self.N_tw, self.twins.family, self._twin_order)
            where = self._is_twin == 1
        else:
            own, where = super()._for_systems(name, values), self._is_twin == 0
        whole = np.ones((*own.shape[:-1], len(where)))
        whole[..., where] = own
        return whole
