"""Plastic cells at the end of a load, as tensors that go wherever a ``Cell`` goes.

The plastic solver is imported only where it is used, so elastic work never waits for it.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ..errors import InputError
from ..mechanics import Cell, SaintVenantKirchhoff

if TYPE_CHECKING:
    from ..plasticity import LoadStep, PlasticCell, PlasticLaw

#: The last axis of a table of constants, with the values of a grain whose law lacks one.
CONSTANTS = {"xi_0": 1, "xi_inf": 1, "h_0": 0, "a": 1, "dot_gamma_0": 1, "n": 1, "M": 1, "h": 1}
#: The tensors of a sample that have a row for each grain.
GRAIN_TABLES = "crystal_stiffness", "orientation", "phase", "constants"


class Phase(NamedTuple):
    """What a plastic law is, apart from the constants that may differ between grains."""

    law: str  #: ``phenopowerlaw``, ``isotropic`` or ``elastic``
    lattice: str = ""
    N_sl: tuple[int, ...] = ()
    c_over_a: float | None = None
    h_sl_sl: tuple[float, ...] | None = None

    @property
    def name(self) -> str:
        """Phases of one name differ only by numbers."""
        slip = f" ({self.lattice}, N_sl {list(self.N_sl)})" if self.N_sl else ""
        return self.law + slip

    @property
    def n_families(self) -> int:
        """How many rows of a grain's constants are its own."""
        return max(1, sum(map(bool, self.N_sl)))

    def with_constants(self, table: np.ndarray) -> "PlasticLaw | None":
        """The law of grains whose constants have the shape (batch, grains, families, 8)."""
        from ..plasticity import IsotropicPlasticity, Phenopowerlaw

        values: dict[str, Any] = dict(zip(CONSTANTS, np.moveaxis(table, -1, 0), strict=True))
        if self.law == "elastic":
            return None
        if self.law == "isotropic":
            return IsotropicPlasticity(**{name: x[..., 0] for name, x in values.items()})
        rows = np.maximum(np.cumsum(np.array(self.N_sl) > 0) - 1, 0)
        values = {name: x[..., rows] for name, x in values.items() if name not in ("M", "h")}
        return Phenopowerlaw(**values, **dict(list(self._asdict().items())[1:]))


class Yielding(SaintVenantKirchhoff):
    """The law of cells that flow. Its ``stress`` is only the elastic one.

    Args:
        phases: Those that a grain may have. Without any, the cells flow by a law that this package
            does not know, and only their elastic constants are seen.
        increments: How many the solver takes to reach such a cell's load.
    """

    def __init__(self, phases: Sequence[Phase] = (), increments: int = 40) -> None:
        self.phases, self.increments = tuple(phases), increments


class YieldingCell(Cell):
    """A batch of plastic cells, loaded from rest to ``load`` along a straight path.

    Args:
        elastic: The cells' stiffness in the sample frame, their load, and a ``Yielding`` law.
        tensors: ``grain_ids``; ``duration`` (batch,), in seconds; and for each grain its
            ``crystal_stiffness``, ``orientation``, ``phase`` and ``constants`` (families, 8).
            A key with a slash holds a field of a coarse solve that was done before.
    """

    law: Yielding
    #: The solver's cells and their steps, where the path is not straight after all.
    detour: "tuple[PlasticCell, list[LoadStep]] | None" = None

    def __init__(self, elastic: Cell, tensors: dict[str, Tensor]) -> None:
        vars(self).update(vars(elastic))
        own = "grain_ids", "duration", *GRAIN_TABLES
        self.tensors = {key: x for key, x in tensors.items() if key in own or "/" in key}

    @cached_property
    def plastic(self) -> "PlasticCell":
        """The solver's cells, in a time that makes each one's load last one second."""
        from ..plasticity import PlasticCell

        tensors = self.tensors
        table = tensors["constants"].double().numpy(force=True).copy()
        duration = tensors["duration"].numpy(force=True)
        table[..., list(CONSTANTS).index("dot_gamma_0")] *= duration[:, None, None]
        return PlasticCell(
            tensors["grain_ids"],
            tensors["crystal_stiffness"],
            [phase.with_constants(table) for phase in self.law.phases],
            orientation=tensors["orientation"],
            phase=tensors["phase"],
            size=self.grid.size,
            derivative=self.grid.derivative,
        )

    def problem(self, increments: int, ratio: float = 1.0) -> "tuple[PlasticCell, list[LoadStep]]":
        """What the solver takes, with so many increments in each step of the load."""
        from ..plasticity import LoadStep

        if self.detour is None:
            F, P = self.load.F_mean, self.load.P_mean
            return self.plastic, [LoadStep(1.0, increments, F=F, P=P, r=ratio)]
        cell, steps = self.detour
        given = ({s.deformation_key: s.deformation, s.stress_key: s.stress} for s in steps)
        pairs = zip(steps, given, strict=True)
        return cell, [LoadStep(step.t, increments, r=ratio, **load) for step, load in pairs]

    @override
    def to(self, dtype: torch.dtype | torch.device | str) -> "YieldingCell":
        if isinstance(dtype, torch.dtype):
            return self._like(super().to(dtype), lambda x: x)
        return self._like(super().to(dtype), lambda x: x.to(dtype))

    @override
    def select(self, samples: slice | Tensor) -> "YieldingCell":
        if self.detour is not None:
            raise InputError("cells on a load path that is not straight cannot be taken apart")
        return self._like(super().select(samples), lambda x: x[samples])

    def _like(self, other: Any, change: Callable[[Tensor], Tensor]) -> "YieldingCell":
        other = copy.copy(other)
        vars(other).pop("plastic", None)
        other.tensors = {key: change(x) for key, x in self.tensors.items()}
        return other
