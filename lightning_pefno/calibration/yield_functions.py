"""Yield functions for plane stress, and their fit to yield points and r-values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..crystal.checks import Floats

#: An error of 0.01 in r/(1 + r) weighs as much as one of this share of 1 % in the stress.
_WEIGHT_OF_R = 0.3


def hill_1948(coefficients: Floats, stress: Floats) -> Floats:
    """σ̄² = F σ₂₂² + G σ₁₁² + H (σ₁₁ − σ₂₂)² + 2 N σ₁₂², for stress (..., 3) = σ₁₁, σ₂₂, σ₁₂."""
    (F, G, H, N), (x, y, shear) = coefficients, np.moveaxis(stress, -1, 0)
    return np.sqrt(np.abs(F * y**2 + G * x**2 + H * (x - y) ** 2 + 2 * N * shear**2))


def yld2000(alpha: Floats, stress: Floats, exponent: float) -> Floats:
    """2 σ̄ᵃ = |X′₁ − X′₂|ᵃ + |2X″₂ + X″₁|ᵃ + |2X″₁ + X″₂|ᵃ (Barlat et al. 2003)."""
    x, y, shear = np.moveaxis(stress, -1, 0)
    s1, s2 = (2 * x - y) / 3, (2 * y - x) / 3
    first = np.hypot(alpha[0] * s1 - alpha[1] * s2, 2 * alpha[6] * shear)
    one = alpha[2] * s1 + 2 * alpha[3] * s2  # X″₁₁ + 2 X″₂₂
    two = 2 * alpha[4] * s1 + alpha[5] * s2  # 2 X″₁₁ + X″₂₂
    centre, radius = (one + two) / 2, np.hypot((two - one) / 2, alpha[7] * shear)
    terms = np.abs([first, centre - radius, centre + radius]) ** exponent
    return np.asarray((terms.sum(0) / 2) ** (1 / exponent))


class YieldFunction(NamedTuple):
    """σ̄(σ), which is ``reference`` at yield."""

    equivalent: Callable[[Floats, Floats], Floats]
    names: tuple[str, ...]
    coefficients: Floats
    reference: float

    def radius(self, stress: Floats) -> Floats:
        """By how much each stress must be multiplied to yield."""
        return self.reference / self.equivalent(self.coefficients, stress)

    def uniaxial(self, angles: Floats) -> tuple[Floats, Floats]:
        """The yield stress and, by the normality rule, the contraction q = r/(1 + r)."""
        along, across, step = tension_at(angles), tension_at(angles + 90), 1e-5
        more, less = (1 / self.radius(along + k * step * across) for k in (1, -1))
        return self.radius(along), -(more - less) / (2 * step) * self.radius(along)

    def fitted(self, points: Floats, angles: Floats, contractions: Floats) -> "YieldFunction":
        """By least squares, from its own coefficients, near which those stay that are left free."""
        from scipy.optimize import least_squares

        def residuals(coefficients: Floats) -> Floats:
            trial = self._replace(coefficients=coefficients)
            flow = _WEIGHT_OF_R * (trial.uniaxial(angles)[1] - contractions)
            moves = 1e-4 * (coefficients - self.coefficients)
            return np.concatenate([1 / trial.radius(points) - 1, flow, moves])

        found = least_squares(residuals, self.coefficients, diff_step=1e-5)
        return self._replace(coefficients=found.x)

    def summary(self, points: Floats, angles: Floats, r_values: Floats) -> dict[str, Any]:
        """The coefficients, and the RMS misfits of the stress along each ray and of r."""
        misses = (self.radius(points) - 1) * np.sqrt(points**2 @ [1, 1, 2])
        contraction = self.uniaxial(angles)[1]
        return {
            "coefficients": dict(zip(self.names, self.coefficients.tolist(), strict=True)),
            "rms_MPa": float(np.sqrt(np.mean(misses**2))),
            "rms_r_value": float(np.sqrt(np.mean((r_value(contraction) - r_values) ** 2))),
        }


def tension_at(angles: Floats) -> Floats:
    """(..., 3): a unit tension at so many degrees from x₁."""
    cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    return np.stack([cos**2, sin**2, cos * sin], axis=-1)


def r_value(contraction: Floats) -> Floats:
    """Width over thickness strain, at constant volume. It stays finite if nothing thins."""
    return contraction / np.where(np.abs(1 - contraction) < 1e-6, 1e-6, 1 - contraction)
