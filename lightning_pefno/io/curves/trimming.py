"""From what a machine recorded to what the material did: no slack, no give, and no neck."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...crystal.checks import Floats, Integers
from ...errors import InputError
from .records import LEAST_POINTS, STIFFEST, Measured, Settings, steepest_chord

DEFAULT_RATE = 1e-3
#: The fit starts at this plastic strain, or at a tenth of the largest if that is less.
_OFFSET = 0.002
#: A first slope within this factor of Young's modulus is the material's own.
_SAME_SLOPE = 1.2
#: One below this share of the modulus is plastic flow, since no machine is that soft.
_SOFTEST = 0.04


class Curve(NamedTuple):
    """One uniaxial test, ready to be fitted. Stress and strain are engineering ones."""

    raw: Measured
    strain: Floats  #: of every point, without the slack and the machine's give
    used: Integers  #: the points that are fitted
    travel: Floats  #: for each of those, the strain so far, summed without its sign
    turns: Floats  #: the strain at the start, at each reversal and at the end
    rate: float  #: in 1/s
    angle: float  #: from x₁ towards x₂, in degrees

    @property
    def name(self) -> str:
        """Its file's, and the test's."""
        return self.raw.name

    @property
    def stress(self) -> Floats:
        """At the fitted points, in MPa."""
        return self.raw.stress[self.used]

    @property
    def to_own_measure(self) -> Floats:
        """At the fitted points: the factor from engineering stress to that of the file."""
        return 1 + self.strain[self.used] * self.raw.is_true

    @property
    def is_cyclic(self) -> bool:
        """Whether the strain turns."""
        return len(self.turns) > 2


def trimmed(
    raw: Measured,
    settings: Settings,
    modulus: float,
    between: tuple[float, float] | None,
    notes: list[str],
) -> Curve:
    """Keep the uniform plastic flow. ``between`` limits the strain, summed without its sign."""
    stress = raw.stress
    strain = _without_machine(raw, settings.slope, modulus, notes)
    ends = _branch_ends(strain, stress, modulus, notes)
    if len(ends) == 1:
        ends = [_before_necking(strain[: ends[0] + 1], stress[: ends[0] + 1], notes)]
    else:
        notes.append(f"the strain turns {len(ends) - 1} times, and the fit follows each turn")
    turns, points = np.append(0, strain[ends]), np.arange(ends[-1] + 1)
    for k, sense in enumerate(np.sign(np.diff(turns))[:-1]):
        # A sparse record misses the turn itself. The elastic line after it leads back there.
        ends[k] -= int(sense * (stress[ends[k] - 1] - stress[ends[k]]) > 0)
        near = slice(ends[k], ends[k] + 3)
        reach = strain[near] + (stress[ends[k]] - stress[near]) / modulus
        turns[k + 1] = sense * np.max(sense * reach)
    branch, runs = np.searchsorted(ends, points), np.diff(turns)
    starts = np.append(0, np.abs(runs).cumsum())
    travel = starts[branch] + np.sign(runs)[branch] * (strain[points] - turns[branch])
    plastic = np.abs(strain - stress / modulus)[points]
    offset = min(_OFFSET, plastic.max() / 10)
    has_yielded = (plastic >= offset) & (np.abs(stress[points]) > 0.05 * np.abs(stress).max())
    keep = (points >= has_yielded.argmax()) & (travel > 0)
    if between is not None:
        keep &= (travel >= between[0]) & (travel <= between[1])
    if keep.sum() < LEAST_POINTS or plastic.max() < 0.25 * np.abs(stress).max() / modulus:
        raise InputError(
            "it has too little plastic flow to fit, or too few points in it"
            + " between the strains of --between" * (between is not None)
        )
    if (end := travel[keep].max()) < starts[-1]:
        whole = int(np.searchsorted(starts, end))
        turns = np.append(turns[:whole], np.interp(end, starts, turns))
    used = points[keep]
    notes.append(
        f"{len(used):,} of its {len(strain):,} points are fitted, from {strain[used[0]]:.2%} "
        f"strain, in {'cycles' if len(turns) > 2 else 'tension' if runs[0] > 0 else 'compression'}"
    )
    rate = settings.rate or _rate(raw.time, used, travel[keep], notes)
    return Curve(raw, strain, used, travel[keep], turns, rate, settings.angle or 0.0)


def noise_of(values: Floats) -> float:
    """The standard deviation of what changes at random from point to point."""
    return float(np.median(np.abs(np.diff(values, 2))) / (0.6745 * math.sqrt(6)))


def _without_machine(
    raw: Measured, given: float | None, modulus: float, notes: list[str]
) -> Floats:
    """Give the first straight part the material's slope, and let it start at zero."""
    strain, stress = raw.strain, raw.stress
    if np.diff(strain) @ np.diff(stress) < 0 and strain @ stress < 0:
        raise InputError("its stress and its strain have opposite signs; check --columns")
    line = _first_line(strain, stress)
    slope = line[0] if line else steepest_chord(strain, stress)
    if given is None and slope > STIFFEST * modulus:
        raise InputError(
            f"its first slope is {slope / 1e3:.3g} GPa, but the material's Young's modulus is "
            f"{modulus / 1e3:.3g}; check the units, --area, --gauge and --material, or give the "
            "elastic slope with --slope GPA"
        )
    if line is None or slope < _SOFTEST * modulus:
        notes.append("no elastic part can be made out, so no slack is removed")
        slope, slack = modulus, 0.0
    else:
        slack = line[1]
    slope = slope if given is None else 1e3 * given
    slopes = f"its elastic slope is {slope / 1e3:.3g} GPa and the material's {modulus / 1e3:.3g}"
    if given is not None or slope < modulus / _SAME_SLOPE:
        notes.append(f"{slopes}; the difference is removed as the machine's give (--slope)")
        strain = strain - stress * (1 / slope - 1 / modulus)
    elif slope > modulus * _SAME_SLOPE:
        notes.append(f"{slopes}; no machine stiffens a curve, so check its strain and --material")
    if abs(slack) < 0.05 * np.abs(stress).max() / modulus:
        return strain
    notes.append(f"its elastic line starts at {slack:.3%} strain, which is taken as zero")
    return strain - slack


