"""What a run cost, and the best values that it reached."""

import time
from typing import Any

import numpy as np
from lightning.pytorch import Callback, LightningModule, Trainer
from typing_extensions import override

from .pictures import with_wandb

_LOWER_IS_BETTER = ("val/rel_l2", "val/div_rms", "val/max_error_MPa/P22", "val/error_bound")


class RunSummary(Callback):
    """Keeps ``best/…`` in the W&B summary, and logs ``cost/…`` with the test figures.

    The training time leaves out validation and pictures, and adds up over resumed runs.
    """

    def __init__(self) -> None:
        self._best: dict[str, float] = {}
        self._seconds = self._since = np.zeros(2)

    @override
    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "seconds": self._seconds.tolist()}

    @override
    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best, self._seconds = state_dict["best"], np.array(state_dict["seconds"])

    @override
    def on_train_epoch_start(self, *args: Any) -> None:
        self._since = _clocks()

    @override
    def on_train_batch_end(self, *args: Any) -> None:
        self._seconds = self._seconds + _clocks() - self._since
        self._since = _clocks()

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
