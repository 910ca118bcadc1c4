"""The laws, constants and rates of a plastic training set, and how a cell differs from them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..mechanics import Cell
from ..mechanics.maps import gather
from . import flow
from .frames import frame_strains
from .scales import Scales
from .yielding import Yielding, known_law

#: Each range comes from a sample of the training cells, so its ends may be passed by this share.
_MARGIN = 0.1
#: A quantity that stays within this share is the same one.
_SAME = 0.002

_FRAME_STRAIN, _FRAME_TIME = "the strain of a frame", "the duration of a frame in s"
_GRAINS = "the number of grains"

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class PlasticDomain:
    """What a ``Domain`` adds for cells that flow."""

    laws: tuple[str, ...]  #: none, if the data has a law whose constants are not seen
    n_families: int
    ranges: Ranges  #: of each quantity that `_measure` names
    increments: int = 1  #: those of the solves that the model has learned from

    frames: int = 0  #: the most that a load path has, if the data holds its paths
    features: tuple[str, ...] = ()  #: the constants of laws that are seen as named numbers
    phases: tuple[Any, ...] = ()  #: for each of ``laws``: its bare name, its lattice and its N_sl
    deformation: bool = False  #: whether the data holds F
    strength: float = 0.003  #: the data's ‖dev P‖ over μ, for laws whose constants do not tell
    foreign: bool = False  #: whether those laws are another program's, which the solver lacks

    def __post_init__(self) -> None:  # as read from a config or a checkpoint
        phases = tuple((law, lattice, tuple(N_sl)) for law, lattice, N_sl in self.phases)
        vars(self).update(laws=tuple(self.laws), features=tuple(self.features), phases=phases)
        vars(self).update(ranges={name: tuple(ends) for name, ends in self.ranges.items()})

    @classmethod
    def of(cls, cell: Cell) -> "PlasticDomain | None":
        """Measure a batch of cells; None if they are elastic."""
        if (law := known_law(cell)) is None:
            return cls((), 0, {}) if cell.law.plastic else None
        phases = dict(sorted((phase.name, phase[:3]) for phase in law.phases))
        families, ranges = law.tensors["constants"].shape[2], _measure(cell, law)
        frames = law.tensors["frame_time"].shape[1] if "frame_time" in law.tensors else 0
        kinds = law.features, tuple(phases.values())
        return cls(
            tuple(phases), families, ranges, law.increments, frames, *kinds, foreign=law.foreign
        )

    @classmethod
    def union(cls, parts: Iterable["PlasticDomain | None"]) -> "PlasticDomain | None":
        """The least one that holds all of ``parts``."""
        given, ranges = [part for part in parts if part is not None], Ranges()
        for name, (low, high) in (entry for part in given for entry in part.ranges.items()):
            least, greatest = ranges.get(name, (low, high))
            ranges[name] = min(low, least), max(high, greatest)
        if not given:
            return None
        phases = dict(sorted(x for part in given for x in zip(part.laws, part.phases, strict=True)))
        return cls(
            laws=tuple(phases),
            n_families=max(part.n_families for part in given),
            ranges=ranges,
            increments=max(part.increments for part in given),
            frames=max(part.frames for part in given),
            features=tuple(sorted({name for part in given for name in part.features})),
            phases=tuple(phases.values()),
            foreign=any(part.foreign for part in given),
        )

    def frame_ranges(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Of a frame's strain and of its duration."""
        return self.ranges[_FRAME_STRAIN], self.ranges[_FRAME_TIME]

    def usual_frame(self) -> tuple[float, float]:
        """The middle of those."""
        strain, time = self.frame_ranges()
        return sum(strain) / 2, sum(time) / 2

    def flow_stress(self, cell: Cell, shear: Tensor) -> Tensor:
        """(batch,): about the mean ‖dev σ‖ at yield, of cells with the mean shear modulus μ."""
        if self.features or not self.laws:
            return self.strength * shear
        law = self.checked(cell)
        table = flow.yield_stress(law, shear[:, None]).to(shear)
        return table.gather(1, law.tensors["grain_ids"].long().flatten(1)).mean(1)

    def n_constants(self) -> int:
        """How many `constants` there are."""
        if self.features:
            return len(self.laws) + len(self._varying())
        return len(self.laws) + bool(self.laws) * (1 + flow.PER_FAMILY * self.n_families)

    def constants(self, law: Yielding, stress: Tensor, strain: Tensor) -> Tensor:
        """(batch, grains, n): each grain's phase as a row of the unit matrix, and its constants.

        Of a law's named numbers, those count that vary in the data, scaled to run from −1 to 1.
        """
        names = tuple(tuple(phase.name == name for name in self.laws) for phase in law.phases)
        columns, duration = [flow.of_phase(law, names)], law.tensors["duration"]
        if self.frames:
            duration = torch.full_like(duration, self.usual_frame()[1])
        if not self.features:
            columns.append(flow.law_table(law, stress, strain, duration, self.n_families))
        for name in self._varying():
            low, high = self.ranges[name]
            values = torch.zeros_like(columns[0][..., 0])
            if name in law.features:
                values = law.tensors["features"][..., law.features.index(name)]
            if low > 0:
                values, low, high = values.clamp(min=1e-37).log(), math.log(low), math.log(high)
            scaled = (2 * (values - low) / (high - low) - 1).clamp(-3, 3)
            own = tuple(name.endswith(f" of {phase.name}") for phase in law.phases)
            columns.append((scaled * flow.of_phase(law, own))[..., None])
        return torch.cat(columns, 2)

    def _varying(self) -> list[str]:
        ends = {name: self.ranges.get(name, (0, 0)) for name in self.features}
        return [name for name, (low, high) in ends.items() if high - low > 1e-6 * abs(high)]

    @property
    def crystals(self) -> bool:
        """Whether any grain slips on a crystal's systems."""
        return any(law.startswith("phenopowerlaw") for law in self.laws)

    def n_channels(self) -> int:
        """How many `channels` there are."""
        if self.features:
            return 1 + self.n_constants()
        count = 2 + flow.PER_FAMILY * self.n_families + flow.PER_ORIENTATION * self.crystals
        return count if self.laws else 0

    def channels(self, cell: Cell, scales: Scales) -> Tensor:
        """The plastic constants, the load's size and rate, and the orientations, in each voxel."""
        like = cell.stiffness.like
        if not self.laws:
            return like.new_zeros(len(like), 0, *cell.grid.shape)
        law = self.checked(cell)
        table = self.constants(law, scales.stress, scales.strain)
        table = table if self.features else table[..., len(self.laws) :]
        beyond_yield = -scales.secant.log().view(-1, 1, 1).expand_as(table[..., :1])
        tables = [table, beyond_yield.to(table) - 1]
        if self.crystals:
            tables.append(flow.orientation_table(law, scales.H.reshape(-1, 3, 3)))
        return gather(torch.cat(tables, 2).to(like), law.tensors["grain_ids"].long())

    def checked(self, cell: Cell) -> Yielding:
        """The cell's law. It is refused unless it is that of the training cells."""
        trained = " and ".join(self.laws)
        if (law := known_law(cell)) is None:
            raise InputError(
                f"the model was trained on plastic cells, with the law {trained}; "
                "give it a PlasticCell and its load steps"
            )
        if others := sorted({phase.name for phase in law.phases} - set(self.laws)):
            raise InputError(
                f"the cell has the law {' and '.join(others)}, but the model was trained on "
                f"{trained}; use simulate, or train a model on this law"
            )
        return law

    def differences(self, cell: Cell, *, exact: bool = False) -> list[str]:
        """A sentence for each quantity that lies outside its trained range.

        With ``exact``, a narrow range has a narrow margin, and a single value next to none.
        """
        return list(self._differences(cell, exact).values())

    def _differences(self, cell: Cell, exact: bool) -> dict[str, str]:
        """Those sentences, by the name of the quantity."""
        if (law := known_law(cell)) is None:
            return {}
        found = {}
        if law.history is not None and not self.frames:
            path = "the load path"
            found[path] = f"{path} is not one ramp at a steady rate, as the trained ones are"
        absent = {name: (0.0, 0.0) for name in self.features if name not in law.features}
        absent = {k: v for k, v in absent.items() if any(k.endswith(p.name) for p in law.phases)}
        for name, (low, high) in (_measure(cell, law) | absent).items():
            unseen = (0, 0) if name in law.features else (low, high)
            least, greatest = self.ranges.get(name, unseen)
            slack = 0.01 * (greatest - least)
            margin = _MARGIN
            if exact and name != _FRAME_TIME and greatest:
                margin = min(margin, max(_SAME, (greatest - least) / abs(greatest) / 4))
            too_low = low < least - margin * abs(least) - slack
            if too_low or high > greatest + margin * abs(greatest) + slack:
                trained = " to ".join(dict.fromkeys(f"{x:.3g}" for x in (least, greatest)))
                given = low if too_low else high
                found[name] = f"{name} is {given:.3g}, outside the trained {trained}"
        return found

    def unlearned(self, cell: Cell) -> list[str]:
        """The differences in those constants, rates and strides that never varied in the data."""
        names = set(self.ranges) - {_GRAINS, _FRAME_TIME}
        if self.frames:  # the Green operator, not the weights, meets a prescribed stress
            names = {name for name in names if "prescribed stress" not in name}
        found = self._differences(cell, exact=True)
        return [text for name, text in found.items() if name in names and self._is_fixed(name)]

    def knows_durations(self) -> bool:
        """Whether the frames differ in duration, so that a network can learn what that does."""
        return not self._is_fixed(_FRAME_TIME)

    def _is_fixed(self, name: str) -> bool:
        least, greatest = self.ranges.get(name, (0, 1))
        return greatest - least <= _SAME * abs(greatest)


