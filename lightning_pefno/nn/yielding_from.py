"""From the plastic solver's cells and load steps to the tensors that networks take."""

from collections.abc import Sequence

import numpy as np
import torch

from ..crystal.checks import Floats
from ..crystal.history import History, LoadStep
from ..crystal.slip import family_sizes
from ..crystal.voigt import MANDEL_MATRIX, rotate_stiffness
from ..errors import InputError
from ..mechanics import Anisotropic, Cell, Isotropic, Load, Stiffness
from ..plasticity import FlowLaw, IsotropicPlasticity, Phenopowerlaw, PlasticCell, Twinning
from ..plasticity.foreign import ForeignLaw
from ..plasticity.laws import CrystalLaw
from .frames import frame_tables
from .law_numbers import numbers_of
from .yielding import CONSTANTS, OWN_LAWS, PhaseKind, Yielding

#: A path is straight if it stays within this share of its length from a ramp at a steady rate.
_STRAIGHT = 0.02


def yielding_cell(
    cell: PlasticCell,
    steps: LoadStep | Sequence[LoadStep],
    law: Yielding | None = None,
    increment: int | None = None,
    ends: Sequence[Floats] | None = None,
) -> Cell:
    """The cells at the end of their load, or of that increment, which is counted from 1.

    ``law`` lists the phases, where other cells are to share it. With the ``ends`` of frames in
    each step, the cells hold the way there as well.
    """
    history = History.of(steps, cell.batch)
    if cell.void[cell.rows].any():
        raise InputError("a plastic surrogate takes no pores; use simulate")
    if cell.inelastic is not None:
        raise InputError("a plastic surrogate does not see an initial stretch V_e; use simulate")
    load, duration, straight = _end_of(history, cell.batch, increment)
    own = [phase_of(each) for each in cell.laws]
    used = np.unique(cell.phase[cell.rows])
    others = {k: x for k in used if (x := cell.laws[k]) and own[k].law not in OWN_LAWS}
    numbers = {k: numbers_of(each, cell, own[k].name) for k, each in others.items()}
    if law is None:
        law = Yielding(sorted({own[k] for k in used}, key=str), history.n_increments)
        law.features = tuple(sorted({name for each in numbers.values() for name in each}))
        law.foreign = any(isinstance(each, ForeignLaw) for each in others.values())
    table = np.empty((len(cell.phase), max(p.n_families for p in law.phases), len(CONSTANTS)))
    table[:], phase = list(CONSTANTS.values()), np.zeros_like(cell.phase)
    for k in used:
        rows = cell.phase == k
        phase[rows] = law.phases.index(own[k])
        if (flow := cell.laws[k]) is not None and k not in numbers:
            _fill(table, rows, flow, cell)
    voigt = cell.stiffness / MANDEL_MATRIX
    arrays = {"crystal_stiffness": voigt, "orientation": cell.orientation, "constants": table}
    if law.features:  # a constant that is not given counts as zero, as it mostly does in DAMASK
        arrays["features"] = np.zeros((len(phase), len(law.features)))
        for k, each in numbers.items():
            values = np.stack([each.get(name, 0.0 * phase) for name in law.features], axis=1)
            arrays["features"][cell.phase == k] = values[cell.phase == k].clip(-1e38, 1e38)
    tensors = {key: torch.tensor(x, dtype=torch.float32) for key, x in arrays.items()}
    tensors = {k: x.unflatten(0, (cell.batch, -1)) for k, x in tensors.items()}
    tensors["phase"] = torch.tensor(phase).view(cell.batch, -1)
    tensors["grain_ids"] = torch.tensor(cell.grain_ids)
    tensors["duration"] = torch.full((cell.batch,), duration)
    if ends is not None:
        tensors |= frame_tables(history, ends, cell.batch)
    stiffness = _stiffness(cell, voigt, any(p.lattice for p in law.phases))
    law, grid = law.holding(tensors, None if straight else history), cell.grid
    return Cell(stiffness, load, size=grid.size, derivative=grid.derivative, law=law).to(
        cell.device
    )


