"""Slip and twin systems, each family generated from one system and the lattice's symmetry."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


class Family(NamedTuple):
    """One system, and how DAMASK counts its images.

    Hexagonal indices refer to the axes a₁, a₂ and c, with a₁ along x. ``order`` lists the images,
    counted from 1 as `symmetry` yields them, with a minus where DAMASK reverses the direction.
    It was found by comparing each system's shear in both programs.
    """

    direction: tuple[int, int, int]
    plane: tuple[int, int, int]
    order: str


#: The families of slip systems, in DAMASK's order.
FAMILIES = {
    "cF": [
        Family((1, -1, 0), (1, 1, 1), "9 -8 1 11 -6 4 12 -7 2 10 -5 3"),
        Family((1, -1, 0), (1, 1, 0), "2 1 4 3 6 5"),
    ],
    "cI": [
        Family((1, 1, -1), (1, 0, 1), "-10 2 -8 12 -1 7 9 -4 5 -11 3 -6"),
        Family((1, 1, -1), (1, 1, 2), "-11 -2 8 10 -1 7 4 5 12 -3 -6 9"),
        Family(
            (1, 1, -1),
            (1, 2, 3),
            "-2 8 -10 13 -19 -23 -1 7 -12 15 18 22 4 5 9 16 20 21 -3 -6 -11 -14 17 24",
        ),
    ],
    "hP": [
        Family((1, 0, 0), (0, 0, 1), "1 3 -2"),  # basal
        Family((1, 0, 0), (0, 1, 0), "1 3 2"),  # prismatic
        Family((1, 0, 0), (0, 1, 1), "-6 -1 -2 -3 -4 -5"),  # pyramidal ⟨a⟩
        Family((0, -1, 1), (0, 1, 1), "12 6 7 1 8 2 9 3 10 4 11 5"),  # first pyramidal ⟨c+a⟩
        Family((1, 1, -1), (1, 1, 2), "-1 -2 -3 -4 -5 -6"),  # second pyramidal ⟨c+a⟩
    ],
    "tI": [
        Family((0, 0, 1), (1, 0, 0), "1 -2"),
        Family((0, 0, 1), (1, 1, 0), "1 2"),
        Family((0, 1, 0), (1, 0, 0), "1 2"),
        Family((1, -1, 1), (1, 1, 0), "1 4 3 2"),
        Family((1, -1, 0), (1, 1, 0), "1 2"),
        Family((0, 1, 1), (1, 0, 0), "1 2 -3 -4"),
        Family((0, 1, 0), (0, 0, 1), "1 -2"),
        Family((1, 1, 0), (0, 0, 1), "1 2"),
        Family((0, 1, -1), (0, 1, 1), "1 2 3 4"),
        Family((1, -1, 1), (0, 1, 1), "1 -2 -3 -4 -8 7 -6 -5"),
        Family((1, 0, 0), (0, 1, 1), "1 -2 -4 3"),
        Family((0, 1, -1), (2, 1, 1), "1 3 8 6 2 4 5 7"),
        Family((-1, 1, 1), (2, 1, 1), "1 3 8 6 2 4 5 7"),
    ],
}
#: The families of twin systems. In cI, DAMASK lets some of them shear against the twinning sense.
TWIN_FAMILIES = {
    "cF": [Family((1, 1, -2), (1, 1, 1), "9 8 1 11 6 4 12 7 2 10 5 3")],
    "cI": [FAMILIES["cI"][1]],
    "hP": [
        Family((-2, -1, 1), (1, 0, 2), "1 2 3 4 5 6"),  # tension
        Family((-1, -1, 2), (1, 1, 1), "1 2 3 4 5 6"),
        Family((2, 1, -2), (1, 0, 1), "1 2 3 4 5 6"),  # compression
        Family((1, 1, -1), (1, 1, 2), "1 2 3 4 5 6"),
    ],
}
#: The ratios c/a that are taken for real.
_RATIOS = {"hP": (1, 2), "tI": (0.1, 10)}


class SlipSystems(NamedTuple):
    """The systems of a crystal, in its own frame."""

    direction: Array  #: (systems, 3): unit vectors d
    normal: Array  #: (systems, 3): unit vectors n
    family: Indices  #: (systems,): each one's place in ``N_sl``

    @property
    def schmid(self) -> Array:
        """D ⊗ n, of shape (systems, 3, 3)."""
        return self.direction[:, :, None] * self.normal[:, None]


def slip_systems(lattice: str, N_sl: Sequence[int], c_over_a: float | None = None) -> SlipSystems:
    """Of each family, the first so many systems in DAMASK's order. `numbers` gives that order."""
    return _systems(lattice, N_sl, c_over_a, twins=False)