@torch.no_grad()
def _measure(cell: Cell, law: Yielding) -> Ranges:
    """Stresses count in the cell's mean shear modulus, so that no range depends on the unit."""
    sizes, ids = flow.magnitudes(cell, law), law.tensors["grain_ids"].long().flatten(1)
    present = torch.zeros_like(law.tensors["phase"], dtype=torch.bool).scatter_(1, ids, True)
    c, shear = flow.constants_of(law), sizes.shear[:, None, None]
    per_grain = {f"{name} over the shear modulus": c[name] / shear for name in ("xi_0", "h_0")}
    per_grain["xi_0 over xi_inf"] = (c["xi_0"] / c["xi_inf"]).round(decimals=3)
    per_grain |= {name: c[name] for name in ("a", "n", "dot_gamma_0", "M", "h")}
    stress = cell.load.P_mean.nan_to_num(0.0).norm(dim=(1, 2)) / sizes.shear
    values = {
        "the strain rate in 1/s": sizes.H.abs().amax((1, 2)) / law.tensors["duration"],
        "the number of prescribed stresses": cell.load.F_mean.isnan().sum((1, 2)),
        "the prescribed stress over the shear modulus": stress,
        _GRAINS: present.sum(1),
    }
    if "frame_F" in law.tensors:
        del values["the prescribed stress over the shear modulus"]
        values |= _of_frames(law, sizes.shear)
    for k, phase in enumerate(law.phases):
        rows = present & (law.tensors["phase"] == k)
        if phase.law == "elastic" or not rows.any():
            continue
        if law.features:
            columns = zip(law.features, law.tensors["features"][rows].T, strict=True)
            values |= {name: x for name, x in columns if name.endswith(f" of {phase.name}")}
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


def _of_frames(law: Yielding, shear: Tensor) -> dict[str, Tensor]:
    """A path may be shorter than the trained ones, since each of those began as a short one."""
    time, F = law.tensors["frame_time"], law.tensors["frame_F"][:, :, 0]
    strain, real = frame_strains(law.tensors), time > 0
    P = law.tensors["frame_P"][:, :, 0] if "frame_P" in law.tensors else torch.zeros_like(F)
    return {
        _FRAME_STRAIN: strain[real],
        _FRAME_TIME: time[real],
        "the length of the path": torch.cat([strain.sum(1), strain[0, :1] * 0]),
        "the strain rate in 1/s": (strain / time)[real],
        "the number of prescribed stresses": F.isnan().sum((2, 3))[real],
        "a frame's prescribed stress over the shear modulus": (P.norm(dim=(2, 3)).T / shear).T[
            real
        ],
    }
