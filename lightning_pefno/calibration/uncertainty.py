"""What the curves leave open: intervals, constants that trade, and the test that would help."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..crystal.checks import Floats
from ..errors import ConvergenceError
from ..io.curves.trimming import Curve, noise_of
from .machine import Trial
from .measurements import Measurements
from .search import Model
from .unknowns import Unknown, Unknowns

CONFIDENCE = 0.9
#: Constants trade if their errors correlate this well, and both are this uncertain.
_TRADING, _LOOSE = 0.9, math.log(1.05)
#: An interval that reaches beyond this factor leaves its constant open; none goes beyond the next.
_OPEN, _WIDEST = 2.0, 1e6
#: By default, an exponent whose interval reaches beyond this factor is not fitted.
_FREE = 10.0
#: The law does not follow a curve that it misses by this share of the highest stress.
_MISSED = 0.025


class Estimate(NamedTuple):
    """A fitted constant and its 90 % interval, in the unit of DAMASK's material file."""

    value: float
    low: float
    high: float
    unit: str
    determined: bool  #: whether the interval stays within a factor of 2 of the value


class Uncertainty:
    """The fit, linearised in the constants' logarithms.

    Args:
        jacobian: Of the `Measurements`' vector.
        residuals: Of that vector. Where they run together, fewer of them count as independent.
        errors: Estimates of the model's own errors in it. Each adds its effect as one standard
            deviation.
    """

    def __init__(self, jacobian: Floats, residuals: Floats, errors: Sequence[Floats]) -> None:
        from scipy.special import stdtrit

        count, unknowns = jacobian.shape
        freedom = max(count / _correlation_length(residuals) - unknowns, 2)
        self._jacobian, self._variance = jacobian, residuals @ residuals / freedom
        inverse = _inverse(jacobian)
        shifts = np.array([inverse @ jacobian.T @ error for error in errors])
        self.covariance = self._variance * inverse + shifts.T @ shifts
        self.deviations = np.sqrt(self.covariance.diagonal())
        self.half_widths = stdtrit(freedom, (1 + CONFIDENCE) / 2) * self.deviations

    def estimates(self, unknowns: Unknowns, x: Floats) -> dict[str, Estimate]:
        """By each constant's key."""
        values, found = unknowns.given * np.exp(x), {}
        factors = np.exp(np.minimum(self.half_widths, math.log(_WIDEST)))
        for k, key in enumerate(unknowns.keys):
            low, high = sorted(map(float, [values[k] / factors[k], values[k] * factors[k]]))
            determined = bool(factors[k] < _OPEN and key not in unknowns.at_limits(x))
            found[key] = Estimate(float(values[k]), low, high, unknowns.units[k], determined)
        return found

    def trade_offs(self, keys: Sequence[str]) -> list[list[str]]:
        """Groups of constants, of which one can make up for another."""
        correlation = self.covariance / np.outer(self.deviations, self.deviations)
        group = np.arange(len(keys))
        for a, b in combinations(np.flatnonzero(self.half_widths > _LOOSE), 2):
            if abs(correlation[a, b]) > _TRADING:
                group[group == group[b]] = group[a]
        groups = ([keys[k] for k in np.flatnonzero(group == g).tolist()] for g in np.unique(group))
        return [names for names in groups if len(names) > 1]

    def further_test(self, model: Model, x: Floats, first: Curve) -> str:
        """Simulate some other tests, and name the one that would best fix the loosest constant."""
        loosest, gains = int(self.half_widths.argmax()), {}
        if self.half_widths[loosest] < _LOOSE:
            return ""
        before = _inverse(self._jacobian)[loosest, loosest]
        for name, trial in _other_tests(first).items():
            with suppress(ConvergenceError):
                slopes = model.linearised(x, [trial], np.concatenate, central=True)[1]
                slopes *= 1 + np.interp(trial.travel, *_path(trial.turns))[:, None]  # true stress
                after = _inverse(np.vstack([self._jacobian, slopes]))[loosest, loosest]
                gains[name] = math.sqrt(before / after)
        key, best = model.unknowns.keys[loosest], max(gains, key=gains.__getitem__, default="")
        if gains.get(best, 0) < 2:
            return f"no other uniaxial test that was tried would halve the interval of {key}"
        gain = f"about {gains[best]:.0f}" if gains[best] < 20 else "over 20"
        return f"{best} would narrow the interval of {key} {gain} times"


