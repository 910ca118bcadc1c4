"""The learning-rate schedule."""

import math

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import GradientAccumulationScheduler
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

    def span(self, trainer: Trainer, batches_done: int = 0) -> None:
        """Cover the trainer's run, of whose present epoch some batches may be done."""
        self.total_steps = steps_of(trainer, batches_done)
        self.last_epoch = trainer.global_step
        for group, rate in zip(self.optimizer.param_groups, self.get_lr(), strict=True):
            group["lr"] = rate


def cycles_of(trainer: Trainer) -> list[OneCycle]:
    """Those of the trainer's schedules that are ours."""
    schedules = (config.scheduler for config in trainer.lr_scheduler_configs)
    return [schedule for schedule in schedules if isinstance(schedule, OneCycle)]


def steps_of(trainer: Trainer, batches_done: int = 0) -> float:
    """The steps up to the end of the last epoch, or ``max_steps`` if the epochs have no limit.

    Where there are both, ``max_steps`` is only a pause, as ``max_time`` is.
    """
    batches, epochs = trainer.num_training_batches, trainer.max_epochs or -1
    if batches == math.inf or epochs < 0:
        return trainer.max_steps
    epoch, accumulated = trainer.current_epoch, trainer.accumulate_grad_batches
    changes = {}
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, GradientAccumulationScheduler):
            accumulated, changes = callback.get_accumulate_grad_batches(epoch), callback.scheduling
    steps = trainer.global_step - math.ceil(batches_done / accumulated)
    for end in [*sorted(change for change in changes if epoch < change < epochs), epochs]:
        steps += (end - epoch) * math.ceil(batches / accumulated)
        epoch, accumulated = end, changes.get(end, accumulated)
    return steps


def one_cycle(step: int, total: float) -> float:
    """The share of the peak rate at a step; 1 if the run has no end."""
    if not 0 < total < math.inf:
        return 1.0
    done = (step + 0.5) / total
    if done < _WARM_UP:
        return done / _WARM_UP
    return (1 + math.cos(math.pi * min(1, (done - _WARM_UP) / (1 - _WARM_UP)))) / 2
