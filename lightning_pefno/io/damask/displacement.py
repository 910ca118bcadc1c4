"""The displacements that DAMASK's result files hold beside F."""

from collections.abc import Sequence

import numpy as np

from ...crystal.checks import Floats
from ...plasticity.kernel.fourier import transform_for


class Displacements:
    """Integrates deformation gradients on one grid.

    u = (F̄ − I) x plus a periodic part, which at the voxels' centres has û = −i F̂ k / |k|². A node
    takes the mean of that part over the eight voxels around it.
    """

    def __init__(self, cells: tuple[int, ...], size: Sequence[float]) -> None:
        self._cells, self._transform = cells, transform_for(cells, np.dtype(float), 1)
        spacing = np.divide(size, cells)[:, None, None, None]
        per_voxel = np.stack(np.meshgrid(*self._transform.frequencies, indexing="ij"))
        k = 2 * np.pi * per_voxel / spacing
        squares = np.square(k).sum(0)
        k[np.abs(per_voxel) == 0.5] = 0  # a real field has no slope at a Nyquist mode
        self._inverse = (-1j * k / np.where(squares, squares, 1)).reshape(3, -1)
        self._nodes = np.indices([n + 1 for n in cells]) * spacing
        self._centres = self._nodes[:, :-1, :-1, :-1] + spacing / 2

    def __call__(self, H: Floats) -> tuple[Floats, Floats]:
        """Of F − I (voxels, 3, 3) in C order: u (3, *cells) at the centres, and at all nodes."""
        H = np.ascontiguousarray(H.reshape(-1, 9).T, float)
        spectrum = self._transform.forward(H).view(complex).reshape(3, 3, -1)
        spectrum = (spectrum * self._inverse).sum(1)
        centres = self._transform.backward(spectrum.view(float)).reshape(3, *self._cells)
        nodes = np.pad(centres / 8, [(0, 0), (1, 1), (1, 1), (1, 1)], "wrap")
        nodes = nodes[:, 1:] + nodes[:, :-1]
        nodes = nodes[:, :, 1:] + nodes[:, :, :-1]
        nodes = nodes[:, :, :, 1:] + nodes[:, :, :, :-1]
        mean = H.mean(1).reshape(3, 3)
        centres += np.tensordot(mean, self._centres, 1)
        return centres, nodes + np.tensordot(mean, self._nodes, 1)
