"""Pole figures: where a family of lattice planes points, in stereographic projection."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from ..crystal.rotations import rotation_matrices
from ..crystal.slip import symmetry

#: The closest-packed plane of each lattice.
PLANES = {"cF": ("{111}", (1, 1, 1)), "cI": ("{110}", (1, 1, 0)), "hP": ("{0001}", (0, 0, 1))}
PLANES["tI"] = "{001}", (0, 0, 1)


def poles(quaternions: np.ndarray, lattice: str) -> np.ndarray:
    """The points (n × planes, 2) of orientations (n, 4), projected from the half with x₃ ≥ 0."""
    normal = np.array(PLANES[lattice][1]) / np.linalg.norm(PLANES[lattice][1])
    images = symmetry(lattice) @ normal
    repeated = np.tril(np.abs(images @ images.T) > 1 - 1e-9, -1).any(1)
    x = (rotation_matrices(quaternions) @ images[~repeated].T).swapaxes(1, 2).reshape(-1, 3)
    return x[:, :2] * np.copysign(1, x[:, 2:]) / (1 + np.abs(x[:, 2:]))


def draw_poles(
    quaternions: np.ndarray, lattice: str, title: str, downwards: bool, axes: Axes
) -> None:
    """Draw a pole figure, with x₁ to the right and x₂ as in the maps."""
    points = np.unique(poles(quaternions, lattice).round(4), axis=0)
    crowded = len(points) > 1000
    size = 2 if crowded else 9
    axes.scatter(points[:, 0], points[:, 1], s=size, c="k", alpha=0.3 if crowded else 0.8, lw=0)
    axes.add_patch(Circle((0, 0), 1, fill=False))
    axes.text(1.04, 0, "x₁", va="center")
    axes.text(0, 1.1, "x₂", ha="center", va="center")
    axes.set(xlim=(-1.2, 1.2), ylim=(1.2, -1.05) if downwards else (-1.05, 1.2), aspect="equal")
    axes.set_title(title, y=1, parse_math=False)
    axes.set_axis_off()