def phase_of(law: FlowLaw | None) -> PhaseKind:
    """What kind of law this is."""
    if law is None:
        return PhaseKind("elastic")
    if isinstance(law, ForeignLaw):
        return PhaseKind(law.name, law.lattice)
    if type(law) is IsotropicPlasticity:
        return PhaseKind("isotropic")
    if isinstance(law, CrystalLaw):
        _refuse_unseen(law)
    if type(law) is not Phenopowerlaw:
        return PhaseKind(type(law).__name__, law.lattice if isinstance(law, CrystalLaw) else "")
    counts = tuple(np.trim_zeros([int(n) for n in law.N_sl], "b"))
    weights = None if law.h_sl_sl is None else tuple(map(float, law.h_sl_sl))
    ratio = law.c_over_a if law.lattice == "hP" else None
    return PhaseKind("phenopowerlaw", law.lattice, counts, ratio, weights)


def _refuse_unseen(law: CrystalLaw) -> None:
    """Networks are shown whole families of three lattices, with one set of constants each."""
    family, sizes = law.systems.family, family_sizes(law.lattice)
    first = np.searchsorted(family, family)
    varying = (x[..., : len(family)] for x in law.constants.values() if x.shape[-1] > 1)
    counts = [*zip(law.N_sl, sizes, strict=False)]
    if isinstance(law, Twinning):
        counts += zip(law.N_tw, family_sizes(law.lattice, True), strict=False)
    unseen = {
        "the lattice tI": law.lattice == "tI",
        "a part of a family in N_sl or N_tw": any(0 < n < size for n, size in counts),
        "values for each slip system": any((x != x[..., first]).any() for x in varying),
    }
    for what in filter(unseen.get, unseen):
        raise InputError(f"a plastic surrogate does not see {what}; use simulate")


def _fill(table: np.ndarray, rows: np.ndarray, law: FlowLaw, cell: PlasticCell) -> None:
    """Write a law's constants. A grain with few families repeats its last."""
    first = np.zeros(1, dtype=np.int64)
    if isinstance(law, Phenopowerlaw):
        first = np.unique(law.systems.family, return_index=True)[1]
    for name, values in cell.constants(law).items():
        systems = first[np.minimum(np.arange(table.shape[1]), len(first) - 1)]
        own = values[rows][:, np.minimum(systems, values.shape[1] - 1)]
        table[rows, :, list(CONSTANTS).index(name)] = own


def _stiffness(cell: PlasticCell, voigt: np.ndarray, crystals: bool) -> Stiffness:
    """In the sample frame. Where nothing depends on the orientation, it is ``Isotropic``."""
    lam, mu = voigt[:, 0, 1], voigt[:, 3, 3]
    even = mu[:, None, None] * np.diag([2.0, 2, 2, 1, 1, 1])
    even[:, :3, :3] += lam[:, None, None]
    if crystals or (np.abs(voigt - even).max((1, 2)) > 1e-4 * mu).any():
        turned = rotate_stiffness(voigt, cell.orientation).reshape(cell.batch, -1, 6, 6)
        return Anisotropic(cell.grain_ids, torch.tensor(turned, dtype=torch.float32))
    nu = lam / (2 * (lam + mu))
    fields = (x[cell.rows].reshape(cell.grain_ids.shape) for x in (2 * mu * (1 + nu), nu))
    return Isotropic(*(torch.tensor(x, dtype=torch.float32) for x in fields))


def _end_of(history: History, batch: int, increment: int | None) -> tuple[Load, float, bool]:
    """What is prescribed after that increment, the time, and whether the way there is straight."""
    time, F, P = (x[:increment] for x in history.prescribed())
    states = np.nan_to_num(np.stack([F - np.eye(3), P], axis=1))
    ramp = np.multiply.outer(time / time[-1], states[-1])
    off, length = np.abs(states - ramp).max((0, 3, 4)), np.abs(states[-1]).max((2, 3))
    straight = (off <= _STRAIGHT * length).all() and (np.isnan(F) == np.isnan(F[-1])).all()
    load = Load(*(np.broadcast_to(x[-1], (batch, 3, 3)) for x in (F, P)))
    return load, float(time[-1]), bool(straight)
