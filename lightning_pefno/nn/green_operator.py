"""A network whose Fourier layer is the Green operator, so that it has no modes to learn."""

import torch
from torch import Tensor, nn
from typing_extensions import override

from ..mechanics import Cell
from ..mechanics.constants import has_values
from ..mechanics.iteration import Iteration
from ..mechanics.plane_steps import PlaneSteps, has_plane_steps
from ..mechanics.tensors import per_sample
from ..support.options import at_least
from .backbone import Backbone, Output, Pair, full_precision


class GreenOperator(Backbone):
    """Eyre–Milton steps with a learned reference medium and learned step lengths.

    Layer l turns the polarisation τ into τ + aₗ Δ, where Δ is the plain iteration's step.
    Whatever the weights, the stress is in equilibrium and the deformation is compatible, so no head
    is applied. The initial weights are the plain iteration. It takes any elastic cell.

    Args:
        n_layers: The learned layers, each one pair of FFTs.
        max_layers: No cell gets more. Outside training, plain steps follow up to this many layers
            in all, for those cells whose residual is still above ``residual``.
        residual: Of the material law, ‖P(F) − P‖₂ / ‖P‖₂.
    """

    adjustable = ("backbone.max_layers", "backbone.residual")

    def __init__(self, n_layers: int = 6, max_layers: int = 24, residual: float = 3e-3) -> None:
        super().__init__()
        self.n_layers = at_least("n_layers", n_layers, 1)
        self.max_layers = at_least("max_layers", max_layers, 1)
        self.residual = at_least("residual", residual, 0)
        self.blend = nn.Parameter(torch.zeros(2))
        self.lengths = nn.Parameter(torch.ones(n_layers))

    @override
    def forward(self, cell: Cell) -> Output:
        cell.require_elastic("GreenOperator")
        like = cell.stiffness.like
        with full_precision(like):
            iteration = Iteration(cell, self.blend.to(like).sigmoid())
            pair = self._learned_layers(iteration, self.lengths.to(like))
            if not self.training and self.max_layers > self.n_layers:
                pair = self._plain_layers(pair)
            return Output(iteration.stress(pair.state), pair=pair)

    def cautions(self, cell: Cell) -> list[str]:
        """None: the layers adapt to the cell, and the error bound says how well they did."""
        return []

    def _learned_layers(self, iteration: Iteration, lengths: Tensor) -> Pair:
        """Every fourth layer consults the cell's own law; the others use Hooke's, for speed."""
        count, linear = min(self.n_layers, self.max_layers), iteration.cell.law.linear
        exact = [layer % 4 == 3 and not linear for layer in range(1, count)]
        if has_plane_steps(iteration, iteration.green.medium.shear, lengths):
            steps, (first, *others) = PlaneSteps(iteration), lengths.tolist()
            steps.advance(first)
            for by_law, length in zip(exact, others, strict=False):
                (steps.evaluate if by_law else steps.follow)()
                steps.advance(length)
            steps.evaluate()
            return Pair(iteration, *steps.result())
        change = iteration.first_polarization()
        tau = lengths[0] * change
        for layer, by_law in enumerate(exact, start=1):
            change = (
                iteration.relax(iteration.state(tau).gap) if by_law else iteration.follow(change)
            )
            tau = torch.addcmul(tau, lengths[layer], change)
        return Pair(iteration, tau, iteration.state(tau))

    def _plain_layers(self, pair: Pair) -> Pair:
        """A cell stops on its own residual, so its result does not depend on its batch."""
        iteration, tau, state = pair
        del pair
        for _ in range(self.max_layers - self.n_layers):
            residual = state.residual()
            going = (residual > self.residual) & (residual < 10)  # beyond, it is diverging
            if has_values(going) and not going.any():
                break
            tau = torch.addcmul(tau, per_sample(going.to(tau), tau), iteration.relax(state.gap))
            del state
            state = iteration.state(tau)
        return Pair(iteration, tau, state)
