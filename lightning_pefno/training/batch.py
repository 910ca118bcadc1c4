"""What a DataModule hands to the models and the callbacks."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..errors import InputError
from ..mechanics import Anisotropic, Cell, Grid, Isotropic, Law, Load
from ..nn.yielding import YieldingCell


class Setting:
    """What a batch's tensors do not say, and what a GPU could say only by making the host wait."""

    def __init__(self, cell: Cell) -> None:
        self.grid, self.law, self.m, self.mixed = cell.grid, cell.law, cell.m, cell.load.mixed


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

    @classmethod
    def of(cls, samples: Any, grid: Grid | None = None, law: Law | None = None) -> "Batch":
        """Assemble what a data loader gave: a dict of tensors, a ``Cell``, or a ``Batch``."""
        if isinstance(samples, Batch):
            return samples
        if isinstance(samples, Cell):
            cell, samples = samples, {}
        elif isinstance(samples, dict) and samples.keys() & {"E", "grain_ids"}:
            cell = cell_of(samples, grid, law)
        else:
            raise InputError(
                "a batch must be a Cell, or a dict with E and nu (or grain_ids and stiffness) and "
                f"P, but the data loader gave a {type(samples).__name__}"
            )
        like, n = cell.stiffness.like, cell.stiffness.shape[0]
        weight = samples.get("weight", like.new_full((n,), 1 / n))
        index = samples.get("index", torch.arange(n, device=like.device))
        return cls(cell, samples.get("P"), weight, index)


def cell_of(samples: dict[str, Any], grid: Grid | None = None, law: Law | None = None) -> Cell:
    """The cells of a dict of tensors. What is not given has the default of ``Cell``."""
    stiffness = (
        Isotropic(samples["E"], samples["nu"])
        if "E" in samples
        else Anisotropic(samples["grain_ids"], samples["stiffness"])
    )
    if setting := samples.get("setting"):
        grid, law, load = setting.grid, setting.law, Load(samples["F_mean"])
        load.P_mean, load.mixed = samples["P_mean"].double(), setting.mixed
    else:
        load = Load(samples.get("F_mean"), samples.get("P_mean"))
    if "constants" in samples and law is None:
        raise InputError("plastic samples need their setting, as the DataModules' loaders give it")
    grid = grid or Grid(stiffness.shape[1:])
    cell = Cell(stiffness, load, size=grid.size, derivative=grid.derivative, law=law)
    if setting:
        cell.m = setting.m
    return YieldingCell(cell, samples) if "constants" in samples else cell
