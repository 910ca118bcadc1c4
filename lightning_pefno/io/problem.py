"""One input as it was read: constants, load, grains, and what its user should know."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray

from ..errors import InputError
from ..mechanics import Cell, Load, law_for
from .constants import Constants, CrystalGrid
from .microstructure import Frame, GrainMap, Integers, distinct_rows
from .parsing.guards import check_grid
from .parsing.text import PASCALS

EDGES = ("periodic", "mirror", "pad")
_PADDING = 0.5  # of each edge, shared between the two sides of a periodic cell


@dataclass
class Problem:
    """A microstructure with its elastic constants and its load.

    Attributes:
        constants: Of every voxel.
        load: Its mean stress is in ``unit``.
        frame: Where the grid lies.
        unit: Of the constants and of the results; empty if the input does not say.
        labels: The file's own number for each voxel's grain, if it has one.
        names: Of the grains that have one, by their number.
        edges: What lies beyond the grid: itself (``periodic``), its ``mirror`` image, or a
            uniform ``pad``.
        derivative: The derivative scheme.
        strain: ``finite`` or ``small``.
        notes: What was assumed, changed or ignored in reading.
        sources: Where the constants of its built-in materials come from.
        filled: The points of a scan that were not measured, and copy a neighbour.
        void: The pores, which ``constants`` gives next to no stiffness.
        grain_map: The input's own orientations and phases, for pictures.
    """

    constants: Constants
    load: Load = field(default_factory=Load)
    frame: Frame = field(default_factory=Frame)
    unit: str = ""
    labels: Integers | None = None
    names: dict[int, str] = field(default_factory=dict)
    edges: str = "periodic"
    derivative: str = "willot"
    strain: str = "finite"
    notes: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    filled: NDArray[np.bool_] | None = None
    void: NDArray[np.bool_] | None = None
    grain_map: GrainMap | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The input's grid."""
        return self.constants.shape

    @property
    def size(self) -> tuple[float, ...]:
        """The edge lengths; one for each voxel if the input gives none."""
        return self.frame.size or tuple(map(float, self.shape))

    @property
    def display_unit(self) -> tuple[float, str]:
        """The factor to, and the name of, the unit that people are shown: MPa where known."""
        return (PASCALS[self.unit] / 1e6, "MPa") if self.unit else (1.0, "")

    @cached_property
    def grain_ids(self) -> Integers:
        """Each voxel's grain. Without labels, voxels of equal constants make one grain."""
        if self.labels is not None:
            return self.labels
        if isinstance(self.constants, CrystalGrid):
            return self.constants.ids
        rows = np.stack([values.ravel() for values in self.constants], axis=1)
        return distinct_rows(rows)[1].reshape(self.shape)

    def periodic(self) -> "Problem":
        """The periodic problem that ``edges`` makes of this one. It starts with the same grid."""
        if self.edges not in EDGES:
            raise InputError(f"edges must be one of {', '.join(EDGES)}, not {self.edges!r}")
        if self.edges == "periodic":
            return self
        mirror = self.edges == "mirror"
        margins = [(0, n if mirror else int(_PADDING * n)) for n in self.shape]
        check_grid(shape := np.add(self.shape, [margin for _, margin in margins]).tolist())
        constants = self.constants.mirrored(margins) if mirror else self.constants.padded(margins)
        frame = replace(self.frame, size=tuple((np.divide(self.size, self.shape) * shape).tolist()))
        whole = replace(self, constants=constants, frame=frame, edges="periodic")
        whole.labels = whole.filled = whole.grain_map = None
        if self.void is not None:
            whole.void = np.pad(self.void, margins, "symmetric" if mirror else "constant")
        return whole

    def cell(self, dtype: torch.dtype = torch.float64) -> Cell:
        """The `periodic` cell to solve, a batch of one."""
        if self.void is not None and self.derivative != "willot":
            raise InputError(
                f"the {self.derivative} derivative does not converge with pores; "
                "use --derivative willot"
            )
        whole = self.periodic()
        return Cell(
            whole.constants.as_stiffness(dtype),
            self.load,
            size=[edge / whole.size[0] for edge in whole.size],  # stress has no unit of length
            derivative=self.derivative,
            law=law_for(self.strain),
        )
