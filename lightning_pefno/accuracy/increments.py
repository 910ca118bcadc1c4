"""The error that the time steps cause, from two runs of a tiny cell of the same grains.

Backward Euler's error is proportional to the increment, so it is about twice the change that
halving the increments makes. Where the curve is straight, the tiny cell takes several increments
as one, and what its error gains there is divided by their number.

A third run, at a tighter tolerance, shows how far the history magnifies the iteration's error.
"""

import copy
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..crystal.checks import Floats
from ..crystal.history import LoadStep
from ..errors import ConvergenceError

#: Solves the tiny cell. It returns P (3, 3, *grid), and the curves (increments, 3, 3) of P and F.
Solver = Callable[[list[LoadStep]], tuple[Floats, Floats, Floats]]

#: The tolerance that the solver should have. A looser one would drown small errors.
STAND_IN_TOLERANCE = 5e-4
TIGHTER_TOLERANCE = 1e-4
_VOXELS = 64
#: The tiny cell takes at least so many increments, and so many for each load step.
_LEAST_INCREMENTS, _INCREMENTS_TO_A_STEP = 24, 6
#: So many increments of single voxels of the real run pay for one more.
_WORK_TO_AN_INCREMENT = 40_000
#: Increments are not merged where the curve leaves their chord by this share of its peak.
_MOST_BEND = 0.003
#: Nor beyond this strain if the volume is prescribed: there the pressure errs by its square.
_MOST_STRAIN = 0.002


class TimeError(NamedTuple):
    """Estimates of what the time steps cause. They are NaN if ``unknown`` gives a reason."""

    curve: float  #: the largest error of the mean stress, over the largest mean stress
    strain: float  #: likewise of F̄ − I, which is what errs where the stress is prescribed
    field: float  #: the relative L2 error of the last P
    unknown: str = ""
    magnification: float = 0.0  #: the iteration's error over its tolerance, or 0 if not measured

    def cut(self, cuts: int) -> "TimeError":
        """What is left, at the ends of the same increments, when each is cut into so many."""
        return self._replace(
            curve=self.curve / cuts, strain=self.strain / cuts, field=self.field / cuts
        )

    @classmethod
    def not_known(cls, reason: str) -> "TimeError":
        """No estimate."""
        return cls(np.nan, np.nan, np.nan, reason)


def stand_in(ids: np.ndarray) -> np.ndarray:
    """A tiny grid that holds the ids in about their shares, or the grid itself if it is tiny."""
    if ids.size <= 2 * _VOXELS:
        return ids
    generator = np.random.default_rng(0)
    some = np.sort(ids.flat[generator.integers(ids.size, size=_VOXELS**2)])
    chosen = generator.permutation(some[_VOXELS // 2 :: _VOXELS])
    edge = round(_VOXELS ** (1 / sum(n > 1 for n in ids.shape)))
    return chosen.reshape([edge if n > 1 else 1 for n in ids.shape])


def time_error(
    solve: Solver,
    steps: Sequence[LoadStep],
    P_curve: Floats,
    F_curve: Floats,
    voxels: int = 0,
    tighter: Solver | None = None,
) -> TimeError:
    """Estimate the error of a run's time steps.

    Args:
        solve: Runs the `stand_in` of the cell along a history.
        steps: The history of the real run.
        P_curve: (increments, 3, 3): its mean stress. It may end early.
        F_curve: Its mean deformation gradient.
        voxels: Of the real cell. The longer that took, the more time the estimate may take.
        tighter: The same as ``solve``, at `TIGHTER_TOLERANCE`.
    """
    affordable = len(P_curve) * voxels // _WORK_TO_AN_INCREMENT
    count = max(_LEAST_INCREMENTS, _INCREMENTS_TO_A_STEP * len(steps), affordable)
    time = np.concatenate([[0], *(np.diff(step.ends(), prepend=0) for step in steps)]).cumsum()
    owners = [step for step in steps for _ in range(step.N)]
    knots = _knots(steps, time, P_curve, F_curve, count)
    long = [
        _increment(owners[a], time[b] - time[a], P_curve[b - 1], F_curve[b - 1])
        for a, b in pairwise(knots)
    ]
    try:
        P, P_long, F_long = solve(long)
        P_halved, P_short, F_short = solve([step.refined(2) for step in long])
        P_tighter = P if tighter is None else tighter(long)[0]
    except ConvergenceError:
        return TimeError.not_known("a small sample of the grains did not converge")
    merged = np.diff(knots)
    change = np.linalg.norm(P - P_halved) / (np.linalg.norm(2 * P_halved - P) or 1)
    left = np.linalg.norm(P - P_tighter) / (np.linalg.norm(P_tighter) or 1)
    return TimeError(
        _curve_error(P_long, P_short[1::2], merged),
        _curve_error(F_long - np.eye(3), F_short[1::2] - np.eye(3), merged),
        float(2 * change / np.average(merged, weights=merged)),
        magnification=float(left / (STAND_IN_TOLERANCE - TIGHTER_TOLERANCE)),
    )


def _knots(
    steps: Sequence[LoadStep], time: Floats, P_curve: Floats, F_curve: Floats, count: int
) -> list[int]:
    """Cut the history into so many runs of increments, the shortest where the curves bend."""
    curves = [np.concatenate([np.zeros((1, 3, 3)), A]) for A in (P_curve, F_curve - np.eye(3))]
    points = np.hstack([A.reshape(-1, 9) / (np.abs(A).max() or 1) for A in curves])
    total = len(P_curve)

    confined = np.repeat([not step.free.diagonal().any() for step in steps], [s.N for s in steps])

    def urgency(a: int, b: int) -> float:
        """A run with 1 or more is cut whatever that costs."""
        share = (time[a : b + 1, None] - time[a]) / (time[b] - time[a])
        bend = np.abs(points[a : b + 1] - points[a] - share * (points[b] - points[a])).max()
        strain = np.abs(curves[1][b] - curves[1][a]).max() * confined[a]
        wanted = (bend + 0.1 * ((b - a) / total) ** 2) / _MOST_BEND
        return float(max(wanted, strain > _MOST_STRAIN)) * (b - a > 1)

    ends = np.cumsum([0, *(step.N for step in steps)]).clip(max=total)
    runs = {(a, b): urgency(a, b) for a, b in pairwise(np.unique(ends).tolist())}
    while len(runs) < min(count, total) or max(runs.values()) >= 1:
        a, b = max(runs, key=runs.__getitem__)
        del runs[a, b]
        runs |= {run: urgency(*run) for run in pairwise([a, (a + b) // 2, b])}
    return [0, *sorted(b for _, b in runs)]


def _increment(step: LoadStep, duration: float, P: Floats, F: Floats) -> LoadStep:
    """A part of a load step as one increment, at whose end the real run had the means P and F."""
    part = copy.copy(step)
    part.t, part.N, part.r = duration, 1, 1.0
    part.stress_key, part.stress = "P", np.where(step.free, step.from_grid(P), np.nan)[None]
    if step.deformation_key == "F":
        part.deformation = np.where(step.free, np.nan, step.from_grid(F))[None]
    return part


def _curve_error(long: Floats, short: Floats, merged: np.ndarray) -> float:
    gains = np.diff(long - short, axis=0, prepend=0) / merged[:, None, None]
    # Long increments can cause more pressure than there is true stress, so extrapolate the peak.
    peak = np.abs(2 * short - long).max() or 1
    return float(2 * np.abs(gains.cumsum(0)).max() / peak)
