"""The matrix h_αβ of latent hardening, from DAMASK's list ``h_sl-sl`` and each pair's geometry.

The list has one value for each kind of pair. Where the geometry does not single out one place in
the list, the pair gets all the places that it may have, and their values must agree. That holds
for a pair and its reverse too, so the matrix is symmetric.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .slip import Array, slip_systems

#: For hP: how many kinds lie between two families.
_HEXAGONAL_KINDS = (
    (2, 2, 2, 3, 2),
    (2, 2, 2, 3, 2),
    (2, 2, 3, 4, 2),
    (3, 3, 4, 7, 4),
    (2, 2, 2, 4, 3),
)


class _System(NamedTuple):
    d: Array
    n: Array
    family: int


def interaction_matrix(lattice: str, N_sl: Sequence[int], values: Sequence[float]) -> Array:
    """h_αβ: how much slip on system β hardens system α."""
    table = np.asarray(values, dtype=np.float64)
    kinds, index = _kinds(lattice, tuple(N_sl))
    if table.ndim != 1 or not np.isfinite(table).all():
        raise InputError(f"h_sl-sl must be a list of finite numbers, not {values}")
    needed = max(min(places) for places in kinds)
    if len(table) < needed:
        raise InputError(
            f"h_sl-sl has {len(table)} values, but N_sl = {list(N_sl)} of {lattice} needs at least "
            f"{needed}"
        )
    return np.array([_common_value(table, places, lattice) for places in kinds])[index]


def _common_value(table: Array, places: tuple[int, ...], lattice: str) -> float:
    given = [place for place in places if place <= len(table)]
    if len({table[place - 1] for place in given}) > 1:
        raise InputError(
            f"h_sl-sl: the values number {', '.join(map(str, given))} (counted from 1) differ, but "
            f"the kinds of {lattice} pairs that they stand for are not told apart; make them equal"
        )
    if (value := table[given[0] - 1]) < 0:
        raise InputError(f"h_sl-sl: value number {given[0]} is {value:g}, but must not be negative")
    return value


@cache
def _kinds(lattice: str, N_sl: tuple[int, ...]) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """The distinct sets of places, counted from 1, and each pair's index among those sets."""
    systems = [_System(*row) for row in zip(*slip_systems(lattice, N_sl, 1.6), strict=True)]
    rule = {"cF": _face_centred, "cI": _body_centred, "hP": _hexagonal}[lattice]
    pairs = [[tuple(sorted({*rule(a, b), *rule(b, a)})) for b in systems] for a in systems]
    kinds = sorted({places for row in pairs for places in row})
    return kinds, np.array([[kinds.index(places) for places in row] for row in pairs])


def _parallel(a: Array, b: Array) -> bool:
    return bool(abs(a @ b) > 1 - 1e-9)


def _perpendicular(a: Array, b: Array) -> bool:
    return bool(abs(a @ b) < 1e-9)


def _face_centred(a: _System, b: _System) -> Iterable[int]:
    """Self, coplanar, collinear, Hirth, two kinds of glissile junction, Lomer; then {110} slip."""
    if a is b:
        return [1]
    if a.family or b.family:
        return range(8, 10) if a.family == b.family else range(10, 14)
    if _parallel(a.n, b.n):
        return [2]
    if _parallel(a.d, b.d):
        return [3]
    if _perpendicular(a.d, b.d):
        return [4]
    return [5, 6] if _perpendicular(b.d, a.n) or _perpendicular(a.d, b.n) else [7]


def _body_centred(a: _System, b: _System) -> Iterable[int]:
    """Self, collinear, coplanar, and groups of kinds by the two families."""
    collinear, families = _parallel(a.d, b.d), {a.family, b.family}
    if a is b:
        return [1]
    if 2 in families:
        return [25 + min(families) if collinear else 28]
    if families == {0}:
        return [2] if collinear else [3] if _parallel(a.n, b.n) else range(4, 8)
    if families == {1}:
        return [2] if collinear else range(20, 25)
    return ([8] if _perpendicular(a.n, b.n) else [9]) if collinear else range(10, 20)


def _hexagonal(a: _System, b: _System) -> Iterable[int]:
    """Each pair of families has a run of places; a family's own run starts with self-hardening.

    The runs wind round the table of families: down a new column, then back along the new row.
    """
    start = 1
    for last in range(len(_HEXAGONAL_KINDS)):
        column, row = [(i, last) for i in range(last + 1)], [(last, j) for j in range(last)]
        for i, j in column + row[::-1]:
            stop = start + _HEXAGONAL_KINDS[i][j]
            if (i, j) == (a.family, b.family):
                return [start] if a is b else _within_run(a, b, range(start + (i == j), stop))
            start = stop
    raise AssertionError("every pair of families has a run")


def _within_run(a: _System, b: _System, run: range) -> Iterable[int]:
    """Between ⟨a⟩ families, collinear pairs come first in the first eight places, later last."""
    if max(a.family, b.family) > 2 or len(run) == 1:
        return run
    return [run[0] if _parallel(a.d, b.d) == (run[0] <= 8) else run[1]]
