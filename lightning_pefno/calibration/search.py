"""Least squares on a small cell, whose curves are then corrected by those of the real one."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..crystal.checks import Floats
from ..crystal.history import History
from ..errors import ConvergenceError
from ..io import Problem
from .machine import Grading, Trial, copies, with_laws
from .measurements import Measurements
from .unknowns import Unknowns

#: The change of a constant's logarithm in a difference quotient.
_STEP = 0.02
#: Moving a logarithm this far from its start costs as much as one typical residual. That is next
#: to nothing, but it keeps a constant that the curves leave free near its given value.
_LEASH = 1.5
_MOST_SOLVES, _MOST_CORRECTIONS, _SOLVES_TO_A_CORRECTION = 40, 5, 8

#: Is told each better x, its RMS misfit in MPa, and whether that is the real cell's.
Watcher = Callable[[Floats, float, bool], None]


class Model(NamedTuple):
    """A cell and its increments, as a function of the unknowns x."""

    problem: Problem
    unknowns: Unknowns
    grading: Grading
    tolerance: float
    cuts: int = 1

    def history(self, trial: Trial) -> History:
        """The load of one test."""
        return trial.history(self.grading).refined(self.cuts)

    def at(self, x: Floats) -> Problem:
        """The cell with those constants."""
        return with_laws(self.problem, {self.unknowns.law: self.unknowns.law_at(x)})

    def stresses(self, x: Floats, trials: Sequence[Trial]) -> list[list[Floats]]:
        """For each row of x (cells, unknowns), the stress in each test. All are one batch."""
        cell = copies(self.at(x), len(x))
        curves = [trial.stress(cell, self.history(trial), self.tolerance) for trial in trials]
        return [list(some) for some in zip(*curves, strict=True)]

    def linearised(
        self,
        x: Floats,
        trials: Sequence[Trial],
        vector: Callable[[Sequence[Floats]], Floats],
        *,
        central: bool = False,
    ) -> tuple[Floats, Floats]:
        """The ``vector`` of the stresses, and its Jacobian from within the law's range."""
        least, most, unit = self.unknowns.least, self.unknowns.most, np.eye(len(x))
        ahead = np.where(x + _STEP <= most, _STEP, -_STEP)
        behind = np.clip(x - ahead, least, most) - x if central else np.zeros(len(x))
        rows = [x[None], x + ahead * unit, *[x + behind * unit] * central]
        values = np.array([vector(some) for some in self.stresses(np.vstack(rows), trials)])
        before = values[1 + len(x) :] if central else values[0]
        return values[0], (values[1 : 1 + len(x)] - before).T / (ahead - behind)


def search(
    small: Model, real: Model, data: Measurements, watch: Watcher
) -> tuple[Floats, list[Floats], bool]:
    """The best x, the real cell's stresses there, and whether the search came to rest."""
    unknowns = small.unknowns
    if not len(unknowns):
        return np.zeros(0), real.stresses(np.zeros((1, 0)), data.trials)[0], True

    @lru_cache(maxsize=_MOST_SOLVES)
    def linearised(*x: float) -> tuple[Floats, Floats]:
        return small.linearised(np.array(x), data.trials, data.vector)

    # First scale every stress alike, which is most of the way from an example to an alloy.
    first = data.vector(small.stresses(np.zeros((1, len(unknowns))), data.trials)[0])
    scale = np.log(np.linalg.norm(data.target) / np.linalg.norm(first))
    start = scale * (np.array(unknowns.units) == "Pa")
    start = np.clip(start, unknowns.least + 1e-6, unknowns.most - 1e-6)

    def descend(
        x: Floats, target: Floats, scatter: float, solves: int, report: Watcher | None = None
    ) -> Floats:
        from scipy.optimize import least_squares

        leash = scatter / _LEASH * np.eye(len(x))

        def residuals(move: Floats) -> Floats:
            try:
                return np.append(linearised(*x + move)[0] - target, leash @ (x + move - start))
            except ConvergenceError:
                if not move.any():
                    raise
                return np.full(len(target) + len(x), np.inf)  # so a shorter step is tried

        def jacobian(move: Floats) -> Floats:  # asked for only after a step that has helped
            values, slopes = linearised(*x + move)
            if report is not None:
                report(x + move, _rms(values - target), False)
            return np.vstack([slopes, leash])

        bounds = unknowns.least - x, unknowns.most - x
        found = least_squares(
            residuals, 0 * x, jacobian, bounds, ftol=1e-3, xtol=1e-3, max_nfev=solves
        )
        return np.asarray(x + found.x)

    x = descend(start, data.target, 0.002 * data.peak, _MOST_SOLVES, watch)
    best: tuple[float, Floats, list[Floats]] | None = None
    for _ in range(_MOST_CORRECTIONS):
        stresses = real.stresses(x[None], data.trials)[0]
        missed = data.target - data.vector(stresses)
        if best is not None and _rms(missed) >= best[0]:
            return best[1], best[2], _rms(missed) < 1.1 * best[0] + real.tolerance * data.peak
        best = _rms(missed), x, stresses
        watch(x, data.misfits(stresses)[-1], True)
        here = linearised(*x)[0]
        x = descend(x, here + missed, _rms(missed), _SOLVES_TO_A_CORRECTION)
        gain = missed @ missed - np.square(here + missed - linearised(*x)[0]).sum()
        if gain < 0.004 * missed @ missed + len(missed) * (1e-4 * data.peak) ** 2:
            return best[1], best[2], True
    assert best is not None
    return best[1], best[2], gain < 0.05 * missed @ missed


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
