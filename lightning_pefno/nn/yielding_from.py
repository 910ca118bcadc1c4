"""From the plastic solver's cells and load steps to the tensors that networks take."""

from collections.abc import Sequence

import numpy as np
import torch

from ..errors import InputError
from ..mechanics import Anisotropic, Cell, Isotropic, Load, Stiffness
from ..mechanics.crystals import rotate_stiffness
from ..plasticity import IsotropicPlasticity, LoadStep, Phenopowerlaw, PlasticCell, PlasticLaw
from .yielding import CONSTANTS, Phase, Yielding, YieldingCell

#: A path is straight if it stays within this share of its length from a ramp at a steady rate.
_STRAIGHT = 0.02
_MANDEL = np.sqrt([1, 1, 1, 2, 2, 2])


def yielding_cell(
    cell: PlasticCell,
    steps: LoadStep | Sequence[LoadStep],
    law: Yielding | None = None,
    increment: int | None = None,
) -> YieldingCell:
    """The cells at the end of their load, or of that increment, which is counted from 1.

    ``law`` lists the phases, where other cells are to share it.
    """
    steps = [steps] if isinstance(steps, LoadStep) else list(steps)
    sizes = {len(x) for step in steps for x in (step.deformation, step.stress)}
    if not sizes or not sizes <= {1, cell.batch}:
        raise InputError(f"give load steps with one load, or one for each of {cell.batch} cells")
    if cell.void[cell.rows].any():
        raise InputError("a plastic surrogate takes no pores; use simulate")
    load, duration, straight = _end_of(steps, cell.batch, increment)
    own = [phase_of(each) for each in cell.laws]
    used = np.unique(cell.phase[cell.rows])
    law = law or Yielding(sorted({own[k] for k in used}, key=str), sum(step.N for step in steps))
    table = np.empty((len(cell.phase), max(p.n_families for p in law.phases), len(CONSTANTS)))
    table[:], phase = list(CONSTANTS.values()), np.zeros_like(cell.phase)
    for k in used:
        rows = cell.phase == k
        phase[rows] = law.phases.index(own[k])
        if (flow := cell.laws[k]) is not None:
            _fill(table, rows, flow, cell)
    voigt = cell.stiffness / _MANDEL / _MANDEL[:, None]
    arrays = {"crystal_stiffness": voigt, "orientation": cell.orientation, "constants": table}
    tensors = {key: torch.tensor(x, dtype=torch.float32) for key, x in arrays.items()}
    tensors = {k: x.unflatten(0, (cell.batch, -1)) for k, x in tensors.items()}
    tensors["phase"] = torch.tensor(phase).view(cell.batch, -1)
    tensors["grain_ids"] = torch.tensor(cell.grain_ids)
    tensors["duration"] = torch.full((cell.batch,), duration)
    stiffness = _stiffness(cell, voigt, any(p.N_sl for p in law.phases))
    elastic = Cell(stiffness, load, size=cell.grid.size, derivative=cell.grid.derivative, law=law)
    result = YieldingCell(elastic, tensors).to(cell.device)
    result.detour = None if straight else (cell, steps)
    return result


def phase_of(law: PlasticLaw | None) -> Phase:
    """What kind of law this is."""
    if law is None:
        return Phase("elastic")
    if type(law) is IsotropicPlasticity:
        return Phase("isotropic")
    if type(law) is not Phenopowerlaw:
        raise InputError(
            f"surrogates know the laws phenopowerlaw and isotropic, not {type(law).__name__}"
        )
    counts = tuple(np.trim_zeros([int(n) for n in law.N_sl], "b"))
    weights = None if law.h_sl_sl is None else tuple(map(float, law.h_sl_sl))
    ratio = law.c_over_a if law.lattice == "hP" else None
    return Phase("phenopowerlaw", law.lattice, counts, ratio, weights)


def _fill(table: np.ndarray, rows: np.ndarray, law: PlasticLaw, cell: PlasticCell) -> None:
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


def _end_of(steps: list[LoadStep], batch: int, increment: int | None) -> tuple[Load, float, bool]:
    """What is prescribed after that increment, the time, and whether the way there is straight."""
    F, P = np.tile(np.eye(3), (batch, 1, 1)), np.zeros((batch, 3, 3))
    start, times, path, masks = 0.0, [], [], []
    for step in steps:
        F_start, P_start, ends = F, P, step.ends()
        for end, dt in zip(ends, np.diff(ends, prepend=0), strict=True):
            F = F + np.where(step.free, 0, step.change_of_F(F_start, F, dt))
            P = step.stress_at(P_start, end)
            times.append(start + end)
            masks.append(step.free)
            path.append([F - np.eye(3), P])
        start += step.t
    times, frees, states = (
        times[:increment],
        np.array(masks[:increment]),
        np.array(path[:increment]),
    )
    (H, P), free = states[-1], frees[-1]
    ramp = np.multiply.outer(np.array(times) / times[-1], states[-1])
    off, length = np.abs(states - ramp).max((0, 3, 4)), np.abs(states[-1]).max((2, 3))
    straight = (off <= _STRAIGHT * length).all() and (frees == free).all()
    load = Load(np.where(free, np.nan, H + np.eye(3)), np.where(free, P, np.nan))
    return load, float(times[-1]), bool(straight)
