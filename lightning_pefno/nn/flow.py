"""What a network is shown of the plastic constants, the orientations and the load."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..crystal.slip import slip_systems
from ..mechanics import Cell
from ..mechanics.constants import constant, indices
from ..mechanics.maps import gather
from ..mechanics.tensors import rotation_matrices
from .yielding import CONSTANTS, OWN_LAWS, PhaseKind, Yielding

#: A polycrystal yields where ‖dev σ‖ is about this many times the resistance to slip.
_TAYLOR = 2.5
_A, _B = math.sqrt(1 / 2), math.sqrt(1 / 6)
#: An orthonormal basis of the symmetric tensors without trace.
DEVIATORS = (
    (2 * _B, 0, 0, 0, -_B, 0, 0, 0, -_B),
    (0, 0, 0, 0, _A, 0, 0, 0, -_A),
    (0, _A, 0, _A, 0, 0, 0, 0, 0),
    (0, 0, _A, 0, 0, 0, _A, 0, 0),
    (0, 0, 0, 0, 0, _A, 0, _A, 0),
)
_UPPER_TRIANGLE = tuple(5 * i + j for i in range(5) for j in range(i, 5))
#: How many channels describe each family of slip systems, and each orientation.
PER_FAMILY, PER_ORIENTATION = 6, 23


class Magnitudes(NamedTuple):
    """Rough values for each cell, found without solving it."""

    H: Tensor  #: (batch, 3, 3): F̄ − I, with a guess where the stress is prescribed
    shear: Tensor  #: (batch,): the mean shear modulus μ
    bulk: Tensor  #: (batch,): the mean bulk modulus
    stress: Tensor  #: (batch,)


def magnitudes(cell: Cell, law: Yielding) -> Magnitudes:
    """The stress is the elastic pressure, and the lesser of the elastic and the yield stress."""
    C, like = law.tensors["crystal_stiffness"], cell.stiffness.like
    bulk = C[..., :3, :3].sum((2, 3)) / 9
    diagonal = C.diagonal(0, 2, 3)
    shear = (diagonal.sum(2) + diagonal[..., 3:].sum(2) - 3 * bulk) / 10
    table = torch.stack([bulk, shear, yield_stress(law, shear)], 2).to(like)
    bulk, shear, limit = gather(table, law.tensors["grain_ids"].long()).flatten(2).mean(2).T
    P = cell.load.P_mean.to(like).nan_to_num(0.0)
    H = (cell.load.F_mean - torch.eye(3, device=like.device)).to(like).expand(len(C), 3, 3)
    H = guessed_deformation(H, P, shear) if cell.load.mixed else H
    volume = torch.where(_free_edges(cell.load.F_mean).any(1), 0, H.diagonal(0, 1, 2).sum(1))
    distortion = (H.flatten(1) @ constant(DEVIATORS, like).T).norm(dim=1)
    stress = bulk * volume.abs() + torch.minimum(2 * shear * distortion, limit)
    return Magnitudes(H, shear, bulk, torch.maximum(stress, P.norm(dim=(1, 2))))


def guessed_deformation(H: Tensor, P: Tensor, shear: Tensor) -> Tensor:
    """Fill the NaN of H (batch, 3, 3), where P is prescribed. Free edges keep the volume."""
    free, given = _free_edges(H).to(H), H.nan_to_num(0.0)
    shares = free / free.sum(1, keepdim=True).clamp(min=1)
    volume = given.diagonal(0, 1, 2).sum(1, keepdim=True)
    elastic = torch.where(H.isnan(), P, 0) / (2 * shear[:, None, None])
    return given + elastic - torch.diag_embed(shares * volume)


def _free_edges(H: Tensor) -> Tensor:
    return H.diagonal(0, 1, 2).isnan()


def yield_stress(law: Yielding, shear: Tensor) -> Tensor:
    """(batch, grains): about ‖dev σ‖ at yield, or a hundredth of μ where no constant tells."""
    return torch.where(flows(law), _strength(law).amin(2), shear / 100)


def flows(law: Yielding) -> Tensor:
    """(batch, grains): whether a grain has one of the solver's plastic laws."""
    return of_phase(law, tuple(phase.law in OWN_LAWS for phase in law.phases)) > 0


def constants_of(law: Yielding) -> dict[str, Tensor]:
    """Each constant, of shape (batch, grains, families)."""
    return dict(zip(CONSTANTS, law.tensors["constants"].unbind(3), strict=True))


