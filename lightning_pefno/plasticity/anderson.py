"""Anderson acceleration, for increments in which the plain iteration is slow or unstable."""

import math
from typing import Any

import numpy as np

from ..crystal.checks import as_array
from .engine import Engine

#: The history holds at most this many steps, and about this many bytes.
_DEPTH, _BYTES = 12, 2**29


class Anderson:
    """Mixes the last iterates of T so that their residuals cancel as well as they can.

    The fields stay in the engine's own arrays, and only their inner products come to NumPy.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._T = engine, _rows(engine.polarisation)
        (batch, length), precision = self._T.shape, f"f{self._T.itemsize}"
        depth = max(2, min(_DEPTH, _BYTES // (2 * math.prod(self._T.shape) * self._T.itemsize)))
        # The differences between successive residuals, and between successive images of T.
        history = engine.own_array(np.empty((2, batch, depth, length), precision))
        self._residuals, self._images = history
        self._gram = np.zeros((batch, depth, depth))
        self._last: tuple[Any, Any] | None = None
        self._count = 0

    def mix(self) -> np.ndarray:
        """Replace what one iteration has made of T by the mixture, and return its sum."""
        T = self._engine.polarisation
        image = _rows(T)
        residual, last = image - self._T, self._last
        self._last, self._T = (residual, image), image
        if last is not None:
            depth = self._gram.shape[1]
            slot, self._count = self._count % depth, self._count + 1
            self._residuals[:, slot], self._images[:, slot] = residual - last[0], image - last[1]
            used = min(self._count, depth)
            earlier, gram = self._residuals[:, :used], self._gram[:, :used, :used]
            products = as_array(earlier @ earlier[:, slot, :, None])[..., 0]
            gram[:, slot] = gram[:, :, slot] = products
            ridge = np.eye(used) * (1e-5 * gram + 1e-100)
            weights = np.linalg.solve(gram + ridge, as_array(earlier @ residual[..., None]))
            weights = self._engine.own_array(weights.swapaxes(1, 2))
            self._T = image - (weights @ self._images[:, :used])[:, 0]
        T[:] = mixed = self._T.reshape(T.shape)
        return as_array(mixed.sum(3))


def _rows(T: Any) -> Any:
    """A copy with one row for each cell. Arrays and tensors share no method that copies."""
    return 1 * T.reshape(len(T), -1)
