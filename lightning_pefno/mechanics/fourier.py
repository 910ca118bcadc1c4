"""Real discrete Fourier transforms over a field's trailing axes.

A spectrum is a real tensor of shape (..., n₁, …, n_d // 2 + 1, 2): its last axis holds the real
and imaginary parts.
"""

import torch
from torch import Tensor


def fft(field: Tensor, ndim: int) -> Tensor:
    """The spectrum over the last ``ndim`` axes, not normalised."""
    return torch.view_as_real(torch.fft.rfftn(field, dim=tuple(range(-ndim, 0))))


def ifft(spectrum: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The field on a grid of ``shape`` whose spectrum is the given, Hermitian, one."""
    return torch.fft.irfftn(torch.view_as_complex(spectrum.contiguous()), s=shape)


def multiply(spectrum: Tensor, factor: Tensor) -> Tensor:
    """The complex product of two spectra."""
    product = torch.view_as_complex(spectrum.contiguous()) * torch.view_as_complex(factor)
    return torch.view_as_real(product)
