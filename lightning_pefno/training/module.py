"""The LightningModule from which all models derive."""

import os
from functools import partial
from itertools import islice
from typing import Any, Self

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor
from typing_extensions import override

from ..errors import DivergedError
from ..inference import Prediction, predict
from ..inference import checkpoint as stored
from ..inference.plastic import PlasticPrediction
from ..mechanics import Cell
from ..nn import FNO, Backbone, Corrector, Direct, Domain, FieldNetwork, Head, Output
from ..nn.backbone import full_precision
from ..nn.domain import PAPER_DOMAIN
from ..nn.scales import Scales
from ..support.options import at_least
from . import calibration, compiled, losses, storage, workarounds
from .batch import Batch, each_frame, paired_frames
from .metrics import StressErrors
from .schedule import OneCycle, cycles_of, steps_of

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
        deviator_weight: Of a loss on the relative error of the stress's deviator.
        deformation_weight: Of one on the relative error of F − I, where data and backbone have F.
        optimizer_class: In place of AdamW, such as ``SOAP``. It gets the same schedule.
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
        deviator_weight: float = 0.0,
        deformation_weight: float = 1.0,
        optimizer_class: type[torch.optim.Optimizer] | None = None,
    ) -> None:
        super().__init__()
        self.save_hyperparameters(ignore=["backbone", "domain"], logger=False)
        self.learning_rate = at_least("learning_rate", learning_rate, 0)
        self.weight_decay = at_least("weight_decay", weight_decay, 0)
        self.gradient_weight = at_least("gradient_weight", gradient_weight, 0)
        self.l2_loss, self.optimizer_class = l2_loss, optimizer_class
        self.deviator_weight = at_least("deviator_weight", deviator_weight, 0)
        self.deformation_weight = at_least("deformation_weight", deformation_weight, 0)
        self.errors, self._calibrator = StressErrors(), calibration.Calibrator()
        self._further_errors: dict[int, StressErrors] = {}  # of each loader after the first
        network = FNO() if backbone is None else compiled.unwrapped(backbone)
        self.backbone = network if isinstance(network, Backbone) else FieldNetwork(network)
        if self.backbone.provisional or not hasattr(self.backbone, "domain"):
            self.backbone.provisional = domain is None
            self.backbone.domain = domain or PAPER_DOMAIN
            self.head = Direct()
        else:  # a trained one keeps its weights
            self.head = self.backbone.head
        self.register_state_dict_post_hook(storage.note_domains)
        self.register_load_state_dict_pre_hook(storage.take_domains)
        self.register_state_dict_post_hook(compiled.store_plain_names)
        self.register_load_state_dict_pre_hook(compiled.take_own_names)

    @override
    def __setattr__(self, name: str, value: Any) -> None:
        # A model is defined by assigning its head. This cannot be a property, since torch passes
        # those by for a head that has weights.
        super().__setattr__(name, compiled.unwrapped(value) if name == "backbone" else value)
        if name == "head":
            self._give_backbone_its_head()

    def _give_backbone_its_head(self) -> None:
        network, trained_on = self.backbone, self.backbone.domain
        try:
            network.size_for(getattr(network, "built_for", trained_on), self.head)
        except (AssertionError, ValueError):
            # A user's own ``build`` may refuse the paper's data. It is called again with theirs.
            if isinstance(network, FieldNetwork) or not network.provisional:
                raise
        network.domain = trained_on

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
        """Each sample's loss, free of units. Along a load path it covers every frame."""
        if (paths := paired_frames(output, batch)) is None:
            P_out, P_dat, unit = output.P, batch.P, Scales.of(batch.cell).stress.flatten()
            loss = self.stress_loss(output, batch)
        else:
            P_out, P_dat = (path.P.movedim(1, 3) for path in paths)
            unit = P_dat.square().sum((1, 2)).flatten(1).mean(1).sqrt()
            loss = torch.stack([self.stress_loss(*x) for x in each_frame(output, batch)]).mean(0)
        loss = loss / torch.where(unit == 0, 1, unit)
        if self.deviator_weight:
            loss = loss + self.deviator_weight * losses.deviator_loss(P_out, P_dat)
        if paths and self.deformation_weight:
            F_out, F_dat = (path.F.movedim(1, 3) for path in paths)
            loss = loss + self.deformation_weight * losses.deformation_loss(F_out, F_dat)
        return loss

    @override
    def configure_callbacks(self) -> list[Callback]:
        """Ours goes first, so that the others are set up with the layers that will be trained."""
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        if not any(isinstance(callback, _First) for callback in callbacks):
            callbacks.insert(0, _First())
        heeded = any(isinstance(callback, workarounds.Preemption) for callback in callbacks)
        under_slurm = workarounds.requeue_signal(self.trainer) is not None
        return [workarounds.Preemption()] if under_slurm and not heeded else []

    @override
    def setup(self, stage: str) -> None:
        workarounds.assemble_plain_batches(self.trainer, self)
        if self._meet_data(stage):  # only if a subclass has replaced ``configure_callbacks``
            workarounds.renew_averages(self.trainer, self)

    def _meet_data(self, stage: str) -> bool:
        """Size untouched weights for the training data, and return whether layers were made."""
        self._hide_unknown_constants()
        if stage != "fit" or not self.backbone.provisional:
            return False
        rebuilt = self.backbone.size_for(self._data_domain(), self.head)
        self.backbone.provisional = False
        return rebuilt

    @override
    def on_fit_start(self) -> None:
        self.backbone.retarget(self._data_domain())
        self.backbone.calibration, data = None, workarounds.datamodule(self.trainer)
        if isinstance(self.backbone, Corrector) and hasattr(data, "batch"):
            first = list(range(min(_STANDARDISED_ON, data.length("train"))))
            self.backbone.standardise(data.batch("train", first, self.device).cell)

    def _hide_unknown_constants(self) -> None:
        """Weights that were trained without plastic constants go on seeing none."""
        data, flow = self.trainer.datamodule, self.backbone.domain.plastic  # type: ignore[attr-defined]
        blind = not (self.backbone.provisional or (flow and flow.laws))
        if blind and hasattr(data, "hide_plastic_constants"):
            data.hide_plastic_constants()

    def _data_domain(self) -> Domain:
        if (domain := getattr(workarounds.datamodule(self.trainer), "domain", None)) is not None:
            return domain
        batches = islice(workarounds.training_loader(self.trainer), _DOMAIN_BATCHES)
        return Domain.of(Batch.of(batch).cell for batch in batches)

    @override
    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Nothing here waits for the device, so the loss is not shown in the progress bar."""
        output = self(batch.cell)
        with full_precision(output.P):
            loss = (self.loss(output, batch) * batch.weight).sum()
        self._log_step(loss, len(batch.weight))
        return loss

    @compiled.never
    def _log_step(self, loss: Tensor, batch_size: int) -> None:
        """The ranks' mean of their losses is that of the whole batch."""
        self.log("train/loss", loss, batch_size=batch_size, sync_dist=True)
        rate = torch.as_tensor(self.trainer.optimizers[0].param_groups[0]["lr"])
        self.log("train/learning_rate", rate, batch_size=batch_size)

    @override
    def validation_step(
        self, batch: Batch, batch_idx: int, dataloader_idx: int = 0
    ) -> dict[str, Output]:
        """Score a batch, and hand the output to the callbacks."""
        output = self(batch.cell)
        self._score(output, batch, dataloader_idx)
        return {"output": output}

    @compiled.never
    def _score(self, output: Output, batch: Batch, loader: int) -> None:
        if loader and loader not in self._further_errors:
            self._further_errors[loader] = StressErrors().to(self.device)
        with full_precision(output.P):
            errors = self._further_errors.get(loader, self.errors)
            errors.update(output, batch, self.backbone.calibration)

    test_step = validation_step

    @override
    def predict_step(
        self, batch: Batch, batch_idx: int, dataloader_idx: int = 0
    ) -> Prediction | PlasticPrediction | None:
        """What ``predict`` gives, with its error; None for a rank without a sample."""
        with full_precision(batch.weight):
            return predict(batch.cell, self) if batch.weight.any() else None

    @override
    def on_validation_epoch_end(self) -> None:
        self._log_errors("val")

    @override
    def on_test_epoch_end(self) -> None:
        self._log_errors("test")

    def _log_errors(self, split: str) -> None:
        for name, value in self.errors.compute().items():
            self.log(f"{split}/{name}", value.float(), prog_bar=name == "rel_l2", sync_dist=True)
        self.errors.reset()
        for loader, errors in self._further_errors.items():
            for name, value in errors.compute().items():
                key = f"{split}/{name}/dataloader_idx_{loader}"
                self.log(key, value.float(), sync_dist=True, add_dataloader_idx=False)
        self._further_errors = {}

    @override
    def configure_optimizers(self) -> Any:
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        real = all(weight.is_floating_point() for weight in self.parameters())
        fused = real and not self.trainer.gradient_clip_val
        make: Any = self.optimizer_class or partial(
            torch.optim.AdamW, betas=(0.9, 0.99), fused=fused
        )
        optimizer = make(self.parameters(), lr=self.learning_rate, weight_decay=self.weight_decay)
        scheduler = {"scheduler": OneCycle(optimizer), "interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    @override
    def on_train_start(self) -> None:
        """Let the arguments, or a learning-rate finder, win over a restored optimiser."""
        workarounds.rejoin_epoch(self.trainer, self)
        for schedule in cycles_of(self.trainer):
            group = schedule.optimizer.param_groups[0]
            group.update(initial_lr=self.learning_rate, weight_decay=self.weight_decay)
            schedule.span(self.trainer, workarounds.batches_done(self.trainer))

    @override
    def on_train_epoch_start(self) -> None:
        """A callback, or a new loader, may have changed the number of steps in an epoch."""
        for schedule in cycles_of(self.trainer):
            if steps_of(self.trainer) != schedule.total_steps:
                schedule.span(self.trainer)

    @override
    def on_train_end(self) -> None:
        self.backbone.calibration = self._calibrator(self, self.backbone.state_dict())

    @override
    def on_fit_end(self) -> None:
        self._check_finite()

    def _check_finite(self) -> None:
        if not all(weight.isfinite().all() for weight in self.parameters()):
            raise DivergedError(
                f"the weights are no longer finite by step {self.global_step}, so training "
                "stopped; the saved checkpoints are whole. Lower the learning rate."
            )

    @override
    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._check_finite()
        storage.write_header(self, checkpoint, type(self).forward is not StressModule.forward)
        if found := self._calibrator(self, stored.backbone_weights(checkpoint)):
            checkpoint["pefno"]["calibration"] = found._asdict()
        workarounds.settle_progress(checkpoint, self.trainer.accumulate_grad_batches)

    @override
    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        storage.check_same_network(self, checkpoint["pefno"])
        workarounds.settle_progress(checkpoint)  # earlier releases did not
        rebuilt = stored.size_as(self.backbone, checkpoint["pefno"], self.head)
        try:
            trainer = self.trainer
        except RuntimeError:  # there is none in ``load_from_checkpoint``
            return
        self._hide_unknown_constants()
        if rebuilt:
            workarounds.renew_averages(trainer, self)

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
        with stored.naming(checkpoint_path):
            cls = storage.class_of(header, cls, StressModule)
            arguments = storage.arguments_of(header, kwargs) | workarounds.IMPORT_NOTHING
        return super(StressModule, cls).load_from_checkpoint(  # type: ignore[return-value]  # noqa: UP008
            checkpoint_path, map_location, **arguments
        )


class _First(Callback):
    """What must be done before any other callback acts."""

    @override
    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        pl_module._meet_data(stage)

    @override
    def on_train_batch_start(self, trainer: Trainer, *args: Any) -> None:
        workarounds.align_logged_step(trainer)
