"""The material point's arithmetic in plain torch.

Every tensor has one row for each voxel. Symmetric tensors are Mandel vectors.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from typing_extensions import override

from ..mechanics.tensors import mandel_basis
from .material import Algebra, Material, State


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


class Differences:
    """Slopes by differences, so that a law needs to state no derivative."""

    def __init__(self, function: Callable[[State], State], inputs: State) -> None:
        self._function, self._inputs, self.values = function, inputs, function(inputs)

    def slopes(self, name: str, step: Tensor | None = None) -> State:
        """Central ones, unless a ``step`` is given."""
        x, lower = self._inputs[name], self.values
        if step is None:
            half = (torch.finfo(x.dtype).eps ** (1 / 3) / 10 * x.abs()).clamp(min=1e-35)
            x, step = x - half, 2 * half
            lower = self._function(self._inputs | {name: x})
        higher = self._function(self._inputs | {name: x + step})
        return {key: (value - lower[key]) / step for key, value in higher.items()}


class TorchAlgebra(Algebra):
    """For tensors with the precision and the device of ``like``."""

    def __init__(self, like: Tensor) -> None:
        self._like = like

    @override
    def array(self, values: np.ndarray) -> Tensor:
        return self._like.new_tensor(values)

    @override
    def linearised(self, function: Callable[[State], State], inputs: State) -> Differences:
        return Differences(function, inputs)

    @override
    def directions(self, material: Material, S: Tensor) -> Tensor:
        if material.isotropic and material.stretched:
            return material.unit_deviator(S)
        return material.law.directions(S)

    @override
    def resolve(self, m: Tensor, S: Tensor) -> Tensor:
        return S @ m[0].T if len(m) == 1 else (m @ S[..., None])[..., 0]

    @override
    def combine(self, weights: Tensor, tensors: Tensor) -> Tensor:
        return weights @ tensors[0] if len(tensors) == 1 else (weights[:, None] @ tensors)[:, 0]

    @override
    def squares(self, weights: Tensor, m: Tensor) -> Tensor:
        return (m * weights[..., None]).mT @ m

    @override
    def dot(self, a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum(-1, keepdim=True)

    @override
    def solve(self, J: Tensor, r: Tensor) -> Tensor:
        """The result is not finite where J is singular."""
        return torch.linalg.solve_ex(J, r[..., None]).result[..., 0]
