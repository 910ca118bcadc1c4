"""Isotropic flow that also changes the volume, which makes a soft phase act as air."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from typing_extensions import override

from .base import Point
from .power import IsotropicPlasticity

if TYPE_CHECKING:
    from torch import Tensor

#: A pressure dilates at the rate at which ‖S_dev‖ = this × |tr S| would shear.
SHEAR_PER_TRACE = 1 / (3 * math.sqrt(1.5))


@dataclass(frozen=True, kw_only=True, eq=False)
class DilatantPlasticity(IsotropicPlasticity):
    """DAMASK's ``isotropic`` with ``dilatation`` (Maiti and Eisenlohr 2018).

    F = Fe Fi Fp, where Fi grows at the rate Li = γ̇₀ sgn(tr S) (|tr S| / (3 M ξ))ⁿ I.
    """

    compiled = True

    @override
    def rates(self, point: Point, slip_rate: Tensor) -> dict[str, Tensor]:
        """It hardens as if the whole stress were a deviator."""
        whole = (point.tau * point.tau + point.trace * point.trace / 3).sqrt()
        return super().rates(point, self.slip_rate(whole, point.xi))