def _first_line(strain: Floats, stress: Floats) -> tuple[float, float] | None:
    """The slope of the steepest straight part of the first loading, and its strain at no stress."""
    peak, noise = np.abs(stress).max(), noise_of(stress)
    end = int((np.abs(stress) > 0.7 * peak).argmax())
    sign = np.sign(stress[end])
    x, y = sign * strain[: end + 1], sign * stress[: end + 1]
    # Counted from the end, so that a preload that was let off again plays no part.
    rising = np.minimum.accumulate(y[::-1])[::-1]
    for width in peak * np.array([0.25, 0.12, 0.05]):
        lines = []
        for low in max(y.min(), 0) + np.linspace(0.02, 0.4, 20) * peak:
            a, b = np.searchsorted(rising, [low, low + width])
            if b - a >= 4 and np.ptp(x[a:b]) > 0:
                slope, height = np.polyfit(x[a:b], y[a:b], 1)
                misses = y[:b] - slope * x[:b] - height
                lines.append((slope, height, misses[a:].std(), np.median(misses[: a + 1])))
        if lines and width > 15 * noise:
            slope, height, scatter, earlier = max(lines)
            # A straight part of the plastic flow passes far above the points before it.
            is_first = min(earlier, y[0] - slope * x[0] - height) > -0.1 * peak
            if slope > 0 and is_first and scatter < 0.03 * width + 1.5 * noise:
                return float(slope), float(-sign * height / slope)
    return None


def _branch_ends(strain: Floats, stress: Floats, modulus: float, notes: list[str]) -> list[int]:
    """The points at which the strain turns, and the last one under load."""
    peak = np.abs(stress).max()
    least = max(0.4 * peak / modulus, 10 * noise_of(strain))
    start = int((np.abs(stress) > 0.3 * peak).argmax())
    ends, sense, values = [start], np.sign(stress[start]), strain.tolist()
    for k in range(start, len(values)):
        beyond = sense * (values[k] - values[ends[-1]])
        if beyond >= 0:
            ends[-1] = k
        elif beyond < -least:
            ends.append(k)
            sense = -sense
    count = len(ends)
    for k, (a, b) in enumerate(pairwise(ends)):
        if (stress[b] - stress[a]) * np.sign(strain[b] - strain[a]) < 0.1 * peak:
            ends = ends[: k + 1]  # the strain jumps back under load: an extensometer has slipped
            break
    while len(ends) > 1 and stress[ends[-1]] * np.sign(np.diff(strain[ends])[-1]) < 0.2 * peak:
        ends.pop()
    if len(ends) < count:
        notes.append(f"what follows {strain[ends[-1]]:.2%} strain is a last unloading or a slip")
    return ends


def _before_necking(strain: Floats, stress: Floats, notes: list[str]) -> int:
    """The last point before the force falls for good."""
    x, y = np.abs(strain), np.abs(stress)
    last = int(np.flatnonzero(y >= 0.9 * y.max())[-1])
    # Means over short runs of strain, so that neither noise nor an upper yield point is the peak.
    runs = (np.maximum.accumulate(x[: last + 1]) / x[: last + 1].max() * 59.999).astype(int)
    runs = np.unique(runs, return_inverse=True)[1]
    counts = np.bincount(runs)
    means = np.bincount(runs, y[: last + 1]) / counts
    top = int(means.argmax())
    if means[top] - means[-1] > 0.002 * means[top] + 4 * noise_of(y) / math.sqrt(counts[-1]):
        last = int(counts[: top + 1].sum()) - 1
    if last < len(x) - 1:
        notes.append(
            f"the force falls beyond {strain[last]:.1%} strain and {stress[last]:.4g} MPa, so the "
            "rest is cut off as necking or fracture"
        )
    return last


def _rate(time: Floats | None, used: Integers, travel: Floats, notes: list[str]) -> float:
    """The median over ten equal parts of the strain."""
    rates = np.zeros(0)
    if time is not None:
        marks = np.linspace(travel[0], travel.max(), 11)
        seconds = np.diff(np.interp(marks, np.maximum.accumulate(travel), time[used]))
        rates = np.diff(marks)[seconds > 0] / seconds[seconds > 0]
    if not rates.any():
        notes.append(f"it has no times, so the strain rate is taken as {DEFAULT_RATE:g}/s (--rate)")
        return DEFAULT_RATE
    rate = float(f"{np.median(rates):.3g}")
    notes.append(f"by its times, the strain rate is {rate:g}/s")
    if rates.max() > 3 * rates.min():
        notes[-1] += (
            f"; it varies from {rates.min():.2g} to {rates.max():.2g}, which is not followed"
        )
    return rate
