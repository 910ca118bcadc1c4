"""Small cells that can be solved at any split, for the benchmark of the grid's error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from lightning_pefno.crystal.history import History
from lightning_pefno.io import Problem
from lightning_pefno.io.assignment import Assignment
from lightning_pefno.io.materials.assign import constants_of
from lightning_pefno.io.materials.table import Material
from lightning_pefno.io.microstructure import Frame
from lightning_pefno.mechanics import (
    Anisotropic,
    Cell,
    Load,
    law_for,
    metal_stiffness,
    rotate_stiffness,
    solve,
)
from lightning_pefno.plasticity import (
    IsotropicPlasticity,
    LoadStep,
    Phenopowerlaw,
    PlasticCell,
    simulate,
)

Shape = tuple[int, ...]
x = np.nan
#: The directions of F̄ − I. Where one is open, the stress is zero.
LOADS = {
    "tension": np.array([[1, 0, 0], [0, x, 0], [0, 0, x]]),
    "stretch": np.diag([0.0, 1, 0]),
    "rolling": np.diag([1.0, -1, 0]),
    "shear": np.array([[0.0, 2, 0], [0, 0, 0], [0, 0, 0]]),
}
_CUBIC: dict[str, Any] = {"lattice": "cF", "N_sl": [12]}
_CENTRED: dict[str, Any] = {"lattice": "cI", "N_sl": [12, 12]}
_HEXAGONAL: dict[str, Any] = {"lattice": "hP", "N_sl": [3, 3, 0, 12]}
LAWS = {
    "aluminium": Phenopowerlaw(**_CUBIC, xi_0=30e6, xi_inf=65e6, h_0=80e6, a=2),
    "copper": Phenopowerlaw(**_CUBIC, xi_0=15e6, xi_inf=150e6, h_0=250e6, a=2, n=12),
    "nickel": Phenopowerlaw(**_CUBIC, xi_0=120e6, xi_inf=400e6, h_0=900e6, n=30),
    "iron": Phenopowerlaw(**_CENTRED, xi_0=[90e6, 95e6], xi_inf=[220e6, 400e6], h_0=1e9, a=2),
    "tantalum": Phenopowerlaw(**_CENTRED, xi_0=[70e6, 80e6], xi_inf=[150e6] * 2, h_0=2e8, n=10),
    "titanium": Phenopowerlaw(**_HEXAGONAL, c_over_a=1.587, xi_0=[3e8, 15e7, 0, 6e8], h_0=2e8),
    "magnesium": Phenopowerlaw(**_HEXAGONAL, c_over_a=1.624, xi_0=[1e7, 5e7, 0, 8e7], h_0=1e8),
    "aluminium_alloy": IsotropicPlasticity(M=3, xi_0=40e6, xi_inf=90e6, h_0=2e8),
    "structural_steel": IsotropicPlasticity(M=3, xi_0=100e6, xi_inf=200e6, h_0=5e8),
}


@dataclass
class Job:
    """A cell and its load. Each voxel's id is a row of the tables that follow it."""

    ids: np.ndarray
    stiffness: np.ndarray
    orientation: np.ndarray
    phase: np.ndarray
    void: np.ndarray
    grains: np.ndarray  #: each voxel's grain, which in a scan holds many ids
    laws: Sequence[Any]
    steps: Sequence[LoadStep] = ()  #: none if the job is elastic
    load: Load | None = None
    size: Sequence[float] | None = None
    derivative: str = "willot"

    def split(self, times: int) -> "Job":
        """The same job on a finer grid."""
        return replace(self, ids=np.kron(self.ids, np.ones([times] * self.ids.ndim, int)))

    def plastic_cell(self) -> PlasticCell:
        """The cell for `simulate`."""
        names = "orientation", "phase", "void", "size", "derivative"
        options = {name: getattr(self, name) for name in names}
        return PlasticCell(self.ids[None], self.stiffness, self.laws, **options)

    def elastic_cell(self) -> Cell:
        """The cell for `solve`, at small strain if it has pores."""
        C = rotate_stiffness(self.stiffness, self.orientation)
        C[self.void] = 1e-8 * C[~self.void, 3, 3].mean() * np.diag([1, 1, 1, 0.5, 0.5, 0.5])
        stiffness = Anisotropic(torch.from_numpy(self.ids)[None], C)
        law = law_for("small" if self.void.any() else "finite")
        return Cell(stiffness, self.load, size=self.size, derivative=self.derivative, law=law)

    def problem(self) -> Problem:
        """The job as the commands would read it."""
        rows = zip(self.stiffness, self.void, strict=True)
        materials = [Material("", C, builtin="void" * bool(void)) for C, void in rows]
        crystals = Assignment(self.ids, self.orientation, np.arange(len(materials)), materials)
        problem = Problem(constants_of(crystals), self.load, Frame(self.size and tuple(self.size)))
        problem.crystals, problem.void = crystals, crystals.void
        problem.derivative = self.derivative
        if self.steps:
            problem.laws, problem.steps = [self.laws[k] for k in self.phase], History(self.steps)
        elif problem.void is not None:
            problem.strain = "small"
        return problem

    def solve(self, tolerance: float, cuts: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """P and the curve of its mean, with each increment cut into so many."""
        if not self.steps:
            P = solve(self.elastic_cell(), tolerance).P[0].numpy()
            return P, P.reshape(1, 3, 3, -1).mean(3)
        steps = [step.refined(cuts) for step in self.steps]
        result = simulate(self.plastic_cell(), steps, tolerance=tolerance)
        return result.P[0].double().numpy(), result.P_curve[0, cuts - 1 :: cuts].numpy()


def voronoi(rng: np.random.Generator, shape: Shape, width: float) -> np.ndarray:
    """Periodic grains that are about so many voxels wide."""
    count = max(2, round(np.prod(shape) / width ** len(shape)))
    tree = KDTree(rng.random((count, len(shape))) * shape, boxsize=shape)
    return np.asarray(tree.query(np.moveaxis(np.indices(shape), 0, -1))[1])


def balls(rng: np.random.Generator, shape: Shape, radius: float, count: int) -> np.ndarray:
    """Where some balls lie, which may overlap."""
    tree = KDTree(rng.random((count, len(shape))) * shape, boxsize=shape)
    return np.asarray(tree.query(np.moveaxis(np.indices(shape), 0, -1))[0] < radius)


def blobs(rng: np.random.Generator, shape: Shape, width: Any, share: float) -> np.ndarray:
    """Where a smooth random field is highest. A width for each axis makes needles or plates."""
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return np.asarray(field > np.quantile(field, 1 - share))


def films(grains: np.ndarray) -> np.ndarray:
    """A layer of one voxel along the grain boundaries."""
    return np.any([grains != np.roll(grains, 1, axis) for axis in range(grains.ndim)], axis=0)


def make_job(
    rng: np.random.Generator,
    grains: np.ndarray,
    metal: str,
    load: str,
    *,
    strain: float = 0.0,
    increments: int = 12,
    second: tuple[np.ndarray, str] | None = None,
    scatter: float = 0.0,
    bend: float = 0.0,
    voxel: Sequence[float] | None = None,
    derivative: str = "willot",
) -> Job:
    """Give random orientations to some grains. With a ``strain`` the job is plastic.

    ``second`` is where a second phase lies, and its metal or ``void``. Each point's orientation
    has a noise of ``scatter`` degrees, and varies smoothly by ``bend`` degrees.
    """
    names = [metal]
    phase = np.zeros(grains.shape, int)
    if second is not None:
        phase, names = second[0].astype(int), [metal, second[1]]
        grains = np.where(phase, grains + grains.max() + 1, grains)
    grains = ids = np.unique(grains, return_inverse=True)[1].reshape(grains.shape)
    rotations = Rotation.random(grains.max() + 1, rng)
    if scatter or bend:
        smooth = ndimage.gaussian_filter(rng.normal(size=(*ids.shape, 3)), [3] * ids.ndim + [0])
        turns = scatter * rng.normal(size=smooth.shape) + bend * smooth / smooth.std()
        turned = Rotation.from_rotvec(turns.reshape(-1, 3), degrees=True)
        rotations, ids = turned * rotations[grains.ravel()], np.arange(ids.size).reshape(ids.shape)
    phase = phase.ravel()[np.unique(ids, return_index=True)[1]]
    stiffness = np.array([metal_stiffness(metal if name == "void" else name) for name in names])
    H, P = LOADS[load], np.where(np.isnan(LOADS[load]), 0, x)
    steps = [LoadStep(1e3 * strain, increments, dot_F=1e-3 * H, P=P)] if strain else []
    return Job(
        ids,
        stiffness[phase],
        np.roll(rotations.as_quat(), 1, axis=1),
        phase,
        np.array([name == "void" for name in names])[phase],
        grains,
        [LAWS.get(name) for name in names],
        steps,
        Load(np.eye(3) + 1e-3 * H, P),
        None if voxel is None else np.multiply(voxel, ids.shape).tolist(),
        derivative,
    )
