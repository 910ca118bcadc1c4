"""Random periodic arrangements of grains, in 2D and 3D."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from typing_extensions import override

from lightning_pefno.mechanics import Grid
from lightning_pefno.support.options import at_least, interval


class Microstructure(ABC):
    """A distribution of grain maps."""

    @property
    @abstractmethod
    def max_grains(self) -> int:
        """No map has an id this large."""

    @abstractmethod
    def draw(self, rng: Generator, grid: Grid) -> NDArray[np.int64]:
        """The grain of each voxel. The same ``rng`` gives the same cell at any resolution."""


class Voronoi(Microstructure):
    """The paper's grains, or a Laguerre tessellation if their sizes are to spread.

    Args:
        n_grains: The range from which each cell's number of seeds is drawn.
        aspect_ratio: How much longer the grains are along x₁ than across.
        size_spread: The standard deviation of the logarithm of the seeds' radii.
    """

    def __init__(
        self,
        n_grains: tuple[int, int] = (10, 40),
        aspect_ratio: float = 1.0,
        size_spread: float = 0.0,
    ) -> None:
        self.n_grains = interval("n_grains", n_grains, below=100_000)
        self.aspect_ratio = at_least("aspect_ratio", aspect_ratio, 1e-3)
        self.size_spread = at_least("size_spread", size_spread, 0)

    @property
    @override
    def max_grains(self) -> int:
        return self.n_grains[1]

    @override
    def draw(self, rng: Generator, grid: Grid) -> NDArray[np.int64]:
        count = int(rng.integers(*self.n_grains, endpoint=True))
        box = np.array(grid.size) / [self.aspect_ratio, 1, 1][: grid.ndim]
        seeds = rng.random((count, grid.ndim)) * box
        radii = rng.lognormal(0, self.size_spread, count) * (box.prod() / count) ** (1 / grid.ndim)
        return _nearest(seeds, (radii / 2) ** 2, box, grid)[1]


class Inclusions(Microstructure):
    """Two phases: equal discs or spheres (grain 1), which may overlap, in a matrix (grain 0).

    Args:
        n_inclusions: The range of their number.
        volume_fraction: The range of their share of the cell.
    """

    max_grains = 2

    def __init__(
        self,
        n_inclusions: tuple[int, int] = (3, 12),
        volume_fraction: tuple[float, float] = (0.1, 0.4),
    ) -> None:
        self.n_inclusions = interval("n_inclusions", n_inclusions, below=100_000)
        self.volume_fraction = interval("volume_fraction", volume_fraction, below=1)

    @override
    def draw(self, rng: Generator, grid: Grid) -> NDArray[np.int64]:
        count, box = int(rng.integers(*self.n_inclusions, endpoint=True)), np.array(grid.size)
        distance = _nearest(rng.random((count, grid.ndim)) * box, np.zeros(count), box, grid)[0]
        radius = np.quantile(distance, rng.uniform(*self.volume_fraction))
        return (distance <= radius).astype(np.int64)


class Laminate(Microstructure):
    """Layers of random thickness, normal to a random axis.

    Args:
        n_layers: The range of their number.
    """

    def __init__(self, n_layers: tuple[int, int] = (2, 8)) -> None:
        self.n_layers = interval("n_layers", n_layers, below=100_000)

    @property
    @override
    def max_grains(self) -> int:
        return self.n_layers[1]

    @override
    def draw(self, rng: Generator, grid: Grid) -> NDArray[np.int64]:
        cuts = np.sort(rng.random(rng.integers(*self.n_layers, endpoint=True) - 1))
        return np.searchsorted(cuts, _centres(grid)[..., rng.integers(grid.ndim)])


def _centres(grid: Grid) -> NDArray[np.float64]:
    """Of the voxels, as fractions of the edges, of shape (*grid, ndim)."""
    return (np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5) / grid.shape


def _nearest(
    seeds: NDArray[np.float64], weights: NDArray[np.float64], box: NDArray[np.float64], grid: Grid
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The distance to, and index of, the seed of least periodic |x − seed|² − weight."""
    from scipy.spatial import cKDTree

    points = _centres(grid) * box
    if np.ptp(weights) > 0:  # the weights become a distance along one more axis
        height = np.sqrt(weights.max() - weights)
        seeds, box = np.column_stack([seeds, height]), np.append(box, 3 * height.max())
        points = np.concatenate([points, np.zeros((*grid.shape, 1))], axis=-1)
    distance, index = cKDTree(seeds, boxsize=box).query(points)
    return distance, index
