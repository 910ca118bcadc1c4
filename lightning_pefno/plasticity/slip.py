"""Slip systems, each family generated from one system and the lattice's symmetry."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Array = NDArray[np.float64]

#: One (direction, plane) of each family, in DAMASK's order of families. Hexagonal indices refer
#: to the axes a₁, a₂ and c, with a₁ along x.
FAMILIES = {
    "cF": [((1, -1, 0), (1, 1, 1)), ((1, -1, 0), (1, 1, 0))],
    "cI": [((1, 1, -1), (1, 0, 1)), ((1, 1, -1), (1, 1, 2)), ((1, 1, -1), (1, 2, 3))],
    "hP": [
        ((1, 0, 0), (0, 0, 1)),  # basal
        ((1, 0, 0), (0, 1, 0)),  # prismatic
        ((1, 0, 0), (0, 1, 1)),  # pyramidal ⟨a⟩
        ((0, -1, 1), (0, 1, 1)),  # first pyramidal ⟨c+a⟩
        ((1, 1, -1), (1, 1, 2)),  # second pyramidal ⟨c+a⟩
    ],
}


class SlipSystems(NamedTuple):
    """The systems of a crystal, in its own frame."""

    direction: Array  #: (systems, 3): unit vectors d
    normal: Array  #: (systems, 3): unit vectors n
    family: NDArray[np.int64]  #: (systems,): each one's place in ``N_sl``

    @property
    def schmid(self) -> Array:
        """D ⊗ n, of shape (systems, 3, 3)."""
        return self.direction[:, :, None] * self.normal[:, None]


def slip_systems(lattice: str, N_sl: Sequence[int], c_over_a: float | None = None) -> SlipSystems:
    """The systems of the families that ``N_sl`` switches on, each with all its systems or none."""
    if lattice not in FAMILIES:
        raise InputError(f"slip is known for the lattices {', '.join(FAMILIES)}, not {lattice!r}")
    if lattice == "hP" and not (c_over_a is not None and 1 <= c_over_a <= 2):
        raise InputError(f"the lattice hP needs a ratio c/a between 1 and 2, not {c_over_a}")
    ratio = c_over_a if lattice == "hP" else None
    families = [_family(*indices, ratio) for indices in FAMILIES[lattice]]
    sizes = [len(family) for family in families]
    whole = all(n in (0, size) for n, size in zip(N_sl, sizes, strict=False))
    if len(N_sl) > len(sizes) or not whole or not any(N_sl):
        raise InputError(
            f"N_sl is {list(N_sl)}, but the families of {lattice} have {sizes} systems; "
            "give each family all of its systems or 0, and at least one family all"
        )
    used = [i for i, n in enumerate(N_sl) if n]
    pairs = np.concatenate([families[i] for i in used])
    return SlipSystems(pairs[:, 0], pairs[:, 1], np.repeat(used, [sizes[i] for i in used]))


@cache
def _family(direction: tuple[int, ...], plane: tuple[int, ...], c_over_a: float | None) -> Array:
    """(systems, 2, 3): the distinct images of one direction and normal."""
    axes = np.eye(3)
    if c_over_a is not None:
        axes = np.array([[1, 0, 0], [-0.5, math.sqrt(0.75), 0], [0, 0, c_over_a]])
    pair = np.stack([direction @ axes, np.linalg.solve(axes, plane)])
    pair /= np.linalg.norm(pair, axis=1, keepdims=True)
    found: list[Array] = []
    for rotation in symmetry("cF" if c_over_a is None else "hP"):
        image = pair @ rotation.T
        if not any(np.abs((image * other).sum(1)).min() > 1 - 1e-9 for other in found):
            found.append(image)
    return np.stack(found)


@cache
def symmetry(lattice: str) -> Array:
    """The rotations (count, 3, 3) that leave the lattice as it is."""
    if lattice == "hP":
        waves = [(math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)) for k in range(6)]
        turns = np.array([[[c, -s, 0], [s, c, 0], [0, 0, 1]] for c, s in waves])
        return np.concatenate([turns, turns * [1, -1, -1]])
    signed = [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
    return np.stack([matrix for matrix in signed if np.linalg.det(matrix) > 0])
