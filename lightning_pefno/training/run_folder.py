"""A run's folder: its name, its checkpoints, and the files that describe it."""

import io
import json
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, StochasticWeightAveraging
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.plugins.io import TorchCheckpointIO
from typing_extensions import override

from ..inference.checkpoint import read_checkpoint
from ..support.atomic import write_atomically

FORMAT_VERSION = 1


class RunFolder(NamedTuple):
    """Only rank 0 writes, so only its choice of name matters."""

    path: Path
    record: dict[str, Any]  #: the content of ``run.json``: the W&B run, and the SLURM job

    @classmethod
    def new(cls, root: str | None, label: str) -> "RunFolder":
        """A folder that no other run has; it is made when the first file is written."""
        run_id = uuid.uuid4().hex[:8]
        name = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}-{run_id}"
        return cls(Path(root or "runs").expanduser() / name, {"id": run_id})

    @classmethod
    def at(cls, path: Path) -> "RunFolder | None":
        """The run in this folder, if there is one."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((path / "run.json").read_text())
            return cls(path, record | {"id": str(record["id"])})
        return None

    @classmethod
    def of(cls, checkpoint: Path, content: dict[str, Any]) -> "RunFolder | None":
        """The run that wrote a checkpoint: in a folder around it, or where the checkpoint says."""
        noted = content.get("callbacks", {}).get(SaveConfig.__name__, {})
        places = [*checkpoint.resolve().parents[:4], Path(noted.get("folder", checkpoint))]
        runs = filter(None, map(cls.at, places))
        return next((run for run in runs if noted.get("id") in (None, run.record["id"])), None)

    @property
    def config(self) -> Path:
        """The newest config: each resumption with other options adds one."""
        count = len(list(self.path.glob("config_resumed_*.yaml")))
        return self.path / (f"config_resumed_{count}.yaml" if count else "config.yaml")

    def furthest(self) -> tuple[int, Path | None]:
        """The most steps that a checkpoint of ours or of SLURM's requeue has, and that file."""
        paths = [*self.path.glob("checkpoints/last.ckpt"), *self.path.glob("hpc_ckpt_*.ckpt")]
        steps = [(read_checkpoint(path)["global_step"], path) for path in paths]
        return max(steps, default=(0, None))

    def write_json(self, name: str, values: dict[str, Any]) -> None:
        """Write a flat table with its format version."""
        content = json.dumps({"format_version": FORMAT_VERSION} | values, indent=1)
        write_atomically(self.path / name, content + "\n")


class RunCheckpoint(ModelCheckpoint):
    """Writes ``last.ckpt`` after each epoch or ``best.ckpt`` after each validation."""

    def __init__(self, folder: RunFolder, name: str, monitor: str | None = None) -> None:
        super().__init__(
            folder.path / "checkpoints",
            name,
            monitor,
            save_on_train_epoch_end=None if monitor else True,
            enable_version_counter=False,
        )

    @property
    @override
    def state_key(self) -> str:
        """Only ``best`` has a state worth keeping, and it stands in for a stock callback."""
        key = super().state_key
        return key.replace(type(self).__name__, "ModelCheckpoint") if self.monitor else key

    @override
    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Stochastic weight averaging hands over its weights only now."""
        averaged = any(isinstance(c, StochasticWeightAveraging) for c in trainer.callbacks)  # type: ignore[attr-defined]
        if averaged and not self.monitor:
            trainer.save_checkpoint(self.format_checkpoint_name({}))


class SaveConfig(Callback):
    """Writes the config and ``run.json``, and notes the run in each checkpoint."""

    def __init__(self, folder: RunFolder, text: str, hyperparameters: dict[str, Any]) -> None:
        self.folder, self.text, self.hyperparameters = folder, text, hyperparameters

    @override
    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if not trainer.is_global_zero:
            return
        path = self.folder.config
        if path.exists() and path.read_bytes() != self.text.encode():
            path = path.with_name(
                f"config_resumed_{len(list(path.parent.glob('config*.yaml')))}.yaml"
            )
        write_atomically(path, self.text)
        for logger in trainer.loggers:
            logger.log_hyperparams(self.hyperparameters)
            if isinstance(logger, WandbLogger):  # in a sweep, W&B chooses these itself
                chosen = {
                    key: getattr(logger.experiment, key) for key in ("id", "project", "entity")
                }
                self.folder.record.update({k: v for k, v in chosen.items() if v and type(v) is str})
        self.folder.write_json("run.json", self.folder.record)

    @override
    def state_dict(self) -> dict[str, Any]:
        return {"folder": str(self.folder.path.resolve()), "id": self.folder.record["id"]}

    @override
    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Under SLURM, Lightning would score a requeue's checkpoint, not the final weights."""
        if trainer.is_global_zero:
            for path in self.folder.path.glob("hpc_ckpt_*.ckpt"):
                path.unlink()
        trainer.strategy.barrier()


class AtomicCheckpoints(TorchCheckpointIO):
    """A kill or a full disk leaves the previous checkpoint whole."""

    @override
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        torch.save(checkpoint, content := io.BytesIO())
        write_atomically(path, content.getbuffer())
