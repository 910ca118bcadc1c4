"""The error bound beside the true error."""

from typing import Any

from lightning.pytorch import LightningModule, Trainer
from matplotlib.colors import LogNorm
from typing_extensions import override

from lightning_pefno.inference.prediction import error_bound
from lightning_pefno.mechanics.tensors import ratio
from lightning_pefno.nn import Output
from lightning_pefno.nn.backbone import full_precision
from lightning_pefno.nn.yielding import Yielding
from lightning_pefno.report.fields import Panel, draw_panels
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import BoundSharpness

from .pictures import SamplePictures


class ErrorBound(SamplePictures):
    """Logs the bound, the true error in the same norm, and maps of both.

    The bound holds for elastic data alone. On plastic data this callback does nothing, and the
    module logs ``test/error_estimate``.
    """

    _sharpness: BoundSharpness | None = None

    @override
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        if isinstance(batch.cell.law, Yielding):
            return {}
        compliance, bound = batch.cell.stiffness.compliance(3), error_bound(batch.cell, output)
        error, size = ((compliance(P) * P)[0].sum((0, 1)) for P in (output.P - batch.P, batch.P))
        error, scale = ratio(error.clamp(min=0), size.mean()).sqrt(), LogNorm(1e-3, 1e2)
        maps = (
            (f"Error map, bound {100 * bound.total[0]:.2g} %", bound.local[0]),
            (f"True error, {100 * error.square().mean().sqrt():.2g} %", error),
        )
        panels = [Panel(name, 100 * x, "% in the energy norm", scale, "magma") for name, x in maps]
        return {"error_bound/maps": draw_panels([panels], batch.cell.grid, caption)}

    @override
    def on_validation_batch_end(  # type: ignore[override]
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Batch, batch_idx: int
    ) -> None:
        self._update(batch, outputs["output"])
        super().on_validation_batch_end(trainer, module, outputs, batch, batch_idx)

    @override
    def on_test_batch_end(  # type: ignore[override]
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Batch, batch_idx: int
    ) -> None:
        self._update(batch, outputs["output"])
        super().on_test_batch_end(trainer, module, outputs, batch, batch_idx)

    @override
    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._log(module, "val")

    @override
    def on_test_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._log(module, "test")

    def _update(self, batch: Batch, output: Output) -> None:
        if isinstance(batch.cell.law, Yielding):
            return
        if self._sharpness is None:
            self._sharpness = BoundSharpness().to(output.P.device)
        with full_precision(output.P):
            self._sharpness.update(error_bound(batch.cell, output).total, output.P, batch)

    def _log(self, module: LightningModule, split: str) -> None:
        if self._sharpness is not None:
            for name, value in self._sharpness.compute().items():
                module.log(f"{split}/{name}", value.float(), sync_dist=True)
        self._sharpness = None
