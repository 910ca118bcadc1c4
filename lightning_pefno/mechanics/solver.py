"""The reference solver: Eyre–Milton where it is quickest, Newton–CG elsewhere."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..accuracy.grid import grid_errors
from ..crystal.voigt import VOIGT_PAIRS
from ..errors import ConvergenceError
from ..support.options import check_tolerance
from .cell import Cell, rotate
from .iteration import Iteration, State, deformation_gradient
from .laws import SmallStrain
from .load import Load
from .newton import conjugate_gradients, line_search, project
from .plane_steps import PlaneSteps, has_plane_steps
from .tensors import determinant, per_sample

#: Eyre–Milton needs no inner products and no Newton restarts; above this contrast CG wins anyway.
_EYRE_MILTON_CONTRAST = 50.0
_MOST_NEWTON_STEPS = 50
#: So many quick steps, with Hooke's law and in float32, follow each exact one, which corrects them.
_ROUGH_STEPS = 3


class Solution(NamedTuple):
    """Converged fields of shape (batch, 3, 3, *grid), in float64."""

    P: Tensor  #: first Piola–Kirchhoff stress, in the unit of the moduli
    F: Tensor  #: deformation gradient
    iterations: int  #: of the slowest sample
    residual: Tensor  #: (batch,): ‖P(F) − P‖₂ / ‖P‖₂

    @property
    def grid_error(self) -> Tensor:
        """(batch,): an estimate of the relative L2 error that the grid causes; NaN if unknown."""
        return self.P.new_tensor(grid_errors(self.P, plastic=False))


@torch.no_grad()
def solve(cell: Cell, tolerance: float = 1e-9, max_iterations: int = 10_000) -> Solution:
    """Find the equilibrated P and compatible F that meet the material law to ``tolerance``.

    Raises:
        InputError: If a material or the load is impossible, or the cells are plastic.
        ConvergenceError: If any sample misses the tolerance.
    """
    check_tolerance(tolerance)
    cell.require_elastic("solve")
    cell.validate()
    parts = [_solve(part, tolerance, max_iterations) for part in cell.to(torch.float64).parts()]
    if len(parts) == 1:
        return parts[0]
    P, F, iterations, residual = zip(*parts, strict=True)
    return Solution(torch.cat(P), torch.cat(F), max(iterations), torch.cat(residual))


def effective_stiffness(
    cell: Cell, tolerance: float = 1e-9, *, region: tuple[int, ...] | None = None
) -> Tensor:
    """The Voigt matrices (batch, 6, 6) from mean strain to mean stress, at small strain.

    With ``region``, both means are those of the first so many voxels along each axis. That matrix
    is not quite symmetric, since work crosses the region's boundary; its symmetric part is given.
    """
    cell.require_elastic("effective_stiffness")
    window: tuple[Any, ...] = (..., *map(slice, region or cell.grid.shape))
    rows, columns = map(list, zip(*VOIGT_PAIRS, strict=True))
    stresses, strains = [], []
    for i, j in VOIGT_PAIRS:
        F_mean = torch.eye(3, dtype=torch.float64)
        F_mean[i, j] += 1
        unit_strain = cell.replace(load=Load(F_mean), law=SmallStrain())
        P, F = (field[window].flatten(3).mean(3) for field in solve(unit_strain, tolerance)[:2])
        eye = torch.eye(3, device=F.device)
        stresses.append(P[:, rows, columns])
        strains.append(((F + F.mT - 2 * eye) / (1 + eye))[:, rows, columns])
    C = torch.stack(stresses, dim=2)
    if region is None or region == cell.grid.shape:
        return C
    C = torch.linalg.solve(torch.stack(strains, dim=2), C, left=False)
    return (C + C.mT) / 2


def converge(
    iteration: Iteration, tau: Tensor | None, tolerance: Tensor | float, max_iterations: int
) -> tuple[State, int]:
    """Iterate from ``tau``, or from the start, until each residual is below ``tolerance``.

    A sample stops changing once it has converged, so its result does not depend on its batch.
    """
    mild = iteration.contrast < _EYRE_MILTON_CONTRAST
    if tau is None and has_plane_steps(iteration) and mild.all():
        tau, state, count = _plane_steps(iteration, float(tolerance), max_iterations)
    else:
        tau = iteration.first_polarization() if tau is None else tau
        state, count = iteration.state(tau), 1
    residual = state.residual()
    if (residual <= tolerance).all():
        return state, count
    going, rough = ~(residual <= tolerance) & mild, Iteration(iteration.cell.to(torch.float32))
    while count + _ROUGH_STEPS < max_iterations and going.any():
        total = change = iteration.relax(state.gap).float()
        del state
        for _ in range(_ROUGH_STEPS):
            total = total + (change := rough.follow(change))
        tau = tau + (total if going.all() else torch.where(per_sample(going, tau), total, 0))
        del total, change
        state, count = iteration.state(tau), count + _ROUGH_STEPS + 1
        previous, residual = residual, state.residual()
        going &= (residual > tolerance) & (residual < 0.7 * previous)  # a nonlinearity can stall it
    del rough
    done = residual <= tolerance
    if done.all():
        return state, count
    # Where Eyre–Milton is far off, its H is a worse start than the uniform one.
    H = torch.where(per_sample(residual < 0.1, tau), state.H, iteration.green.uniform_deformation)
    settled = [field[done] for field in state]
    del state, tau
    unmet = torch.zeros_like(residual).add_(tolerance).masked_fill_(done, math.inf)
    state, count = _newton(iteration, H, unmet, count, max_iterations)
    if done.any():
        pairs = zip(state, settled, strict=True)
        state = State(*(field.index_put((done,), values) for field, values in pairs))
    return state, count


def _plane_steps(
    iteration: Iteration, tolerance: float, max_iterations: int
) -> tuple[Tensor, State, int]:
    """Step each sample, which then stays in the processor's cache, while that makes progress."""
    results, most = [], 0
    for k in range(iteration.cell.stiffness.shape[0]):
        steps, history = PlaneSteps(iteration, slice(k, k + 1)), [math.inf] * 4
        while len(history) - 4 < max(1, max_iterations):
            steps.advance()
            steps.evaluate()
            history.append(steps.residual())
            if not tolerance < history[-1] < 0.7 * history[-5]:
                break
        tau, state = steps.result()
        results.append((tau, *state))
        most = max(most, len(history) - 4)
    tau, *fields = results[0] if len(results) == 1 else map(torch.cat, zip(*results, strict=True))
    return tau, State(*fields), most


