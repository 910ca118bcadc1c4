"""A periodic grid and its derivative scheme: one symbol k(ξ), with ∂ⱼ ↔ i kⱼ."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

Array = np.ndarray[Any, Any]
Scheme = Callable[[list[Array], Sequence[float]], tuple[list[Array], Array]]


def spectral(angles: list[Array], spacing: Sequence[float]) -> tuple[list[Array], Array]:
    """The supplement's kⱼ = aⱼ/hⱼ, zero at an even axis's Nyquist mode. It has no phase."""
    k = [np.where(_is_nyquist(a), 0, a / h) for a, h in zip(angles, spacing, strict=True)]
    return k, np.zeros(())


def willot(angles: list[Array], spacing: Sequence[float]) -> tuple[list[Array], Array]:
    """Willot's kⱼ = (2/hⱼ) sin(aⱼ/2) ∏_{l≠j} cos(a_l/2), with the half-voxel phase Σ a_l/2."""
    cos = [np.where(_is_nyquist(a), 0, np.cos(a / 2)) for a in angles]
    k = [
        2 / h * np.sin(a / 2) * math.prod(cos[:j] + cos[j + 1 :])
        for j, (a, h) in enumerate(zip(angles, spacing, strict=True))
    ]
    return k, np.asarray(sum(angles)) / 2


def central(angles: list[Array], spacing: Sequence[float]) -> tuple[list[Array], Array]:
    """Central differences, kⱼ = sin(aⱼ)/hⱼ, as a DAMASK job may ask for. They have no phase."""
    k = [np.where(_is_nyquist(a), 0, np.sin(a) / h) for a, h in zip(angles, spacing, strict=True)]
    return k, np.zeros(())


SCHEMES: dict[str, Scheme] = {"willot": willot, "spectral": spectral, "central": central}


class Symbols(NamedTuple):
    """A grid's Fourier multipliers, each shaped to broadcast against a spectrum.

    A real one is stored twice along the last axis, since products are quickest with unit strides.
    """

    k: "Tensor"  #: (3, *modes, 2); k₃ is zero on a 2D grid
    n: "Tensor"  #: (3, *modes, 2): k/|k|, or zero where k is
    phase: "Tensor"  #: (*modes, 2): i exp(i Σ a_l/2), which makes k a true derivative
    free: "Tensor"  #: (*modes, 2): one where k = 0 and equilibrium leaves the stress free


class Grid:
    """A periodic cell in 2D or 3D.

    Args:
        shape: Voxels along x₁, x₂ (and x₃).
        size: Edge lengths. By default voxels are cubic and the edge along x₁ is 1.
        derivative: ``willot``, ``spectral`` or ``central``.
    """

    def __init__(
        self, shape: Sequence[int], size: Sequence[float] | None = None, derivative: str = "willot"
    ) -> None:
        self.shape = tuple(int(n) for n in shape)
        if len(self.shape) not in (2, 3) or min(self.shape) < 1:
            raise InputError(f"a grid has two or three positive edge counts, not {self.shape}")
        edges = [n / self.shape[0] for n in self.shape] if size is None else size
        self.size = tuple(float(edge) for edge in edges)
        if len(self.size) != self.ndim or not all(0 < edge < math.inf for edge in self.size):
            raise InputError(
                f"size must hold {self.ndim} positive edge lengths for the grid {self.shape}, "
                f"not {self.size}"
            )
        if derivative not in SCHEMES:
            raise InputError(f"derivative must be {' or '.join(SCHEMES)}, not {derivative!r}")
        self.derivative = derivative

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return len(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The voxel's edge lengths."""
        return tuple(edge / n for edge, n in zip(self.size, self.shape, strict=True))

    def normalized(self) -> "Grid":
        """The same grid with lengths in units of l, the edge along x₁."""
        return Grid(self.shape, [edge / self.size[0] for edge in self.size], self.derivative)

    def multipliers(self, frequencies: Sequence[Array] | None = None) -> tuple[Array, ...]:
        """The arrays of `Symbols`, by default for the modes of ``rfftn``."""
        if frequencies is None:
            frequencies = [*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1])]
        angles = [2 * np.pi * f for f in np.meshgrid(*frequencies, indexing="ij", sparse=True)]
        components, phase = SCHEMES[self.derivative](angles, self.spacing)
        k = np.stack(np.broadcast_arrays(*components, *[0.0] * (3 - self.ndim)))[..., None]
        k = np.repeat(k, 2, axis=-1)
        length = np.linalg.norm(k, axis=0)
        n = k / np.where(length == 0, 1, length)
        return k, n, np.stack([-np.sin(phase), np.cos(phase)], axis=-1), length == 0

    def symbols(self, like: "Tensor") -> Symbols:
        """The multipliers in the dtype and on the device of ``like``."""
        import torch

        # A subclass may be a mere placeholder, as in tracing, and then nothing may be kept.
        make = _symbols if type(like) is torch.Tensor else _symbols.__wrapped__
        return make(self.shape, self.size, self.derivative, like.dtype, like.device)


def _is_nyquist(angle: Array) -> Array:
    return np.abs(np.abs(angle) - np.pi) < 1e-12


@lru_cache(maxsize=8)
def _symbols(
    shape: tuple[int, ...], size: tuple[float, ...], derivative: str, dtype: Any, device: Any
) -> Symbols:
    import torch

    arrays = Grid(shape, size, derivative).multipliers()
    with torch.inference_mode(False):  # a cached tensor may later take part in training
        return Symbols(*(torch.tensor(a, dtype=dtype, device=device) for a in arrays))
