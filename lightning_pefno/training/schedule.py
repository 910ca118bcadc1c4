"""The learning-rate schedule."""

import math

from lightning.pytorch import Trainer
from torch.optim.lr_scheduler import LRScheduler
from typing_extensions import override

_WARM_UP = 0.2


class OneCycle(LRScheduler):
    """A linear rise over the first fifth of the steps, then a cosine to zero.

    Unlike torch's ``OneCycleLR`` it can be stretched when a run is resumed with more epochs.
    """

    total_steps = math.inf

    @override
    def get_lr(self) -> list[float]:  # type: ignore[override]
        share = one_cycle(self.last_epoch, self.total_steps)
        groups = self.optimizer.param_groups
        return [share * group.setdefault("initial_lr", group["lr"]) for group in groups]

    def span(self, trainer: Trainer) -> None:
        """Cover the trainer's epochs, or its steps if there is no limit on the epochs.

        Where there are both, ``max_steps`` is only a pause, as ``max_time`` is.
        """
        steps = trainer.num_training_batches / trainer.accumulate_grad_batches
        if steps < math.inf and (epochs := trainer.max_epochs or -1) > 0:
            self.total_steps = math.ceil(steps) * epochs
        else:
            self.total_steps = trainer.max_steps
        self.last_epoch = trainer.global_step
        for group, rate in zip(self.optimizer.param_groups, self.get_lr(), strict=True):
            group["lr"] = rate


def one_cycle(step: int, total: float) -> float:
    """The share of the peak rate at a step; 1 if the run has no end."""
    if not 0 < total < math.inf:
        return 1.0
    done = (step + 0.5) / total
    if done < _WARM_UP:
        return done / _WARM_UP
    return (1 + math.cos(math.pi * min(1, (done - _WARM_UP) / (1 - _WARM_UP)))) / 2
