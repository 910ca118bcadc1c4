"""The figures of a study: the paper's, on one held-out sample, and a chart of the errors."""

import io
from collections.abc import Iterator

from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from torch import Tensor

from ..mechanics import Isotropic, divergence
from ..report.fields import Panel, draw_panels, scale_of, symbol
from ..training.batch import Batch
from ..training.losses import gradient_weights
from .scores import Table

_TITLES = {
    "pgfno": "PgFNO",
    "pifno_c0.01": "PiFNO, c = 0.01",
    "pifno_c0.1": "PiFNO, c = 0.1",
    "pefno": "PeFNO",
    "pefno_tuned": "PeFNO, tuned",
}


def paper_figures(batch: Batch, stress: dict[str, Tensor]) -> Iterator[tuple[str, str, bytes]]:
    """The name, caption and PNG of each results figure, for the batch's first sample."""
    grid, C, P = batch.cell.grid, batch.cell.stiffness, batch.P[0]
    outputs = {_TITLES.get(name, name): field[0] for name, field in stress.items()}
    if len(outputs) > 8:  # too many to look at
        outputs = {t: outputs[t] for t in _TITLES.values() if t in outputs} or outputs

    def figure(name: str, caption: str, panels: list[Panel]) -> tuple[str, str, bytes]:
        width = len(panels) if len(panels) <= 4 else 3
        rows = [panels[k : k + width] for k in range(0, len(panels), width)]
        return name, caption, draw_panels(rows, grid, caption)

    if isinstance(C, Isotropic):
        panels = [Panel("$E$", C.E[0] / 1e3, "GPa"), Panel(r"$\nu$", C.nu[0], "")]
        yield figure("materials", "Young's modulus and Poisson's ratio", panels)
    panels = [Panel(symbol(i, j), P[i, j]) for i in range(2) for j in range(2)]
    yield figure("stress_data", "The stress data", panels)
    W = gradient_weights(P.flatten(0, 1)[None], grid)[0]
    panels = [Panel(symbol(i, j, "W"), W[3 * i + j], "") for i, j in ((0, 0), (1, 0), (1, 1))]
    yield figure("weights", "The weights of the data loss", panels)
    fields = {"Data": P} | outputs
    panels = [Panel(name, field[1, 1], norm=scale_of(P[1, 1])) for name, field in fields.items()]
    yield figure("P22", "P22 from the data and from each model", panels)
    for i, j in (1, 1), (1, 0), (0, 0):
        errors = {name: (field - P)[i, j].abs() for name, field in outputs.items()}
        scale = Normalize(0, max(float(error.max()) for error in errors.values()) or 1)
        panels = [Panel(name, error, "MPa", scale, "magma") for name, error in errors.items()]
        name = f"P{i + 1}{j + 1}"
        yield figure(f"error_{name}", f"The magnitude of the error in {name}", panels)
    divs = {name: divergence(x[None].double(), grid.normalized())[0] for name, x in outputs.items()}
    for i in range(2):
        panels = [Panel(name, d[i], "MPa/l", _centred(d[i]), "RdBu_r") for name, d in divs.items()]
        yield figure(f"div_p{i + 1}", f"div p{i + 1}; note the different scales", panels)


def error_chart(table: Table) -> tuple[str, str, bytes]:
    """The relative error of every row, with its spread over the seeds."""
    figure = Figure((7, 0.9 + 0.3 * len(table)), layout="constrained")
    axes = figure.add_subplot()
    errors, spreads = (
        [100 * row.get(key, 0) for row in table.values()]
        for key in ("test/rel_l2", "std/test/rel_l2")
    )
    axes.bar_label(axes.barh(list(table), errors, xerr=spreads), fmt="%.3g", padding=4)
    axes.set_xlabel("Relative L2 error on the test set, %")
    axes.margins(x=0.12, y=0.01)
    axes.invert_yaxis()
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    return "errors", "The relative error of each run", png.getvalue()


def _centred(field: Tensor) -> Normalize:
    peak = float(field.abs().max()) or 1.0
    return Normalize(-peak, peak)
