"""Samples as plain tensors, which files and data loaders can hold.

A sample has ``E`` and ``nu``, or ``grain_ids`` and ``stiffness`` (Voigt, sample frame); ``F_mean``
and ``P_mean``; and, if it is labelled, ``P``. Each has a leading batch axis. Stresses are in MPa.
A plastic sample also has the tensors of a ``YieldingCell``.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_pefno.mechanics import Anisotropic, Cell, Isotropic
from lightning_pefno.mechanics.tensors import PLANE_COMPONENTS, VOIGT_PAIRS
from lightning_pefno.nn.yielding import GRAIN_TABLES, YieldingCell
from lightning_pefno.training.batch import cell_of

__all__ = ["Samples", "cell_of", "concatenate", "mirrored", "samples_of"]

Samples = dict[str, Tensor]


def samples_of(cell: Cell, P: Tensor | None = None) -> Samples:
    """The tensors of a batch of cells: fields in float32, and the load in float64."""
    C, n = cell.stiffness, cell.stiffness.shape[0]
    if isinstance(C, Anisotropic):
        samples = {"grain_ids": C.grain_ids.int(), "stiffness": C.voigt.float()}
    else:
        assert isinstance(C, Isotropic)
        samples = {"E": C.E.float(), "nu": C.nu.float()}
    if isinstance(cell, YieldingCell):
        samples |= cell.tensors | {"grain_ids": cell.tensors["grain_ids"].int()}
    samples["F_mean"] = cell.load.F_mean.expand(n, 3, 3)
    samples["P_mean"] = cell.load.P_mean.expand(n, 3, 3)
    return samples if P is None else samples | {"P": P.float()}


def concatenate(pieces: Sequence[Samples]) -> Samples:
    """Join batches. A short table of grains is filled up with its first grain."""
    for key in pieces[0].keys() & {"stiffness", *GRAIN_TABLES}:
        most = max(piece[key].shape[1] for piece in pieces)
        pieces = [piece | {key: _filled(piece[key], most)} for piece in pieces]
    return {key: torch.cat([piece[key] for piece in pieces]) for key in pieces[0]}


def mirrored(samples: Samples, axes: Sequence[int]) -> Samples:
    """The mirror image in the given grid axes, which is as exact a solution as the original."""
    sign = torch.tensor([-1.0 if axis in axes else 1.0 for axis in range(3)])
    signs = sign * sign[:, None]
    voigt = torch.stack([signs[pair] for pair in VOIGT_PAIRS])
    image = {key: samples[key] * signs for key in ("F_mean", "P_mean")}
    for key in samples.keys() & {"E", "nu", "grain_ids"}:
        image[key] = samples[key].flip([1 + axis for axis in axes])
    if "stiffness" in samples:
        image["stiffness"] = samples["stiffness"] * voigt * voigt[:, None]
    if "orientation" in samples:
        image["orientation"] = _half_turned(samples["orientation"], axes)
    for key, field in samples.items():
        name, ones = key.rpartition("/")[2], [1] * (field.ndim - 3)
        if name in ("P", "tensors"):
            plane = name == "tensors" and field.shape[2] == len(PLANE_COMPONENTS)
            own = signs.flatten()[list(PLANE_COMPONENTS if plane else range(9))]
            own = own.view(3, 3, *ones) if name == "P" else own.view(-1, *ones)
            image[key] = field.flip([3 + axis for axis in axes]) * own
        elif name == "scalars":
            image[key] = field.flip([2 + axis for axis in axes])
    return samples | image


def _half_turned(quaternions: Tensor, axes: Sequence[int]) -> Tensor:
    """Slip and stiffness are even under inversion, so a half turn about an axis mirrors them."""
    for axis in axes:
        w, v, e = quaternions[..., :1], quaternions[..., 1:], torch.eye(3)[axis]
        vector = w * e + torch.linalg.cross(e.expand_as(v), v)
        quaternions = torch.cat([-v[..., axis : axis + 1], vector], dim=-1)
    return quaternions


def _filled(table: Tensor, length: int) -> Tensor:
    more = table[:, :1].expand(-1, length - table.shape[1], *table.shape[2:])
    return torch.cat([table, more], dim=1)
