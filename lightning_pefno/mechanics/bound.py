"""The Prager–Synge bound on the error of a stress field, which needs no solution.

At small strain any equilibrated symmetric σ and compatible ε satisfy

    ‖σ − Cε‖²_{C⁻¹} = ‖σ − σ*‖²_{C⁻¹} + ‖ε − ε*‖²_C,

where * marks the solution on the same grid. At finite strain the same expression is an estimate.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .iteration import Iteration, State
from .stiffness import PointwiseMap, Stiffness
from .tensors import inner, per_sample, ratio, transpose

#: The pair is admissible only to round-off, which the bound allows for: this many machine
#: epsilons, times the square root of the ratio of the largest to the smallest modulus.
_ROUND_OFF = 16
#: Steps that turn a stress field from elsewhere into an admissible pair near the solution.
_STEPS_TO_A_PAIR = 4


class Bound(NamedTuple):
    """The error relative to the solution, in the energy norm."""

    total: Tensor  #: (batch,); infinite where the pair is too poor to say anything
    local: Tensor  #: (batch, *grid); its root mean square is about ``total``


def relative_gap(iteration: Iteration, state: State) -> Tensor:
    """η/‖P‖ with η = ‖P − P(H)‖, both in the energy norm: a loss that needs no labels."""
    S = iteration.compliance
    return ratio(inner(state.gap, S(state.gap)), inner(state.P, S(state.P))).clamp(min=1e-30).sqrt()


def bound_of_pair(iteration: Iteration, state: State, P: Tensor | None = None) -> Bound:
    """Bound the error of the pair's own stress by η/(‖σ‖ − η), or that of any other 3×3 ``P``.

    For another stress, its distance from the pair's is added to η.
    """
    local = _density(iteration.compliance, state.gap)
    eta = (local.flatten(1).mean(1) + _skew_allowance(iteration, state)).sqrt()
    size = (inner(state.P, iteration.compliance(state.P)) / local.shape[1:].numel()).sqrt()
    spread = iteration.ranges.amax((1, 2)) / iteration.ranges.amin((1, 2))
    eta = eta + _ROUND_OFF * torch.finfo(eta.dtype).eps * spread.sqrt() * size
    error, local = eta, local.sqrt()
    if P is not None:
        distance = _density(iteration.cell.stiffness.compliance(3), P - iteration.stress(state))
        error, local = eta + distance.flatten(1).mean(1).sqrt(), local + distance.sqrt()
    known = ((size > eta) & (error < torch.inf)) | (error == 0)
    total = torch.where(known, ratio(error, size - eta), torch.inf)
    return Bound(total, ratio(local, per_sample(size, local)))


def energy_density(P: Tensor, stiffness: Stiffness) -> Tensor:
    """P : C⁻¹P for a 3×3 ``P``, of shape (batch, *grid)."""
    return _density(stiffness.compliance(3), P)


def bound_of_part(total: float, share: float) -> float:
    """Turn the bound on P into one on a part Q of it: a region, or the means over split voxels.

    With t the bound, the error is at most e = t‖P‖/(1 − t), and all of it may lie in the part.
    The solution there is at least ‖Q‖ − e, so the bound is e/(‖Q‖ − e). ``share`` is ‖Q‖²/‖P‖².
    """
    if not 0 < total < 1:
        return total and math.inf
    error, size = total / (1 - total), math.sqrt(share)
    return error / (size - error) if size > error else math.inf


def pair_near(iteration: Iteration, P: Tensor) -> tuple[Tensor, State]:
    """A polarisation and its admissible pair, iterated from a 3×3 stress of any origin."""
    P = P[:, : iteration.cell.tensor_size, : iteration.cell.tensor_size]
    if iteration.cell.law.linear:
        P = (P + P.transpose(1, 2)) / 2
    tau = iteration.polarization(iteration.compliance(P), P)
    state = iteration.state(tau)
    for _ in range(_STEPS_TO_A_PAIR - 1):
        tau = iteration.step(tau, state)
        state = iteration.state(tau)
    return tau, state


def energy_error(iteration: Iteration, P: Tensor, solution: Tensor) -> Tensor:
    """The true relative error that the bound is about, of shape (batch,)."""
    S, error = iteration.cell.stiffness.compliance(3), P - solution
    return ratio(inner(error, S(error)), inner(solution, S(solution))).sqrt()


def _skew_allowance(iteration: Iteration, state: State) -> Tensor | float:
    """What η² must gain where a polarisation has left σ unsymmetric at small strain.

    The skew part then does work on the error's rotation, which by Korn's inequality is no larger
    than the error's strain. That costs at most ⟨|skew σ|²⟩ over the least modulus; twice this
    leaves room for crystals, whose least modulus is an estimate.
    """
    if not iteration.cell.law.linear:
        return 0.0
    twice_skew = state.P - transpose(state.P)
    voxels = state.P.shape[3:].numel()
    return inner(twice_skew, twice_skew) / (2 * voxels * iteration.ranges.amin((1, 2)))


def _density(compliance: PointwiseMap, stress: Tensor) -> Tensor:
    return (compliance(stress) * stress).flatten(1, 2).sum(1).clamp(min=0)
