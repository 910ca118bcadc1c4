"""What the laws of slip on a crystal's systems share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from ...crystal.slip import SlipSystems, numbers, slip_systems
from ...errors import InputError
from ...support.released import padded_weights
from ..interactions import interaction_matrix, places_of
from .base import FlowLaw, setting

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True, eq=False)
class CrystalLaw(FlowLaw):
    """Slip on a crystal's systems: τᵅ = S : dᵅ⊗nᵅ and Lp = Σ γ̇ᵅ dᵅ⊗nᵅ.

    Each constant is a number, or an array whose last axis runs over the families of ``N_sl``:
    (families,), (grains, families) or (batch, grains, families). A last axis of any other length
    runs over the systems, in DAMASK's order.

    Attributes:
        lattice: ``cF``, ``cI``, ``hP`` or ``tI``.
        N_sl: For each family in turn, how many of its systems take part.
        c_over_a: The axial ratio, for ``hP`` and ``tI``.
        h_sl_sl: One weight h_αβ for each kind of pair, as in DAMASK. By default all are 1.
    """

    lattice: str = setting("cF")
    N_sl: Sequence[int] = setting((12,))
    c_over_a: float | None = setting(None)
    h_sl_sl: Sequence[float] | None = setting(None)

    def __post_init__(self) -> None:
        if not self.n_systems:
            raise InputError(f"N_sl is {list(self.N_sl)}, but at least one system must take part")
        super().__post_init__()
        _ = self.interaction  # refuses a bad list now

    @cached_property
    def systems(self) -> SlipSystems:
        """The slip directions and planes."""
        return slip_systems(self.lattice, self.N_sl, self.c_over_a)

    @cached_property
    def order(self) -> np.ndarray:
        """The index that brings the slip systems into DAMASK's order."""
        return np.argsort(numbers(self.lattice, self.N_sl))

    @cached_property
    def interaction(self) -> np.ndarray:
        """h_αβ."""
        places = places_of(self.lattice, self.N_sl)
        weights = padded_weights(self.h_sl_sl, self.lattice, self.N_sl, places)
        return interaction_matrix(self.lattice, self.N_sl, weights)

    @property
    def schmid(self) -> np.ndarray:
        """D ⊗ n, of shape (systems, 3, 3)."""
        return self.systems.schmid

    @property
    @override
    def n_systems(self) -> int:
        return len(self.schmid)

    @property
    @override
    def output_sources(self) -> dict[str, tuple[str, Any]]:
        return {name: (of, self.order) for name, (of, _) in super().output_sources.items()}

    @override
    def slip_of(self, shear: Tensor) -> Tensor:
        return shear

    @override
    def directions(self, S: Tensor) -> Tensor:
        return S.new_tensor(self.schmid).view(1, -1, 9)

    @override
    def _for_systems(self, name: str, values: np.ndarray) -> np.ndarray:
        return spread(name, values, self.N_sl, self.systems.family, self.order)


def spread(
    name: str, values: np.ndarray, counts: Sequence[int], family: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Values for each family, or for each system in DAMASK's order, as those of our systems."""
    if values.shape[-1:] in ((), (1,)):
        return np.atleast_1d(values)
    if values.shape[-1] == len(counts):
        return values[..., family]
    if values.shape[-1] == len(family):
        return values[..., np.argsort(order)]
    raise InputError(
        f"{name} has {values.shape[-1]} values along its last axis, but needs one for each "
        f"family of {list(counts)}, or for each system"
    )
