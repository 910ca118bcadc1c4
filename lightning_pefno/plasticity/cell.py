"""A batch of periodic cells whose grains may flow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..mechanics.checks import as_float, as_indices
from ..mechanics.grid import Grid
from ..mechanics.stiffness import Anisotropic
from .laws import PlasticLaw
from .rotations import rotation_matrices

_MANDEL = np.array([1, 1, 1, *[math.sqrt(2)] * 3])


class PlasticCell:
    """Grains on one grid, each with a stiffness, an orientation and a plastic law.

    Whatever belongs to a grain has the leading axes (grains,) or (batch, grains), or none if it
    is the same for all.

    Args:
        grain_ids: The grain of each voxel, counted from 0, of shape (batch, *grid). Its device is
            the solver's.
        stiffness: Voigt matrices (6, 6) in the crystal frame, in the laws' unit of stress.
        laws: One law, or one for each phase. ``None`` is an elastic phase.
        orientation: Unit quaternions (4,) as in DAMASK. By default there is no rotation.
        phase: Each grain's index into ``laws``.
        void: Whether a grain is empty. Its stiffness and law are then not used.
        size: Edge lengths; by default voxels are cubic.
        derivative: ``willot`` or ``spectral``.
    """

    def __init__(
        self,
        grain_ids: Any,
        stiffness: Any,
        laws: PlasticLaw | Sequence[PlasticLaw | None] | None,
        *,
        orientation: Any = None,
        phase: Any = None,
        void: Any = False,
        size: Sequence[float] | None = None,
        derivative: str = "willot",
    ) -> None:
        ids = as_indices(grain_ids, "the grain id")
        if ids.ndim not in (3, 4) or not ids.numel() or ids.min() < 0:
            raise InputError(
                "grain_ids must count from 0 and have the shape (batch, n1, n2) or (batch, n1, n2, "
                f"n3), but has {tuple(ids.shape)}; for a single cell pass grain_ids[None]"
            )
        self.device, self.grain_ids = ids.device, ids.numpy(force=True)
        self.batch, self.grid = len(ids), Grid(ids.shape[1:], size, derivative)
        self.laws = tuple(laws) if isinstance(laws, Sequence) else (laws,)
        if phase is None and len(self.laws) != 1:
            raise InputError(f"with {len(self.laws)} laws, phase must give each grain's law")
        self._n_grains = int(ids.max()) + 1
        # All that follows has one row for each grain of each cell.
        self.void = self._rows(void, "void") != 0
        self.phase = self._rows(0 if phase is None else phase, "phase").astype(np.int64)
        self.orientation = self._rows(
            (1, 0, 0, 0) if orientation is None else orientation, "orientation", 4
        )
        voigt = self._rows(stiffness, "stiffness", 6, 6)
        voigt = np.where(self.void[:, None, None], np.eye(6), voigt)
        self.stiffness = voigt * _MANDEL * _MANDEL[:, None]
        #: The row of each voxel, in the order of ``grain_ids.ravel()``.
        self.rows = self.grain_ids.reshape(self.batch, -1) + self._first_rows
        self.rows = self.rows.ravel()
        self._validate(voigt)

    @property
    def n_systems(self) -> int:
        """The most resistances that a voxel has, and at least 1."""
        return max([1, *(law.n_systems for law in self.laws if law is not None)])

    def constants(self, law: PlasticLaw) -> dict[str, np.ndarray]:
        """The law's constants, each of shape (rows, systems or 1)."""
        return {name: self._rows(x, name, x.shape[-1]) for name, x in law.constants.items()}

    def rotations(self) -> np.ndarray:
        """The matrices (rows, 3, 3) that map each crystal to the sample."""
        return rotation_matrices(self.orientation)

    def moduli(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's geometric means of the bulk and the shear modulus, over what is solid."""
        bulk = self.stiffness[:, :3, :3].sum((1, 2)) / 9
        shear = (np.trace(self.stiffness, axis1=1, axis2=2) - 3 * bulk) / 10
        weights = self._solid_voxels()
        logs = np.log([bulk, shear]).reshape(2, self.batch, -1)
        bulk, shear = np.exp((logs * weights).sum(2) / weights.sum(1))
        return bulk, shear

    @property
    def _first_rows(self) -> np.ndarray:
        return self._n_grains * np.arange(self.batch)[:, None]

    def _solid_voxels(self) -> np.ndarray:
        counts = np.bincount(self.rows, minlength=len(self.void))
        return (counts * ~self.void).reshape(self.batch, -1)

    def _rows(self, values: Any, name: str, *shape: int) -> np.ndarray:
        array, grains = as_float(values, torch.float64).numpy(force=True), self._n_grains
        lead = array.shape[: max(array.ndim - len(shape), 0)]
        cells, given = (1, 1, *lead)[-2:]
        fits = len(lead) <= 2 and cells in (1, self.batch) and (given == 1 or given >= grains)
        if not fits or array.shape[len(lead) :] != shape:
            raise InputError(
                f"{name} has the shape {array.shape}, but needs {shape} for all grains, for each "
                f"of {grains} grains, or for each grain in each of {self.batch} cells"
            )
        array = array.reshape(cells, given, *shape)[:, :grains]
        return np.broadcast_to(array, (self.batch, grains, *shape)).reshape(-1, *shape)

    def _validate(self, voigt: np.ndarray) -> None:
        no_voxels = torch.zeros(self.batch, 1, 1, dtype=torch.long)
        Anisotropic(no_voxels, voigt.reshape(self.batch, -1, 6, 6)).validate()
        if not ((self.phase >= 0) & (self.phase < len(self.laws))).all():
            raise InputError(f"phase must run from 0 to {len(self.laws) - 1}, as the laws do")
        length = np.linalg.norm(self.orientation, axis=1)
        if not (unit := abs(length - 1) < 1e-3).all():
            raise InputError(f"an orientation has the length {length[~unit][0]:g}, but needs 1")
        if not self._solid_voxels().any(1).all():
            raise InputError("a cell is all void, so it carries no stress")
        for law in filter(None, self.laws):
            self.constants(law)
