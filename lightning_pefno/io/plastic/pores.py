"""Whether the solid of a porous cell holds together."""

import itertools

import numpy as np
from scipy import ndimage, sparse


def spans_the_cell(solid: np.ndarray) -> bool:
    """Whether some piece joins its own periodic image. Voxels that share a corner are joined."""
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
