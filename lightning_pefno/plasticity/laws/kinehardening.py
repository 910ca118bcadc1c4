"""Power-law slip with a back stress, for cycles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from typing_extensions import override

from .base import SHEAR, Point, Variable, constant, coupled, total
from .crystal import CrystalLaw

if TYPE_CHECKING:
    from torch import Tensor

#: In 1/s: a system that slips more slowly than this keeps its sense.
_AT_REST = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class Kinehardening(CrystalLaw):
    """γ̇ = γ̇₀ |(τ − χ)/ξ|ⁿ sgn(τ − χ), with Voce laws for ξ and χ (Wollmershauser et al. 2012).

    The back stress χ starts a new curve whenever its system's slip turns. As in DAMASK, it
    notices that at the end of an increment, so increments must be short around a reversal.

    Attributes:
        xi_0: The initial resistance.
        xi_inf: How far the asymptote of ξ starts above ``xi_0``.
        h_0_xi: The initial slope of ξ, against the sum of all shears.
        h_inf_xi: Its final slope.
        chi_inf: With ``h_0_chi`` and ``h_inf_chi``: the same for χ, against its own shear.
        dot_gamma_0: The slip rate at |τ − χ| = ξ, in 1/s.
        n: The stress exponent.
    """

    xi_0: Any = constant("Pa", above=0)
    xi_inf: Any = constant("Pa", above=0)
    h_0_xi: Any = constant("Pa")
    h_inf_xi: Any = constant("Pa")
    chi_inf: Any = constant("Pa", above=0)
    h_0_chi: Any = constant("Pa")
    h_inf_chi: Any = constant("Pa")
    dot_gamma_0: Any = constant("1/s", 1e-3, above=0)
    n: Any = constant("1", 20.0, least=1)

    damask_type = "kinehardening"
    compiled = True
    back_stress = "chi"
    variables: ClassVar[dict[str, Variable]] = {
        "xi": Variable("Pa", "resistance to slip", follows="all"),
        "gamma": SHEAR._replace(output=""),
        "chi": Variable("Pa", "back stress", signed=True),
        "sense": Variable("1", "sense of the slip", "sgn(gamma)", "none", signed=True),
        "chi_flip": Variable("Pa", "size of the back stress at the last turn", follows="none"),
        "gamma_flip": Variable("1", "accumulated shear at the last turn", follows="none"),
    }

    @override
    def initial_state(self) -> dict[str, Any]:
        return {"xi": self.xi_0}

    @override
    def flow(self, point: Point) -> Tensor:
        return self.dot_gamma_0 * (point.tau / point.xi) ** self.n

    @override
    def stress_for(self, slip_rate: Tensor, point: Point) -> Tensor:
        return point.xi * (slip_rate / self.dot_gamma_0) ** (1 / self.n)

    @override
    def rates(self, point: Point, slip_rate: Tensor) -> dict[str, Tensor]:
        forest = _voce_slope(total(point.gamma) / self.xi_inf, self.h_0_xi, self.h_inf_xi)
        since_turn = (point.gamma - point.gamma_flip).clamp(min=0)
        back = _voce_slope(
            since_turn / (self.chi_inf + point.chi_flip), self.h_0_chi, self.h_inf_chi
        )
        return {
            "xi": forest * coupled(self.interaction, slip_rate),
            "chi": back * point.sense * slip_rate,
        }

    @override
    def jumps(self, point: Point) -> dict[str, Tensor]:
        sense = point.sign.where(self.flow(point) > _AT_REST, point.sense)
        turns = (sense - point.sense).abs() > 0.5
        return {
            "sense": sense,
            "chi_flip": point.chi.abs().where(turns, point.chi_flip),
            "gamma_flip": point.gamma.where(turns, point.gamma_flip),
        }


def _voce_slope(x: Tensor, first: Tensor, last: Tensor) -> Tensor:
    """The slope of (τ₁ + θ₁γ)(1 − exp(−θ₀γ/τ₁)), for x = γ/τ₁, θ₀ = first and θ₁ = last."""
    decay = x * first
    return last + (first - last + last * decay) * (-decay).exp()
