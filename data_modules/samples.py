"""Samples as plain tensors, which files and data loaders can hold.

A sample has ``E`` and ``nu``, or ``grain_ids`` and ``stiffness`` (Voigt, sample frame); ``F_mean``
and ``P_mean``; and, if it is labelled, ``P``. Each has a leading batch axis. Stresses are in MPa.
A plastic sample also has the tensors of its ``Yielding`` law. It may have the true ``F``, or
``P_frames`` and ``F_frames`` of shape (batch, frames, 3, 3, *grid) along a load path.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from lightning_pefno.crystal.rotations import multiply
from lightning_pefno.crystal.voigt import VOIGT_PAIRS
from lightning_pefno.mechanics import Anisotropic, Cell, Isotropic
from lightning_pefno.mechanics.tensors import PLANE_COMPONENTS
from lightning_pefno.nn.frames import FRAME_TABLES
from lightning_pefno.nn.yielding import COARSE_FIELDS, GRAIN_TABLES, known_law
from lightning_pefno.training.batch import cell_of

__all__ = ["Samples", "cell_of", "concatenate", "mirrored", "samples_of"]

Samples = dict[str, Tensor]
_MEANS = {"F_mean", "P_mean", "frame_F", "frame_P"}
#: For each axis, the matrix that adds a half turn about it to a row of a quaternion.
_HALF_TURNS = torch.tensor(multiply(np.eye(4)[1:, None], np.eye(4)), dtype=torch.float32)


def samples_of(cell: Cell, P: Tensor | None = None) -> Samples:
    """The tensors of a batch of cells: fields in float32, and the load in float64."""
    C, n = cell.stiffness, cell.stiffness.shape[0]
    if isinstance(C, Anisotropic):
        samples = {"grain_ids": C.grain_ids.int(), "stiffness": C.voigt.float()}
    else:
        assert isinstance(C, Isotropic)
        samples = {"E": C.E.float(), "nu": C.nu.float()}
    if law := known_law(cell):
        samples |= law.tensors | {"grain_ids": law.tensors["grain_ids"].int()}
    samples["F_mean"] = cell.load.F_mean.expand(n, 3, 3)
    samples["P_mean"] = cell.load.P_mean.expand(n, 3, 3)
    return samples if P is None else samples | {"P": P.float()}


def concatenate(pieces: Sequence[Samples]) -> Samples:
    """Join batches. A short table of grains is filled up with its first grain.

    A short load path is filled up with frames that take no time, and leave the fields as they are.
    """
    for key in pieces[0].keys() & {"P_frames", "F_frames", *FRAME_TABLES}:
        most = max(piece[key].shape[1] for piece in pieces)
        pieces = [piece | {key: _prolonged(piece[key], most, key)} for piece in pieces]
    for key in pieces[0].keys() & {"stiffness", *GRAIN_TABLES}:
        most = max(piece[key].shape[1] for piece in pieces)
        pieces = [piece | {key: _filled(piece[key], most)} for piece in pieces]
    return {key: torch.cat([piece[key] for piece in pieces]) for key in pieces[0]}


def mirrored(samples: Samples, axes: Sequence[int]) -> Samples:
    """The mirror image in the given grid axes, which is as exact a solution as the original."""
    sign = torch.tensor([-1.0 if axis in axes else 1.0 for axis in range(3)])
    signs = sign * sign[:, None]
    voigt = torch.stack([signs[pair] for pair in VOIGT_PAIRS])
    image = {key: samples[key] * signs for key in samples.keys() & _MEANS}
    for key in samples.keys() & {"E", "nu", "grain_ids"}:
        image[key] = samples[key].flip([1 + axis for axis in axes])
    if "stiffness" in samples:
        image["stiffness"] = samples["stiffness"] * voigt * voigt[:, None]
    if "orientation" in samples:  # slip is even under inversion, so a half turn mirrors it
        image["orientation"] = samples["orientation"]
        for axis in axes:
            image["orientation"] = image["orientation"] @ _HALF_TURNS[axis]
    for key in samples.keys() & {"P", "F", "P_frames", "F_frames", *COARSE_FIELDS.values()}:
        field, ndim = samples[key], samples["E" if "E" in samples else "grain_ids"].ndim - 1
        image[key] = field.flip([axis - ndim for axis in axes])
        if key not in COARSE_FIELDS.values():
            image[key] *= signs.view(3, 3, *[1] * ndim)
        elif key != COARSE_FIELDS["scalars"]:
            plane = field.shape[2] == len(PLANE_COMPONENTS)
            own = signs.flatten()[list(PLANE_COMPONENTS if plane else range(9))]
            image[key] *= own.view(-1, field.shape[2], *[1] * ndim)
    return samples | image


def _prolonged(path: Tensor, length: int, key: str) -> Tensor:
    if path.shape[1] == length:
        return path
    more = path[:, -1:].expand(-1, length - path.shape[1], *path.shape[2:])
    return torch.cat([path, more * 0 if key in FRAME_TABLES else more], dim=1)


def _filled(table: Tensor, length: int) -> Tensor:
    more = table[:, :1].expand(-1, length - table.shape[1], *table.shape[2:])
    return torch.cat([table, more], dim=1)
