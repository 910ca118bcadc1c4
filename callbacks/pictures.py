"""When pictures are drawn, and where they go."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger
from typing_extensions import override

from lightning_pefno.nn import Output
from lightning_pefno.support.atomic import write_atomically
from lightning_pefno.support.options import at_least
from lightning_pefno.training.batch import Batch


class SamplePictures(Callback, ABC):
    """Draws the first validation sample as training goes on, and the first test sample.

    Only rank 0, which holds that sample, draws.

    Args:
        every_n_epochs: How often; the first and the last epoch are always drawn.
    """

    def __init__(self, every_n_epochs: int = 5) -> None:
        self.every_n_epochs = at_least("every_n_epochs", every_n_epochs, 1)

    @abstractmethod
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        """PNGs of the batch's first sample, each under a key of the form ``section/name``."""

    @override
    def on_validation_batch_end(  # type: ignore[override]
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Batch, batch_idx: int
    ) -> None:
        epoch = trainer.current_epoch + 1
        due = epoch % self.every_n_epochs == 0 or epoch in (1, trainer.max_epochs)
        if batch_idx == 0 and trainer.is_global_zero and due and not trainer.sanity_checking:
            fitting = trainer.state.fn == "fit"
            caption = f"{type(module).__name__}, validation sample 0" + fitting * f", epoch {epoch}"
            pictures = self.draw(batch, outputs["output"], caption)
            _publish(trainer, pictures, "val", fitting * f"_epoch{epoch:03d}")

    @override
    def on_test_batch_end(  # type: ignore[override]
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Batch, batch_idx: int
    ) -> None:
        if batch_idx == 0 and trainer.is_global_zero:
            caption = f"{type(module).__name__}, test sample 0"
            _publish(trainer, self.draw(batch, outputs["output"], caption), "test")


def save_picture(trainer: Trainer, name: str, png: bytes) -> str:
    """Write a picture into the run's ``figures`` folder, and return its path."""
    path = Path(trainer.default_root_dir) / "figures" / f"{name}.png"
    write_atomically(path, png)
    return str(path)


def with_wandb(trainer: Trainer, action: Callable[[WandbLogger], object]) -> None:
    """On rank 0, do something with the W&B logger, if there is one."""
    for logger in trainer.loggers:
        if isinstance(logger, WandbLogger) and trainer.is_global_zero:
            with getattr(logger, "guarded", nullcontext)():
                action(logger)


def _publish(trainer: Trainer, pictures: dict[str, bytes], split: str, suffix: str = "") -> None:
    paths = {}
    for key, png in pictures.items():
        section, name = key.split("/")
        file_name = f"{split}_{section}_{name}{suffix}"
        paths[f"{section}/{split}_{name}"] = save_picture(trainer, file_name, png)

    def log(logger: WandbLogger) -> None:
        import wandb

        images: dict[str, Any] = {key: wandb.Image(path) for key, path in paths.items()}
        logger.log_metrics(images, trainer.global_step)

    with_wandb(trainer, log)
