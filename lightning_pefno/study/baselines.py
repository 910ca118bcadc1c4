"""What a surrogate has to beat: solvers that stop early, in the cell's own precision."""

import time
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..mechanics import Cell, newton
from ..mechanics.iteration import Iteration
from ..mechanics.tensors import norm, ratio

Method = Callable[[Cell], Tensor]
_MOST_STEPS = 30


def plain_iteration(cell: Cell, steps: int) -> Tensor:
    """The stress after so many Eyre–Milton steps: the Green-operator network, untrained."""
    iteration = Iteration(cell)
    state = iteration.state(tau := iteration.first_polarization())
    for _ in range(steps - 1):
        state = iteration.state(tau := iteration.step(tau, state))
    return iteration.stress(state)


def conjugate_gradients(cell: Cell, steps: int) -> Tensor:
    """The equilibrated stress after so many CG iterations of a single Newton step."""
    iteration = Iteration(cell)
    H = iteration.green.uniform_deformation
    if cell.load.mixed or not cell.law.takes_plane_strain:
        start = newton.project(iteration, H.expand(-1, -1, -1, *cell.grid.shape))
    else:  # which spares a pair of FFTs
        start = iteration.admit(H, torch.zeros_like(H))
    change, P, _ = newton.conjugate_gradients(iteration, start, H.new_zeros(len(H)), steps)
    return iteration.stress(iteration.admit(change.add_(H), P))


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
