"""One picture of a result: the grains, the stresses and the error map."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..atomic import atomic_path
from ..errors import printable
from ..io import Problem, Result
from ..mechanics.tensors import VOIGT_PAIRS
from .summary import describe_bound, describe_load, grain_label

_PANEL_INCHES = 3.4
_ORDER = np.array([0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19])


class _Panel(NamedTuple):
    title: str
    values: NDArray[Any]
    style: dict[str, Any]
    unit: str | None  # None: no colour bar


def write_overview(path: Path, result: Result, name: str) -> None:
    """Save `overview` as PNG."""
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        overview(result, name).savefig(scratch, format="png", dpi=130, bbox_inches="tight")


def overview(result: Result, name: str) -> Figure:
    """Draw the x₁, x₂ plane; of a 3D grid, the layer that holds the highest von Mises stress."""
    problem = result.problem
    layer: tuple[Any, ...] = (...,)
    where = ""
    if len(problem.shape) == 3:
        k = int(result.von_mises.max(axis=(0, 1)).argmax())
        layer, where = (..., k), f", layer {k} of 0 to {problem.shape[2] - 1} along x₃"
    panels = _panels(result, layer)
    aspect = problem.size[1] / problem.size[0]
    columns = 2 if aspect < 0.4 else 3
    rows, width = math.ceil(len(panels) / columns), 3 * _PANEL_INCHES / columns
    height = min(max(aspect * width, 1.0), 1.3 * _PANEL_INCHES)
    size = columns * (width + 1.4), rows * (height + 0.75) + 0.9
    figure = Figure(figsize=size, layout="compressed")
    for number, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, columns, number), panel, problem)
    lines = [
        f"{printable(name)[:80]}{where}",
        f"load: {describe_load(problem)}",
        f"most stressed grain: {grain_label(problem, result.most_stressed_grain()[0])}",
    ]
    if result.error_bound is not None:
        lines[2] += f";  {describe_bound(result)}"
    figure.suptitle("\n".join(lines), parse_math=False, usetex=False, fontsize=11)
    return figure


def _panels(result: Result, layer: tuple[Any, ...]) -> list[_Panel]:
    factor, unit = result.problem.display_unit
    unit = unit or "unit of the input"
    grains = result.grains.of_voxel.reshape(result.problem.shape)[layer]
    panels = [
        _Panel("grains", _ORDER[grains % 20], {"cmap": "tab20", "vmin": -0.5, "vmax": 19.5}, None),
        _Panel("von Mises stress", factor * result.von_mises[layer], {"cmap": "inferno"}, unit),
    ]
    P = factor * result.P[layer].astype(np.float64)
    room = 4 - (result.error_map is not None)
    strongest = sorted(VOIGT_PAIRS, key=lambda ij: -np.square(P[ij]).mean())
    # The strongest component comes first, then those of the plane that is drawn.
    chosen = dict.fromkeys([strongest[0], (0, 0), (1, 1), (0, 1), *strongest])
    for i, j in list(chosen)[:room]:
        low, high = P[i, j].min(), P[i, j].max()
        reach = max(-low, high)
        signed = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        style = signed if min(-low, high) > 0.2 * reach else {"cmap": "viridis"}
        panels.append(_Panel(f"$P_{{{i + 1}{j + 1}}}$", P[i, j], style, unit))
    if result.error_map is not None:
        error = 100 * result.error_map[layer]
        panels.append(_Panel("local error", error, {"cmap": "magma_r", "vmin": 0}, "%"))
    return panels


def _draw(axes: Axes, panel: _Panel, problem: Problem) -> None:
    """x₁ runs to the right; x₂ runs down in a scan or an image, as on its screen, and else up."""
    (left, near), (width, height) = problem.frame.origin[:2], problem.size[:2]
    extent = left, left + width, near, near + height
    aspect: Any = "equal" if 0.05 < height / width < 20 else "auto"
    image = axes.imshow(
        panel.values.T,
        origin="lower",
        extent=extent,
        aspect=aspect,
        interpolation="nearest",
        **panel.style,
    )
    if problem.frame.is_picture:
        axes.invert_yaxis()
    voxels = "" if problem.frame.size else " / voxels"
    axes.set(title=panel.title, xlabel=f"$x_1${voxels}", ylabel=f"$x_2${voxels}")
    if panel.unit is not None:
        bar = axes.figure.colorbar(image, ax=axes, label=panel.unit, aspect=_bar_aspect(problem))
        bar.ax.ticklabel_format(useOffset=False)


def _bar_aspect(problem: Problem) -> float:
    return float(np.clip(20 * problem.size[1] / problem.size[0], 5, 25))
