"""The laws, constants and rates of a plastic training set, and how a cell differs from them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from ..errors import InputError
from ..mechanics import Cell
from ..mechanics.maps import gather
from . import flow
from .scales import Scales
from .yielding import Yielding, YieldingCell

#: Each range comes from a sample of the training cells, so its ends may be passed by this share.
_MARGIN = 0.1

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class PlasticDomain:
    """What a ``Domain`` adds for cells that flow."""

    laws: tuple[str, ...]  #: none, if the data has a law whose constants are not seen
    n_families: int
    ranges: Ranges  #: of each quantity that `_measure` names
    increments: int = 1  #: those of the solves that the model has learned from

    def __post_init__(self) -> None:  # as read from a config or a checkpoint
        object.__setattr__(self, "laws", tuple(self.laws))
        object.__setattr__(self, "ranges", {k: tuple(v) for k, v in self.ranges.items()})

    @classmethod
    def of(cls, cell: Cell) -> "PlasticDomain | None":
        """Measure a batch of cells; None if they are elastic."""
        if not isinstance(cell, YieldingCell):
            return cls((), 0, {}) if isinstance(cell.law, Yielding) else None
        names = sorted({phase.name for phase in cell.law.phases})
        families = cell.tensors["constants"].shape[2]
        return cls(tuple(names), families, _measure(cell), cell.law.increments)

    @classmethod
    def union(cls, parts: Iterable["PlasticDomain | None"]) -> "PlasticDomain | None":
        """The least one that holds all of ``parts``."""
        given, ranges = [part for part in parts if part is not None], Ranges()
        for name, (low, high) in (entry for part in given for entry in part.ranges.items()):
            least, greatest = ranges.get(name, (low, high))
            ranges[name] = min(low, least), max(high, greatest)
        if not given:
            return None
        laws = tuple(sorted({law for part in given for law in part.laws}))
        families = max(part.n_families for part in given)
        return cls(laws, families, ranges, max(part.increments for part in given))

    @property
    def crystals(self) -> bool:
        """Whether any grain slips on a crystal's systems."""
        return any(law.startswith("phenopowerlaw") for law in self.laws)

    def n_channels(self, orientations: bool = True) -> int:
        """How many `channels` there are."""
        crystals = orientations and self.crystals
        count = 2 + flow.PER_FAMILY * self.n_families + flow.PER_ORIENTATION * crystals
        return count if self.laws else 0

    def channels(self, cell: Cell, scales: Scales, orientations: bool = True) -> Tensor:
        """The plastic constants, the load's size and rate, and the orientations, in each voxel."""
        like = cell.stiffness.like
        if not self.laws:
            return like.new_zeros(len(like), 0, *cell.grid.shape)
        cell = self.checked(cell)
        table = flow.law_table(cell, scales.stress, scales.strain, self.n_families)
        beyond_yield = -scales.secant.log().view(-1, 1, 1).expand_as(table[..., :1])
        tables = [table, beyond_yield.to(table) - 1]
        if orientations and self.crystals:
            tables.append(flow.orientation_table(cell, scales.H.reshape(-1, 3, 3)))
        return gather(torch.cat(tables, 2).to(like), cell.tensors["grain_ids"].long())

    def checked(self, cell: Cell) -> YieldingCell:
        """Refuse cells that have no plastic law, or another than the training cells."""
        trained = " and ".join(self.laws)
        if not isinstance(cell, YieldingCell):
            raise InputError(
                f"the model was trained on plastic cells, with the law {trained}; "
                "give it a PlasticCell and its load steps"
            )
        if others := sorted({phase.name for phase in cell.law.phases} - set(self.laws)):
            raise InputError(
                f"the cell has the law {' and '.join(others)}, but the model was trained on "
                f"{trained}; use simulate, or train a model on this law"
            )
        return cell

    def differences(self, cell: Cell) -> list[str]:
        """A sentence for each quantity that lies outside its trained range."""
        if not isinstance(cell, YieldingCell):
            return []
        found = []
        if cell.detour is not None:
            found.append("the load path is not one ramp at a steady rate, as the trained ones are")
        for name, (low, high) in _measure(cell).items():
            least, greatest = self.ranges.get(name, (low, high))
            slack = 0.01 * (greatest - least)
            too_low = low < least - _MARGIN * abs(least) - slack
            if too_low or high > greatest + _MARGIN * abs(greatest) + slack:
                trained = " to ".join(dict.fromkeys(f"{x:.3g}" for x in (least, greatest)))
                given = low if too_low else high
                found.append(f"{name} is {given:.3g}, outside the trained {trained}")
        return found


@torch.no_grad()
def _measure(cell: YieldingCell) -> Ranges:
    """Stresses count in the cell's mean shear modulus, so that no range depends on the unit."""
    sizes, ids = flow.magnitudes(cell), cell.tensors["grain_ids"].long().flatten(1)
    present = torch.zeros_like(cell.tensors["phase"], dtype=torch.bool).scatter_(1, ids, True)
    c, shear = flow.constants_of(cell), sizes.shear[:, None, None]
    per_grain = {f"{name} over the shear modulus": c[name] / shear for name in ("xi_0", "h_0")}
    per_grain["xi_0 over xi_inf"] = (c["xi_0"] / c["xi_inf"]).round(decimals=3)
    per_grain |= {name: c[name] for name in ("a", "n", "dot_gamma_0", "M", "h")}
    stress = cell.load.P_mean.nan_to_num(0.0).norm(dim=(1, 2)) / sizes.shear
    values = {
        "the strain rate in 1/s": sizes.H.abs().amax((1, 2)) / cell.tensors["duration"],
        "the number of prescribed stresses": cell.load.F_mean.isnan().sum((1, 2)),
        "the prescribed stress over the shear modulus": stress,
        "the number of grains": present.sum(1),
    }
    for k, phase in enumerate(cell.law.phases):
        rows = present & (cell.tensors["phase"] == k)
        if phase.law == "elastic" or not rows.any():
            continue
        where = f" of {phase.name}" if phase.N_sl else ""
        own: dict[str, Tensor] = {}
        for family in range(phase.n_families):
            label = f" in its family {family + 1}" * (phase.n_families > 1)
            own |= {name + where + label: x[..., family][rows] for name, x in per_grain.items()}
        numbers = {f"entry {i + 1} of h_sl-sl": x for i, x in enumerate(phase.h_sl_sl or [1.0] * 7)}
        numbers |= {"c/a": phase.c_over_a} if phase.c_over_a else {}
        own |= {name + where: stress.new_tensor([x]) for name, x in numbers.items() if phase.N_sl}
        values |= {name: torch.cat([values.get(name, x), x]) for name, x in own.items()}
    ends = {name: (float(x.min()), float(x.max())) for name, x in values.items()}
    return {name: pair for name, pair in ends.items() if math.isfinite(sum(pair))}
