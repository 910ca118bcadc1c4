"""The curves that a fit follows: which tests of which files, and how their points are weighed."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..crystal.checks import Floats
from ..errors import InputError
from ..io.curves.records import Record, Settings, measured, read_records
from ..io.curves.trimming import Curve, trimmed
from ..io.parsing.guards import listed, located, quoted
from .machine import Trial

_CHOICES = {"measure": ("engineering", "true"), "mode": ("tension", "compression")}
#: A curve is cut into so many equal runs of strain, and more if it turns often.
_RUNS, _RUNS_TO_A_TURN = 100, 20


class Measurements:
    """Curves as one vector: the mean stress in each of many equal runs of strain.

    So a part of a curve weighs the same however densely the machine recorded it.
    """

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves = list(curves)
        self.trials = [Trial(c.turns, c.rate, c.angle, c.travel) for c in curves]
        self._runs = []
        for curve in curves:
            count = max(_RUNS, _RUNS_TO_A_TURN * (len(curve.turns) - 1))
            shares = (curve.travel - curve.travel.min()) / (np.ptp(curve.travel) or 1)
            runs = np.minimum(count * shares, count - 1).astype(int)
            self._runs.append(np.unique(runs, return_inverse=True)[1])
        #: In MPa.
        self.peak = max(float(np.abs(curve.stress).max()) for curve in curves)
        self.target = self.vector([curve.stress for curve in curves])

    def means(self, index: int, values: Floats) -> Floats:
        """Over each run of one curve."""
        return np.bincount(self._runs[index], values) / np.bincount(self._runs[index])

    def vector(self, stresses: Sequence[Floats]) -> Floats:
        """The engineering stress in each run, so that a file's measure does not change its fit."""
        return np.concatenate([self.means(k, stress) for k, stress in enumerate(stresses)])

    def misfits(self, stresses: Sequence[Floats]) -> list[float]:
        """The RMS over each curve's points and then over all, in MPa of each file's measure."""
        pairs = enumerate(zip(self.curves, stresses, strict=True))
        squares = [self.means(k, (c.to_own_measure * (x - c.stress)) ** 2) for k, (c, x) in pairs]
        return [math.sqrt(some.mean()) for some in (*squares, np.concatenate(squares))]


def chosen_records(
    paths: Sequence[str | os.PathLike[str]],
    columns: str | Sequence[str] | None,
    tests: str | Sequence[str | int] | None,
    is_random: bool,
    say: Callable[[str], None],
) -> list[Record]:
    """Those that ``tests`` names. By default all, but of one direction if there is no texture."""
    records = []
    for path, pair in zip(paths, _for_each("columns", columns, len(paths), "file"), strict=True):
        notes: list[str] = []
        with located(path):
            records += read_records(Path(path), pair, notes)
        for note in notes:
            say(f"{Path(path).name}: {note}")
    if tests is None and is_random and len({r.angle for r in records} - {None}) > 1:
        first = min((r.angle for r in records if r.angle is not None), key=abs)
        say(
            f"the tests have several directions, which a random texture cannot tell apart, so "
            f"only those at {first:g}° are fitted; give --texture, or choose with --tests"
        )
        return [record for record in records if record.angle in (None, first)]
    if tests in (None, "all"):
        return records
    words = tests.split(",") if isinstance(tests, str) else list(map(str, tests or ()))
    return [_test_named(records, word.strip()) for word in words]


def curves_of(
    records: Sequence[Record],
    options: Mapping[str, Any],
    between: tuple[float, float] | None,
    modulus_at: Callable[[float], float],
    say: Callable[[str], None],
) -> list[Curve]:
    """Convert and trim each test. An option holds one value, or one for each test."""
    if between is not None and not 0 <= between[0] < between[1]:
        raise InputError("--between takes a lower and a higher strain, as in 2%,15%")
    lists = {name: _for_each(name, x, len(records), "test") for name, x in options.items()}
    curves = []
    for k, record in enumerate(records):
        settings = Settings(**{name: _checked(name, values[k]) for name, values in lists.items()})
        angle = (record.angle or 0.0) if settings.angle is None else settings.angle
        settings, modulus = settings._replace(angle=angle), modulus_at(angle)
        notes = [f"it is loaded at {angle:g}° from x₁ towards x₂"] * bool(angle)
        with located(record.name):
            raw = measured(record, settings, modulus, notes)
            curves.append(trimmed(raw, settings, modulus, between, notes))
        for note in notes:
            say(f"{record.name}: {note}")
    return curves


def _test_named(records: Sequence[Record], word: str) -> Record:
    """By its number, or by whole words of its name, as in ``0 deg``."""
    if word.isdecimal() and 1 <= int(word) <= len(records):
        return records[int(word) - 1]
    pattern = re.compile(rf"(?<!\w){re.escape(word)}(?!\w)", re.IGNORECASE)
    found = [record for record in records if word and pattern.search(record.name)]
    if len(found) != 1:
        names = listed((f"{k}: {r.name}"[-40:] for k, r in enumerate(records, 1)), 20)
        raise InputError(f"--tests: {quoted(word)} names {len(found)} of the tests {names}")
    return found[0]


def _for_each(name: str, given: Any, count: int, what: str) -> list[Any]:
    values = [given] if np.ndim(given) == 0 else list(given)
    if len(values) not in (1, count):
        raise InputError(
            f"--{name} has {len(values)} values, but takes one, or one for each {what} ({count}); "
            "write decimals with a point"
        )
    return values * (count // len(values))


def _checked(name: str, value: Any) -> Any:
    if value is None or name.endswith("_unit"):
        return value
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise InputError(f"--{name} is {value!r}, but must be {' or '.join(_CHOICES[name])}")
    elif not (-360 <= value <= 360 if name == "angle" else 1e-12 < value < 1e12):
        rule = "from -360 to 360" if name == "angle" else "positive and finite"
        raise InputError(f"--{name} is {value:g}, but it must be {rule}")
    return value
