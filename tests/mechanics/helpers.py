"""Seeded cells, and references in numpy that share no code with the package."""

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from lightning_pefno.mechanics import Anisotropic, Isotropic

SCHEMES = ["willot", "spectral"]
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
PAIRS = np.array([0, 1, 2, 1, 0, 0]), np.array([0, 1, 2, 2, 2, 1])
EYE = np.eye(3)
nan = np.nan

PLANE_LOAD = EYE + 1e-3 * np.array([[-1, 3, 0], [0.5, 4, 0], [0, 0, 0]])
GENERAL_LOAD = EYE + 1e-3 * np.array([[-1, 3, 1], [0.5, 4, -2], [1.5, 0.7, 2]])


def uniaxial_stress(stress=None, stretch=None):
    """F_mean and P_mean for tension along x₁ with free sides."""
    F = np.array([[stretch or nan, 0, 0], [nan, nan, 0], [nan, nan, nan]])
    P = np.where(np.isnan(F), 0.0, nan)
    P[0, 0] = nan if stress is None else stress
    return F, P


def noise(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).standard_normal(shape))


def relative_error(actual, expected):
    """The largest error over the largest expected entry."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    return np.abs(actual - expected).max() / np.abs(expected).max()


def mean(field):
    return field.flatten(3).mean(3).numpy()


def voronoi(shape, grains, rng):
    """Periodic grains, each of which holds at least the voxel of its seed."""
    voxels = np.stack(np.indices(shape), axis=-1) / shape
    seeds = rng.choice(voxels.reshape(-1, len(shape)), grains, replace=False)
    offset = np.abs(voxels[..., None, :] - seeds)
    return np.square(np.minimum(offset, 1 - offset)).sum(-1).argmin(-1)


def moduli(grains, contrast, rng):
    """Young's moduli that span the whole contrast."""
    return 50 * contrast ** np.r_[0, 1, rng.random(grains - 2)]


def isotropic_grains(shape, contrast=6, batch=1, seed=0, grains=6):
    rng = np.random.default_rng(seed)
    ids = [voronoi(shape, grains, rng) for _ in range(batch)]
    E = np.stack([moduli(grains, contrast, rng)[i] for i in ids])
    return Isotropic(E, np.stack([rng.uniform(0.2, 0.4, grains)[i] for i in ids]))


def crystal_grains(shape, contrast=1, batch=1, seed=0, grains=6):
    """Randomly oriented copper, each grain scaled by a factor up to ``contrast``."""
    rng = np.random.default_rng(seed)
    ids = np.stack([voronoi(shape, grains, rng) for _ in range(batch)])
    tables = [
        [to_voigt(rotated(COPPER, rotation(rng))) * E / 50 for E in moduli(grains, contrast, rng)]
        for _ in range(batch)
    ]
    return Anisotropic(ids, np.array(tables))


def rotation(rng):
    return Rotation.from_quat(rng.standard_normal(4)).as_matrix()


def cubic_tensor(C11, C12, C44):
    C = C12 * np.einsum("ij,kl->ijkl", EYE, EYE)
    C += C44 * (np.einsum("ik,jl->ijkl", EYE, EYE) + np.einsum("il,jk->ijkl", EYE, EYE))
    for i in range(3):
        C[i, i, i, i] = C11
    return C


def isotropic_tensor(E, nu):
    mu, lam = E / (2 + 2 * nu), E * nu / ((1 + nu) * (1 - 2 * nu))
    return cubic_tensor(lam + 2 * mu, lam, mu)


COPPER = cubic_tensor(168.3, 121.2, 75.7)


def rotated(C, R):
    return np.einsum("im,jn,ko,lp,mnop->ijkl", R, R, R, R, C)


def to_voigt(C):
    return C[PAIRS][:, *PAIRS]


def to_tensor(voigt):
    return voigt[..., VOIGT[:, :, None, None], VOIGT]


def voxel_tensors(stiffness, sample=0):
    """Cᵢⱼₖₗ of shape (*grid, 3, 3, 3, 3)."""
    if isinstance(stiffness, Anisotropic):
        return to_tensor(stiffness.voigt[sample].numpy())[stiffness.grain_ids[sample].numpy()]
    each = np.vectorize(isotropic_tensor, signature="(),()->(3,3,3,3)")
    return each(stiffness.E[sample].numpy(), stiffness.nu[sample].numpy())


def law_stress(C, F, strain):
    """Hooke's or Saint Venant–Kirchhoff's stress, with the tensor indices last."""
    if strain == "small":
        return np.einsum("...ijkl,...kl->...ij", C, F - EYE)
    return F @ np.einsum("...ijkl,...kl->...ij", C, (F.swapaxes(-1, -2) @ F - EYE) / 2)


def indices_last(field):
    """One sample's (3, 3, *grid) field as (*grid, 3, 3)."""
    return np.moveaxis(np.asarray(field), (0, 1), (-2, -1))


def willot_difference(field, axis, spacing, step=1):
    """∂ along ``axis`` of the trailing grid axes: a difference, averaged over the other axes.

    A step of 1 leads from voxel corners to centres, and -1 leads back.
    """
    ndim = len(spacing)
    for j in range(ndim):
        neighbour = np.roll(field, -step, j - ndim)
        field = step * (neighbour - field) / spacing[j] if j == axis else (neighbour + field) / 2
    return field
