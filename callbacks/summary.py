"""What a run cost, and the best values that it reached."""

import time
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from .pictures import with_wandb

_LOWER_IS_BETTER = ("val/rel_l2", "val/div_rms", "val/max_error_MPa/P22", "val/error_bound")


class RunSummary(Callback):
    """Keeps ``best/…`` in the W&B summary, and logs ``cost/…`` with the test figures.

    The training time leaves out validation and pictures, and adds up over resumed runs.
    """

    def __init__(self) -> None:
        self._best: dict[str, float] = {}
        self._seconds = self._since = 0.0

    def state_dict(self) -> dict[str, Any]:  # noqa: D102
        return {"best": self._best, "seconds": self._seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:  # noqa: D102
        self._best, self._seconds = state_dict["best"], state_dict["seconds"]

    def on_train_epoch_start(self, *args: Any) -> None:  # noqa: D102
        self._since = time.perf_counter()

    def on_train_batch_end(self, *args: Any) -> None:  # noqa: D102
        self._seconds += time.perf_counter() - self._since
        self._since = time.perf_counter()

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:  # noqa: D102
        self._since = time.perf_counter()
        if trainer.sanity_checking:
            return
        for key in trainer.callback_metrics.keys() & _LOWER_IS_BETTER:
            value, name = float(trainer.callback_metrics[key]), "best/" + key.replace("/", "_")
            self._best[name] = min(value, self._best.get(name, value))
        with_wandb(trainer, lambda logger: logger.experiment.summary.update(self._best))

    def on_test_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:  # noqa: D102
        parameters = sum(weight.numel() for weight in module.parameters())
        module.log("cost/parameters", float(parameters), sync_dist=True)
        module.log("cost/train_seconds", self._seconds, sync_dist=True)
