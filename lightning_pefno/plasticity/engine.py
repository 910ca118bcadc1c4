"""What the stepping solver asks of its two implementations, and the constants that they share.

One iteration is an Eyre–Milton step on the polarisation T = P − 𝔸 : ΔF, where ΔF is the change of
F over the increment. The reference medium 𝔸 is an isotropic C⁰ in the deformed cell:
𝔸 : ΔF = (C⁰ : sym(ΔF R)) Rᵀ with R = F̄⁻¹.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .cell import PlasticCell
from .laws import Variable
from .laws.base import SHEAR

#: T moves by this times the symmetric part of the gap, and by its skew part.
RELAXATION = 1.6
#: One Newton step may raise a resolved stress by this share divided by the stress exponent, or
#: to where its system's slip takes up all the strain that is unaccounted for.
GROWTH = 1.2
#: A predicted stress may cause as much slip as these multiples of ‖ΔF‖ and of ‖Ee‖ together.
PREDICTED_SLIP = 2.0, 0.1

#: What the solver tells the engine about each cell. All fields are floats.
CONTROLS = np.dtype(
    [
        ("F", float, (3, 3)),  # F̄, as it is expected at the increment's end
        ("R", float, (3, 3)),  # its inverse
        ("dF", float, (3, 3)),  # the mean of ΔF; for `predict`, an addition to the extrapolated ΔF
        ("bulk", float),  # C⁰'s moduli
        ("shear", float),
        ("next_shear", float),  # that of the next iteration
        ("dt", float),
        ("momentum", float),  # the weight of the last increment in the prediction of ΔF
        ("stress_momentum", float),  # and in that of P
        ("commits", float),  # 1 or 0: whether `commit` acts on this cell
        ("absorbs", float),  # 1 or 0: whether it absorbs the strain that is left over
        ("carry", float),  # the multiple of the increment's flow that it carries into the next
    ]
)
#: What the engine sums over each cell's voxels.
SUMS = np.dtype(
    [
        ("T", float, (3, 3)),
        ("gap_squared", float),
        ("P_squared", float),
        ("compliance", float),  # the trace of the plastic compliance
        ("distortion", float),  # ‖F R − I‖⁸, in what is solid
    ]
)

#: The state between increments besides the laws' variables, with each field's shape in a voxel.
#: ``P_next`` is P after one more relaxation, and ``d`` marks a change over the last increment.
STATE = {
    "H": (3, 3),  # F − I
    "G": (3, 3),  # Fp⁻¹
    "Fe": (3, 3),
    "Ee": (6,),  # (FeᵀFe − I)/2, kept apart from Fe so that float32 resolves it
    "S": (6,),
    "P": (3, 3),
    "P_next": (3, 3),
    "slip": (),
    "plastic_strain": (),
    "d_F": (3, 3),
    "d_P": (3, 3),
}
#: What is kept on request, as is each system's shear ``gamma``.
KEPT = {"Lp": (3, 3)}  # Lp + Li


class Engine(ABC):
    """The voxels of a batch of cells, and the three stages of an increment."""

    def __init__(self, cell: PlasticCell, keeps: bool, guides: bool) -> None:
        """With ``guides``, every crystal keeps its shears, and they guide Newton's method."""
        self.controls = np.zeros(cell.batch, CONTROLS)
        #: The variables of each phase.
        self.variables: list[dict[str, Variable]] = [
            {} if law is None else dict(law.variables) for law in cell.laws
        ]
        for law, own in zip(cell.laws, self.variables, strict=True):
            if (keeps or guides) and law is not None and SHEAR.output in law.output_sources:
                own.setdefault("gamma", SHEAR._replace(guides=guides))
        names = dict.fromkeys(["xi", *(name for own in self.variables for name in own)])
        #: The shape in a voxel of all that `get` gives; -1 stands for the systems.
        self.shapes: dict[str, tuple[int, ...]] = STATE | (KEPT if keeps else {})
        self.shapes |= {f"{prefix}{name}": (-1,) for name in names for prefix in ("", "d_")}

    #: (batch,) of `CONTROLS`: the solver fills them in before each stage.
    controls: np.ndarray
    #: (batch, 3, 3, voxels): a view of T, as the engine's own kind of array.
    polarisation: Any

    @abstractmethod
    def own_array(self, values: np.ndarray) -> Any:
        """``values`` as the engine's kind of array, in its precision and on its device."""

    @abstractmethod
    def predict(self) -> np.ndarray:
        """Start an increment from the extrapolated state, and return the `SUMS` (batch,)."""

    @abstractmethod
    def iterate(self) -> np.ndarray:
        """One FFT pair and one Newton step in each voxel; returns the sums."""

    @abstractmethod
    def commit(self) -> np.ndarray:
        """Make the last iterate the state, and return the sums.

        Far from convergence Ee − C⁻¹S is large, and would grow from one increment to the next.
        With ``absorbs``, what its deviator has beyond the size of C⁻¹S becomes plastic strain.
        With ``carry``, the flow and the hardening keep their final rates, as the explicit part
        of the next increment. G then takes the step exp(−L) to second order, in place of I − L.
        """

    @abstractmethod
    def get(self, name: str) -> np.ndarray:
        """A copy of a field of `shapes`, of shape (batch × voxels, *its shape)."""

    @abstractmethod
    def set(self, name: str, values: np.ndarray) -> None:
        """Overwrite a field of `shapes`."""
