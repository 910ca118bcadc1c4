"""Whether the solid of a porous cell holds together."""

import itertools

import numpy as np

from ..crystal.checks import Floats
from ..errors import InputError
from .problem import Problem

#: Beyond this share of the strain energy, an elastic result rests on the pores' token stiffness.
_MOST_PORE_ENERGY = 1e-3


def check_connected(solid: np.ndarray) -> None:
    """Refuse a solid that no load can reach."""
    if not spans_the_cell(solid):
        raise InputError("the pores cut the solid into loose pieces, so it carries no stress")


def spans_the_cell(solid: np.ndarray) -> bool:
    """Whether some piece joins its own periodic image. Voxels that share a corner are joined."""
    from scipy import ndimage, sparse

    twice = np.tile(solid, [2] * solid.ndim)
    margin = [(0, 1)] * solid.ndim
    labels, count = ndimage.label(np.pad(twice, margin, "wrap"), np.ones([3] * solid.ndim))
    inner = labels[(slice(-1),) * solid.ndim]
    wrapped = np.pad(inner, margin, "wrap")
    seam = labels != wrapped
    links = sparse.coo_matrix((np.ones(seam.sum()), (labels[seam], wrapped[seam])), [count + 1] * 2)
    pieces = sparse.csgraph.connected_components(links, directed=False)[1][inner]
    halves = ([slice(n), slice(n, None)] for n in solid.shape)
    first, *images = (pieces[window][solid] for window in itertools.product(*halves))
    return any((first == image).any() for image in images)


def check_pore_energy(F: Floats, problem: Problem) -> None:
    """Where no solid runs along the load of an elastic cell, it has to pass through the pores."""
    import torch

    H = F - np.eye(3).reshape(3, 3, *[1] * len(problem.shape))
    twice_strain = H + H.swapaxes(0, 1)
    if problem.strain == "finite":
        twice_strain += np.einsum("ki...,kj...->ij...", H, H)
    stress = problem.constants.as_stiffness(torch.float64)(torch.from_numpy(twice_strain)[None])
    energy = (stress[0].numpy() * twice_strain).sum((0, 1))
    if energy[problem.void].sum() > _MOST_PORE_ENERGY * energy.sum():
        raise InputError("the pores cut the solid apart, so it cannot carry this load")
