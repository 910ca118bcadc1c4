"""A run's folder: its name, its checkpoints, and the files that describe it."""

import io
import json
import time
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from ..atomic import write_atomically
from ..checkpoint import read_checkpoint

FORMAT_VERSION = 1


class RunFolder(NamedTuple):
    """Only rank 0 writes, so only its choice of name matters."""

    path: Path
    id: str  #: of the W&B run

    @classmethod
    def new(cls, root: str | None, label: str) -> "RunFolder":
        """A folder that no other run has; it is made when the first file is written."""
        run_id = uuid.uuid4().hex[:8]
        name = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}-{run_id}"
        return cls(Path(root or "runs").expanduser() / name, run_id)

    @classmethod
    def resumed(cls, root: str | None, label: str, checkpoint: Path) -> "RunFolder":
        """The run of a ``last.ckpt`` goes on, in its own folder unless another root is asked for.

        Any other checkpoint starts a new run, so that later results are not overwritten.
        """
        old, new = checkpoint.resolve().parent.parent, cls.new(root, label)
        try:
            run_id = str(json.loads((old / "run.json").read_text())["id"])
        except (OSError, ValueError, KeyError, TypeError):
            return new
        if checkpoint.name != "last.ckpt":
            return new
        stays = root is None or new.path.parent.resolve() == old.parent
        return cls(old if stays else new.path, run_id)

    def checkpoint_callbacks(self, validated: bool) -> list[Callback]:
        """Writers of ``best.ckpt``, if there is a validation set, and of ``last.ckpt``."""
        monitors = ({"best": "val/rel_l2"} if validated else {}) | {"last": None}
        return [
            ModelCheckpoint(
                self.path / "checkpoints",
                name,
                monitor,
                save_on_train_epoch_end=True,
                enable_version_counter=False,
            )
            for name, monitor in monitors.items()
        ]

    def write_json(self, name: str, values: dict[str, Any]) -> None:
        """Write a flat table with its format version."""
        content = json.dumps({"format_version": FORMAT_VERSION} | values, indent=1)
        write_atomically(self.path / name, content + "\n")


class SaveConfig(Callback):
    """Writes ``config.yaml`` and ``run.json``. A resumed run's changed config gets a new name."""

    def __init__(self, folder: RunFolder, text: str, hyperparameters: dict[str, Any]) -> None:
        self.folder, self.text, self.hyperparameters = folder, text, hyperparameters
        self._saved = False

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:  # noqa: D102
        if self._saved or not trainer.is_global_zero:
            return
        path, count = self.folder.path / "config.yaml", 0
        while path.exists() and path.read_bytes() != self.text.encode():
            path = path.with_name(f"config_resumed_{(count := count + 1)}.yaml")
        write_atomically(path, self.text)
        self.folder.write_json("run.json", {"id": self.folder.id})
        for logger in trainer.loggers:
            logger.log_hyperparams(self.hyperparameters)
        self._saved = True


class AtomicCheckpoints(TorchCheckpointIO):
    """A kill or a full disk leaves the previous checkpoint whole, and loading runs no pickle."""

    def save_checkpoint(  # noqa: D102
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        torch.save(checkpoint, content := io.BytesIO())
        write_atomically(path, content.getbuffer())

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:  # noqa: D102
        return read_checkpoint(path)
