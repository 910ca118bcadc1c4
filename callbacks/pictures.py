"""When pictures are drawn."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from typing_extensions import override

from lightning_pefno.nn import Output
from lightning_pefno.report.fields import Panel, draw_panels
from lightning_pefno.support.options import at_least
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import grain_fields

from .loggers import Moment, for_loader, log_pictures, save_picture


class _Scene(NamedTuple):
    """The first batch of a data loader, and what the model made of it."""

    batch: Batch
    output: Output
    loader: int
    moment: Moment


class SamplePictures(Callback, ABC):
    """Draws the first validation sample as training goes on, and the first test sample.

    Each data loader gets its own pictures. Only rank 0, which holds that sample, draws.

    Args:
        every_n_epochs: How often; the first and the last validation are always drawn.
    """

    #: The validation in progress, or else the latest, until it is drawn.
    _waiting: tuple[_Scene, ...] = ()
    _drawn_epoch: int | None = None

    def __init__(self, every_n_epochs: int = 5) -> None:
        self.every_n_epochs = at_least("every_n_epochs", every_n_epochs, 1)

    @abstractmethod
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        """PNGs of the batch's first sample, each under a key of the form ``section/name``."""

    @override
    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if batch_idx == 0 and trainer.is_global_zero and not trainer.sanity_checking:
            scene = _Scene(Batch.of(batch), outputs["output"], dataloader_idx, Moment.now(trainer))
            if trainer.state.fn != "fit":
                self._publish(trainer, scene, "val" if trainer.validating else "test")
                return
            self._waiting = (*(s for s in self._waiting if s.moment == scene.moment), scene)

    on_test_batch_end = on_validation_batch_end

    @override
    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        epoch, drawn, n = trainer.current_epoch + 1, self._drawn_epoch, self.every_n_epochs
        if drawn is None or epoch % n == 0 or epoch // n > drawn // n:
            self._draw_waiting(trainer)

    @override
    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Only now is it known which validation was the last."""
        self._draw_waiting(trainer)
        self._drawn_epoch = None

    def _draw_waiting(self, trainer: Trainer) -> None:
        scenes, self._waiting = self._waiting, ()
        drawn = self._drawn_epoch
        for scene in scenes:
            self._drawn_epoch = epoch = scene.moment.epoch + 1
            words, suffix = f", epoch {epoch}", f"_epoch{epoch:03d}"
            if epoch == drawn:  # an epoch with several validations
                words += f", step {scene.moment.step}"
                suffix += f"_step{scene.moment.step:06d}"
            self._publish(trainer, scene, "val", words, suffix)

    @torch.no_grad()
    def _publish(
        self, trainer: Trainer, scene: _Scene, split: str, when: str = "", suffix: str = ""
    ) -> None:
        sample = f"{'validation' if split == 'val' else 'test'} sample 0"
        if scene.loader:
            sample += f" of loader {scene.loader}"
        caption, paths = f"{type(trainer.lightning_module).__name__}, {sample}{when}", {}
        for key, png in self.draw(scene.batch, scene.output, caption).items():
            section, name = key.split("/")
            name = for_loader(name, scene.loader)
            file_name = f"{split}_{section}_{name}{suffix}"
            paths[f"{section}/{split}_{name}"] = save_picture(trainer, file_name, png)
        log_pictures(trainer, paths, scene.moment)


def draw_first_sample(rows: list[list[Panel]], batch: Batch, caption: str) -> bytes:
    """A PNG of panels of the batch's first sample, with its grain boundaries on top."""
    return draw_panels(rows, batch.cell.grid, caption, grain_fields(batch.cell)[0])