def without_free_exponent(
    model: Model, x: Floats, data: Measurements, stresses: list[Floats], say: Callable[[str], None]
) -> Unknowns | None:
    """The unknowns but the hardening's exponent, if the curves bend too little to tell it."""
    unknowns, exponent = model.unknowns, Unknown("a")
    if exponent not in unknowns.unknowns:
        return None
    residuals, place = data.vector(stresses) - data.target, unknowns.unknowns.index(exponent)
    jacobian = model.linearised(x, data.trials, data.vector, central=True)[1]
    if Uncertainty(jacobian, residuals, [0 * residuals]).half_widths[place] < math.log(_FREE):
        return None
    say(
        f"not fitted: {unknowns.keys[place]} (the curves leave it free); the other constants' "
        f"intervals assume its given value, {unknowns.given[place]:g}"
    )
    return Unknowns(unknowns.law, [other for other in unknowns.unknowns if other != exponent])


def shortfalls(data: Measurements, stresses: Sequence[Floats], has_back_stress: bool) -> list[str]:
    """Where the law does not follow a curve, beyond its noise, and what may be the cause."""
    found = []
    for k, (curve, stress) in enumerate(zip(data.curves, stresses, strict=True)):
        misses = (stress - curve.stress) * curve.to_own_measure
        means, peak = data.means(k, misses), np.abs(curve.stress).max()
        worst = int(np.abs(means).argmax())
        if abs(means[worst]) < _MISSED * peak + 4 * noise_of(means):
            continue
        strain = data.means(k, curve.strain[curve.used])[worst]
        text = (
            f"{curve.name}: the law misses it by {abs(means[worst]):.3g} MPa at {strain:.1%} strain"
        )
        if end := _plateau_end(curve):
            is_there = data.means(k, curve.travel)[worst] < 2 * end
            text += (
                f". It {'has' if is_there else 'also has'} a yield plateau up to {end:.1%}, "
                "which none of the laws can follow; "
                f"--between {end:.1%},{math.ceil(100 * curve.travel.max())}% leaves that out"
            )
        elif curve.is_cyclic and not has_back_stress:
            text += ". Cycles need a back stress, as in kinehardening"
        found.append(text)
    return found


def _plateau_end(curve: Curve) -> float:
    """The strain up to which the first loading stays level, if it hardens later."""
    first = curve.travel <= abs(curve.turns[1])
    if first.sum() < 4:
        return 0.0
    strain, stress = curve.travel[first], np.abs(curve.stress[first])
    level = np.median(stress[strain <= strain.min() + 0.003])
    end = strain[stress < 1.03 * level].max()
    hardens = np.abs(curve.stress[curve.travel < 3 * end]).max() > 1.12 * level
    return float(end) if end > strain.min() + 0.007 and hardens else 0.0


def _path(turns: Floats) -> tuple[Floats, Floats]:
    return np.append(0, np.abs(np.diff(turns)).cumsum()), turns


def _other_tests(first: Curve) -> dict[str, Trial]:
    reach, rate, angle = float(np.abs(first.turns).max()), first.rate, first.angle
    tests = {
        "a compression test to 60 %": ([0, -0.6], rate, angle),
        "a tensile test at 100 times the rate": ([0, reach], 100 * rate, angle),
        "a tensile test at 45° to the first": ([0, reach], rate, angle + 45),
        "a cycle of ±2 %": ([0, 0.02, -0.02, 0.02], rate, angle),
    }
    trials = {}
    for name, (turns, speed, direction) in tests.items():
        travel = np.linspace(0, _path(np.array(turns))[0][-1], 101)[1:]
        trials[name] = Trial(np.array(turns), speed, direction, travel)
    return trials


def _inverse(jacobian: Floats) -> Floats:
    """(JᵀJ)⁻¹. A direction that J does not see gets a huge variance, and not none."""
    normal = jacobian.T @ jacobian
    return np.linalg.inv(normal + (1e-14 * np.trace(normal) + 1e-30) * np.eye(len(normal)))


def _correlation_length(residuals: Floats) -> float:
    """How many neighbours count as one: 1 + 2 Σ ρ, up to the first correlation within chance."""
    products = np.correlate(residuals, residuals, "full")[len(residuals) - 1 :]
    correlations = np.append(products[1:] / (products[0] or 1), 0)
    return float(1 + 2 * correlations[: (correlations < len(residuals) ** -0.5).argmax()].sum())