def twin_systems(lattice: str, N_tw: Sequence[int], c_over_a: float | None = None) -> SlipSystems:
    """As `slip_systems`. Each twin shears along +d alone."""
    direction, normal, family = _systems(lattice, N_tw, c_over_a, twins=True)
    sense = np.copysign(1, twin_shears(lattice, c_over_a)[family])
    return SlipSystems(direction * sense[:, None], normal, family)


def twin_shears(lattice: str, c_over_a: float | None) -> Array:
    """The shear of each family's twin (Christian and Mahajan 1995); its sense depends on c/a."""
    if lattice != "hP" or (r := c_over_a) is None:
        return np.sqrt([0.5])
    numerators = 3 - r * r, 1, 4 * r * r - 9, 2 * (r * r - 2)
    return np.divide(numerators, r * np.sqrt([3, 1, 48, 9]))


def family_sizes(lattice: str, twins: bool = False) -> list[int]:
    """How many systems each family has."""
    return [len(family.order.split()) for family in _families(lattice, twins)]


def numbers(lattice: str, counts: Sequence[int], twins: bool = False) -> Indices:
    """Each system's place in DAMASK's list of all the lattice's slip systems, or twins."""
    sizes = family_sizes(lattice, twins)
    if not all(0 <= n <= size for n, size in itertools.zip_longest(counts, sizes, fillvalue=0)):
        raise InputError(
            f"{'N_tw' if twins else 'N_sl'} is {list(counts)}, but the families of {lattice} have "
            f"{sizes} systems"
        )
    found = []
    for i, (family, count) in enumerate(zip(_families(lattice, twins), counts, strict=False)):
        places = np.argsort([abs(int(word)) for word in family.order.split()])
        found += (sum(sizes[:i]) + places[places < count]).tolist()
    return np.array(found, dtype=np.int64)


def _families(lattice: str, twins: bool) -> list[Family]:
    known, kind = (TWIN_FAMILIES, "twinning") if twins else (FAMILIES, "slip")
    if lattice not in known:
        raise InputError(f"{kind} is known for the lattices {', '.join(known)}, not {lattice!r}")
    return known[lattice]


def _systems(lattice: str, counts: Sequence[int], ratio: float | None, twins: bool) -> SlipSystems:
    chosen, (least, most) = numbers(lattice, counts, twins), _RATIOS.get(lattice, (0, 0))
    if most and not (ratio is not None and least <= ratio <= most):
        raise InputError(
            f"the lattice {lattice} needs a ratio c/a between {least} and {most}, not {ratio}"
        )
    families = [_images(x, lattice, ratio if most else 1) for x in _families(lattice, twins)]
    pairs = np.concatenate(families)[chosen]
    family = np.repeat(range(len(families)), family_sizes(lattice, twins))[chosen]
    return SlipSystems(pairs[:, 0], pairs[:, 1], family)


@cache
def _images(family: Family, lattice: str, c_over_a: float) -> Array:
    """(systems, 2, 3): the distinct images of one direction and normal, in DAMASK's order."""
    axes = np.diag([1.0, 1.0, c_over_a])
    if lattice == "hP":
        axes[1, :2] = -0.5, math.sqrt(0.75)
    pair = np.stack([family.direction @ axes, np.linalg.solve(axes, family.plane)])
    pair /= np.linalg.norm(pair, axis=1, keepdims=True)
    images = pair @ symmetry(lattice).swapaxes(1, 2)
    alike = np.abs(np.einsum("aki,bki->abk", images, images)).min(2) > 1 - 1e-9
    order = np.array(family.order.split(), dtype=np.int64)
    found = images[~np.tril(alike, -1).any(1)][np.abs(order) - 1]
    found[:, 0] *= np.sign(order)[:, None]
    return found


@cache
def symmetry(lattice: str) -> Array:
    """The rotations (count, 3, 3) that leave the lattice as it is."""
    if lattice == "hP":
        waves = [(math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)) for k in range(6)]
        turns = np.array([[[c, -s, 0], [s, c, 0], [0, 0, 1]] for c, s in waves])
        return np.concatenate([turns, turns * [1, -1, -1]])
    if lattice == "tI":
        return np.stack([turn for turn in symmetry("cF") if turn[2, 2]])
    signed = [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
    return np.stack([matrix for matrix in signed if np.linalg.det(matrix) > 0])
