"""What the local operator is told of each voxel: its constants, and the axes of its crystal."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..crystal.slip import symmetry
from ..crystal.voigt import MANDEL, MANDEL_BASIS
from ..mechanics import Cell
from ..mechanics.constants import constant, indices
from ..mechanics.maps import gather
from ..mechanics.tensors import rotation_matrices
from . import flow
from .domain import Domain
from .medium import BASIS, turning
from .yielding import PhaseKind, Yielding

_N_CUBIC = len(symmetry("cF"))
_ROTATIONS = np.concatenate([symmetry("cF"), symmetry("hP")])
#: A direction on no mirror plane of either lattice, and its images under those rotations.
_PROBES = tuple(map(tuple, (_ROTATIONS @ [0.92, 0.34, 0.19]).tolist()))
#: A direction in the sample, which decides between axes that the load cannot tell apart.
_ARBITER = (0.0231, 0.0127, 0.0173)
_CANDIDATES = tuple(map(tuple, _ROTATIONS.reshape(-1, 9).tolist()))
_FROM_MANDEL = tuple(map(tuple, (BASIS[:6] @ MANDEL_BASIS.T).tolist()))
_UPPER_TRIANGLE = tuple(6 * i + j for i in range(6) for j in range(i, 6))[1:]
#: The medium's shear modulus is the secant one, but at most this share of the elastic one.
_STIFFEST = 0.7


class Voxels(NamedTuple):
    """A batch of cells, free of units."""

    features: Tensor  #: (channels, batch · voxels)
    #: (9, 9, batch · voxels): from the sample's axes to the crystal's, if the two differ.
    axes: Tensor | None
    bulk: Tensor  #: (batch,): the reference medium's 3K
    shear: Tensor  #: (batch,): its 2μ
    stress: Tensor  #: (batch,): the unit of stress; zero for an unloaded cell

    @staticmethod
    def n_features(domain: Domain) -> int:
        """For data of this kind."""
        plastic, count = domain.plastic, 5 + len(_UPPER_TRIANGLE) * domain.anisotropic
        return count + (plastic.n_constants() if plastic else 0)

    @classmethod
    def of(cls, cell: Cell, domain: Domain, F_change: Tensor, P_change: Tensor) -> "Voxels":
        """Describe cells whose load begins with these changes (batch, 3, 3) of the means."""
        lam, mu = (x.flatten(1) for x in cell.stiffness.lame())
        moduli = torch.stack([3 * lam + 2 * mu, 2 * mu], 1).log()
        means = moduli.mean(2, keepdim=True)
        bulk, shear = means[..., 0].exp().unbind(1)
        plastic = domain.plastic
        law = plastic.checked(cell) if plastic and plastic.laws else None
        H = flow.guessed_deformation(F_change, P_change, shear / 2)
        strain = ((H + H.mT) / 2).norm(dim=(1, 2))
        limit = plastic.flow_stress(cell, shear / 2) if plastic else shear * strain
        stress = torch.minimum(shear * strain, limit)
        if plastic and plastic.frames:  # nothing may depend on the frames that are yet to come
            strain, stress = torch.full_like(strain, plastic.usual_frame()[0]), limit
        secant = torch.minimum(_STIFFEST * shear, (stress + 1e-12 * shear) / (strain + 1e-12))
        whole = [torch.ones_like(bulk), (bulk / shear).log() - 1, (secant / shear).log() + 1]
        rows = [2 * (moduli - means), torch.stack(whole, 1)[..., None].expand(-1, -1, mu.shape[1])]
        axes = None
        if domain.anisotropic and law is None:
            C = cell.stiffness.mandel().flatten(3).movedim(3, 1)
            rows.append(_anisotropy(C, shear).mT)
        if plastic and law is not None:
            ids, tables = law.tensors["grain_ids"].long().flatten(1), []
            if domain.anisotropic:
                factors = constant(tuple(MANDEL.tolist()), mu)
                C = law.tensors["crystal_stiffness"].to(mu) * factors * factors[:, None]
                tables.append(_anisotropy(C, shear))
                turns = turning(crystal_axes(law, C, H)).flatten(2)
                axes = gather(turns, ids).transpose(0, 1).reshape(9, 9, -1)
            tables.append(plastic.constants(law, stress, strain).to(mu))
            rows.append(gather(torch.cat(tables, 2), ids))
        features = torch.cat(rows, 1).transpose(0, 1).flatten(1)
        return cls(features, axes, bulk, secant, stress)


def crystal_axes(law: Yielding, C: Tensor, H: Tensor) -> Tensor:
    """(batch, grains, 3, 3): of each grain's equivalent orientations, one that the strain H picks.

    It is the one that puts the strain's main axis in a fixed sector of the crystal. The choice is
    the same from whichever of them it starts, so the network has the lattice's symmetry exactly.
    """
    R = rotation_matrices(law.tensors["orientation"].float()).to(H)
    deviators = constant(flow.DEVIATORS, H)
    load = torch.nn.functional.normalize(H.detach().flatten(1) @ deviators.T, eps=1e-30)
    load = (load @ deviators).view(-1, 1, 3, 3)
    compressed = (load @ load * load).sum((2, 3), keepdim=True) < -0.01
    probes = constant(_PROBES, H) @ R.detach().mT
    score = (probes @ torch.where(compressed, -load, load) * probes).sum(3)
    score = score + (probes @ constant(_ARBITER, H)).square()
    allowed = flow.of_phase(law, _lattice_rotations(law.phases)) > 0
    candidates = constant(_CANDIDATES, H).view(-1, 3, 3)
    if not all(phase.lattice in ("cF", "cI", "hP") for phase in law.phases):
        turns, C = turning(candidates)[:, :6, :6], _in_basis(C.detach())[:, :, None]
        keeps = (turns @ C @ turns.mT - C).abs().amax((3, 4)) < 1e-4 * C[..., 0, 0]
        cubic = torch.arange(len(turns), device=C.device) < _N_CUBIC
        hexagonal = (keeps | cubic).all(2, keepdim=True) & ~keeps.all(2, keepdim=True)
        allowed = torch.where(allowed.all(2, keepdim=True), keeps & (cubic != hexagonal), allowed)
    best = torch.where(allowed, score, -9).argmax(2)
    return R @ candidates.index_select(0, best.flatten()).view_as(R)


def _in_basis(C: Tensor) -> Tensor:
    change = constant(_FROM_MANDEL, C)
    return change @ C @ change.T


def _anisotropy(C: Tensor, shear: Tensor) -> Tensor:
    """The 20 numbers of Mandel matrices (batch, n, 6, 6) that are not the bulk modulus."""
    relative = _in_basis(C) / shear.view(-1, 1, 1, 1) - torch.eye(6, device=C.device)
    return relative.flatten(2).index_select(2, indices(_UPPER_TRIANGLE, C))


@cache
def _lattice_rotations(phases: tuple[PhaseKind, ...]) -> tuple[Any, ...]:
    """Which candidates each phase allows. Without a lattice, its stiffness has to tell."""
    cubic = [k < _N_CUBIC for k in range(len(_ROTATIONS))]
    masks = {"cF": cubic, "cI": cubic, "hP": [not x for x in cubic]}
    return tuple(tuple(masks.get(phase.lattice, [True] * len(cubic))) for phase in phases)
