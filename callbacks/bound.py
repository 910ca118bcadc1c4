"""The error bound beside the true error."""

from typing import Any

from lightning.pytorch import LightningModule, Trainer
from matplotlib.colors import LogNorm
from typing_extensions import override

from lightning_pefno.inference.prediction import error_bound
from lightning_pefno.mechanics.tensors import ratio
from lightning_pefno.nn import Output
from lightning_pefno.nn.backbone import full_precision
from lightning_pefno.report.fields import Panel
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import BoundSharpness

from .loggers import for_loader
from .pictures import SamplePictures, draw_first_sample


class ErrorBound(SamplePictures):
    """Logs the bound, the true error in the same norm, and maps of both.

    The bound holds for elastic data alone. On plastic data this callback does nothing, and the
    module logs ``test/error_estimate``.
    """

    def __init__(self, every_n_epochs: int = 5) -> None:
        super().__init__(every_n_epochs)
        self._sharpness: dict[int, BoundSharpness] = {}  # of each data loader

    @override
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        if batch.cell.law.plastic:
            return {}
        compliance, bound = batch.cell.stiffness.compliance(3), error_bound(batch.cell, output)
        error, size = ((compliance(P) * P)[0].sum((0, 1)) for P in (output.P - batch.P, batch.P))
        error, scale = ratio(error.clamp(min=0), size.mean()).sqrt(), LogNorm(1e-3, 1e2)
        maps = (
            (f"Error map, bound {100 * bound.total[0]:.2g} %", bound.local[0]),
            (f"True error, {100 * error.square().mean().sqrt():.2g} %", error),
        )
        panels = [Panel(name, 100 * x, "% in the energy norm", scale, "YlOrRd") for name, x in maps]
        return {"error_bound/maps": draw_first_sample([panels], batch, caption)}

    @override
    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        batch, output = Batch.of(batch), outputs["output"]
        if batch.cell.law.plastic:
            return
        if dataloader_idx not in self._sharpness:
            self._sharpness[dataloader_idx] = BoundSharpness().to(output.P.device)
        with full_precision(output.P):
            bound = error_bound(batch.cell, output).total
            self._sharpness[dataloader_idx].update(bound, output.P, batch)
        super().on_validation_batch_end(
            trainer, pl_module, outputs, batch, batch_idx, dataloader_idx
        )

    @override
    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        split = "test" if trainer.testing else "val"
        for loader, sharpness in self._sharpness.items():
            for name, value in sharpness.compute().items():
                key = for_loader(f"{split}/{name}", loader)
                pl_module.log(key, value.float(), sync_dist=True, add_dataloader_idx=False)
        self._sharpness.clear()

    on_test_batch_end = on_validation_batch_end
    on_test_epoch_end = on_validation_epoch_end
