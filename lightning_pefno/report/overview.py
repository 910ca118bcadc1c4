"""One picture of a result: what was read, the stresses, the other fields and any history."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ..crystal.voigt import VOIGT_PAIRS
from ..errors import printable
from ..io import Problem, Result
from ..io.materials.table import LATTICES, symmetry_of
from ..io.microstructure import GrainMap
from ..support.atomic import atomic_path
from .errors import errors_in_brief, too_close_to_call
from .history import Plot, history_plots, subscripts
from .ipf import draw_key, ipf_colours, sector_of
from .maps import MapPanel, Slices
from .summary import describe_load, grain_label

_PANEL_INCHES = 3.4
_COLOUR_ORDER = np.array([0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19])
_MOST_PHASES = 8
#: Colours span at least this share of the largest stress, so that round-off makes no pattern.
_RESOLUTION = 1e-3
_IPF_TITLE = "crystal direction along x₃"


def write_overview(path: Path, result: Result, name: str) -> None:
    """Save `overview` as PNG, with the notes and the sources as its description."""
    text = {"Description": "\n".join([*result.problem.notes, *result.problem.sources])}
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure = overview(result, name)
        figure.savefig(
            scratch, format="png", dpi=100, metadata=text, pil_kwargs={"compress_level": 2}
        )


def overview(result: Result, name: str) -> Figure:
    """Draw the x₁, x₂ plane; of a 3D grid, three slices through the highest von Mises stress."""
    problem = result.problem
    peak = tuple(map(int, np.unravel_index(result.von_mises.argmax(), problem.shape)))
    slices, signs = Slices(problem, peak), _load_signs(result)
    plots = _input_plots(problem, slices)
    plots.append(partial(_draw_grains, result, slices, signs))
    others, history = _other_panels(result, slices), history_plots(result)
    least = 0 if history else 2
    count = len(plots) + 1 + least + len(others) + len(history)
    panels = _stress_panels(result, slices, least + -count % 3)  # so that the rows are full
    plots.extend(partial(slices.draw, panel) for panel in panels + others)
    plots += history

    stopped = "" if result.complete else " (incomplete: the run stopped early)"
    lines = [
        f"{printable(name)[:80]}"
        + f", in three slices through voxel {peak}, the most stressed" * (len(peak) == 3),
        f"load: {describe_load(problem)}{stopped}",
        *_remarks(problem),
        f"most stressed grain: {grain_label(problem, result.most_stressed_grain()[0])}"
        + "".join(f"; {line.strip()}" for line in too_close_to_call(result)),
        errors_in_brief(result),
    ]
    figure = _arrange(plots, slices.aspect, 2.5 if history else 1.0, len(lines))
    top = 1 - 0.1 / figure.get_figheight()
    figure.suptitle("\n".join(lines), y=top, parse_math=False, usetex=False, fontsize=11)
    return figure


def _arrange(plots: list[Plot], aspect: float, least_height: float, title_lines: int) -> Figure:
    """Rows of plots with fixed margins. A layout engine would take longer than a small solve."""
    columns = 2 if aspect < 0.4 else 3
    rows, width = math.ceil(len(plots) / columns), 3 * _PANEL_INCHES / columns
    height = min(max(aspect * width, least_height), 1.3 * _PANEL_INCHES)
    step = np.array([width + 1.8, height + 0.9])  # in inches
    size = step * [columns, rows] + [0.2, 0.2 * title_lines + 0.2]
    figure = Figure(tuple(size))
    for number, plot in enumerate(plots):
        row, column = divmod(number, columns)
        corner = step * [column, rows - 1 - row] + [0.75, 0.55]
        plot(figure.add_axes((*(corner / size), width / size[0], height / size[1])))
    return figure


def _remarks(problem: Problem) -> list[str]:
    """What the maps of a scan rest on."""
    remarks = []
    if problem.frame.scan_frame:
        remarks.append(f"frame of the Euler angles: {problem.frame.scan_frame}")
    if problem.filled is not None:
        remarks.append(f"filled in: {problem.filled.mean():.1%} (black, or grey over stress)")
    return ["; ".join(remarks)] if remarks else []


def _load_signs(result: Result) -> NDArray[Any]:
    """(3, 3): the sign of each component of the mean stress that does much of the work, else 0."""
    if result.curve is not None:
        P, H = result.curve.P_curve, np.diff(result.curve.F_curve, axis=0, prepend=np.eye(3)[None])
    else:
        P, H = result.P.reshape(1, 3, 3, -1).mean(-1), np.ones((1, 3, 3))
        if result.F is not None:
            H = result.F.reshape(1, 3, 3, -1).mean(-1, dtype=np.float64) - np.eye(3)
    work = np.abs(P * H).sum(0)
    return np.sign(P[-1]) * (work > 0.25 * work.max())


def _draw_grains(result: Result, slices: Slices, signs: NDArray[Any], axes: Axes) -> None:
    """The one map with coordinates. Arrows show the load."""
    problem = result.problem
    grains = slices.of(result.grains.of_voxel.reshape(problem.shape))
    colours, what = colormaps["tab20"](_COLOUR_ORDER[grains % 20]), "grains"
    if sector := _sector_of_given_orientations(problem):
        assert problem.crystals is not None
        quaternions = problem.crystals.orientation[slices.of(problem.crystals.ids)]
        colours, what = ipf_colours(quaternions, sector), _IPF_TITLE
        draw_key(axes.inset_axes((1.08, 0.1, 0.2, 0.4)), sector)
    across = len(problem.shape) == 2 and (signs[2].any() or signs[:, 2].any())
    title = f"{what}, and load" + " out of the plane" * bool(across)
    slices.draw(MapPanel(title if signs.any() else what, colours, {}, None), axes, ticks=True)
    slices.draw_load(signs, axes)


def _sector_of_given_orientations(problem: Problem) -> str:
    """The key, if a table of materials orients all grains and they are of one crystal system."""
    materials = [m for m in problem.crystals.materials if not m.void] if problem.crystals else []
    if not materials or any(material.orientation is None for material in materials):
        return ""
    distinct = {material.stiffness.tobytes(): material.stiffness for material in materials}
    first, *others = set(map(symmetry_of, distinct.values()))
    return first if first in LATTICES and not others else ""


def _input_plots(problem: Problem, slices: Slices) -> list[Plot]:
    """The orientations and the phases as they were read, and their keys."""
    source = problem.grain_map
    if source is None or source.phase_ids is None:
        return []
    if source.orientations is None and len(source.phases) < 2:
        return []
    ids = slices.of(source.phase_ids)
    phases, directions = np.ones((2, len(ids), 3))
    for order, (number, phase) in enumerate(source.phases.items()):
        here = ids == number
        phases[here] = _phase_colour(order)
        if source.orientations is not None:
            quaternions, index = source.orientations
            sector = sector_of(phase.symmetry, phase.laue)
            directions[here] = ipf_colours(quaternions[slices.of(index)[here]], sector)
    panels = [MapPanel(_IPF_TITLE, directions, {}, None)] * (source.orientations is not None)
    panels.append(MapPanel("phases", phases, {}, None))
    maps = [partial(slices.draw, panel) for panel in panels]
    return [*maps, partial(_draw_key, source, problem, slices.aspect)]


def _phase_colour(order: int) -> tuple[float, ...]:
    return colormaps["tab10"](order % 10)[:3]


def _draw_key(source: GrainMap, problem: Problem, aspect: float, axes: Axes) -> None:
    """The colour key of each symmetry, above the phases with their shares."""
    axes.set_axis_off()
    axes.set_box_aspect(float(np.clip(aspect, 0.05, 20)))
    entries: list[tuple[Any, str]] = []
    sectors: dict[str, None] = {}
    for order, (number, phase) in enumerate(source.phases.items()):
        here = source.phase_ids == number
        pore = problem.void is not None and problem.void[here].all()
        label = f"{number} {printable(phase.name)[:24]}: {np.mean(here):.1%}"
        entries.append(("w" if pore else _phase_colour(order), label))
        if source.orientations is not None and not pore:
            sectors[sector_of(phase.symmetry, phase.laue)] = None
    del entries[_MOST_PHASES:]
    flat = aspect < 0.55
    for place, sector in enumerate(sectors):
        width = (0.45 if flat else 1) / max(len(sectors), 2)
        bottom, height = (0.1, 0.8) if flat else (0.55, 0.38)
        draw_key(axes.inset_axes(((place + 0.1) * width, bottom, 0.8 * width, height)), sector)
    handles = [Patch(facecolor=colour, edgecolor="k", label=label) for colour, label in entries]
    corner = (0.45, 1) if flat else (0, 0.45 if sectors else 1)
    legend = axes.legend(
        handles=handles, loc="upper left", bbox_to_anchor=corner, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _stress_panels(result: Result, slices: Slices, count: int) -> list[MapPanel]:
    factor, unit, resolution = _stress_scale(result)
    equivalent, largest = factor * slices.of(result.von_mises), factor * result.von_mises.max()
    panels = [slices.scaled("von Mises stress", equivalent, unit, resolution, cmap="inferno")]
    if panels[0].style["extend"] in ("max", "both"):
        panels[0] = panels[0]._replace(unit=f"{unit} (largest: {largest:.4g})")
    P = {ij: factor * slices.of(result.P[ij]).astype(np.float64) for ij in VOIGT_PAIRS}
    strongest = sorted(P, key=lambda ij: -np.square(P[ij]).mean())
    # The strongest component comes first, then those of the plane that is drawn.
    chosen = list(dict.fromkeys([strongest[0], (0, 0), (1, 1), (0, 1), *strongest]))[:count]
    return panels + [slices.scaled("P" + subscripts(*ij), P[ij], unit, resolution) for ij in chosen]


def _stress_scale(result: Result) -> tuple[float, str, float]:
    """The factor to the unit that is shown, its name, and the least span of colours in it."""
    factor, unit = result.problem.display_unit
    largest = float(max(-result.P.min(), result.P.max()))
    noise = 1e-12 * result.problem.constants.mean_shear_modulus()  # all that a pure rotation leaves
    return factor, unit or "unit of the input", factor * max(_RESOLUTION * largest, noise)


def _other_panels(result: Result, slices: Slices) -> list[MapPanel]:
    """Every further scalar field that is not zero, and where the errors lie."""
    panels = [
        slices.scaled(name.replace("_", " "), slices.of(field), "", 1e-6, vmin=0)
        for name, field in result.fields.items()
        if field.shape == result.problem.shape and field.any()
    ]
    style: dict[str, Any] = {"cmap": "magma_r", "vmin": 0}
    if result.grid is not None and not result.grid.unknown:
        factor, unit, resolution = _stress_scale(result)
        error = factor * slices.of(result.grid.map)
        panels.append(slices.scaled("grid's error, estimated", error, unit, resolution, **style))
    if result.error_map is not None:
        error = 100 * slices.of(result.error_map)
        panels.append(slices.scaled("network's error", error, "%", 100 * _RESOLUTION, **style))
    return panels
