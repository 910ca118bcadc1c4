"""A table of the test samples that the model gets most wrong."""

from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger
from torch import Tensor, distributed
from typing_extensions import override

from lightning_pefno.mechanics import Grid
from lightning_pefno.mechanics.tensors import relative_l2
from lightning_pefno.report.fields import draw_panels, error_panels
from lightning_pefno.support.options import at_least
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import grain_fields

from .loggers import Moment, for_loader, log_beside_wandb, save_picture, with_wandb


class _Sample(NamedTuple):
    """What is kept of one of the worst samples so far, on the CPU."""

    error: float
    number: int  #: as its batch gave it
    position: int  #: in the order of a plain data loader, which Lightning deals out to the ranks
    P_out: Tensor
    P_dat: Tensor
    grains: Tensor
    grid: Grid


class WorstSamples(Callback):
    """Logs each one's index, its errors, and a picture of the component that is furthest off.

    Args:
        n_samples: The table's rows.
    """

    def __init__(self, n_samples: int = 4) -> None:
        self.n_samples = at_least("n_samples", n_samples, 1)

    @override
    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._worst: dict[int, list[_Sample]] = defaultdict(list)
        self._numbers: dict[int, list[int]] = defaultdict(list)

    @override
    def on_test_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        batch, P = Batch.of(batch), outputs["output"].P
        worst, numbers = self._worst[dataloader_idx], self._numbers[dataloader_idx]
        errors, grains = relative_l2(P, batch.P), grain_fields(batch.cell)
        columns = errors.tolist(), batch.sample.tolist(), batch.weight.tolist()
        for k, (error, number, weight) in enumerate(zip(*columns, strict=True)):
            if not weight:  # it only keeps a rank busy
                continue
            position = len(numbers) * trainer.world_size + trainer.global_rank
            numbers.append(number)
            if len(worst) < self.n_samples or error > worst[-1].error:
                fields = [x[k].to("cpu", copy=True) for x in (P, batch.P, grains)]
                P_out, P_dat, own = fields
                worst.append(_Sample(error, number, position, P_out, P_dat, own, batch.cell.grid))
                worst[:] = self._worst_of(worst)

    @override
    def on_test_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        ranks: list[Any] = [(self._worst, self._numbers)] * trainer.world_size
        if trainer.world_size > 1:
            distributed.all_gather_object(ranks, ranks[0])
        for loader in sorted(self._worst) if trainer.is_global_zero else ():
            samples = self._worst_of([sample for worst, _ in ranks for sample in worst[loader]])
            seen = [number for _, numbers in ranks for number in numbers[loader]]
            if len(set(seen)) < len(seen):  # a plain loader counts anew in each batch
                samples = [sample._replace(number=sample.position) for sample in samples]
            _publish(trainer, samples, loader)
        self._worst.clear()

    def _worst_of(self, samples: list[_Sample]) -> list[_Sample]:
        return sorted(samples, key=lambda sample: -sample.error)[: self.n_samples]


def _publish(trainer: Trainer, samples: list[_Sample], loader: int) -> None:
    """W&B gets a table, and the other loggers get its pictures."""
    rows, paths, moment = [], {}, Moment.now(trainer)
    for place, sample in enumerate(samples, start=1):
        errors = (sample.P_out - sample.P_dat).abs()
        component = int(errors.flatten(2).amax(2).argmax())
        layer = int(errors.argmax()) % errors.shape[-1]  # in 3D, that of the largest error
        panels = error_panels(sample.P_out, sample.P_dat, *divmod(component, 3))
        model = type(trainer.lightning_module).__name__
        caption = f"{model}, test sample {sample.number}, relative error {100 * sample.error:.3g} %"
        png = draw_panels([panels], sample.grid, caption, sample.grains, layer)
        path = save_picture(trainer, for_loader(f"test_worst_{place}", loader), png)
        paths[for_loader(f"worst/test_{place}", loader)] = path
        rows.append((sample.number, sample.error, float(errors.max()), path))
    with_wandb(trainer, partial(_log_table, for_loader("worst/test_samples", loader), rows, moment))
    log_beside_wandb(trainer.loggers, paths, moment.step)


def _log_table(key: str, rows: list[Any], moment: Moment, logger: WandbLogger) -> None:
    import wandb

    data = [[*numbers, wandb.Image(path)] for *numbers, path in rows]
    logger.log_table(key, ["sample", "rel_l2", "max_error_MPa", "picture"], data, step=moment.step)
