"""The forms that some functions take in an exported graph.

ONNX has no complex tensors and no matrix inverse, and its FFT is inexact on lengths that are not
powers of two, so transforms become matrix products here.
"""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FunctionType
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor

from ..mechanics import fourier, maps, stiffness, tensors
from .spectral_conv import convolve


def _fft(field: Tensor, ndim: int) -> Tensor:
    cos, sin = _waves(field.shape[-1], field)
    half = field.shape[-1] // 2 + 1
    real, imag = field @ cos[:, :half], -(field @ sin[:, :half])
    for axis in range(-ndim, -1):
        real, imag = _complex_transform(real, imag, axis, sign=-1)
    return torch.stack([real, imag], dim=-1)


def _ifft(spectrum: Tensor, shape: tuple[int, ...]) -> Tensor:
    real, imag = spectrum.unbind(-1)
    for axis in range(-len(shape), -1):
        real, imag = _complex_transform(real, imag, axis, sign=1)
    n = shape[-1]
    cos, sin = _waves(n, real)
    counts = [1 if 2 * m % n == 0 else 2 for m in range(n // 2 + 1)]
    weight = real.new_tensor(counts) / math.prod(shape)
    return (real * weight) @ cos[: len(counts)] - (imag * weight) @ sin[: len(counts)]


def _multiply(spectrum: Tensor, factor: Tensor) -> Tensor:
    (a, b), (c, d) = spectrum.unbind(-1), factor.unbind(-1)
    return torch.stack([a * c - b * d, a * d + b * c], dim=-1)


def _waves(n: int, like: Tensor) -> tuple[Tensor, Tensor]:
    angle = np.outer(range(n), range(n)) % n * (2 * math.pi / n)
    return like.new_tensor(np.cos(angle)), like.new_tensor(np.sin(angle))


def _complex_transform(real: Tensor, imag: Tensor, axis: int, sign: int) -> tuple[Tensor, Tensor]:
    cos, sin = _waves(real.shape[axis], real)
    a, b, sin = real.movedim(axis, -1), imag.movedim(axis, -1), sign * sin
    return (a @ cos - b @ sin).movedim(-1, axis), (a @ sin + b @ cos).movedim(-1, axis)


def _invert(matrices: Tensor) -> Tensor:
    """By Gauss–Jordan sweeps."""
    n = matrices.shape[-1]
    eye = torch.eye(n, dtype=matrices.dtype, device=matrices.device)
    rows = torch.cat([matrices, eye.expand_as(matrices)], dim=-1)
    for k in range(n):
        pivot_row = rows[..., k : k + 1, :] / rows[..., k : k + 1, k : k + 1]
        # The pivot's row is replaced, since updating it would lose digits to a large pivot.
        is_pivot = eye[:, k : k + 1]
        rows = (rows - rows[..., k : k + 1] * pivot_row) * (1 - is_pivot) + is_pivot * pivot_row
    return rows[..., n:]


def _convolve(x: Tensor, weight: Tensor, modes: Any) -> Tensor:
    """The inverse transform here takes the real part by itself."""
    spectrum = _fft(x, len(modes.shape))
    x_hat = spectrum.flatten(2, -2).permute(2, 0, 1, 3)
    a, b = (x_hat if modes.of_grid is None else x_hat[modes.of_grid]).unbind(-1)
    c, d = weight.unbind(-1)
    y_hat = torch.stack([a @ c - b @ d, a @ d + b @ c], dim=-1)
    if modes.of_grid is not None:
        y_hat = torch.zeros_like(x_hat).index_put((modes.of_grid,), y_hat)
    return _ifft(y_hat.permute(1, 2, 0, 3).reshape(spectrum.shape), modes.shape)


_SUBSTITUTES: dict[Callable[..., Any], Callable[..., Any]] = {
    fourier.fft: _fft,
    fourier.ifft: _ifft,
    fourier.multiply: _multiply,
    convolve: _convolve,
    tensors.invert_positive_definite: _invert,
    # Writing to a part of a tensor is dear in a graph.
    tensors.add_spherical_: lambda A, a, b: A.addcmul_(tensors.identity(A), a * b),
    # These save memory by working in parts, each of which would enlarge a graph.
    maps.can_store: lambda n_voxels: True,
    stiffness.by_grains: lambda function, *tables: function(*tables),
}


@contextmanager
def portable_forms() -> Iterator[None]:
    """Within this, each of those functions is replaced wherever the package has a name for it."""
    modules = [m for name, m in sys.modules.copy().items() if name.startswith("lightning_pefno.")]
    with ExitStack() as stack:
        for owner in modules:
            for name, value in vars(owner).copy().items():
                if type(value) is FunctionType and value in _SUBSTITUTES:
                    stack.enter_context(patch.object(owner, name, _SUBSTITUTES[value]))
        yield
