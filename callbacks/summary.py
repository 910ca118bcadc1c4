"""What a run cost, and the best values that it reached."""

import time
from typing import Any

import numpy as np
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.profilers import PassThroughProfiler
from torch import Tensor
from typing_extensions import override

from lightning_pefno.training.batch import Batch

from .loggers import with_wandb

_LOWER_IS_BETTER = ("val/rel_l2", "val/div_rms", "val/max_error_MPa/P22", "val/error_bound")


class _WaitingClock(PassThroughProfiler):
    """Of all that Lightning reports to a profiler, it times the fetching of training batches.

    The gap between two steps would not do: on a GPU it also holds the logger's wait for the loss.
    """

    seconds = _since = 0.0

    @override
    def start(self, action_name: str) -> None:
        if action_name.endswith("train_dataloader_next"):
            self._since = time.perf_counter()

    @override
    def stop(self, action_name: str) -> None:
        if action_name.endswith("train_dataloader_next"):
            self.seconds += time.perf_counter() - self._since


class RunSummary(Callback):
    """Keeps ``best/…`` in the W&B summary, and logs ``cost/…``.

    The training time leaves out validation and pictures, and adds up over resumed runs.
    The speed is measured over each epoch, so that no step has to wait for its device.
    """

    def __init__(self) -> None:
        self._best: dict[str, float] = {}
        self._seconds = self._since = np.zeros(2)
        self._cells: Tensor | int = 0
        self._epoch_seconds, self._waiting = 0.0, _WaitingClock()

    @override
    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "seconds": self._seconds.tolist()}

    @override
    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best, self._seconds = state_dict["best"], np.array(state_dict["seconds"])

    @override
    def on_train_start(self, trainer: Any, pl_module: LightningModule) -> None:
        if type(trainer.profiler) in (PassThroughProfiler, _WaitingClock):  # not the user's own
            trainer.profiler = self._waiting
        self.on_train_epoch_start()  # which a run that is resumed in mid-epoch does not get

    @override
    def on_train_epoch_start(self, *args: Any) -> None:
        self._since = _clocks()
        self._cells, self._epoch_seconds, self._waiting.seconds = 0, 0.0, 0.0

    @override
    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        spent = _clocks() - self._since
        self._since, self._seconds = self._since + spent, self._seconds + spent
        self._epoch_seconds += spent[0]
        if isinstance(batch, Batch):
            self._cells = self._cells + batch.weight.count_nonzero()

    @override
    def on_train_epoch_end(self, trainer: Any, pl_module: LightningModule) -> None:
        if not isinstance(self._cells, Tensor):  # no step was taken
            return
        speed = self._cells / self._epoch_seconds
        pl_module.log("cost/cells_per_second", speed, reduce_fx="sum", sync_dist=True)
        if trainer.profiler is self._waiting:
            share = self._waiting.seconds / self._epoch_seconds
            pl_module.log("cost/data_wait_share", float(share), sync_dist=True)

    @override
    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._since = _clocks()
        if trainer.sanity_checking:
            return
        for key in trainer.callback_metrics.keys() & _LOWER_IS_BETTER:
            value, name = float(trainer.callback_metrics[key]), "best/" + key.replace("/", "_")
            self._best[name] = min(value, self._best.get(name, value))
        with_wandb(trainer, lambda logger: logger.experiment.summary.update(self._best))

    @override
    def on_test_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        parameters = sum(weight.numel() for weight in module.parameters())
        module.log("cost/parameters", float(parameters), sync_dist=True)
        for name, value in zip(("seconds", "cpu_seconds"), self._seconds, strict=True):
            module.log(f"cost/train_{name}", float(value), sync_dist=True)


def _clocks() -> Any:
    """The wall clock, and this process's CPU time, which other jobs disturb less."""
    return np.array([time.perf_counter(), time.process_time()])
