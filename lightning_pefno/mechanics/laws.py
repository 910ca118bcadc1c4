"""Material laws: the stress that a displacement gradient H = F − I causes.

Laws take H rather than F, so that small strains lose no digits in float32.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from ..errors import InputError
from .stiffness import PointwiseMap, Stiffness
from .tensors import add_product, trace, transpose


class Law(ABC):
    """A hyperelastic law that reduces to P = C : H for small H. A subclass defines ``stress``."""

    #: Whether the stress is linear in H, which makes the error bound a guarantee.
    linear = False
    #: Whether ``stress`` also takes the 2×2 block of a plane strain, with ``thickness_stress``.
    takes_plane_strain = False
    #: Whether the stress depends on the history instead. Elastic methods then refuse the cell.
    plastic = False

    @abstractmethod
    def stress(self, C: Stiffness, H: Tensor) -> Tensor:
        """The first Piola–Kirchhoff stress, from H of shape (batch, 3, 3, *grid)."""

    def tangent(self, C: Stiffness, H: Tensor) -> PointwiseMap:
        """The map δH ↦ δP at H. The tangent of a hyperelastic law is its own transpose."""
        with torch.inference_mode(False):
            pullback = torch.func.vjp(lambda x: self.stress(C, x), H.clone())[1]
        return lambda dH: pullback(dH)[0]

    def thickness_stress(self, C: Stiffness, H: Tensor) -> Tensor:
        """P₃₃ of isotropic voxels in plane strain, from the 2×2 block of H."""
        raise NotImplementedError

    def transformed(self, change: Callable[[Tensor], Tensor]) -> "Law":
        """The law with ``change`` applied to what it holds of each sample, to select or move it."""
        return self

    def reloaded(self) -> "Law":
        """The law of the same cells under another load."""
        return self


class SaintVenantKirchhoff(Law):
    """The paper's law: P = F (C : E), with the Green strain E = (FᵀF − I)/2."""

    takes_plane_strain = True

    def stress(self, C: Stiffness, H: Tensor) -> Tensor:
        """P = (I + H) S."""
        S = self._second_piola(C, H)
        return add_product(S, H, S)

    def tangent(self, C: Stiffness, H: Tensor) -> PointwiseMap:
        """δP = δH S + F (C : sym(Fᵀ δH))."""
        S = self._second_piola(C, H)

        def apply(dH: Tensor) -> Tensor:
            FT_dH = add_product(dH, transpose(H), dH)
            dS = C(torch.lerp(FT_dH, transpose(FT_dH), 0.5))
            return add_product(add_product(dS, H, dS), dH, S)

        return apply

    def thickness_stress(self, C: Stiffness, H: Tensor) -> Tensor:
        """P₃₃ = λ tr E."""
        return C.lame()[0] * trace(H).add_(H.square().sum((1, 2), keepdim=True), alpha=0.5)

    @staticmethod
    def _second_piola(C: Stiffness, H: Tensor) -> Tensor:
        return C(add_product(H + transpose(H), transpose(H), H).mul_(0.5))


class SmallStrain(Law):
    """Hooke's law, σ = C : ε with ε = (H + Hᵀ)/2."""

    linear = True
    takes_plane_strain = True

    def stress(self, C: Stiffness, H: Tensor) -> Tensor:
        """σ = C : ε."""
        return C((H + transpose(H)).mul_(0.5))

    def tangent(self, C: Stiffness, H: Tensor) -> PointwiseMap:
        """The law itself."""
        return lambda dH: self.stress(C, dH)

    def thickness_stress(self, C: Stiffness, H: Tensor) -> Tensor:
        """σ₃₃ = λ tr ε."""
        return C.lame()[0] * trace(H)


def law_for(strain: str) -> Law:
    """The law that ``--strain finite`` or ``--strain small`` selects."""
    if strain not in ("finite", "small"):
        raise InputError(f"strain must be finite or small, not {strain!r}")
    return SaintVenantKirchhoff() if strain == "finite" else SmallStrain()
