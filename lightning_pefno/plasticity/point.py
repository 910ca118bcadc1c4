"""The material point in plain torch: one Newton step on its stress and its resistances.

Every tensor has one row for each voxel. Symmetric tensors are Mandel vectors.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..mechanics.tensors import mandel_basis
from .engine import GROWTH
from .laws import IsotropicPlasticity, PlasticLaw, deviator

_TINY = 1e-18


def mandel(A: Tensor) -> Tensor:
    """The Mandel vector of sym(A)."""
    return A.reshape(*A.shape[:-2], 9) @ mandel_basis(A).T


def tensor(S: Tensor) -> Tensor:
    """The symmetric matrix of a Mandel vector."""
    return (S @ mandel_basis(S)).view(-1, 3, 3)


def elastic_state(G: Tensor, Fe: Tensor, Ee: Tensor, dF: Tensor, L: Tensor) -> tuple[Tensor, ...]:
    """G (I − L), Fe = F G and Ee = (FeᵀFe − I)/2 after an increment ΔF with L = Δt Lp.

    Ee is built from changes alone, so its round-off is relative to them and not to 1.
    """
    change = dF @ G
    change = change - (Fe + change) @ L
    return G - G @ L, Fe + change, Ee + mandel((Fe + change / 2).mT @ change)


class Step(NamedTuple):
    """The outcome of a Newton step."""

    S: Tensor
    xi: Tensor
    L: Tensor  #: Δt Lp, linearised like the step
    slip: Tensor  #: Σ |Δγ|, likewise


class Flow:
    """A law, linearised at a stress S and resistances ξ, for an increment from ``xi_start``."""

    def __init__(self, law: PlasticLaw, S: Tensor, xi: Tensor, xi_start: Tensor, dt: float) -> None:
        self.law, self.S, self.xi, self.dt = law, S, xi, dt
        self.isotropic = isinstance(law, IsotropicPlasticity)
        self.N = law.directions(S)
        self.m = self.N @ mandel_basis(S).T
        self.tau = _resolve(self.m, S)
        self.sign = torch.ones_like(self.tau).copysign(self.tau)
        # Slopes by central differences, so that a law needs to state no derivative.
        size, h = self.tau.abs().maximum(_TINY * xi), torch.finfo(S.dtype).eps ** (1 / 3) / 10
        rate = law.slip_rate(size, xi)
        rise = law.slip_rate(size * (1 + h), xi) - law.slip_rate(size * (1 - h), xi)
        fall = law.slip_rate(size, xi * (1 - h)) - law.slip_rate(size, xi * (1 + h))
        self.gamma, self.slope = dt * rate, dt * rise / (2 * h * size)
        self.softening = dt * fall / (2 * h * xi)
        self.across = self.gamma / size if self.isotropic else None
        # Newton's step of ξ at fixed slip, and what each further unit of total slip adds to it.
        gain = law.hardening_rate(xi, rate)
        lower, higher = (law.hardening_rate(xi * (1 + s), rate) for s in (-10 * h, 10 * h))
        damping = 1 / (1 + (dt * (lower - higher) / (20 * h * xi)).clamp(min=0))
        self.xi_step = (xi_start - xi + dt * gain) * damping
        more = rate.amax(1, keepdim=True).clamp(min=1e-9 / dt) / 100
        modulus = (law.hardening_rate(xi, rate + more / xi.shape[1]) - gain) / more
        self.modulus = modulus.clamp(min=0) * damping

    @property
    def L(self) -> Tensor:
        """Δt Lp."""
        return _combine(self.sign * self.gamma, self.N).view(-1, 3, 3)

    def step(self, J: Tensor, residual: Tensor) -> Step:
        """Remove the strain ``residual``, with J the compliance of all but the flow.

        Hardening enters by its mean over the slipping systems, which keeps J symmetric.
        """
        J = J + (self.m * self.slope[..., None]).mT @ self.m
        if self.across is not None:
            turn = deviator(torch.eye(6).to(J)) - self.m.mT @ self.m
            J = J + self.across[..., None] * turn
        normal = _combine(self.sign * self.slope, self.m)
        less = self.softening * self.xi_step
        lost = less.sum(1, keepdim=True)
        feedback = (self.softening * self.modulus).sum(1, keepdim=True)
        coupling = feedback / (1 + feedback) / self.slope.sum(1, keepdim=True).clamp(min=1e-30)
        J = J - (coupling * normal)[:, :, None] * normal[:, None]
        dS = solve(J, residual + _combine(self.sign * less, self.m) - coupling * lost * normal)
        more_slip = ((normal * dS).sum(1, keepdim=True) - lost) / (1 + feedback)
        d_xi = (self.xi_step + self.modulus * more_slip).maximum(-self.xi / 2)
        d_tau = _resolve(self.m, dS)
        gamma = self.sign * (self.gamma - self.softening * d_xi) + self.slope * d_tau
        L, rate = _combine(gamma, self.N).view(-1, 3, 3), residual.norm(dim=1) / self.dt
        if self.across is not None:
            L = L + tensor(self.across * (deviator(dS) - d_tau * self.m[:, 0]))
            S = capped(self.law, self.S + dS, self.xi + d_xi, rate, self.tau)
            return Step(S, self.xi + d_xi, L, torch.zeros_like(rate))
        room = _allowed(self.law, self.tau.abs(), self.xi, rate) - d_tau.sign() * self.tau
        S = self.S + _shrunk(dS, d_tau.abs() / room)
        return Step(S, self.xi + d_xi, L, gamma.abs().sum(1))


def solve(J: Tensor, r: Tensor) -> Tensor:
    """J⁻¹r, which is not finite where J is singular."""
    return torch.linalg.solve_ex(J, r[..., None]).result[..., 0]


def capped(law: PlasticLaw, S: Tensor, xi: Tensor, rate: Tensor, tau: Tensor) -> Tensor:
    """S with its deviator scaled down to what is allowed after the resolved stress ``tau``."""
    resolved = _resolve(law.directions(S) @ mandel_basis(S).T, S).abs()
    return _shrunk(S, resolved / _allowed(law, tau, xi, rate))


def _shrunk(S: Tensor, excess: Tensor) -> Tensor:
    return S + deviator(S) * (1 / excess.amax(1, keepdim=True).clamp(min=1) - 1)


def _allowed(law: PlasticLaw, tau: Tensor, xi: Tensor, rate: Tensor) -> Tensor:
    """The most that |τ| may become: a little more than now, or what slips at ``rate``."""
    rate = rate[:, None].clamp(min=_TINY)
    if type(law).slip_rate in (PlasticLaw.slip_rate, IsotropicPlasticity.slip_rate):
        stress = xi * (rate / law.dot_gamma_0) ** (1 / law.n)
        if isinstance(law, IsotropicPlasticity):
            stress = stress * law.M / math.sqrt(1.5)
        return torch.maximum(tau * (1 + GROWTH / law.n), stress.clamp(min=_TINY))
    rate = torch.maximum(rate, math.exp(GROWTH) * law.slip_rate(tau, xi))
    stress = xi  # bisection on the logarithm, between 2⁻¹⁶ ξ and 2¹⁶ ξ
    for k in range(20):
        factor = 2 ** (8 / 2**k)
        stress = torch.where(law.slip_rate(stress, xi) < rate, stress * factor, stress / factor)
    return torch.maximum(stress, tau * 1.0001)


def _resolve(m: Tensor, S: Tensor) -> Tensor:
    return S @ m[0].T if len(m) == 1 else (m @ S[..., None])[..., 0]


def _combine(weights: Tensor, tensors: Tensor) -> Tensor:
    return weights @ tensors[0] if len(tensors) == 1 else (weights[:, None] @ tensors)[:, 0]
