"""One picture of a result: what was read, the stresses and the error map."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ..errors import printable
from ..io import Problem, Result
from ..io.microstructure import GrainMap
from ..mechanics.tensors import VOIGT_PAIRS
from ..support.atomic import atomic_path
from .ipf import draw_key, ipf_colours, sector_of
from .summary import describe_bound, describe_load, grain_label

_PANEL_INCHES = 3.4
#: A panel has fewer pixels than this along an edge, so no more points are drawn.
MOST_POINTS = 500
COLOUR_ORDER = np.array([0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19])
_MOST_PHASES = 8
_BLACK, _WHITE, _VEIL = (0, 0, 0, 1), (1, 1, 1, 1), (0.6, 0.6, 0.6, 0.7)

_Window = tuple[Any, ...]


class MapPanel(NamedTuple):
    """One map, with the way in which it is coloured."""

    title: str
    values: NDArray[Any]  # (n1, n2), or (n1, n2, 3) colours
    style: dict[str, Any]
    unit: str | None  # None: no colour bar


def write_overview(path: Path, result: Result, name: str) -> None:
    """Save `overview` as PNG, with the notes and the sources as its description."""
    text = {"Description": "\n".join([*result.problem.notes, *result.problem.sources])}
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure = overview(result, name)
        figure.savefig(scratch, format="png", dpi=130, bbox_inches="tight", metadata=text)


def overview(result: Result, name: str) -> Figure:
    """Draw the x₁, x₂ plane; of a 3D grid, the layer that holds the highest von Mises stress."""
    problem = result.problem
    window: _Window = (..., *(slice(0, n, math.ceil(n / MOST_POINTS)) for n in problem.shape[:2]))
    where = ""
    if len(problem.shape) == 3:
        k = int(result.von_mises.max(axis=(0, 1)).argmax())
        window, where = (*window, k), f", layer {k} of 0 to {problem.shape[2] - 1} along x₃"
    source = problem.grain_map
    source = source if source and (source.orientations or len(source.phases) > 1) else None
    read = _input_panels(source, window) if source else []
    grains = result.grains.of_voxel.reshape(problem.shape)[window]
    style = {"cmap": "tab20", "vmin": -0.5, "vmax": 19.5}
    panels: list[MapPanel | None] = [MapPanel("grains", COLOUR_ORDER[grains % 20], style, None)]
    panels += _stress_panels(result, window, 3 if len(read) == 1 else 5)
    panels[:0] = [*read, None] if read else []  # None is the place of the key

    aspect = problem.size[1] / problem.size[0]
    columns = 2 if aspect < 0.4 else 3
    rows, width = math.ceil(len(panels) / columns), 3 * _PANEL_INCHES / columns
    height = min(max(aspect * width, 1.0), 1.3 * _PANEL_INCHES)
    size = columns * (width + 1.4), rows * (height + 0.75) + 0.9
    figure = Figure(figsize=size, layout="compressed")
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        if panel is not None:
            draw_map(axes, panel, problem, window)
        elif source is not None:
            _draw_key(axes, source, problem)
    lines = [
        f"{printable(name)[:80]}{where}",
        f"load: {describe_load(problem)}",
        f"most stressed grain: {grain_label(problem, result.most_stressed_grain()[0])}",
    ]
    if result.error_bound is not None:
        lines[2] += f";  {describe_bound(result)}"
    figure.suptitle("\n".join(lines), parse_math=False, usetex=False, fontsize=11)
    return figure


def _input_panels(source: GrainMap, window: _Window) -> list[MapPanel]:
    """The orientations and the phases, as they were read."""
    ids = (0 * source.grain_ids if source.phase_ids is None else source.phase_ids)[window]
    phases, directions = np.ones((2, *ids.shape, 3))
    for order, (number, phase) in enumerate(source.phases.items()):
        here = ids == number
        phases[here] = _phase_colour(order)
        if source.orientations is not None:
            quaternions, index = source.orientations
            directions[here] = ipf_colours(quaternions[index[window][here]], phase.symmetry)
    panels = [MapPanel("phases", phases, {}, None)]
    if source.orientations is not None:
        panels.insert(0, MapPanel("crystal direction along $x_3$", directions, {}, None))
    return panels


def _phase_colour(order: int) -> tuple[float, ...]:
    return colormaps["tab10"](order % 10)[:3]


def _draw_key(axes: Axes, source: GrainMap, problem: Problem) -> None:
    """The colour key of each symmetry, above the phases with their shares."""
    axes.set_axis_off()
    axes.set_box_aspect(float(np.clip(problem.size[1] / problem.size[0], 0.05, 20)))
    entries: list[tuple[Any, str]] = []
    sectors: dict[str, None] = {}
    for order, (number, phase) in enumerate(source.phases.items()):
        here = source.phase_ids == number
        pore = problem.void is not None and problem.void[here].all()
        label = f"{number} {printable(phase.name)[:24]}: {np.mean(here):.1%}"
        entries.append((_WHITE if pore else _phase_colour(order), label))
        if source.orientations is not None and not pore:
            sectors[sector_of(phase.symmetry)] = None
    del entries[_MOST_PHASES:]
    if problem.filled is not None:
        entries.append((_BLACK, f"filled in (grey over stress): {problem.filled.mean():.1%}"))
    flat = problem.size[1] < 0.55 * problem.size[0]
    for place, sector in enumerate(sectors):
        width = (0.45 if flat else 1) / max(len(sectors), 2)
        bottom, height = (0.1, 0.8) if flat else (0.55, 0.38)
        draw_key(axes.inset_axes(((place + 0.1) * width, bottom, 0.8 * width, height)), sector)
    handles = [Patch(facecolor=colour, edgecolor="k", label=label) for colour, label in entries]
    corner = (0.45, 1) if flat else (0, 0.45 if sectors else 1)
    legend = axes.legend(
        handles=handles, loc="upper left", bbox_to_anchor=corner, frameon=False, fontsize=9
    )
    legend.set_in_layout(False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _stress_panels(result: Result, window: _Window, count: int) -> list[MapPanel]:
    factor, unit = result.problem.display_unit
    unit = unit or "unit of the input"
    solid = np.s_[...] if result.problem.void is None else ~result.problem.void[window]
    equivalent = factor * result.von_mises[window]
    panels = [MapPanel("von Mises stress", equivalent, {"cmap": "inferno"}, unit)]
    P = factor * result.P[window].astype(np.float64)
    room = count - 1 - (result.error_map is not None)
    strongest = sorted(VOIGT_PAIRS, key=lambda ij: -np.square(P[ij]).mean())
    # The strongest component comes first, then those of the plane that is drawn.
    chosen = dict.fromkeys([strongest[0], (0, 0), (1, 1), (0, 1), *strongest])
    for i, j in list(chosen)[:room]:
        low, high = P[i, j][solid].min(initial=np.inf), P[i, j][solid].max(initial=-np.inf)
        reach = max(-low, high)
        signed = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        style = signed if min(-low, high) > 0.2 * reach else {"cmap": "viridis"}
        panels.append(MapPanel(f"$P_{{{i + 1}{j + 1}}}$", P[i, j], style, unit))
    if result.error_map is not None:
        error = 100 * result.error_map[window]
        panels.append(MapPanel("local error", error, {"cmap": "magma_r", "vmin": 0}, "%"))
    return panels


def draw_map(axes: Axes, panel: MapPanel, problem: Problem, window: _Window) -> None:
    """x₁ runs to the right; x₂ runs down in a scan or an image, as on its screen, and else up."""
    (left, near), (width, height) = problem.frame.origin[:2], problem.size[:2]
    place: dict[str, Any] = {
        "origin": "lower",
        "extent": (left, left + width, near, near + height),
        "aspect": "equal" if 0.05 < height / width < 20 else "auto",
        "interpolation": "nearest",
    }
    values, marks = panel.values, np.zeros((*panel.values.shape[:2], 4), np.float32)
    if problem.filled is not None:
        marks[problem.filled[window]] = _BLACK if panel.unit is None else _VEIL
    if problem.void is not None:
        marks[problem.void[window]] = _WHITE
        values = values if values.ndim == 3 else np.ma.array(values, mask=problem.void[window])
    image = axes.imshow(values.swapaxes(0, 1), **place, **panel.style)
    if marks.any():
        axes.imshow(marks.swapaxes(0, 1), **place)
    if problem.frame.is_picture:
        axes.invert_yaxis()
    voxels = "" if problem.frame.size else " / voxels"
    axes.set(title=panel.title, xlabel=f"$x_1${voxels}", ylabel=f"$x_2${voxels}")
    if panel.unit is not None:
        bar = axes.figure.colorbar(image, ax=axes, label=panel.unit, aspect=_bar_aspect(problem))
        bar.ax.ticklabel_format(useOffset=False)


def _bar_aspect(problem: Problem) -> float:
    return float(np.clip(20 * problem.size[1] / problem.size[0], 5, 25))
