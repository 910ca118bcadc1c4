"""Where pictures go: into the run's folder, and to every logger that takes images."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lightning.pytorch import Trainer, loggers
from PIL import Image

from lightning_pefno.support.atomic import write_atomically


class Moment(NamedTuple):
    """The step and the epoch under which Lightning logs the scalars of this moment."""

    step: int
    epoch: int

    @classmethod
    def now(cls, trainer: Trainer) -> "Moment":
        """Lightning has no public name for that step. In a fit it is behind ``global_step``."""
        return cls(trainer.fit_loop.epoch_loop._batches_that_stepped, trainer.current_epoch)


def for_loader(key: str, loader: int) -> str:
    """The first data loader has the plain key, and the others have Lightning's suffix."""
    return f"{key}/dataloader_idx_{loader}" if loader else key


def save_picture(trainer: Trainer, name: str, png: bytes) -> str:
    """Write a picture into the run's ``figures`` folder, and return its path."""
    path = Path(trainer.default_root_dir) / "figures" / f"{name.replace('/', '_')}.png"
    write_atomically(path, png)
    return str(path)


def with_wandb(trainer: Trainer, action: Callable[[loggers.WandbLogger], object]) -> None:
    """On rank 0, do something with the W&B logger, if there is one."""
    for logger in trainer.loggers:
        if isinstance(logger, loggers.WandbLogger) and trainer.is_global_zero:
            with getattr(logger, "guarded", nullcontext)():
                action(logger)


def log_pictures(trainer: Trainer, paths: dict[str, str], moment: Moment) -> None:
    """Give every logger these files, each under its key. W&B gets them in one row."""

    def log_row(logger: loggers.WandbLogger) -> None:
        import wandb

        images: dict[str, Any] = {key: wandb.Image(path) for key, path in paths.items()}
        logger.log_metrics(images | {"epoch": moment.epoch}, moment.step)

    if paths:
        with_wandb(trainer, log_row)
        log_beside_wandb(trainer.loggers, paths, moment.step)


def log_beside_wandb(targets: Sequence[Any], paths: dict[str, str], step: int) -> None:
    """Lightning has no common method for images, so each logger is addressed in its own way."""
    for logger in targets:
        for key, path in paths.items():
            if isinstance(logger, loggers.TensorBoardLogger):
                logger.experiment.add_image(key, _pixels(path), step, dataformats="HWC")
            elif isinstance(logger, loggers.MLFlowLogger):
                logger.experiment.log_image(logger.run_id, _pixels(path), key=key, step=step)
            elif isinstance(logger, loggers.CometLogger):
                logger.experiment.log_image(path, name=key, step=step)
            elif isinstance(logger, loggers.LitLogger):
                logger.log_file(path)
            elif hasattr(logger, "log_image") and not isinstance(logger, loggers.WandbLogger):
                logger.log_image(key, [path], step)


def _pixels(path: str) -> np.ndarray:
    with Image.open(path) as image:
        return np.array(image.convert("RGB"))
