"""Sorting a cell's voxels into blocks of one material each, and tabulating those materials."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...crystal.voigt import MANDEL_BASIS
from ..cell import PlasticCell
from ..laws import FlowLaw, IsotropicPlasticity, Phenopowerlaw, Variable
from ..material import pull_of
from ..newton import guided
from . import layout as at
from .compiled import law_function
from .layout import WIDTH
from .tracing import program_of


class Materials(NamedTuple):
    """Each distinct set of constants. The first is the void."""

    table: np.ndarray  #: (materials, columns)
    facts: np.ndarray  #: (materials, 4): the last fields of `BLOCKS`
    phase: np.ndarray  #: (materials,): the index into the cell's laws, and −1 for the void
    of_row: np.ndarray  #: each grain's material
    scratch_rows: int


def materials(
    cell: PlasticCell, variables: list[dict[str, Variable]], dtype: np.dtype[Any]
) -> Materials:
    """``variables`` are those that are kept for each phase."""
    tables, facts, phases = [np.zeros((1, 36))], [(at.VOID, 0, 0, 0)], [-1]
    of_row = np.zeros(len(cell.phase), dtype=np.int64)
    scratch_rows = -(-cell.n_systems // 3) * at.SCRATCH_ROWS
    for phase, law in enumerate(cell.laws):
        rows = np.flatnonzero((cell.phase == phase) & ~cell.void)
        if not len(rows):
            continue
        constants = {} if law is None else cell.constants(law)
        tensors = [cell.stiffness, *([] if cell.inelastic is None else [cell.inelastic])]
        keys = np.hstack([x[rows].reshape(len(rows), -1) for x in (*tensors, *constants.values())])
        as_bytes = np.ascontiguousarray(keys).view(f"V{keys[0].nbytes}").ravel()
        _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
        of_row[rows], rows = which + len(facts), rows[first]
        compliance = np.linalg.inv(cell.stiffness[rows])
        constants = {name: x[rows] for name, x in constants.items()}
        if law is None:
            own, columns = (at.ELASTIC, 0, 0, 0), np.empty((len(rows), 0))
        elif cell.inelastic is None and not guided(variables[phase]) and _is_plain(law, constants):
            kind = at.CRYSTAL if isinstance(law, Phenopowerlaw) else at.ISOTROPIC
            own, columns = (
                (kind, -(-law.n_systems // 3), law.n_systems, 0),
                _columns(law, constants),
            )
        else:
            pull = None if cell.inelastic is None else pull_of(cell.inelastic[rows])
            program = program_of(law, variables[phase], constants, compliance, pull)
            own = at.LAW, 0, law.n_systems, law_function(program, dtype)
            columns, scratch_rows = (
                program.table(len(rows)),
                max(scratch_rows, program.scratch_rows),
            )
        tables.append(np.hstack([compliance.reshape(-1, 36), columns]))
        facts += [own] * len(rows)
        phases += [phase] * len(rows)
    whole = np.zeros((len(facts), max(table.shape[1] for table in tables)), dtype)
    for start, table in zip(np.cumsum([0, *map(len, tables)]), tables, strict=False):
        whole[start : start + len(table), : table.shape[1]] = table
    return Materials(whole, np.array(facts), np.array(phases), of_row, scratch_rows)


def _is_plain(law: FlowLaw, constants: dict[str, np.ndarray]) -> bool:
    """Whether the code that is tuned by hand can run the law."""
    if type(law) is not Phenopowerlaw:
        return type(law) is IsotropicPlasticity
    lists = (x for name, x in constants.items() if name != "xi_0" and x.shape[1] > 1)
    if law.n_systems % 3 or law.interaction.min() < 0:
        return False
    return all(np.array_equal(x, x[:, ::3].repeat(3, axis=1)) for x in lists)


def _columns(law: FlowLaw, constants: dict[str, np.ndarray]) -> np.ndarray:
    """The columns that follow the compliance."""
    count, n = len(constants["n"]), max(law.n_systems, 3)
    log_rate = np.log2(constants["dot_gamma_0"])
    if isinstance(law, Phenopowerlaw):
        schmid, interaction = law.systems.schmid.reshape(n, 9), law.interaction
        mean_latent = interaction.mean(1)
    else:
        assert isinstance(law, IsotropicPlasticity)
        schmid, interaction, mean_latent = np.zeros((n, 9)), np.zeros((n, n)), constants["h"]
        log_rate = log_rate + constants["n"] * np.log2(math.sqrt(1.5) / constants["M"])
    m = schmid @ MANDEL_BASIS.T
    parts = {
        at.MANDEL: m.ravel(),
        at.SCHMID: schmid.ravel(),
        at.EXPONENT: constants["n"],
        at.LOG_RATE: log_rate,
        at.INVERSE_XI_INF: 1 / constants["xi_inf"],
        at.H_0: constants["h_0"],
        at.A: constants["a"],
        at.MEAN_LATENT: mean_latent,
    }
    triples = np.empty((count, n // 3, at.TRIPLE_COLUMNS))
    for start, part in parts.items():
        part = np.broadcast_to(part, (count, max(n, part.shape[-1]))).reshape(count, n // 3, -1)
        part = part if start < at.EXPONENT else part[..., :1]
        triples[..., start : start + part.shape[2]] = part
    tiles = interaction.reshape(n // 3, 3, n // 3, 3).swapaxes(1, 2).ravel()
    return np.hstack([triples.reshape(count, -1), np.broadcast_to(tiles, (count, n * n))])


def into_blocks(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the indices of equal keys into blocks (blocks, WIDTH); also each index's flat place.

    A block that is not full repeats its first index.
    """
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys))
    padded = -(-counts // WIDTH) * WIDTH
    place = np.empty_like(order)
    place[order] = np.arange(len(keys)) + np.repeat(padded.cumsum() - padded - starts, counts)
    blocks = np.full((padded.sum() // WIDTH, WIDTH), -1)
    blocks.ravel()[place] = np.arange(len(keys))
    return np.where(blocks < 0, blocks[:, :1], blocks), place
