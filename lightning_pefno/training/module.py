"""The LightningModule from which all models derive."""

import os
from contextlib import suppress
from itertools import islice
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn
from typing_extensions import override

from ..errors import ConvergenceError, InputError
from ..inference import Prediction, predict
from ..inference import checkpoint as stored
from ..inference.plastic import PlasticPrediction
from ..mechanics import Cell
from ..nn import FNO, Backbone, Corrector, Direct, Domain, FieldNetwork, Head, Output
from ..nn.backbone import full_precision
from ..nn.domain import PAPER_DOMAIN
from ..nn.scales import Scales
from ..support.description import find_class
from ..support.options import at_least
from . import calibration, losses, storage
from .batch import Batch
from .metrics import StressErrors
from .schedule import OneCycle

#: Where a data loader comes without a DataModule, the domain is measured on so many batches.
_DOMAIN_BATCHES = 25
#: A ``Corrector`` scales its inputs by so many training cells, which are the same on every rank.
_STANDARDISED_ON = 8


class StressModule(LightningModule):
    """A backbone and a head, trained with AdamW on a one-cycle schedule.

    Args:
        backbone: By default the paper's, ``FNO()``.
        learning_rate: At the peak of the schedule.
        weight_decay: AdamW's.
        gradient_weight: Of a loss on the stress's gradient, in units of the cell's edge l.
        domain: The data for which the layers are sized, such as a DataModule's ``domain``. By
            default it is the paper's, and the layers are resized if ``fit`` brings other data.
        l2_loss: Whether L_dat is the error's L2 norm, in place of the paper's weighted L1 norm.
    """

    head: Head

    def __init__(
        self,
        backbone: Backbone | None = None,
        learning_rate: float = 8e-3,
        weight_decay: float = 1e-4,
        gradient_weight: float = 0.0,
        domain: Domain | None = None,
        l2_loss: bool = False,
    ) -> None:
        super().__init__()
        self.save_hyperparameters(ignore=["backbone", "domain"], logger=False)
        self.learning_rate = at_least("learning_rate", learning_rate, 0)
        self.weight_decay = at_least("weight_decay", weight_decay, 0)
        self.gradient_weight = at_least("gradient_weight", gradient_weight, 0)
        self.l2_loss = l2_loss
        self.errors, self._calibrator = StressErrors(), calibration.Calibrator()
        network: nn.Module | type[nn.Module] = FNO() if backbone is None else backbone
        self.backbone = network if isinstance(network, Backbone) else FieldNetwork(network)
        if self.backbone.provisional or not hasattr(self.backbone, "domain"):
            self.backbone.provisional = domain is None
            self.backbone.domain = domain or PAPER_DOMAIN
            self.head = Direct()
        else:  # a trained one keeps its weights
            self.head = self.backbone.head
        # The weights carry their domain, so that they can come back from a spawned process.
        self.register_state_dict_post_hook(_note_domains)
        self.register_load_state_dict_pre_hook(_take_domains)

    @override
    def __setattr__(self, name: str, value: Any) -> None:
        """A model is defined by assigning its head, which the backbone then applies."""
        super().__setattr__(name, value)
        if name == "head":
            network, trained = self.backbone, self.backbone.domain
            # A backbone that cannot take the paper's data is built once it meets its own.
            picky = network.provisional and not isinstance(network, FieldNetwork)
            with suppress(*[AssertionError, ValueError] * picky):
                network.size_for(getattr(network, "built_for", trained), value)
            network.domain = trained

    @override
    def forward(self, cell: Cell) -> Output:
        """Predict the stress."""
        return self.backbone(cell)

    def stress_loss(self, output: Output, batch: Batch) -> Tensor:
        """Each sample's loss in the unit of stress: L_dat, to which subclasses add."""
        P_out, P_dat = map(self.backbone.domain.components, (output.P, batch.P))
        if self.l2_loss:
            loss = losses.l2_loss(P_out, P_dat)
        else:
            loss = losses.data_loss(P_out, P_dat, batch.cell.grid)
        if self.gradient_weight:
            loss = loss + self.gradient_weight * losses.stress_gradient_loss(
                P_out, P_dat, batch.cell.grid
            )
        return loss

    def loss(self, output: Output, batch: Batch) -> Tensor:
        """Each sample's loss, free of units."""
        unit = Scales.of(batch.cell).stress.flatten()
        return self.stress_loss(output, batch) / torch.where(unit == 0, 1, unit)

    @override
    def setup(self, stage: str) -> None:
        # Lightning warns if both the module and the DataModule have this hook.
        vars(self).pop(hook := "on_after_batch_transfer", None)
        if not (is_overridden(hook, self) or is_overridden(hook, self.trainer.datamodule)):  # type: ignore[attr-defined]
            setattr(self, hook, _assemble)
        self._match_data()
        if self.backbone.provisional and stage == "fit":
            self._tell_callbacks(self.backbone.size_for(self._data_domain(), self.head))
            self.backbone.provisional = False

    @override
    def on_fit_start(self) -> None:
        self.backbone.retarget(self._data_domain())
        self.backbone.calibration, data = None, self.trainer.datamodule  # type: ignore[attr-defined]
        if isinstance(self.backbone, Corrector) and hasattr(data, "batch"):
            first = list(range(min(_STANDARDISED_ON, data.length("train"))))
            self.backbone.standardise(data.batch("train", first, self.device).cell)

    def _match_data(self) -> None:
        """Weights that were trained without plastic constants go on seeing none."""
        data, flow = getattr(self._trainer, "datamodule", None), self.backbone.domain.plastic
        blind = not (self.backbone.provisional or (flow and flow.laws))
        if blind and data is not None and hasattr(data, "hide_plastic_constants"):
            data.hide_plastic_constants()

    def _data_domain(self) -> Domain:
        if (domain := getattr(self.trainer.datamodule, "domain", None)) is not None:  # type: ignore[attr-defined]
            return domain
        # The trainer's own handle on the loader is made only after a checkpoint is restored.
        batches = islice(self.trainer.fit_loop._data_source.dataloader(), _DOMAIN_BATCHES)
        return Domain.of(Batch.of(batch).cell for batch in batches)

    def _tell_callbacks(self, rebuilt: bool) -> None:
        """Callbacks are set up before the module, and those that average weights copy it then."""
        if rebuilt and self._trainer is not None and self.trainer.state.fn == "fit":
            for callback in self.trainer.callbacks:  # type: ignore[attr-defined]
                callback.setup(self.trainer, self, stage="fit")

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Nothing here waits for the device, so the loss is not shown in the progress bar."""
        output = self(batch.cell)
        with full_precision(output.P):
            loss = (self.loss(output, batch) * batch.weight).sum()
        rate = torch.as_tensor(self.trainer.optimizers[0].param_groups[0]["lr"])
        self.log_dict(
            {"train/loss": loss, "train/learning_rate": rate}, batch_size=len(batch.weight)
        )
        return loss

    @override
    def validation_step(self, batch: Batch, batch_idx: int) -> dict[str, Output]:
        """Score a batch, and hand the output to the callbacks."""
        output = self(batch.cell)
        with full_precision(output.P):
            self.errors.update(output.P, batch)
        return {"output": output}

    test_step = validation_step

    @override
    def predict_step(self, batch: Batch, batch_idx: int) -> Prediction | PlasticPrediction | None:
        """What ``predict`` gives, with its error; None for a rank without a sample."""
        with full_precision(batch.weight):
            return predict(batch.cell, self) if batch.weight.any() else None

    @override
    def on_validation_epoch_end(self) -> None:
        self._log_errors("val")

    @override
    def on_test_epoch_end(self) -> None:
        self._log_errors("test")
        if calibrated := self.backbone.calibration:
            for name, value in calibration.scores(calibrated, self.errors.ranking).items():
                self.log(f"test/{name}", value, sync_dist=True)

    def _log_errors(self, split: str) -> None:
        for name, value in self.errors.compute().items():
            self.log(f"{split}/{name}", value.float(), prog_bar=name == "rel_l2", sync_dist=True)
        self.errors.reset()

    @override
    def configure_optimizers(self) -> Any:
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        real = all(weight.is_floating_point() for weight in self.parameters())
        fused = real and not self.trainer.gradient_clip_val
        optimizer = torch.optim.AdamW(
            self.parameters(), self.learning_rate, (0.9, 0.99), 1e-8, self.weight_decay, fused=fused
        )
        scheduler = {"scheduler": OneCycle(optimizer), "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    @override
    def on_train_start(self) -> None:
        """Let the arguments, or a learning-rate finder, win over a restored optimiser."""
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(schedule := config.scheduler, OneCycle):
                group = schedule.optimizer.param_groups[0]
                group.update(initial_lr=self.learning_rate, weight_decay=self.weight_decay)
                schedule.span(self.trainer)

    @override
    def on_train_end(self) -> None:
        self.backbone.calibration = self._calibrator(self, self.backbone.state_dict())

    @override
    def on_fit_end(self) -> None:
        self._check_finite()

    def _check_finite(self) -> None:
        if not all(weight.isfinite().all() for weight in self.parameters()):
            raise ConvergenceError(
                f"the weights are no longer finite by step {self.global_step}, so training "
                "stopped; the saved checkpoints are whole. Lower the learning rate."
            )

    @override
    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._check_finite()
        storage.write_header(self, checkpoint, type(self).forward is not StressModule.forward)
        if found := self._calibrator(self, stored.backbone_weights(checkpoint)):
            checkpoint["pefno"]["calibration"] = found._asdict()
        storage.reopen_unfinished_epoch(checkpoint)

    @override
    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        storage.check_same_network(self, checkpoint["pefno"])
        self._tell_callbacks(stored.size_as(self.backbone, checkpoint["pefno"], self.head))
        self._match_data()

    def start_from(self, path: str | os.PathLike[str]) -> Self:
        """Take the weights of a checkpoint's backbone, and nothing else, to fine-tune them."""
        content = stored.read_checkpoint(path)
        with stored.naming(path):
            storage.check_same_network(self, content["pefno"], with_head=False)
            stored.size_as(self.backbone, content["pefno"], self.head)
            self.backbone.load_state_dict(stored.backbone_weights(content))
        return self

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: Any, map_location: Any = "cpu", **kwargs: Any
    ) -> Self:
        """Lightning's, with the backbone and the head made from their descriptions.

        Keywords override the stored arguments. The result is of the class that wrote the file,
        unless a class of your own asks for itself.
        """
        header = stored.read_checkpoint(checkpoint_path)["pefno"]
        ours = cls.__module__.startswith("lightning_pefno.")
        with stored.naming(checkpoint_path):
            with suppress(*[InputError] * (not ours)):
                cls = find_class(header["model"]["class_path"], (StressModule if ours else cls,))
            arguments = storage.arguments_of(header, kwargs)
        # An instantiator would import the classes that the file names.
        arguments |= {"weights_only": True, "_instantiator": None}
        return super(StressModule, cls).load_from_checkpoint(  # noqa: UP008
            checkpoint_path, map_location, **arguments
        )


def _assemble(batch: Any, dataloader_idx: int) -> Batch:
    return Batch.of(batch)


def _note_domains(module: StressModule, state: Any, prefix: str, metadata: Any) -> None:
    metadata.update(stored.domains(module.backbone))


def _take_domains(module: StressModule, state: Any, prefix: str, metadata: Any, *_: Any) -> None:
    if "built_for" in metadata:
        stored.size_as(module.backbone, metadata, module.head)
    module.backbone.provisional = False
