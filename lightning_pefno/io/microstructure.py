"""What a geometry file holds before it is given elastic constants, and work on its voxels."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..crystal.checks import Floats, Integers
from ..errors import InputError
from .parsing.guards import check_grid, quoted


class Phase(NamedTuple):
    """A phase as a file describes it. What the file does not say is empty or 0."""

    name: str
    symmetry: str = ""  #: its crystal system, such as "cubic"
    lattice: str = ""  #: cF, cI or hP
    edge: float = 0.0  #: a of the unit cell, in ångström
    laue: str = ""  #: its Laue class, such as "m-3m"
    angles: tuple[float, ...] = ()  #: α, β and γ of the unit cell, in degrees
    program: str = ""  #: whose crystal axes the file's orientations have


class Orientations(NamedTuple):
    """Unit quaternions (n, 4) as in DAMASK, and each voxel's index (*grid) into them."""

    quaternions: Floats
    of_voxel: Integers


@dataclass(frozen=True)
class Frame:
    """Where a grid lies.

    Attributes:
        size: Edge lengths of the cell; None means cubic voxels.
        origin: Its corner.
        is_picture: It is a scan or an image: x₂ runs down the page, and it is not periodic.
        thickness: Of a 2D grid that its file holds as one layer of voxels.
        unit: Of its lengths, where the file tells.
        scan_frame: That in which a scan's angles were taken to be, as ``--scan_frame`` names it.
    """

    size: tuple[float, ...] | None = None
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    is_picture: bool = False
    thickness: float | None = None
    unit: str = ""
    scan_frame: str = ""

    def __post_init__(self) -> None:
        if self.size is not None and not all(0 < length < np.inf for length in self.size):
            raise InputError(f"size must be positive and finite, but is {list(self.size)}")


@dataclass(frozen=True)
class GrainMap:
    """Grains on a grid whose axis 0 runs along x₁, with orientations and phases where known.

    ``numbered`` is false if the file has no grain numbers, so that grains had to be found.
    ``filled`` marks the points that were not measured, and copy a neighbour. Of those, the
    instrument never came to the ``unscanned`` ones, which therefore cannot be pores.
    ``first_label`` is the label of a list's first material, where the format fixes that.
    """

    grain_ids: Integers
    frame: Frame = field(default_factory=Frame)
    orientations: Orientations | None = None
    phase_ids: Integers | None = None
    phases: dict[int, Phase] = field(default_factory=dict)
    numbered: bool = True
    filled: NDArray[np.bool_] | None = None
    unscanned: NDArray[np.bool_] | None = None
    first_label: int = 0


def describe_phases(phases: dict[int, Phase]) -> str:
    """List phases by number and name, for a message."""
    return ", ".join(
        f"{number} ({quoted(phase.name)})" if phase.name else str(number)
        for number, phase in list(phases.items())[:8]
    )


def as_labels(array: NDArray[Any], name: str) -> Integers:
    """Return a grid of whole numbers as integers."""
    check_grid(array.shape)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold whole numbers, but its type is {array.dtype}")
    with np.errstate(invalid="ignore"):
        labels = array.astype(np.int64, order="C")
    if array.dtype.kind in "uf" and (wrong := labels != array).any():
        voxel = tuple(int(i) for i in np.unravel_index(wrong.argmax(), array.shape))
        raise InputError(f"{name} must hold whole numbers, but has {array[voxel]} at {voxel}")
    return labels


def from_zyx(array: NDArray[Any], counts: tuple[int, ...]) -> NDArray[Any]:
    """Arrange (voxels, ...) with x fastest as (n₁, n₂, n₃, ...), or (n₁, n₂, ...) if n₃ is 1."""
    grid = array.reshape(*counts[::-1], *array.shape[1:]).swapaxes(0, 2)
    return grid[:, :, 0] if counts[2] == 1 else grid


def frame_of(
    counts: tuple[int, ...], spacing: ArrayLike, origin: ArrayLike, unit: str = ""
) -> Frame:
    """Return the frame of a 3D file's grid, which is 2D if it has a single layer."""
    size = np.asarray(spacing, dtype=np.float64) * counts
    corner = tuple(np.asarray(origin, dtype=np.float64).tolist())
    if counts[2] == 1:
        return Frame(tuple(size[:2].tolist()), corner, thickness=float(size[2]), unit=unit)
    return Frame(tuple(size.tolist()), corner, unit=unit)


def compact(labels: Integers) -> tuple[Integers, Integers]:
    """Return the distinct labels in rising order, and each voxel's index into them."""
    if labels.min() < 0 or labels.max() > labels.size:
        values, index = np.unique(labels, return_inverse=True)
        return values, index.reshape(labels.shape)
    present = np.bincount(labels.ravel()) > 0  # much faster than sorting
    return np.flatnonzero(present), (np.cumsum(present) - 1)[labels]


def distinct_rows(rows: NDArray[Any]) -> tuple[NDArray[Any], Integers]:
    """Return the distinct rows of (n, k), and each row's index into them."""
    starts = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]  # neighbours are mostly equal
    heads = np.ascontiguousarray(rows[starts])
    as_bytes = heads.view(f"V{heads[0].nbytes}").ravel()
    _, first, index = np.unique(as_bytes, return_index=True, return_inverse=True)
    return heads[first], index[np.cumsum(starts) - 1]


def neighbour_pairs(shape: tuple[int, ...]) -> Integers:
    """Return the flat indices (2, pairs) of all voxels that share a face, without wrapping."""
    index = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    along = [np.moveaxis(index, axis, 0) for axis in range(len(shape))]
    return np.hstack([[rows[:-1].ravel(), rows[1:].ravel()] for rows in along])


def connect(pairs: Integers, shape: tuple[int, ...]) -> Integers:
    """Number, from 0, the regions that the given pairs of voxels join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = int(np.prod(shape))
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(count, count))
    return connected_components(graph, directed=False)[1].reshape(shape)


def regions(labels: Integers) -> Integers:
    """Number, from 0, the connected regions of equal label."""
    pairs = neighbour_pairs(labels.shape)
    first, second = labels.ravel()[pairs]
    return connect(pairs[:, first == second], labels.shape)
