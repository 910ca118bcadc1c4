"""Which material and which orientation each voxel has."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..crystal.checks import Floats, Integers
from ..crystal.rotations import IDENTITY
from ..crystal.voigt import isotropic
from ..plasticity import FlowLaw, PlasticCell
from .constants import CrystalGrid, Elasticity
from .materials.table import Material
from .microstructure import compact, distinct_rows


class Assignment(NamedTuple):
    """Each voxel is one of n crystals, and each crystal is an orientation of one material.

    A crystal is a grain, except in a scan, where each measured orientation is one.
    """

    ids: Integers  #: (*grid): each voxel's crystal, counted from 0
    orientation: Floats  #: (n, 4): unit quaternions as in DAMASK, in the frame of the grid
    material_of: Integers  #: (n,): each crystal's index into ``materials``
    materials: list[Material]  #: those that occur

    @property
    def stiffness(self) -> Floats:
        """The Voigt matrices (n, 6, 6) in the crystal frame. That of a pore is zero."""
        return np.array([material.stiffness for material in self.materials])[self.material_of]

    @property
    def void(self) -> NDArray[np.bool_] | None:
        """The pores, of the grid's shape, if there are any."""
        is_void = np.array([material.void for material in self.materials])
        return is_void[self.material_of][self.ids] if is_void.any() else None

    def with_pores(self, void: NDArray[np.bool_] | None) -> "Assignment":
        """Make pores of the materials of some voxels."""
        rows = set() if void is None else set(self.material_of[self.ids[void]].tolist())
        pore = Material("void", np.zeros((6, 6)), builtin="void")
        return self._replace(
            materials=[pore if n in rows else m for n, m in enumerate(self.materials)]
        )

    def phases_under(self, laws: list[FlowLaw | None]) -> np.ndarray:
        """Each crystal's index among the distinct laws, given the law of each material."""
        phases = {law: phase for phase, law in enumerate(dict.fromkeys(laws))}
        return np.array([phases[law] for law in laws])[self.material_of]

    def plastic_cell(self, laws: list[FlowLaw | None], **options: Any) -> PlasticCell:
        """A batch of one, given the law of each material and the options of `PlasticCell`."""
        if any(material.stretch is not None for material in self.materials):
            stretches = [np.eye(3) if m.stretch is None else m.stretch for m in self.materials]
            options["stretch"] = np.array(stretches)[self.material_of]
        return PlasticCell(
            self.ids[None],
            self.stiffness,
            list(dict.fromkeys(laws)),
            orientation=self.orientation,
            phase=self.phases_under(laws),
            void=np.array([material.void for material in self.materials])[self.material_of],
            **options,
        )

    @classmethod
    def of(cls, constants: Elasticity) -> "Assignment":
        """The crystals of a file that holds nothing but constants; they have no names."""
        if isinstance(constants, CrystalGrid):
            used, ids = compact(constants.ids)
            matrices, material_of = distinct_rows(constants.stiffness[used].reshape(-1, 36))
            materials = [Material("", matrix.reshape(6, 6)) for matrix in matrices]
            return cls(ids, constants.orientation[used], material_of, materials)
        pairs, ids = distinct_rows(np.stack([field.ravel() for field in constants], axis=1))
        materials = [Material("", isotropic(E, nu)) for E, nu in pairs.tolist()]
        unturned = np.tile(IDENTITY, (len(pairs), 1))
        return cls(ids.reshape(constants.shape), unturned, np.arange(len(pairs)), materials)
