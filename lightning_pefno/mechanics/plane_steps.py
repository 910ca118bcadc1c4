"""The Eyre–Milton iteration on compiled loops, for the paper's kind of cell on a CPU.

On a small plane cell torch spends more time between its operations than in them. These are the
steps of ``Iteration`` with that overhead removed; the tests hold the two together.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..crystal.grid import SCHEMES
from .iteration import Iteration, State
from .laws import SaintVenantKirchhoff, SmallStrain

_least_voxels = ContextVar("least_voxels", default=2**11)


@contextmanager
def only_for_large_cells() -> Iterator[None]:
    """Spare a short-lived process the half second that loading numba takes."""
    token = _least_voxels.set(2**20)
    try:
        yield
    finally:
        _least_voxels.reset(token)


def has_plane_steps(iteration: Iteration, *others: Tensor) -> bool:
    """Whether ``PlaneSteps`` can take this iteration, and no gradient is wanted of any input."""
    cell, like = iteration.cell, iteration.cell.stiffness.like
    built_in = type(cell.law) in (SaintVenantKirchhoff, SmallStrain)
    if cell.tensor_size != 2 or cell.load.mixed or not built_in:
        return False
    if not like.is_cpu or math.prod(cell.grid.shape) < _least_voxels.get():
        return False
    inputs = like, cell.stiffness.nu, *others  # type: ignore[attr-defined]
    traced = any(x.requires_grad or torch.func.debug_unwrap(x) is not x for x in inputs)
    return not (traced or torch.compiler.is_compiling())


class PlaneSteps:
    """A polarisation ``tau`` that starts at zero, and its next ``change``.

    Args:
        iteration: It must pass ``has_plane_steps``.
        samples: The part of its batch to work on.
    """

    def __init__(self, iteration: Iteration, samples: slice = slice(None)) -> None:
        from . import plane_kernel

        def rows(field: Tensor) -> Any:
            return np.ascontiguousarray(field[samples].flatten(1).numpy())

        cell, green, self.kernel = iteration.cell, iteration.green, plane_kernel
        self.shape, (lam, mu) = cell.grid.shape, cell.stiffness.lame()
        self.moduli, self.relax = (rows(mu), rows(lam)), tuple(map(rows, iteration.relax))  # type: ignore[call-overload]
        (n, voxels), dtype = self.moduli[0].shape, self.moduli[0].dtype
        self.finite, self.H_mean = dtype.type(not cell.law.linear), rows(green.uniform_deformation)
        mu0, lam0 = rows(green.medium.shear) / 2, rows(green.medium.coupling)
        kappa, scale = (lam0 + mu0) / (lam0 + 2 * mu0), 1 / (mu0 * voxels)
        self.medium = np.hstack([mu0, lam0, (kappa / 2 - 1) * scale, kappa / 2 * scale])
        self.directions = _directions(self.shape, cell.grid.spacing, cell.grid.derivative, dtype)
        packed = torch.empty(3, n, 2, *self.shape, dtype=mu.dtype.to_complex())
        packed[0] = 0
        self.tau, self.change, _ = packed.numpy().view(dtype).reshape(3, n, 2, -1)
        self.packed, self.spare = packed.unbind(), packed[2].numpy().view(dtype)
        self.H, self.P, self.gap = np.empty((3, n, 4, voxels), dtype)
        self.gap_is_new = False
        self._consult_law(self.tau)

    def advance(self, length: float = 1.0) -> None:
        """τ ← τ + length · change."""
        if self.gap_is_new:
            self.kernel.relax_gap(self.gap, self.relax, self.change)
        self.gap_is_new = False
        self.kernel.advance(self.tau, self.tau.dtype.type(length), self.change)

    def follow(self) -> None:
        """Find the next change by Hooke's law, as ``Iteration.follow`` does."""
        self.kernel.follow(self._response(self.packed[1]), self.relax, self.medium, self.change)

    def evaluate(self) -> None:
        """Find the state of τ, and the next change by the cell's own law."""
        self._consult_law(self._response(self.packed[0]))

    def residual(self) -> float:
        """‖gap‖₂ / ‖P‖₂ over all its samples."""
        gap, stress = map(self.kernel.sum_of_squares, (self.gap, self.P))
        return math.sqrt(gap / (stress or 1e-60))

    def result(self) -> tuple[Tensor, State]:
        """τ and its state, in the layout of ``Iteration``. The state shares our memory."""
        tau = torch.from_numpy(self.tau).view(-1, 2, *self.shape, 2).movedim(-1, 1)
        fields = (torch.from_numpy(x).view(tau.shape) for x in (self.H, self.P, self.gap))
        return tau, State(*fields)

    def _consult_law(self, response: Any) -> None:
        self.kernel.unpack_pair(response, self.tau, self.H_mean, self.medium, self.H, self.P)
        self.kernel.law_gap(self.H, self.P, self.moduli, self.finite, self.gap)
        self.gap_is_new = True

    def _response(self, field: Tensor) -> Any:
        spectrum = torch.fft.fft2(field).numpy().view(self.tau.dtype)
        self.kernel.green(spectrum, self.directions, self.medium, self.spare)
        response = torch.fft.ifft2(self.packed[2], norm="forward")
        return response.numpy().view(self.tau.dtype).reshape(self.tau.shape)


@lru_cache(maxsize=8)
def _directions(
    shape: tuple[int, ...], spacing: tuple[float, ...], derivative: str, dtype: Any
) -> Any:
    """The table of n = k/|k| over the full spectrum, as the kernel's ``green`` takes it."""
    angles = [2 * np.pi * f for f in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")]
    k = np.stack(SCHEMES[derivative](angles, spacing)[0])
    length = np.linalg.norm(k, axis=0)
    n = k / np.where(length == 0, 1, length)
    square = (n[0] + 1j * n[1]) ** 2 * (n * np.roll(n[:, ::-1, ::-1], 1, (1, 2))).sum(0)
    return np.repeat([*n, square.real, square.imag], 2, axis=2).astype(dtype)