def law_table(
    law: Yielding, stress: Tensor, strain: Tensor, duration: Tensor, n_families: int
) -> Tensor:
    """(batch, grains, 1 + 6 families): the constants, beside the cells' stress and strain.

    The rate enters as it does in the law, by the factor (ε̇/γ̇₀)^(1/n) on the yield stress.
    """
    c, tiny = constants_of(law), 1e-30
    stress, strain = (x.view(-1, 1, 1).clamp(min=tiny).to(c["n"]) for x in (stress, strain))
    rate = strain / duration.view(-1, 1, 1).to(strain)
    columns = (
        2 * (_strength(law) / stress).log(),
        10 * (rate / c["dot_gamma_0"]).log() / c["n"],
        2 * (c["h_0"] * c["h"] * strain / c["xi_0"]).log1p(),
        c["xi_0"] / c["xi_inf"],
        c["a"] - 1.5,
        (c["n"] / 20).log(),
    )
    rows = tuple(min(k, c["n"].shape[2] - 1) for k in range(n_families))
    table = torch.stack(columns, 3).index_select(2, indices(rows, stress)).flatten(2).clamp(-9, 9)
    plastic = flows(law)[..., None]
    return torch.cat([~plastic, table * plastic], 2)


def orientation_table(law: Yielding, H: Tensor) -> Tensor:
    """(batch, grains, 23): the slip systems in the sample frame, as sums over all of them.

    With mᵅ = sym dᵅ⊗nᵅ ξ_min/ξᵅ and the Schmid factors sᵅ = mᵅ : H/‖H‖, these are the anisotropy of
    Σ mᵅ⊗mᵅ, the three largest |sᵅ|, and the direction of Σ (sᵅ)⁵ mᵅ. No symmetry of the crystal
    changes them, since it only reorders the systems and flips their signs.
    """
    R, basis = rotation_matrices(law.tensors["orientation"]), constant(DEVIATORS, H).float()
    systems = of_phase(law, _systems(law.phases))
    schmid, family = systems[..., :9].unflatten(3, (3, 3)), systems[..., 9].long()
    xi = constants_of(law)["xi_0"]
    ease = (xi.amin(2, keepdim=True) / xi).gather(2, family)
    m = (R[:, :, None] @ schmid @ R.mT[:, :, None]).flatten(3) @ basis.T * ease[..., None]
    load = torch.nn.functional.normalize(H.flatten(1).float() @ basis.T, eps=1e-30)
    s = (m * load[:, None, None]).sum(3)
    Q = m.mT @ m
    size = Q.diagonal(0, 2, 3).sum(2)[..., None, None] / 5
    Q = (Q - size * torch.eye(5, device=Q.device)) / size.clamp(min=1e-30)
    direction = torch.nn.functional.normalize((s[..., None] ** 5 * m).sum(2), dim=2, eps=1e-30)
    anisotropy = Q.flatten(2).index_select(2, indices(_UPPER_TRIANGLE, Q))
    return torch.cat([4 * anisotropy, 10 * s.abs().topk(3).values - 5, 3 * direction], 2)


def _strength(law: Yielding) -> Tensor:
    """(batch, grains, families): about ‖dev σ‖ at yield."""
    c = constants_of(law)
    factors = tuple(_TAYLOR if phase.N_sl else 1.5**-0.5 for phase in law.phases)
    return of_phase(law, factors)[..., None] * c["M"] * c["xi_0"]


def of_phase(law: Yielding, values: tuple[Any, ...]) -> Tensor:
    """Give each grain its phase's entry."""
    table, phase = constant(values, law.tensors["constants"]), law.tensors["phase"]
    return table.index_select(0, phase.flatten()).unflatten(0, phase.shape)


@cache
def _systems(phases: tuple[PhaseKind, ...]) -> tuple[Any, ...]:
    """For each phase and system, d⊗n and its row of constants. Short lists end in zeros."""
    table = np.zeros((len(phases), max(3, *(sum(phase.N_sl) for phase in phases)), 10))
    for rows, phase in zip(table, phases, strict=True):
        if phase.N_sl:
            systems = slip_systems(phase.lattice, phase.N_sl, phase.c_over_a)
            family = np.unique(systems.family, return_inverse=True)[1]
            rows[: len(family)] = np.column_stack([systems.schmid.reshape(-1, 9), family])
    return tuple(tuple(map(tuple, rows)) for rows in table.tolist())
