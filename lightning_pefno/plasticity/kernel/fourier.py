"""The Fourier transforms of real fields (rows, cells × voxels), as rows of plain numbers."""

import math
from typing import Any

import numpy as np

#: Up to this sum of a grid's edges, products with matrices are as quick as an FFT.
_SMALL = 64


class FastTransform:
    """By scipy's FFT, which takes longer to import than a small cell takes to solve."""

    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        import scipy.fft

        self._fft, self._shape, self._threads = scipy.fft, shape, threads
        self._axes = tuple(range(-len(shape), 0))
        #: Of the modes along each axis, in cycles per voxel.
        self.frequencies = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]

    def forward(self, fields: np.ndarray) -> np.ndarray:
        """The half spectrum, with the real and the imaginary part of each mode side by side."""
        grids = fields.reshape(-1, *self._shape)
        spectrum = self._fft.rfftn(grids, axes=self._axes, workers=self._threads)
        return spectrum.view(fields.dtype).reshape(len(fields), -1)

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        """The reverse of `forward`. It may overwrite the spectrum."""
        *others, last = self._shape
        modes = spectrum.view(np.result_type(spectrum, np.complex64)).reshape(
            -1, *others, last // 2 + 1
        )
        # In two calls, since one would copy the spectrum.
        modes = self._fft.ifftn(
            modes, axes=self._axes[:-1], overwrite_x=True, workers=self._threads
        )
        return self._fft.irfft(modes, last, workers=self._threads).reshape(len(spectrum), -1)


class DirectTransform:
    """The same by one small real matrix for each axis, with the first axis as the halved one.

    The index that tells real from imaginary parts moves along, from the first axis to the last.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        first, *others = self._shape = shape
        self.frequencies = [np.fft.rfftfreq(first), *map(np.fft.fftfreq, others)]
        # Each matrix has a row for each number that goes in, and a column for each that comes out.
        half = np.fft.rfft(np.eye(first)).view(float)
        whole = [np.fft.fft(np.vstack([np.eye(n), 1j * np.eye(n)])).view(float) for n in others]
        back = np.fft.irfft(np.eye(half.shape[1]).view(complex), first)
        self._forward = [matrix.astype(dtype) for matrix in (half, *whole)]
        self._backward = [matrix.astype(dtype) for matrix in (back, *map(np.linalg.inv, whole))]

    def forward(self, fields: np.ndarray) -> np.ndarray:
        """As that of `FastTransform`."""
        for axis, matrix in enumerate(self._forward):
            fields = self._along(axis, matrix, fields)
        return fields

    def backward(self, spectrum: np.ndarray) -> np.ndarray:
        """The reverse of `forward`."""
        for axis in reversed(range(len(self._shape))):
            spectrum = self._along(axis, self._backward[axis], spectrum)
        return spectrum

    def _along(self, axis: int, matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Every field takes products of its own, and so does not depend on the others."""
        if axis + 1 < len(self._shape):
            product = matrix.T @ rows.reshape(-1, len(matrix), math.prod(self._shape[axis + 1 :]))
        else:
            lines = math.prod(map(len, self.frequencies[:-1]))
            product = rows.reshape(-1, lines, len(matrix)) @ matrix
        return product.reshape(len(rows), -1)


def transform_for(
    shape: tuple[int, ...], dtype: np.dtype[Any], threads: int
) -> FastTransform | DirectTransform:
    """Whichever is the quicker."""
    if threads == 1 and sum(shape) <= _SMALL:
        return DirectTransform(shape, dtype)
    return FastTransform(shape, threads)
