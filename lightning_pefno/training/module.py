"""The LightningModule from which all models derive."""

import math
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from .. import checkpoint as stored
from ..description import describe, restore
from ..errors import ConvergenceError, InputError
from ..mechanics import Cell
from ..nn import FNO, Backbone, Direct, Domain, Head, Output
from ..nn.backbone import full_precision
from ..nn.scales import Scales
from ..options import at_least
from . import losses
from .batch import Batch
from .metrics import StressErrors

_WARM_UP = 0.2


class StressModule(LightningModule):
    """A backbone and a head, trained with AdamW on a one-cycle schedule.

    Args:
        backbone: By default the paper's, ``FNO()``.
        learning_rate: At the peak of the schedule.
        weight_decay: AdamW's.
        gradient_weight: Of a loss on the stress's gradient, in units of the cell's edge l.
    """

    def __init__(
        self,
        backbone: Backbone | None = None,
        learning_rate: float = 8e-3,
        weight_decay: float = 1e-4,
        gradient_weight: float = 0.0,
    ) -> None:
        super().__init__()
        self.backbone = backbone or FNO()
        self.head: Head = Direct()
        self.learning_rate = at_least("learning_rate", learning_rate, 0)
        self.weight_decay = at_least("weight_decay", weight_decay, 0)
        self.gradient_weight = at_least("gradient_weight", gradient_weight, 0)
        self.errors = StressErrors()

    def forward(self, cell: Cell) -> Output:
        """Predict the stress."""
        return self.backbone(cell)

    def stress_loss(self, output: Output, batch: Batch) -> Tensor:
        """Each sample's loss in the unit of stress: L_dat, to which subclasses add."""
        P_out, P_dat = map(self.backbone.domain.components, (output.P, batch.P))
        loss = losses.data_loss(P_out, P_dat, batch.cell.grid)
        if self.gradient_weight:
            loss += self.gradient_weight * losses.stress_gradient_loss(
                P_out, P_dat, batch.cell.grid
            )
        return loss

    def loss(self, output: Output, batch: Batch) -> Tensor:
        """Each sample's loss, free of units."""
        unit = Scales.of(batch.cell).stress.flatten()
        return self.stress_loss(output, batch) / torch.where(unit == 0, 1, unit)

    def setup(self, stage: str) -> None:
        """Size the network by the data, unless a checkpoint has done so."""
        if not hasattr(self.backbone, "domain"):
            self.backbone.build(self.trainer.datamodule.domain, self.head)  # type: ignore[attr-defined]

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:  # noqa: D102
        output = self(batch.cell)
        with full_precision(output.P):
            loss = (self.loss(output, batch) * batch.weight).sum()
        overall = self.trainer.strategy.reduce(loss.detach().clone())
        if not overall.isfinite():
            raise ConvergenceError(
                f"the loss is {overall.item()} at step {self.global_step}, so training stopped; "
                "the saved checkpoints are whole. Lower model.learning_rate, or check the data."
            )
        self.log("train/loss", overall, prog_bar=True, batch_size=len(batch.weight))
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> dict[str, Output]:
        """Score a batch, and hand the output to the callbacks."""
        output = self(batch.cell)
        with full_precision(output.P):
            self.errors.update(output.P, batch)
        return {"output": output}

    test_step = validation_step

    def on_validation_epoch_end(self) -> None:  # noqa: D102
        self._log_errors("val")

    def on_test_epoch_end(self) -> None:  # noqa: D102
        self._log_errors("test")

    def _log_errors(self, split: str) -> None:
        for name, value in self.errors.compute().items():
            self.log(f"{split}/{name}", value.float(), prog_bar=name == "rel_l2", sync_dist=True)
        self.errors.reset()

    def configure_optimizers(self) -> torch.optim.Optimizer:  # noqa: D102
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        fused = not self.trainer.gradient_clip_val
        return torch.optim.AdamW(self.parameters(), betas=(0.9, 0.99), fused=fused)

    def on_train_start(self) -> None:  # noqa: D102
        self._total_steps = self.trainer.estimated_stepping_batches

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        """Follow the schedule. It has no state, so overrides take effect when a run is resumed."""
        rate = self.learning_rate * one_cycle(self.global_step, self._total_steps)
        for group in self.trainer.optimizers[0].param_groups:
            group.update(lr=rate, weight_decay=self.weight_decay)
        self.log("train/learning_rate", rate, batch_size=len(batch.weight))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:  # noqa: D102
        if not all(weight.isfinite().all() for weight in self.parameters()):
            raise ConvergenceError(
                "the weights are no longer finite, so training stopped; the saved checkpoints are "
                "whole. Lower model.learning_rate."
            )
        checkpoint["pefno"] = stored.header(self)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Take the checkpoint's domain, and refuse weights that belong to another network."""
        header = checkpoint["pefno"]
        saved = _flat(
            {"backbone": header["model"]["init_args"]["backbone"], "head": header["head"]}
        )
        given = _flat({"backbone": describe(self.backbone), "head": describe(self.head)})
        for key, value in saved.items():
            if given.get(key, value) != value and key not in self.backbone.adjustable:
                raise InputError(
                    f"model.{key} cannot be {given[key]}: the checkpoint's weights were trained "
                    f"with {value}"
                )
        self.backbone.build(Domain(**header["domain"]), self.head)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, map_location: Any = "cpu") -> Self:  # type: ignore[override]
        """The module that wrote a checkpoint, with its weights."""
        content = stored.read_checkpoint(checkpoint_path)
        module: Self = restore(content["pefno"]["model"], (StressModule, *stored.PARTS))
        module.on_load_checkpoint(content)
        module.load_state_dict(content["state_dict"])
        return module.to(map_location)


def one_cycle(step: int, total: float) -> float:
    """A linear rise over the first fifth of the steps, then a cosine to zero."""
    if not 0 < total < math.inf:
        return 1.0
    done = (step + 0.5) / total
    if done < _WARM_UP:
        return done / _WARM_UP
    return (1 + math.cos(math.pi * min(1, (done - _WARM_UP) / (1 - _WARM_UP)))) / 2


def _flat(description: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A description as the dotted options that would set it."""
    options = {}
    for key, value in description.items():
        if isinstance(value, dict):
            options[prefix + key] = value["class_path"]
            options |= _flat(value["init_args"], f"{prefix}{key}.")
        else:
            options[prefix + key] = value
    return options
