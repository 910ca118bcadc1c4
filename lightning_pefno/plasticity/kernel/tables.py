"""Sorting a cell's voxels into blocks of one material each, and tabulating those materials."""

import math
from typing import NamedTuple

import numpy as np
import torch

from ...mechanics.tensors import mandel_basis
from ..cell import PlasticCell
from ..laws import IsotropicPlasticity, Phenopowerlaw, PlasticLaw
from . import layout as at
from .vectors import WIDTH


class Materials(NamedTuple):
    """The distinct sets of constants."""

    table: np.ndarray  #: (materials, columns)
    kinds: np.ndarray  #: (materials, 2): the kind, and the number of triples
    of_row: np.ndarray  #: each grain's material


def materials(cell: PlasticCell) -> Materials:
    """Tabulate the grains' constants, each set once. The first material is the void."""
    tables, kinds = [np.zeros((1, 36))], [(at.VOID, 0)]
    of_row = np.zeros(len(cell.phase), dtype=np.int64)
    for phase, law in enumerate(cell.laws):
        rows = np.flatnonzero((cell.phase == phase) & ~cell.void)
        if not len(rows):
            continue
        constants = {} if law is None else cell.constants(law)
        keys = np.hstack([x[rows] for x in (cell.stiffness.reshape(-1, 36), *constants.values())])
        as_bytes = np.ascontiguousarray(keys).view(f"V{keys[0].nbytes}").ravel()
        _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
        of_row[rows], rows = which + len(kinds), rows[first]
        table = np.linalg.inv(cell.stiffness[rows]).reshape(-1, 36)
        kind = at.ELASTIC, 0
        if law is not None:
            table = np.hstack([table, _columns(law, {k: x[rows] for k, x in constants.items()})])
            crystal = isinstance(law, Phenopowerlaw)
            kind = (at.CRYSTAL, law.n_systems // 3) if crystal else (at.ISOTROPIC, 1)
        tables.append(table)
        kinds += [kind] * len(rows)
    whole = np.zeros((len(kinds), max(table.shape[1] for table in tables)))
    for start, table in zip(np.cumsum([0, *map(len, tables)]), tables, strict=False):
        whole[start : start + len(table), : table.shape[1]] = table
    return Materials(whole, np.array(kinds), of_row)


def _columns(law: PlasticLaw, constants: dict[str, np.ndarray]) -> np.ndarray:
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
    m = schmid @ mandel_basis(torch.empty(0, dtype=torch.float64)).numpy().T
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
