"""The figures of a study: the paper's, on one held-out sample, and charts of the errors."""

import re
from collections.abc import Iterator
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from torch import Tensor

from ..mechanics import Isotropic, divergence
from ..report.fields import Panel, draw_panels, png_of, scale_of, side_by_side, symbol
from ..training.batch import Batch
from ..training.losses import gradient_weights
from ..training.metrics import grain_fields
from .budgets import least_at, solver_points
from .scores import Table

#: A name, a caption and a PNG.
Picture = tuple[str, str, bytes]
_MARKERS = "o", "s", "^", "v", "D", "P", "X"
#: Ends the name of a run that differs from another only by its number of training cells.
_FEWER = re.compile(r"_\d+_cells$")
_TITLES = {
    "pgfno": "PgFNO",
    "pifno_c0.01": "PiFNO, c = 0.01",
    "pifno_c0.1": "PiFNO, c = 0.1",
    "pifno": "PiFNO",
    "pefno": "PeFNO",
    "pefno_tuned": "PeFNO, tuned",
}
_IDEAS = {
    "pgfno": "PgFNO: data alone",
    "pifno": "PiFNO: div P in the loss",
    "pifno_c0.1": "PiFNO: div P in the loss",
    "pefno": "PeFNO: P is a curl",
}


def paper_figures(batch: Batch, stress: dict[str, Tensor]) -> Iterator[Picture]:
    """Each figure of the paper's results, for the batch's first sample."""
    grid, C, P = batch.cell.grid, batch.cell.stiffness, batch.P[0]
    grains = grain_fields(batch.cell)[0]
    outputs = {_TITLES.get(name, name): field[0] for name, field in stress.items()}
    if len(outputs) > 8:  # too many to look at
        outputs = {t: outputs[t] for t in _TITLES.values() if t in outputs} or outputs

    def figure(name: str, caption: str, panels: list[Panel]) -> Picture:
        width = len(panels) if len(panels) <= 4 else 3
        rows = [panels[k : k + width] for k in range(0, len(panels), width)]
        return name, caption, draw_panels(rows, grid, caption, grains)

    three = {_IDEAS[name]: field[0] for name, field in stress.items() if name in _IDEAS}
    if len(three) == 3:
        yield "three_models", "The three models, side by side", side_by_side(three, P, grid, grains)
    if isinstance(C, Isotropic):
        panels = [Panel("$E$", C.E[0] / 1e3, "GPa"), Panel(r"$\nu$", C.nu[0], "")]
        yield figure("materials", "Young's modulus and Poisson's ratio", panels)
    panels = [Panel(symbol(i, j), P[i, j]) for i in range(2) for j in range(2)]
    yield figure("stress_data", "The stress data", panels)
    W = gradient_weights(P.flatten(0, 1)[None], grid)[0]
    panels = [Panel(symbol(i, j, "W"), W[3 * i + j], "") for i, j in ((0, 0), (1, 0), (1, 1))]
    yield figure("weights", "The weights of the data loss", panels)
    fields = {"Data": P} | outputs
    scale = scale_of(P[1, 1])
    panels = [Panel(name, field[1, 1], norm=scale) for name, field in fields.items()]
    yield figure("P22", "P22 from the data and from each model", panels)
    for i, j in (1, 1), (1, 0), (0, 0):
        errors = {name: (field - P)[i, j].abs() for name, field in outputs.items()}
        scale = Normalize(0, max(float(error.max()) for error in errors.values()) or 1)
        panels = [Panel(name, error, "MPa", scale, "YlOrRd") for name, error in errors.items()]
        name = f"P{i + 1}{j + 1}"
        yield figure(f"error_{name}", f"The magnitude of the error in {name}", panels)
    divs = {name: divergence(x[None].double(), grid.normalized())[0] for name, x in outputs.items()}
    for i in range(2):
        panels = [Panel(name, d[i], "MPa/l", CenteredNorm(), "RdBu_r") for name, d in divs.items()]
        yield figure(f"div_p{i + 1}", f"div p{i + 1}; note the different scales", panels)


def error_chart(table: Table) -> Picture:
    """The relative error of every row but the solver's settings, with its spread over seeds."""
    table = {name: row for name, row in table.items() if "solver/increments" not in row}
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
    return "errors", "The relative error of each run", png_of(figure)


def error_against_time(parts: dict[str, Table]) -> list[Picture]:
    """One panel for each task's table that has settings of the solver; no picture if none has."""
    parts = {label: table for label, table in parts.items() if solver_points(table)}
    figure = Figure((5.2 * len(parts), 5.0), layout="constrained")
    for place, (label, table) in enumerate(parts.items(), start=1):
        axes = figure.add_subplot(1, len(parts), place)
        solver = [(time, 100 * error) for time, error in solver_points(table)]
        axes.loglog(*zip(*solver, strict=True), ".", color="0.3", label="solver, best settings")
        axes.plot([x for x, _ in solver], [least_at(x, solver) or y for x, y in solver], "0.6")
        models = [name for name, row in table.items() if "solver/increments" not in row]
        for name, marker in zip((n for n in models if not _FEWER.search(n)), cycle(_MARKERS)):
            point = table[name]["cost/inference_ms"], 100 * table[name]["test/rel_l2"]
            short = name.removeprefix(f"{label}_")
            axes.plot(*point, marker, markersize=8, fillstyle="none", mew=1.8, label=short)
        axes.set(title=label, xlabel="CPU time for a cell, ms", ylabel="Relative L2 error, %")
        _finish(axes, table)
    caption = "The error against the time for a cell"
    return [("error_against_time", caption, png_of(figure))] if parts else []


def error_against_cells(parts: dict[str, Table]) -> list[Picture]:
    """One panel for each task in which a model was also trained on fewer cells."""
    parts = {label: table for label, table in parts.items() if any(map(_FEWER.search, table))}
    figure = Figure((5.2 * len(parts), 5.0), layout="constrained")
    for place, (label, table) in enumerate(parts.items(), start=1):
        axes = figure.add_subplot(1, len(parts), place)
        curves: dict[str, list[tuple[float, float]]] = {}
        for name, row in table.items():
            if "cost/train_cells" in row:
                model = _FEWER.sub("", name).removeprefix(f"{label}_")
                point = row["cost/train_cells"], 100 * row["test/rel_l2"]
                curves.setdefault(model, []).append(point)
        for (model, points), marker in zip(curves.items(), cycle(_MARKERS)):
            axes.loglog(*zip(*sorted(points), strict=True), marker=marker, label=model)
        axes.set(title=label, xlabel="Training cells", ylabel="Relative L2 error, %")
        _finish(axes, table)
    caption = "The error against the number of training cells"
    return [("error_against_cells", caption, png_of(figure))] if parts else []


def _finish(axes: Axes, table: Table) -> None:
    """Add the line of the grid's error, plain numbers on the axes, and the legend."""
    if grid := max(row.get("test/grid_error", 0) for row in table.values()):
        axes.axhline(100 * grid, color="firebrick", linestyle="--", label="the grid's own error")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
