"""The names of slip and twin systems in a result file, in Miller's or Miller–Bravais indices."""

import math

import numpy as np

from ...crystal.checks import Floats
from ...plasticity.laws import CrystalLaw, Twinning

#: The axes a₁, a₂, a₃ and c.
_HEXAGONAL = np.array([[2, 0, 0], [-1, math.sqrt(3), 0], [-1, -math.sqrt(3), 0], [0, 0, 2]]) / 2


def system_names(law: CrystalLaw, output: str) -> list[str]:
    """``[direction](plane)`` for each column of an output."""
    groups = [law.systems, law.twins] if isinstance(law, Twinning) else [law.systems]
    columns = law.output_sources[output][1]
    directions = np.concatenate([group.direction for group in groups])[columns]
    normals = np.concatenate([group.normal for group in groups])[columns]
    axes = _HEXAGONAL.copy() if law.lattice == "hP" else np.eye(3)
    if law.lattice in ("hP", "tI"):
        axes[-1] *= law.c_over_a
    uvw, hkl = directions @ np.linalg.pinv(axes), normals @ axes.T
    return [f"[{_whole(u)}]({_whole(h)})" for u, h in zip(uvw, hkl, strict=True)]


def _whole(indices: Floats) -> str:
    """The smallest whole numbers in these proportions."""
    multiples = np.outer(range(1, 13), indices / np.abs(indices).max())
    first = np.isclose(multiples, multiples.round(), atol=1e-6).all(1).argmax()
    return " ".join(f"{round(x):2}" for x in multiples[first])
