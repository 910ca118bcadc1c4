"""Anderson acceleration, for increments in which the plain iteration is slow or unstable."""

import torch
from torch import Tensor

#: The history holds at most this many steps, and about this many bytes.
_DEPTH, _BYTES = 12, 2**29


class Anderson:
    """Mixes the last iterates of T so that their residuals cancel as well as they can.

    Args:
        T: The polarisation (batch, 3, 3, voxels) that the next iteration starts from.
    """

    def __init__(self, T: Tensor) -> None:
        self._shape, self._T = T.shape, T.flatten(1).clone()
        depth = max(2, min(_DEPTH, _BYTES // (2 * T.numel() * T.element_size())))
        # The differences between successive residuals, and between successive images of T.
        self._residuals, self._images = T.new_empty(2, len(T), depth, T[0].numel())
        self._gram = torch.zeros(len(T), depth, depth, dtype=torch.float64)
        self._last: tuple[Tensor, Tensor] | None = None
        self._count = 0

    def mix(self, image: Tensor) -> Tensor:
        """The next T, given what one iteration has made of the last."""
        image = image.flatten(1).clone()
        residual, last = image - self._T, self._last
        self._last, self._T = (residual, image), image
        if last is not None:
            depth = self._gram.shape[1]
            slot, self._count = self._count % depth, self._count + 1
            self._residuals[:, slot], self._images[:, slot] = residual - last[0], image - last[1]
            used = min(self._count, depth)
            pair = torch.stack([self._residuals[:, slot], residual], dim=1)
            new, right = (pair @ self._residuals[:, :used].mT).cpu().double().unbind(1)
            gram = self._gram[:, :used, :used]
            gram[:, slot] = gram[:, :, slot] = new
            ridge = torch.diag_embed(1e-5 * gram.diagonal(0, 1, 2) + 1e-100)
            weights = torch.linalg.solve_ex(gram + ridge, right).result.to(image)
            self._T = image - (weights[:, None] @ self._images[:, :used])[:, 0]
        return self._T.view(self._shape)
