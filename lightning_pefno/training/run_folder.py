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

from ..errors import DivergedError
from ..inference.checkpoint import read_checkpoint
from ..support.atomic import local_path, write_atomically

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
        return cls(local_path(root or "runs").expanduser() / name, {"id": run_id})

    @classmethod
    def at(cls, path: Path) -> "RunFolder | None":
        """The run in this folder, if there is one."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((path / "run.json").read_text())
            return cls(path, record | {"id": str(record["id"])})
        return None

    @classmethod
    def of(cls, checkpoint: Path, content: dict[str, Any]) -> "RunFolder | None":
        """The run that wrote a checkpoint: in a folder around it, or where the checkpoint says.

        A copy that has a config of its own does not lead back to the original.
        """
        states = content.get("callbacks", {})
        noted, places = states.get(SaveConfig.__name__, {}), list(checkpoint.resolve().parents[:4])
        written_to = [state.get("dirpath") for state in states.values() if isinstance(state, dict)]
        if "folder" in noted and (str(places[0]) in written_to or not config_beside(checkpoint)):
            places.append(Path(noted["folder"]))
        runs = filter(None, map(cls.at, places))
        return next((run for run in runs if noted.get("id") in (None, run.record["id"])), None)

    @property
    def config(self) -> Path:
        """The newest config: each resumption with other options adds one."""
        return _config(self.path, _resumptions(self.path))

    @property
    def last(self) -> Path:
        """The checkpoint from which the run goes on."""
        return self.path / "checkpoints" / "last.ckpt"

    def furthest(self) -> tuple[int, Path | None]:
        """The most steps that a checkpoint of ours or of SLURM's requeue has, and that file."""
        paths = [*self.path.glob("checkpoints/last.ckpt"), *self.path.glob("hpc_ckpt_*.ckpt")]
        steps = [(read_checkpoint(path)["global_step"], path) for path in paths]
        return max(steps, key=lambda pair: pair[0], default=(0, None))

    def write_json(self, name: str, values: dict[str, Any]) -> None:
        """Write a flat table with its format version."""
        content = json.dumps({"format_version": FORMAT_VERSION} | values, indent=1)
        write_atomically(self.path / name, content + "\n")


def config_beside(checkpoint: Path) -> Path | None:
    """The newest config in a checkpoint's folder, or in the one above."""
    configs = (_config(folder, _resumptions(folder)) for folder in checkpoint.resolve().parents[:2])
    return next(filter(Path.is_file, configs), None)


def _config(folder: Path, resumption: int) -> Path:
    return folder / (f"config_resumed_{resumption}.yaml" if resumption else "config.yaml")


def _resumptions(folder: Path) -> int:
    numbers = (path.stem.rpartition("_")[2] for path in folder.glob("config_resumed_*.yaml"))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)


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
    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Lightning forgets the best score if the run was moved, and would overwrite its file."""
        path, score = self.format_checkpoint_name({}), state_dict["best_model_score"]
        if score is not None and Path(path).is_file():
            state_dict = state_dict | {"dirpath": self.dirpath, "best_k_models": {path: score}}
            state_dict |= {"best_model_path": path, "kth_best_model_path": path}
        super().load_state_dict(state_dict)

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
            path = _config(path.parent, _resumptions(path.parent) + 1)
        write_atomically(path, self.text)
        for logger in trainer.loggers:
            logger.log_hyperparams(self.hyperparameters)
            if isinstance(logger, WandbLogger):  # in a sweep, W&B chooses these itself
                keys = "id", "name", "project", "entity"
                chosen = {key: getattr(logger.experiment, key) for key in keys}
                self.folder.record.update({k: v for k, v in chosen.items() if v and type(v) is str})
        self.folder.write_json("run.json", self.folder.record)

    @override
    def state_dict(self) -> dict[str, Any]:
        return {"folder": str(self.folder.path.resolve()), "id": self.folder.record["id"]}

    @override
    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        """In a study's search, a run that diverges is a result and not a failure."""
        if isinstance(exception, DivergedError):
            self.folder.write_json("diverged.json", {"step": trainer.global_step})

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
        if "://" in str(path):  # a callback of the user's, which Lightning serves through fsspec
            super().save_checkpoint(checkpoint, path, storage_options)
            return
        torch.save(checkpoint, content := io.BytesIO())
        write_atomically(path, content.getbuffer())
