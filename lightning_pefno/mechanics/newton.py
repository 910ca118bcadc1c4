"""Newton's method with conjugate gradients, preconditioned by the Green operator."""

import torch
from torch import Tensor

from .iteration import Iteration, State
from .tensors import inner, per_sample, ratio


def project(iteration: Iteration, H: Tensor) -> State:
    """Pair a compatible H with the equilibrated part of the law's stress at H."""
    cell, green = iteration.cell, iteration.green
    stress = cell.law.stress(cell.stiffness, H)
    correction = green.stress(green.deformation(iteration.polarization(H, stress)).sub_(H))
    return State(H, stress.add_(correction), correction.neg_())


def conjugate_gradients(
    iteration: Iteration, state: State, reduction: Tensor, max_iterations: int
) -> tuple[Tensor, Tensor, int]:
    """Solve the problem linearised at ``state`` until its residual falls by ``reduction``.

    Returns:
        The change of H, the equilibrated stress of the linearised problem, and the iterations.
    """
    cell, green = iteration.cell, iteration.green
    tangent = cell.law.tangent(cell.stiffness, state.H)
    # The equilibrated P does no work on a compatible field, so the gap stands for the stress.
    stress = state.gap.clone()
    descent = green.response(stress)
    direction, change = descent, torch.zeros_like(stress)
    energy = -inner(stress, descent)
    target = reduction**2 * energy
    active = (energy > 0) & (reduction < 1)
    count = 0
    while count < max_iterations and active.any():
        count += 1
        image = tangent(direction)
        curvature = inner(direction, image)
        active = active & (curvature > 0)
        length = per_sample(torch.where(active, energy / curvature, 0), stress)
        change.addcmul_(length, direction)
        stress.addcmul_(length, image)
        del image, descent
        descent = green.response(stress)
        previous, energy = energy, -inner(stress, descent)
        active = active & (energy > target)
        memory = per_sample(torch.where(active, energy / previous, 0), stress)
        direction = torch.addcmul(descent, memory, direction)
    return change, green.stress(descent, stress).add_(state.P), count


def line_search(iteration: Iteration, state: State, change: Tensor) -> Tensor:
    """H + s·change, with s halved until the energy no longer rises steeply there."""
    cell = iteration.cell
    slope = inner(state.gap, change).abs()
    length = torch.ones_like(slope)
    for _ in range(8):
        H = torch.addcmul(state.H, per_sample(length, change), change)
        overshot = ~(ratio(inner(iteration.admit(H, state.P).gap, change), slope) < 0.8)
        if cell.law.linear or not overshot.any():
            break
        length = torch.where(overshot, length / 2, length)
    return H
