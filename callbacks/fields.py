"""The pictures of the paper's results: error fields, divergence maps and potentials."""

from typing_extensions import override

from lightning_pefno.errors import InputError
from lightning_pefno.mechanics.operators import inverse_curl
from lightning_pefno.mechanics.tensors import PLANE_COMPONENTS
from lightning_pefno.nn import Output
from lightning_pefno.report.fields import (
    Panel,
    divergence_panels,
    error_panels,
    scale_of,
    symbol,
)
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import COMPONENT_NAMES

from .pictures import SamplePictures, draw_first_sample


class ErrorFields(SamplePictures):
    """Data, prediction and error of each stress component that does not vanish."""

    @override
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        return {
            f"error_fields/{COMPONENT_NAMES[k]}": draw_first_sample(
                [error_panels(output.P[0], batch.P[0], *divmod(k, 3))], batch, caption
            )
            for k in (PLANE_COMPONENTS if batch.cell.tensor_size == 2 else range(9))
        }


class DivergenceMaps(SamplePictures):
    """The divergence of the data and of the predicted stress, by the data's derivative scheme."""

    @override
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        stresses = {"Data": batch.P[0], "Prediction": output.P[0]}
        panels = divergence_panels(stresses, batch.P[0], batch.cell.grid)
        return {"divergence/maps": draw_first_sample([panels], batch, caption)}


class PotentialMaps(SamplePictures):
    """The head's stress potential beside the data's, which is taken in the Coulomb gauge.

    Shown are A₁₃ and A₂₃, whose curls are the first two rows of the stress in the plane.
    """

    @override
    def draw(self, batch: Batch, output: Output, caption: str) -> dict[str, bytes]:
        if output.potential is None:
            raise InputError(
                "PotentialMaps needs the head CoulombGauge, or Curl with Constants features"
            )
        grid, rows = batch.cell.grid, []
        A_dat, A_out = inverse_curl(batch.P, grid.normalized())[0], output.potential[0]
        for i in range(2):
            fields = {"data": A_dat[i, 2], "prediction": A_out[i, 2] - A_out[i, 2].mean()}
            name, scale = symbol(i, 2, "A"), scale_of(A_dat[i, 2])
            rows.append([Panel(f"{name}, {key}", A, "MPa l", scale) for key, A in fields.items()])
        return {"potential/maps": draw_first_sample(rows, batch, caption)}
