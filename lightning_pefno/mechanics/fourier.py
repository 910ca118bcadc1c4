"""Real discrete Fourier transforms over a field's trailing axes.

A spectrum is a real tensor of shape (..., n₁, …, n_d // 2 + 1, 2): its last axis holds the real
and imaginary parts. While a model is exported the transforms are matrix products, because ONNX
has no complex tensors and its FFT is inexact on lengths that are not powers of two.
"""

import math

import numpy as np
import torch
from torch import Tensor


def fft(field: Tensor, ndim: int) -> Tensor:
    """The spectrum over the last ``ndim`` axes, not normalised."""
    if not torch.compiler.is_exporting():
        return torch.view_as_real(torch.fft.rfftn(field, dim=tuple(range(-ndim, 0))))
    cos, sin = _waves(field.shape[-1], field)
    half = field.shape[-1] // 2 + 1
    real, imag = field @ cos[:, :half], -(field @ sin[:, :half])
    for axis in range(-ndim, -1):
        real, imag = _complex_transform(real, imag, axis, sign=-1)
    return torch.stack([real, imag], dim=-1)


def ifft(spectrum: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The field on a grid of ``shape`` whose spectrum is the given, Hermitian, one."""
    if not torch.compiler.is_exporting():
        return torch.fft.irfftn(torch.view_as_complex(spectrum.contiguous()), s=shape)
    real, imag = spectrum.unbind(-1)
    for axis in range(-len(shape), -1):
        real, imag = _complex_transform(real, imag, axis, sign=1)
    n = shape[-1]
    cos, sin = _waves(n, real)
    counts = [1 if 2 * m % n == 0 else 2 for m in range(n // 2 + 1)]
    weight = real.new_tensor(counts) / math.prod(shape)
    return (real * weight) @ cos[: len(counts)] - (imag * weight) @ sin[: len(counts)]


def multiply(spectrum: Tensor, factor: Tensor) -> Tensor:
    """The complex product of two spectra."""
    if not torch.compiler.is_exporting():
        product = torch.view_as_complex(spectrum.contiguous()) * torch.view_as_complex(factor)
        return torch.view_as_real(product)
    (a, b), (c, d) = spectrum.unbind(-1), factor.unbind(-1)
    return torch.stack([a * c - b * d, a * d + b * c], dim=-1)


def _waves(n: int, like: Tensor) -> tuple[Tensor, Tensor]:
    angle = np.outer(range(n), range(n)) % n * (2 * math.pi / n)
    return like.new_tensor(np.cos(angle)), like.new_tensor(np.sin(angle))


def _complex_transform(real: Tensor, imag: Tensor, axis: int, sign: int) -> tuple[Tensor, Tensor]:
    cos, sin = _waves(real.shape[axis], real)
    a, b, sin = real.movedim(axis, -1), imag.movedim(axis, -1), sign * sin
    return (a @ cos - b @ sin).movedim(-1, axis), (a @ sin + b @ cos).movedim(-1, axis)
