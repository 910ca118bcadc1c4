"""The matrices h_αβ of latent hardening, from DAMASK's lists such as ``h_sl-sl``.

A list has one weight for each kind of pair of systems. Which place belongs to which kind was
measured, by running DAMASK with the weights 1, 2, 3, … and fitting each resistance's growth to
the shears. The places for a family's first system give all the others, by the lattice's symmetry.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..crystal.slip import (
    Array,
    Indices,
    family_sizes,
    numbers,
    slip_systems,
    symmetry,
    twin_systems,
)
from ..errors import InputError

#: For the first system α of each family: the place, counted from 1, of its pair with each β.
#: A bar ends a family of β, whose last number holds for the rest of that family.
_FIRST_ROWS = {
    ("cF", "sl-sl"): (
        "1 2 2 4 7 6 3 5 5 4 6 7 | 10 11 10 11 12 13",
        "10 10 12 10 10 12 11 11 13 11 11 13 | 1 8 9",
    ),
    ("cF", "sl-tw"): ("1 1 1 3 3 3 2 2 2 3", "4"),
    ("cF", "tw-sl"): ("1 | 1",),
    ("cF", "tw-tw"): ("1 1 1 2",),
    ("cI", "sl-sl"): (
        "1 2 2 3 5 5 6 4 7 6 7 4 | 8 9 9 11 13 13 14 17 18 17 14 18 | 25 25 25 25 25 25 28",
        "8 9 9 10 16 16 19 12 15 19 15 12 | 1 2 2 20 21 21 23 22 24 22 23 24| 26 26 26 26 26 26 28",
        "25 25 25 28 | 26 26 26 28 | 1 27 27 27 27 27 28",
    ),
    ("cI", "sl-tw"): ("2 2 2 3", "1 2 2 3", "4"),
    ("cI", "tw-sl"): ("1 | 1 | 1",),
    ("cI", "tw-tw"): ("1 2 2 3",),
    ("hP", "sl-sl"): (
        "1 2 | 3 4 | 9 10 9 9 10 9 | 20 21 22 22 21 20 20 21 22 22 21 20 | 47 47 48 47 47 48",
        "7 8 | 5 6 | 11 12 11 11 12 11 | 23 24 25 25 24 23 23 24 25 25 24 23 | 49 49 50 49 49 50",
        "18 19 18 | 16 17 16 | 13 14 14 15 14 | 26 26 27 28 28 27 29 29 27 28 28 27"
        "| 51 52 51 51 52 51",
        "44 45 46 | 41 42 43 | 37 38 39 40 38 39 | 30 31 32 32 32 33 34 35 32 32 32 36"
        "| 53 54 55 53 54 56",
        "68 68 69 | 66 66 67 | 64 64 65 64 64 65 | 60 61 61 60 62 62 60 63 63 60 62"
        "| 57 58 58 59 58",
    ),
}
#: The pairs (α, β), counted from 1, in which DAMASK 3.1 departs from the symmetry.
_IRREGULAR = {
    ("cI", "sl-sl"): {(18, 13): 21, (20, 13): 22},
    ("hP", "sl-sl"): {(25, 11): 65},
    ("tI", "sl-sl"): {(alpha, 33): 121 for alpha in (34, 35, 36)}
    | {(alpha, 45): 169 for alpha in (50, 51, 52)},
}


def interaction_matrix(
    lattice: str,
    counts: Sequence[int],
    values: Sequence[float] | None,
    kind: str = "sl-sl",
    other_counts: Sequence[int] | None = None,
) -> Array:
    """h_αβ: how much shear on system β hardens system α. Without ``values``, all are 1.

    ``counts`` are the families' numbers of systems α, and of β too unless ``other_counts`` are.
    """
    places = places_of(lattice, counts, kind, other_counts)
    if values is None or not places.size:
        return np.ones(places.shape)
    table = np.asarray(values, dtype=np.float64)
    if table.ndim != 1 or not np.isfinite(table).all():
        raise InputError(f"h_{kind} must be a list of finite numbers, not {values}")
    if len(table) < places.max():
        raise InputError(
            f"h_{kind} has {len(table)} values, but these families of {lattice} need at least "
            f"{places.max()}"
        )
    return table[places - 1]


def places_of(
    lattice: str,
    counts: Sequence[int],
    kind: str = "sl-sl",
    other_counts: Sequence[int] | None = None,
) -> Indices:
    """The place of each pair's weight in the list, counted from 1."""
    alpha = numbers(lattice, counts, kind.startswith("tw"))
    beta = numbers(lattice, counts if other_counts is None else other_counts, kind.endswith("tw"))
    return _all_places(lattice, kind)[np.ix_(alpha, beta)]


@cache
def _all_places(lattice: str, kind: str) -> Indices:
    """For all systems, in DAMASK's order."""
    twins = kind.startswith("tw"), kind.endswith("tw")
    sizes, other_sizes = (family_sizes(lattice, x) for x in twins)
    alphas, betas = (_permutations(lattice, x) for x in twins)
    places = np.zeros((sum(sizes), sum(other_sizes)), dtype=np.int64)
    for i in range(len(sizes)):
        runs = [_run(lattice, kind, i, j) for j in range(len(other_sizes))]
        row = [
            run[min(k, len(run) - 1)]
            for run, n in zip(runs, other_sizes, strict=True)
            for k in range(n)
        ]
        places[alphas[:, sum(sizes[:i]), None], betas] = row
    for (alpha, beta), place in _IRREGULAR.get((lattice, kind), {}).items():
        places[alpha - 1, beta - 1] = place
    return places


def _run(lattice: str, kind: str, i: int, j: int) -> list[int]:
    """The places for the first system of family i with those of family j."""
    if (lattice, kind) in _FIRST_ROWS:
        return [int(word) for word in _FIRST_ROWS[lattice, kind][i].split("|")[j].split()]
    if kind in ("sl-tw", "tw-sl"):
        slip, twin = (i, j) if kind == "sl-tw" else (j, i)
        return [4 * slip + twin + 1]
    # The places wind round the table of families: down a new column, then back along the new
    # row. Within a family, self-hardening has a place of its own.
    last = max(i, j)
    first = last * (last + 1) + 1
    if i == j:
        return [first + i, first + i + 1]
    return [first + i if i < j else first + 2 * i + 1 - j]


@cache
def _permutations(lattice: str, twins: bool) -> Indices:
    """(rotations, systems): the system that each becomes, in DAMASK's order."""
    sizes = family_sizes(lattice, twins)
    systems = (twin_systems if twins else slip_systems)(lattice, sizes, 1.6)
    schmid = systems.schmid[np.argsort(numbers(lattice, sizes, twins))]
    turns = symmetry(lattice)[:, None]
    turned = (turns @ schmid @ turns.swapaxes(2, 3)).reshape(len(turns), -1, 9)
    return np.abs(turned @ schmid.reshape(-1, 9).T).argmax(2)
