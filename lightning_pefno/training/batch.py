"""What a DataModule hands to the models and the callbacks."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..errors import InputError
from ..mechanics import Anisotropic, Cell, Grid, Isotropic, Law, Load
from ..nn.backbone import Frames, Output
from ..nn.yielding import Yielding


class Setting:
    """What a batch's tensors do not say, and what a GPU could say only by making the host wait."""

    def __init__(self, cell: Cell) -> None:
        self.grid, self.law = cell.grid, cell.law
        self.tensor_size, self.mixed = cell.tensor_size, cell.load.mixed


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

    @property
    def frames(self) -> Frames | None:
        """The true P and F after each frame of the load, if the data has them."""
        return None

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
        parts = cell, samples.get("P"), weight, index
        if "P_frames" in samples:
            return _BatchWithFrames(*parts, Frames(samples["P_frames"], samples["F_frames"]))
        if "F" in samples:
            return _BatchWithFrames(*parts, Frames(samples["P"][:, None], samples["F"][:, None]))
        return cls(*parts)


class _Longer(NamedTuple):
    cell: Cell
    label: Tensor | None
    weight: Tensor
    sample: Tensor
    frames: Frames


class _BatchWithFrames(_Longer, Batch):  # type: ignore[misc]
    """The frames are part of the tuple, since DDP makes a batch anew from its items."""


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
    if "constants" in samples:
        if not isinstance(law, Yielding):
            raise InputError("plastic samples need their setting, as the DataModules' loaders give")
        law = law.holding(samples)
    grid = grid or Grid(stiffness.shape[1:])
    cell = Cell(stiffness, load, size=grid.size, derivative=grid.derivative, law=law)
    if setting:
        cell.tensor_size = setting.tensor_size
    return cell


def paired_frames(output: Output, batch: Batch) -> tuple[Frames, Frames] | None:
    """The predicted and the true frames. Without a memory, a network predicts only the last."""
    if output.frames is None or batch.frames is None:
        return None
    count = output.frames.P.shape[1]
    return output.frames, Frames(*(x[:, -count:] for x in batch.frames))


def each_frame(output: Output, batch: Batch) -> list[tuple[Output, Batch]]:
    """Those frames one by one. Each batch keeps the cells of the whole load."""
    if (paths := paired_frames(output, batch)) is None or paths[0].P.shape[1] == 1:
        return [(output, batch)]
    stresses = zip(*(path.P.unbind(1) for path in paths), strict=True)
    return [(Output(P), Batch(batch.cell, true, *batch[2:4])) for P, true in stresses]
