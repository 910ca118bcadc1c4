"""One input as it was read: a specimen, its load history, and what its user should know."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..accuracy.splitting import split, split_shape
from ..crystal.checks import Integers
from ..crystal.history import History
from ..errors import InputError
from ..plasticity import FlowLaw
from ..support.released import AsLoad, AsPlasticProblem
from .assignment import Assignment
from .constants import CrystalGrid, Elasticity
from .microstructure import Frame, GrainMap, distinct_rows
from .parsing.guards import check_grid
from .parsing.text import PASCALS

if TYPE_CHECKING:
    import torch

    from ..mechanics import Load

EDGES = ("periodic", "mirror", "pad")
_PADDING = 0.5  # of each edge, shared between the two sides of a periodic cell


def _end_of(steps: History) -> "Load":
    from ..mechanics import Load

    return Load(*steps.end())


@dataclass
class Problem(AsPlasticProblem):
    """A specimen, elastic or plastic, and its load history.

    Attributes:
        constants: Of every voxel.
        steps: The load history, with its stresses in ``unit``. An elastic one has one step.
        load: That one step as a ``Load``, which may also be set. A plastic problem has none.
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
        crystals: Each voxel's material and orientation, unless the input holds only constants.
        laws: The plastic law of each of those materials, with None for one that stays elastic.
            An elastic problem has no such list.
        split: Into how many parts each voxel of the input has been split along each axis.
        warnings: Those of the notes that make a wrong answer likely.
    """

    constants: Elasticity
    steps: History = field(default_factory=History.to, kw_only=True)
    load: AsLoad = AsLoad(_end_of, History.to)  # noqa: RUF009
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
    crystals: Assignment | None = None
    laws: list[FlowLaw | None] | None = None
    split: int = 1
    warnings: list[str] = field(default_factory=list)

    @property
    def plastic(self) -> bool:
        """Whether this is a problem for the plastic solver."""
        return self.laws is not None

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

    def refined(self, times: int, cuts: int = 1) -> "Problem":
        """The same, with each voxel split ``times`` along each axis, and each increment cut."""
        check_grid(split_shape(self.shape, times))

        def finer(field: Any) -> Any:
            return None if field is None else split(field, self.shape, times)

        fine = replace(self, frame=replace(self.frame, size=self.size), grain_map=None)
        fine.labels, fine.filled, fine.void = map(finer, (self.grain_ids, self.filled, self.void))
        fine.constants, fine.split = self.constants.rearranged(finer), self.split * times
        fine.crystals = self.crystals and self.crystals._replace(ids=finer(self.crystals.ids))
        if self.plastic:
            fine.steps = self.steps.refined(cuts)
        return fine

    def periodic(self) -> "Problem":
        """The periodic problem that ``edges`` makes of this one. It starts with the same grid."""
        if self.edges not in EDGES:
            raise InputError(f"edges must be one of {', '.join(EDGES)}, not {self.edges!r}")
        if self.edges == "periodic":
            return self
        mirror = self.edges == "mirror"
        if self.plastic and not mirror:
            raise InputError("a uniform margin has no plastic law; use --edges mirror or periodic")
        margins = [
            (0, n if mirror else self.split * int(_PADDING * n / self.split)) for n in self.shape
        ]
        check_grid(shape := np.add(self.shape, [margin for _, margin in margins]).tolist())
        mirrored = partial(np.pad, pad_width=margins, mode="symmetric")
        constants = (
            self.constants.rearranged(mirrored) if mirror else self.constants.padded(margins)
        )
        frame = replace(self.frame, size=tuple((np.divide(self.size, self.shape) * shape).tolist()))
        whole = replace(self, constants=constants, frame=frame, edges="periodic")
        whole.labels = whole.filled = whole.grain_map = whole.crystals = None
        if self.crystals is not None and mirror:
            whole.crystals = self.crystals._replace(ids=mirrored(self.crystals.ids))
        if self.void is not None:
            whole.void = np.pad(self.void, margins, "symmetric" if mirror else "constant")
        return whole

    def cell(self, dtype: "torch.dtype | None" = None, device: Any = "cpu") -> Any:
        """The `periodic` cell to solve, a batch of one: a ``Cell``, or a ``PlasticCell``.

        The constants of a ``Cell`` have the ``dtype``, which by default is float64.
        """
        if self.void is not None and self.derivative != "willot":
            raise InputError(
                f"the {self.derivative} derivative does not converge with pores; "
                "use --derivative willot"
            )
        whole = self.periodic()
        size = [edge / whole.size[0] for edge in whole.size]  # stress has no unit of length
        grid: dict[str, Any] = {"size": size, "derivative": self.derivative}
        if whole.laws is not None:
            assert whole.crystals is not None
            # A plastic cell has no dtype, so its device may be given in that place.
            return whole.crystals.plastic_cell(whole.laws, device=dtype or device, **grid)
        import torch

        from ..mechanics import Cell, law_for

        stiffness = whole.constants.as_stiffness(dtype or torch.float64)
        if torch.device(device).type != "cpu":
            stiffness = stiffness.transformed(lambda x: x.to(device))
        return Cell(stiffness, self.load, law=law_for(self.strain), **grid)
