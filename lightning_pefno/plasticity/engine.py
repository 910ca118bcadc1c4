"""What the stepping solver asks of its two implementations, and the constants that they share.

One iteration is an Eyre–Milton step on the polarisation T = P − 𝔸 : ΔF, where ΔF is the change of
F over the increment. The reference medium 𝔸 is an isotropic C⁰ in the deformed cell:
𝔸 : ΔF = (C⁰ : sym(ΔF R)) Rᵀ with R = F̄⁻¹.
"""

from abc import ABC, abstractmethod

import numpy as np
from torch import Tensor

#: T moves by this times the symmetric part of the gap, and by its skew part.
RELAXATION = 1.6
#: One Newton step may raise a resolved stress by this share divided by the stress exponent, or
#: to where its system's slip takes up all the strain that is unaccounted for.
GROWTH = 1.2
#: A predicted stress may cause as much slip as these multiples of ‖ΔF‖ and of ‖Ee‖ together.
PREDICTED_SLIP = 2.0, 0.1

#: The columns of `Engine.controls`: F̄, R, the mean of ΔF, C⁰'s bulk and shear modulus, the shear
#: modulus of the next iteration, Δt, the weights of the last increment in the predictions of ΔF and
#: of P, 1 or 0 for whether `Engine.commit` absorbs the strain that is left over, and the multiple
#: of the increment's flow that it carries into the next.
FRAME, INVERSE, MEAN = 0, 9, 18
BULK, SHEAR, NEXT_SHEAR, DT, MOMENTUM, STRESS_MOMENTUM, ABSORB, CARRY, N_CONTROLS = range(27, 36)
#: The columns of the sums over a cell: T, the squares of the gap and of P, the trace of the
#: plastic compliance, and ‖F R − I‖⁸ in what is solid.
SUM_T = 0
SUM_GAP, SUM_P, SUM_COMPLIANCE, SUM_DISTORTION, N_SUMS = range(9, 14)

#: The state between increments, with each field's shape in a voxel; -1 stands for the systems.
#: ``P_next`` is P after one more relaxation, and ``d`` marks a change over the last increment.
STATE = {
    "H": (3, 3),  # F − I
    "G": (3, 3),  # Fp⁻¹
    "Fe": (3, 3),
    "Ee": (6,),  # (FeᵀFe − I)/2, kept apart from Fe so that float32 resolves it
    "S": (6,),
    "P": (3, 3),
    "P_next": (3, 3),
    "xi": (-1,),
    "slip": (),
    "plastic_strain": (),
    "d_F": (3, 3),
    "d_P": (3, 3),
    "d_xi": (-1,),
}


class Engine(ABC):
    """The voxels of a batch of cells, and the three stages of an increment."""

    #: (batch, N_CONTROLS): the solver fills it in before each stage.
    controls: np.ndarray

    @property
    @abstractmethod
    def polarisation(self) -> Tensor:
        """A view (batch, 3, 3, voxels) of T."""

    @abstractmethod
    def predict(self) -> np.ndarray:
        """Start an increment from the extrapolated state, and return the sums (batch, N_SUMS).

        Here `MEAN` is a uniform addition to the extrapolated ΔF.
        """

    @abstractmethod
    def iterate(self) -> np.ndarray:
        """One FFT pair and one Newton step in each voxel; returns the sums (batch, N_SUMS)."""

    @abstractmethod
    def commit(self) -> np.ndarray:
        """Make the last iterate the state, and return the sums.

        Far from convergence Ee − C⁻¹S is large, and would grow from one increment to the next.
        With `ABSORB`, what its deviator has beyond the size of C⁻¹S is taken as plastic strain.
        With `CARRY`, the flow and the hardening go on at their final rates, as the explicit part
        of the next increment. G then takes the step exp(−L) to second order, in place of I − L.
        """

    @abstractmethod
    def get(self, name: str) -> np.ndarray:
        """A copy of a field of `STATE`, of shape (batch × voxels, *its shape)."""

    @abstractmethod
    def set(self, name: str, values: np.ndarray) -> None:
        """Overwrite a field of `STATE`."""
