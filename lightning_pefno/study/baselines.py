"""What a surrogate has to beat: solvers that stop early, in the cell's own precision."""

import time
from collections.abc import Callable
from functools import cache, partial

import torch
from torch import Tensor

from ..mechanics import Cell, newton
from ..mechanics.iteration import Iteration
from ..mechanics.tensors import norm, ratio
from ..nn import GreenOperator

Method = Callable[[Cell], Tensor]
_MOST_STEPS = 30


def plain_iteration(cell: Cell, steps: int) -> Tensor:
    """The stress after so many Eyre–Milton steps: the Green-operator network, untrained."""
    return _untrained(steps)(cell).P


def conjugate_gradients(cell: Cell, steps: int, restart: int = 2) -> Tensor:
    """The equilibrated stress after so many CG iterations, linearised anew after ``restart``.

    At the paper's load a single linearisation would stall near 0.1 %.
    """
    iteration = Iteration(cell)
    H = iteration.green.uniform_deformation
    if cell.load.mixed or not cell.law.takes_plane_strain:
        state = newton.project(iteration, H.expand(-1, -1, -1, *cell.grid.shape))
    else:  # which spares a pair of FFTs
        state = iteration.admit(H, torch.zeros_like(H))
    for count in [steps] if cell.law.linear or steps <= restart else [restart, steps - restart]:
        change, P, _ = newton.conjugate_gradients(iteration, state, H.new_zeros(len(H)), count)
        state = iteration.admit(change.add_(state.H), P)
    return iteration.stress(state)


def in_parts(method: Method, cell: Cell) -> Tensor:
    """Apply a method to a batch in the parts that are quickest, as ``predict`` does."""
    with torch.inference_mode():
        return torch.cat([method(part) for part in cell.parts()])


def relative_error(P_out: Tensor, P_dat: Tensor) -> float:
    """The mean over samples of ‖P_out − P_dat‖₂ / ‖P_dat‖₂."""
    return float(ratio(norm(P_out - P_dat), norm(P_dat)).mean())


def stopped_at(
    solver: Callable[..., Tensor], error: float, cell: Cell, P: Tensor
) -> tuple[Method, int]:
    """The solver with the fewest steps that reach ``error`` on these cells, and that number."""
    for steps in range(1, _MOST_STEPS + 1):
        if relative_error(in_parts(method := partial(solver, steps=steps), cell), P) <= error:
            break
    return method, steps


def milliseconds(methods: dict[str, Method], cell: Cell, rounds: int = 3) -> dict[str, float]:
    """Each method's best time for a cell. They take turns, so that all meet the same noise."""
    best = dict.fromkeys(methods, torch.inf)
    for _ in range(rounds):
        for name, method in methods.items():
            start = time.perf_counter()
            with torch.inference_mode():
                for part in cell.parts():
                    method(part)
            best[name] = min(best[name], time.perf_counter() - start)
    return {name: 1e3 * seconds / cell.stiffness.shape[0] for name, seconds in best.items()}


@cache
def _untrained(steps: int) -> GreenOperator:
    return GreenOperator(steps, steps).requires_grad_(False)
