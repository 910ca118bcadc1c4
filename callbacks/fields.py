"""The pictures of the paper's results: error fields and divergence maps."""

from lightning_pefno.mechanics.tensors import PLANE_COMPONENTS
from lightning_pefno.nn import Output
from lightning_pefno.report.fields import divergence_panels, draw_panels, error_panels
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import COMPONENT_NAMES

from .pictures import SamplePictures


class ErrorFields(SamplePictures):
    """Data, prediction and error of each stress component that does not vanish."""

    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:  # noqa: D102
        return {
            f"error_fields/{COMPONENT_NAMES[k]}": draw_panels(
                [error_panels(output.P[0], batch.P[0], *divmod(k, 3))], batch.cell.grid, caption
            )
            for k in (PLANE_COMPONENTS if batch.cell.m == 2 else range(9))
        }


class DivergenceMaps(SamplePictures):
    """The divergence of each row of the predicted stress, by the data's derivative scheme."""

    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:  # noqa: D102
        panels = divergence_panels(output.P[0], batch.P[0], batch.cell.grid)
        return {"divergence/maps": draw_panels([panels], batch.cell.grid, caption)}
