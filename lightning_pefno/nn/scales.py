"""The units in which a network sees a cell, which make it independent of the user's units."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..mechanics import Cell
from ..mechanics.iteration import Iteration
from ..mechanics.tensors import embed, norm, per_sample, trace
from .flow import magnitudes
from .yielding import Yielding, known_law


class Scales(NamedTuple):
    """Each sample's scales, shaped to broadcast against a tensor field."""

    modulus: Tensor  #: the mean of λ + 2μ
    H: Tensor  #: F̄ − I; where the stress is prescribed, that of a uniform medium
    strain: Tensor  #: ‖H‖
    secant: Tensor  #: the share of the elastic stress that plastic flow leaves

    @classmethod
    def of(cls, cell: Cell) -> "Scales":
        """Measure a batch of cells."""
        if law := known_law(cell):
            return cls._of_plastic(cell, law)
        lam, mu = cell.stiffness.lame()
        modulus = per_sample(torch.add(lam, mu, alpha=2).flatten(1).mean(1), mu)
        if cell.load.mixed:
            H = embed(Iteration(cell.elastic()).green.uniform_deformation)
        else:
            H = cell.load.H_mean.to(mu).expand(mu.shape[0], 3, 3)
            H = H.reshape(-1, 3, 3, *[1] * cell.grid.ndim)
        return cls(modulus, H, per_sample(norm(H), mu), torch.ones_like(modulus))

    @classmethod
    def _of_plastic(cls, cell: Cell, law: Yielding) -> "Scales":
        sizes = magnitudes(cell, law)
        H = sizes.H.view(-1, 3, 3, *[1] * cell.grid.ndim)
        modulus, strain = sizes.bulk + 4 / 3 * sizes.shear, norm(H)
        secant = torch.where(strain == 0, 1, sizes.stress / (modulus * strain))
        return cls(per_sample(modulus, H), H, per_sample(strain, H), per_sample(secant, H))

    @property
    def stress(self) -> Tensor:
        """The unit of stress; zero for an unloaded cell."""
        return self.modulus * self.strain * self.secant

    @property
    def signed_stress(self) -> Tensor:
        """That unit, negative under compression. A load and its reverse look alike in it."""
        return torch.where(trace(self.H) < 0, -self.stress, self.stress)

    def relative(self, P: Tensor) -> Tensor:
        """A stress in the signed unit."""
        return P / torch.where(self.strain == 0, 1, self.signed_stress)

    @property
    def direction(self) -> Tensor:
        """H/‖H‖."""
        return self.H / torch.where(self.strain == 0, 1, self.strain)
