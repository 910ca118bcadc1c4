"""A table of the test samples that the model gets most wrong."""

from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import WandbLogger
from typing_extensions import override

from lightning_pefno.report.fields import draw_panels, error_panels
from lightning_pefno.support.options import at_least

from .pictures import save_picture, with_wandb


class WorstSamples(Callback):
    """Logs each one's index, its errors, and a picture of the component that is furthest off.

    Args:
        n_samples: The table's rows.
    """

    def __init__(self, n_samples: int = 4) -> None:
        self.n_samples = at_least("n_samples", n_samples, 1)

    @torch.no_grad()
    @override
    def on_test_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        rows = []
        for place, (index, relative) in enumerate(module.errors.ranking[: self.n_samples], start=1):
            batch = trainer.datamodule.batch("test", [index], module.device)  # type: ignore[attr-defined]
            P_out, P_dat = module(batch.cell).P[0], batch.P[0]
            largest = (P_out - P_dat).abs().flatten(2).amax(2)
            panels = error_panels(P_out, P_dat, *divmod(int(largest.argmax()), 3))
            caption = f"Test sample {index}, relative error {100 * relative:.3g} %"
            png = draw_panels([panels], batch.cell.grid, caption)
            path = save_picture(trainer, f"test_worst_{place}", png)
            rows.append((index, relative, float(largest.max()), path))

        def log(logger: WandbLogger) -> None:
            import wandb

            data = [[*numbers, wandb.Image(path)] for *numbers, path in rows]
            columns = ["sample", "rel_l2", "max_error_MPa", "picture"]
            logger.log_table("worst/test_samples", columns, data, step=trainer.global_step)

        with_wandb(trainer, log)
