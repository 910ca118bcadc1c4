"""What a DataModule hands to the models and the callbacks."""

from typing import NamedTuple

from torch import Tensor

from ..errors import InputError
from ..mechanics import Cell


class Batch(NamedTuple):
    """One rank's share of a batch."""

    cell: Cell
    label: Tensor | None  #: the true stress, of shape (batch, 3, 3, *grid), in MPa
    weight: Tensor  #: of each sample in the loss; zero for a stand-in that only keeps a rank busy
    sample: Tensor  #: each sample's index in its split

    @property
    def P(self) -> Tensor:
        """The label, for those who cannot do without."""
        if self.label is None:
            raise InputError("this model needs solved samples: set data.labels to true")
        return self.label