def _newton(
    iteration: Iteration, H: Tensor, tolerance: Tensor | float, count: int, max_iterations: int
) -> tuple[State, int]:
    best, stalled = math.inf, 0
    for _ in range(_MOST_NEWTON_STEPS):
        state = project(iteration, H)
        residual = state.residual()
        done = residual <= tolerance
        if done.all():
            return state, count
        worst = float(residual[~done].max())
        best, stalled = (worst, 0) if worst < best else (best, stalled + 1)
        if count >= max_iterations or stalled > 8 or not math.isfinite(worst):
            break
        reduction = torch.where(done, 1, 0.3 * tolerance / residual).clamp(min=1e-10)
        if not iteration.cell.law.linear:  # solve no further than the linearisation is true
            reduction = torch.maximum(reduction, residual.clamp(1e-5, 1e-2))
        change, _, used = conjugate_gradients(iteration, state, reduction, max_iterations - count)
        H, count = line_search(iteration, state, change), count + used + 1
        del state, change
    raise ConvergenceError(
        f"the solver did not converge: the residual is {worst:.2e} after {count} iterations, "
        f"against a tolerance of {float(torch.as_tensor(tolerance).min()):.2e}. The load may be "
        "past the material's stability limit, or the tolerance below round-off."
    )


def _solve(cell: Cell, tolerance: float, max_iterations: int) -> Solution:
    cell, R = cell.unrotated()
    iteration = Iteration(cell)
    state, count = converge(iteration, None, tolerance, max_iterations)
    F = deformation_gradient(state.H)
    m = cell.tensor_size
    if not cell.law.linear and (volume := float(determinant(F[:, :m, :m]).min())) <= 0:
        raise ConvergenceError(
            f"the solver converged to an inverted voxel (det F = {volume:.3g}): "
            "the load is too large for this material law, or it closes a pore"
        )
    return Solution(rotate(R, iteration.stress(state)), rotate(R, F), count, state.residual())
