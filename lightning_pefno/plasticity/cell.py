"""A batch of periodic cells whose grains may flow."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..crystal.checks import check_stiffness, real_array, require
from ..crystal.grid import Grid
from ..crystal.rotations import IDENTITY, rotation_matrices
from ..crystal.voigt import MANDEL
from ..errors import InputError
from .laws import FlowLaw

if TYPE_CHECKING:
    import torch


class PlasticCell:
    """Grains on one grid, each with a stiffness, an orientation and a plastic law.

    Whatever belongs to a grain has the leading axes (grains,) or (batch, grains), or none if it
    is the same for all.

    Args:
        grain_ids: The grain of each voxel, counted from 0, of shape (batch, *grid).
        stiffness: Voigt matrices (6, 6) in the crystal frame, in the laws' unit of stress.
        laws: One law, or one for each phase. ``None`` is an elastic phase.
        orientation: Unit quaternions (4,) as in DAMASK. By default there is no rotation.
        phase: Each grain's index into ``laws``.
        void: Whether a grain is empty. Its stiffness and law are then not used.
        stretch: The initial elastic stretch V_e (3, 3) in the sample frame. By default none.
        size: Edge lengths; by default voxels are cubic.
        derivative: ``willot`` or ``spectral``.
        device: The solver's. By default that of ``grain_ids`` if it is a tensor, else the CPU.
    """

    _taken_from: "tuple[PlasticCell, np.ndarray] | None" = None

    def __init__(
        self,
        grain_ids: Any,
        stiffness: Any,
        laws: FlowLaw | Sequence[FlowLaw | None] | None,
        *,
        orientation: Any = None,
        phase: Any = None,
        void: Any = False,
        stretch: Any = None,
        size: Sequence[float] | None = None,
        derivative: str = "willot",
        device: "str | torch.device | None" = None,
    ) -> None:
        ids = real_array(grain_ids)
        if ids.ndim not in (3, 4) or not ids.size or ids.min() < 0:
            raise InputError(
                "grain_ids must count from 0 and have the shape (batch, n1, n2) or (batch, n1, n2, "
                f"n3), but has {ids.shape}; for a single cell pass grain_ids[None]"
            )
        whole = "it must be a whole number"
        require(np.isfinite(ids) & (ids == np.floor(ids)), ids, "the grain id", whole)
        self.grain_ids = ids.astype(np.int64, copy=False)
        self.device_name = str(device or getattr(grain_ids, "device", "cpu"))
        self.batch, self.grid = len(ids), Grid(ids.shape[1:], size, derivative)
        self.laws = tuple(laws) if isinstance(laws, Sequence) else (laws,)
        if phase is None and len(self.laws) != 1:
            raise InputError(f"with {len(self.laws)} laws, phase must give each grain's law")
        self._n_grains = int(ids.max()) + 1
        # All that follows has one row for each grain of each cell.
        self.void = self._choices(void, "void", 2, "True or False") == 1
        rule = f"a whole number from 0 to {len(self.laws) - 1}, as the laws are counted"
        self.phase = self._choices(0 if phase is None else phase, "phase", len(self.laws), rule)
        orientation = IDENTITY if orientation is None else orientation
        self.orientation = self._rows(orientation, "orientation", 4)
        voigt = self._rows(stiffness, "stiffness", 6, 6)
        voigt = np.where(self.void[:, None, None], np.eye(6), voigt)
        check_stiffness(voigt.reshape(self.batch, -1, 6, 6))
        # One factor after the other: a restart file's fingerprint depends on the last digit.
        self.stiffness = voigt * MANDEL * MANDEL[:, None]
        first_rows = self._n_grains * np.arange(self.batch)[:, None]
        #: The row of each voxel, in the order of ``grain_ids.ravel()``.
        self.rows = (self.grain_ids.reshape(self.batch, -1) + first_rows).ravel()
        self._validate()
        self.stretch = None if stretch is None else self._rows(stretch, "stretch", 3, 3)
        #: Fi = Rᵀ V_e⁻¹ R in each crystal's frame, where there is an initial stretch.
        self.inelastic = self._inelastic()

    @property
    def device(self) -> "torch.device":
        """Where the solver works."""
        import torch

        return torch.device(self.device_name)

    @property
    def n_systems(self) -> int:
        """The most resistances that a voxel has, and at least 1."""
        return max([1, *(law.n_systems for law in self.laws if law is not None)])

    def constants(self, law: FlowLaw) -> dict[str, np.ndarray]:
        """The law's constants, each of shape (rows, systems or 1)."""
        own = {name: self._rows(x, name, x.shape[-1]) for name, x in law.constants.items()}
        return own | law.elastic_constants(self.stiffness)

    def rearranged(self, sample: int, grain_ids: np.ndarray) -> "PlasticCell":
        """The grains of one of the cells, laid out on another grid of cubic voxels."""
        grains, ids = np.unique(grain_ids, return_inverse=True)
        other, rows = copy.copy(self), sample * self._n_grains + grains
        for name, table in vars(self).items():
            if isinstance(table, np.ndarray) and name not in ("grain_ids", "rows"):
                setattr(other, name, table[rows])
        other.grain_ids, other.rows = ids.reshape(1, *grain_ids.shape), ids.ravel()
        other.batch, other.grid = 1, Grid(grain_ids.shape, None, self.grid.derivative)
        other._taken_from = self, rows
        return other

    def rotations(self) -> np.ndarray:
        """The matrices (rows, 3, 3) that map each crystal to the sample."""
        return rotation_matrices(self.orientation)

    def row_moduli(self) -> tuple[np.ndarray, np.ndarray]:
        """Voigt's bulk and shear modulus of each row."""
        bulk = self.stiffness[:, :3, :3].sum((1, 2)) / 9
        return bulk, (np.trace(self.stiffness, axis1=1, axis2=2) - 3 * bulk) / 10

    def moduli(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's geometric means of the bulk and the shear modulus, over what is solid."""
        weights = self._solid_voxels()
        logs = np.log(self.row_moduli()).reshape(2, self.batch, -1)
        bulk, shear = np.exp((logs * weights).sum(2) / weights.sum(1))
        return bulk, shear

    def _inelastic(self) -> np.ndarray | None:
        if self.stretch is None:
            return None
        V, R = np.where(self.void[:, None, None], np.eye(3), self.stretch), self.rotations()
        if (np.eye(3) == V).all():
            return None
        if not np.allclose(V, V.swapaxes(1, 2), 0, 1e-9) or np.linalg.eigvalsh(V).min() <= 0:
            raise InputError("the initial stretch V_e must be symmetric and positive definite")
        return R.swapaxes(1, 2) @ np.linalg.inv(V) @ R

    def _solid_voxels(self) -> np.ndarray:
        counts = np.bincount(self.rows, minlength=len(self.void))
        return (counts * ~self.void).reshape(self.batch, -1)

    def _rows(self, values: Any, name: str, *shape: int) -> np.ndarray:
        if self._taken_from is not None:
            cell, rows = self._taken_from
            return cell._rows(values, name, *shape)[rows]
        array, grains = real_array(values).astype(np.float64, copy=False), self._n_grains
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

    def _choices(self, values: Any, name: str, count: int, rule: str) -> np.ndarray:
        """Each row's choice among 0, 1, …, count − 1."""
        rows = self._rows(values, name)
        if (wrong := ~np.isin(rows, range(count))).any():
            raise InputError(f"{name} is {rows[wrong][0]:g}, but it must be {rule}")
        return rows.astype(np.int64)

    def _validate(self) -> None:
        length = np.linalg.norm(self.orientation, axis=1)
        if not (unit := abs(length - 1) < 1e-3).all():
            raise InputError(f"an orientation has the length {length[~unit][0]:g}, but needs 1")
        if not self._solid_voxels().any(1).all():
            raise InputError("a cell is all void, so it carries no stress")
        for law in filter(None, self.laws):
            self.constants(law)
