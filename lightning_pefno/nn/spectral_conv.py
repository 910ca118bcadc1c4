"""The Fourier layer's convolution, for any number of dimensions and any grid."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..mechanics.constants import made_once


class SpectralConv(nn.Module):
    """y = Re F⁻¹(W F x), with a complex matrix W for each retained mode.

    Frequencies −M … M − 1 are retained along each axis, and 0 … M along the last, whose negative
    ones are implied. So M = 32 is every mode of a 64² grid. A coarser grid uses those it has.

    Args:
        channels: Of the input and of the output.
        n_modes: M for each axis.
    """

    def __init__(self, channels: int, n_modes: Sequence[int]) -> None:
        super().__init__()
        self.n_modes = tuple(n_modes)
        count = math.prod(2 * m for m in n_modes[:-1]) * (n_modes[-1] + 1)
        # Real and imaginary parts, since DDP, gradient clipping and export need real parameters.
        self.weight = nn.Parameter(torch.randn(count, channels, channels, 2) * 0.1 / channels)

    def forward(self, x: Tensor, pointwise: Tensor | None = None) -> Tensor:
        """Convolve a field of shape (batch, channels, *grid), in the weights' precision.

        A ``pointwise`` matrix is applied to x as well, and the results are added.
        """
        modes = _select(self.n_modes, tuple(x.shape[2:]), x.device)
        weight = self.weight if modes.of_weight is None else self.weight[modes.of_weight]
        x = x.to(weight.dtype)
        if pointwise is not None and modes.of_grid is None:  # it is the same matrix on every mode
            weight, pointwise = weight + nn.functional.pad(pointwise.T[..., None], (0, 1)), None
        y = convolve(x, weight, modes)
        if pointwise is None:
            return y
        return y + (pointwise.expand(x.shape[0], -1, -1) @ x.flatten(2)).view(x.shape)


class _Modes(NamedTuple):
    """The modes that a grid and the weights share. An index of None means all, in order."""

    shape: tuple[int, ...]
    of_grid: Tensor | None
    of_weight: Tensor | None
    multiplicity: Tensor  #: (modes, 1): 2 where a mode also stands for its conjugate


@made_once
def _select(n_modes: tuple[int, ...], shape: tuple[int, ...], device: torch.device) -> _Modes:
    half = (*shape[:-1], shape[-1] // 2 + 1)
    index = np.indices(half).reshape(len(shape), -1)
    n, M = np.array(shape)[:, None], np.array(n_modes)[:, None]
    signed = np.where(2 * index < n, index, index - n)[:-1]
    kept = ((-M[:-1] <= signed) & (signed < M[:-1])).all(0) & (index[-1] <= M[-1])
    stored = (*(2 * m for m in n_modes[:-1]), n_modes[-1] + 1)
    of_weight = np.ravel_multi_index((*(signed % (2 * M[:-1]))[:, kept], index[-1, kept]), stored)
    multiplicity = np.where(2 * index[-1, kept, None] % shape[-1] == 0, 1, 2)
    return _Modes(
        shape,
        None if kept.all() else torch.tensor(np.flatnonzero(kept), device=device),
        None if len(of_weight) == math.prod(stored) else torch.tensor(of_weight, device=device),
        torch.tensor(multiplicity, device=device),
    )


def _analyse(x: Tensor, modes: _Modes) -> Tensor:
    """A field's retained Fourier coefficients, as complex matrices (modes, batch, channels)."""
    spectrum = torch.fft.rfftn(x, modes.shape, norm="forward").reshape(x.shape[:2].numel(), -1)
    if modes.of_grid is not None:
        spectrum = spectrum.index_select(1, modes.of_grid)
    return spectrum.T.contiguous().view(-1, *x.shape[:2])


def _synthesise(matrices: Tensor, modes: _Modes) -> Tensor:
    """The real part of the field that has these coefficients."""
    (*leading, last), rows = modes.shape, matrices.flatten(1)
    if modes.of_grid is not None:
        count = math.prod(leading) * (last // 2 + 1)
        rows = rows.new_zeros(count, rows.shape[1]).index_copy_(0, modes.of_grid, rows)
    for n in leading:  # each transform also moves its axis to the end, which costs no copy
        rows = torch.fft.ifft(rows.reshape(n, -1), dim=0, norm="forward").T
    rows = rows.reshape(last // 2 + 1, -1)
    # Backends differ on a spectrum that is not Hermitian, so none is given one.
    rows[:: last // 2 if last % 2 == 0 else last].imag.zero_()
    field = torch.fft.irfft(rows.T.contiguous(), last, norm="forward")
    return field.view(*matrices.shape[1:], *modes.shape)


class _Fast(torch.autograd.Function):
    """The convolution with its adjoint written out.

    Autograd would differentiate the real FFT through a full complex one, and copy each layout.
    """

    @staticmethod
    def forward(context: Any, x: Tensor, weight: Tensor, modes: _Modes) -> Tensor:
        W, x_hat = torch.view_as_complex(weight), _analyse(x, modes)
        y_hat = torch.bmm(x_hat, W)
        if context.needs_input_grad[1]:
            factor = modes.multiplicity.to(x.dtype) * math.prod(modes.shape)
            torch.view_as_real(x_hat.conj_physical_()).flatten(1).mul_(factor)
        context.save_for_backward(W, x_hat)
        context.modes = modes
        return _synthesise(y_hat, modes)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None]:
        (W, scaled_conjugate), modes = context.saved_tensors, context.modes
        g_hat, of_weight = _analyse(gradient, modes), None
        if context.needs_input_grad[1]:
            of_weight = torch.view_as_real(torch.bmm(scaled_conjugate.mT, g_hat))
        # Conjugating the weights instead would copy the largest tensor there is.
        of_x = torch.bmm(g_hat.conj_physical_(), W.mT).conj_physical_()
        return _synthesise(of_x, modes), of_weight, None


def convolve(x: Tensor, weight: Tensor, modes: _Modes) -> Tensor:
    """The convolution itself. The transforms of ``torch.func`` need it in plain operations."""
    if any(torch.func.debug_unwrap(tensor) is not tensor for tensor in (x, weight)):
        return _synthesise(_analyse(x, modes) @ torch.complex(*weight.unbind(-1)), modes)
    return _Fast.apply(x, weight, modes)
