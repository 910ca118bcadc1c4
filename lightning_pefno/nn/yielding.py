"""The law of plastic cells, with their constants as tensors that go wherever a ``Cell`` goes."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ..crystal.history import History, LoadStep
from ..errors import InputError
from ..mechanics import Cell, Law, Stiffness
from ..plasticity import IsotropicPlasticity, Phenopowerlaw, PlasticCell, PlasticLaw
from .frames import FRAME_TABLES, history_of_frames

#: The laws whose constants have a known meaning. Any other is seen as named numbers.
OWN_LAWS = "phenopowerlaw", "isotropic"
#: The last axis of a table of constants, with the values of a grain whose law lacks one.
CONSTANTS = {"xi_0": 1, "xi_inf": 1, "h_0": 0, "a": 1, "dot_gamma_0": 1, "n": 1, "M": 1, "h": 1}
#: The tensors that have a row for each grain. That of ``constants`` has the shape (families, 8).
#: Cells of other laws also have ``features``, with a column for each of `Yielding.features`.
GRAIN_TABLES = "crystal_stiffness", "orientation", "phase", "constants", "features"
#: The tensors that define the cells. The ``duration`` of each one's load is in seconds.
DEFINITION = "grain_ids", "duration", *GRAIN_TABLES
#: The tensors of a coarse solve that was done before, by the names of `CoarseSolve.solve`.
COARSE_FIELDS = {"P": "coarse_P", "tensors": "coarse_tensors", "scalars": "coarse_scalars"}


class PhaseKind(NamedTuple):
    """What a phase's law is, apart from the constants that may differ between grains."""

    law: str  #: ``phenopowerlaw``, ``isotropic``, ``elastic``, or the name of another law
    lattice: str = ""
    N_sl: tuple[int, ...] = ()
    c_over_a: float | None = None
    h_sl_sl: tuple[float, ...] | None = None

    @property
    def name(self) -> str:
        """Phases of one name differ only by numbers."""
        slip = f", N_sl {list(self.N_sl)}" if self.N_sl else ""
        return self.law + (f" ({self.lattice}{slip})" if self.lattice else "")

    @property
    def n_families(self) -> int:
        """How many rows of a grain's constants are its own."""
        return max(1, sum(map(bool, self.N_sl)))

    def with_constants(self, table: np.ndarray) -> PlasticLaw | None:
        """The law of grains whose constants have the shape (batch, grains, families, 8)."""
        values: dict[str, Any] = dict(zip(CONSTANTS, np.moveaxis(table, -1, 0), strict=True))
        if self.law == "elastic":
            return None
        if self.law == "isotropic":
            return IsotropicPlasticity(**{name: x[..., 0] for name, x in values.items()})
        rows = np.maximum(np.cumsum(np.array(self.N_sl) > 0) - 1, 0)
        values = {name: x[..., rows] for name, x in values.items() if name not in ("M", "h")}
        return Phenopowerlaw(**values, **dict(list(self._asdict().items())[1:]))


class Yielding(Law):
    """The law of cells that flow. A cell's ``load`` is where its history ends.

    Args:
        phases: Those that a grain may have. Without any, the cells flow by a law that this package
            does not know, and only their elastic constants are seen.
        increments: How many the solver takes to reach such a cell's load.
    """

    plastic = True
    takes_plane_strain = True
    #: The steps to the load, if they are not one ramp from rest at a steady rate.
    history: History | None = None
    #: The `CoarseSolve.key` of the solve that ``tensors`` may hold.
    coarse_key: str | None = None
    #: The names of the constants of other laws than `OWN_LAWS`.
    features: tuple[str, ...] = ()
    #: Whether those laws are another program's, and not the solver's.
    foreign = False
    #: Whether a network is to return the fields of every frame, and not just their means.
    keeps_fields = True

    def __init__(self, phases: Sequence[PhaseKind] = (), increments: int = 40) -> None:
        self.phases, self.increments = tuple(phases), increments
        self.tensors: dict[str, Tensor] = {}
        self._solver_cell: PlasticCell | None = None

    def holding(self, samples: Mapping[str, Tensor], history: History | None = None) -> "Yielding":
        """The law of the cells that ``samples`` define."""
        law, keys = copy.copy(self), (*DEFINITION, *FRAME_TABLES, *COARSE_FIELDS.values())
        law.tensors = {key: samples[key] for key in keys if key in samples}
        law.history, law._solver_cell = history, None
        return law

    @override
    def stress(self, C: Stiffness, H: Tensor) -> Tensor:
        raise InputError("a plastic stress depends on the history, and not on H alone")

    @override
    def transformed(self, change: Callable[[Tensor], Tensor]) -> "Yielding":
        def changed(loads: np.ndarray) -> np.ndarray:
            return loads if len(loads) == 1 else change(torch.tensor(loads)).numpy(force=True)

        history = copy.deepcopy(self.history)
        for step in history or ():
            step.deformation, step.stress = changed(step.deformation), changed(step.stress)
        return self.holding({key: change(x) for key, x in self.tensors.items()}, history)

    @override
    def reloaded(self) -> "Yielding":
        return self.holding({key: x for key, x in self.tensors.items() if key in DEFINITION})


def known_law(cell: Cell) -> Yielding | None:
    """The cell's law, if it is plastic and has its constants."""
    return cell.law if isinstance(cell.law, Yielding) and cell.law.tensors else None


def solver_problem(cell: Cell, increments: int, ratio: float = 1.0) -> tuple[PlasticCell, History]:
    """What the plastic solver takes, with so many increments in each step of the load.

    Ramps may differ in their durations, so each gets a unit of time in which it lasts one second.
    """
    if (law := known_law(cell)) is None or law.foreign:
        raise InputError("the law of these cells is not one that the solver has")
    if law.features:
        raise InputError(
            "a batch holds this law only as numbers, so it can have no coarse solve; "
            "train a LocalOperator on it"
        )
    path = law.history or ("frame_F" in law.tensors and history_of_frames(law.tensors))
    if law._solver_cell is None:
        table = law.tensors["constants"].double().numpy(force=True).copy()
        if not path:
            duration = law.tensors["duration"].numpy(force=True)
            table[..., list(CONSTANTS).index("dot_gamma_0")] *= duration[:, None, None]
        law._solver_cell = PlasticCell(
            law.tensors["grain_ids"],
            law.tensors["crystal_stiffness"],
            [phase.with_constants(table) for phase in law.phases],
            orientation=law.tensors["orientation"],
            phase=law.tensors["phase"],
            size=cell.grid.size,
            derivative=cell.grid.derivative,
        )
    steps = copy.deepcopy(path) or [LoadStep(1, 1, F=cell.load.F_mean, P=cell.load.P_mean)]
    for step in steps:
        step.N, step.r = increments, ratio
    return law._solver_cell, History(steps)
