"""What an elastic surrogate has to beat, such as solvers that stop early."""

from collections.abc import Callable
from functools import cache, partial

import torch
from torch import Tensor

from ..inference import packaged_checkpoint
from ..mechanics import Cell, newton, project_equilibrium
from ..mechanics.iteration import Iteration
from ..nn import GreenOperator
from .scores import Entries, Entry, Method, Rivals, Task, in_parts, relative_error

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


def stopped_at(
    solver: Callable[..., Tensor], error: float, cell: Cell, P: Tensor
) -> tuple[Method, int]:
    """The solver with the fewest steps that reach ``error`` on these cells, and that number."""
    for steps in range(1, _MOST_STEPS + 1):
        if relative_error(in_parts(method := partial(solver, steps=steps), cell), P) <= error:
            break
    return method, steps


def _projected(task: Task, models: Entries) -> Entries:
    if not (guided := models.get("pgfno")):
        return {}
    costs = {key: value for key, value in guided.known.items() if key.startswith("cost/")}
    entry = Entry(lambda cell: project_equilibrium(guided.method(cell), cell.grid), costs)
    return {"pgfno_projected": entry}


def _solvers(task: Task, models: Entries) -> Entries:
    if task.data.domain.plastic:
        return {}
    first, found = next(task.batches("test")), {}
    for name in sorted(models.keys() & {"pefno", "pefno_tuned"}):
        error = relative_error(in_parts(models[name].method, first.cell), first.P)
        for label, solver in ("cg", conjugate_gradients), ("em", plain_iteration):
            method, steps = stopped_at(solver, error, first.cell, first.P)
            found[f"solver_{label}_at_{name}_error"] = Entry(method, {"cost/iterations": steps})
    return found


def _packaged(task: Task, models: Entries) -> Entries:
    domain = task.data.domain
    packaged = Entry.of(packaged_checkpoint(domain.anisotropic), {})
    return {} if domain.plastic else {"green_packaged": packaged}


@cache
def _untrained(steps: int) -> GreenOperator:
    return GreenOperator(steps, steps).requires_grad_(False)


RIVALS = Rivals(
    (_projected, _solvers, _packaged),
    "pgfno_projected is PgFNO's output, projected onto equilibrium afterwards. The solver rows are "
    "conjugate gradients (cg) and the Eyre–Milton iteration (em) in float32, stopped once they are "
    "as accurate as the named model. green_packaged is the default of pefno predict.",
)
