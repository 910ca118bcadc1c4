"""Pictures of stress fields: in MPa, with x₁ horizontal, and in 3D one slice along x₃."""

import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from torch import Tensor

from ..mechanics import Grid, divergence

#: Of float32, in which the networks work.
_EPSILON = 2.0**-23
#: If more of the voxels' faces are boundaries, as in a smooth field, lines would hide the field.
_MOST_BOUNDARIES = 0.8


class Panel(NamedTuple):
    """One scalar field. Neighbours that share their ``norm`` share a colour bar."""

    title: str
    field: Tensor
    unit: str = "MPa"
    norm: Normalize | None = None
    colours: str = "viridis"
    round_off: float | None = None  #: the colour bar marks the values below this


def draw_panels(
    rows: Sequence[Sequence[Panel]],
    grid: Grid,
    title: str = "",
    grains: Tensor | None = None,
    layer: int | None = None,
) -> bytes:
    """A PNG of rows of panels.

    Args:
        rows: The panels.
        grid: That of their fields.
        title: Of the whole picture.
        grains: Fields of shape (any, *grid). A line is drawn wherever one of them changes.
        layer: The slice of a 3D grid; by default the middle one.
    """
    width, height = grid.normalized().size[:2]
    if grid.ndim == 3:
        layer = grid.shape[2] // 2 if layer is None else layer
        title += f" (slice {layer + 1} of {grid.shape[2]} along $x_3$)"

    def plane(field: Tensor) -> np.ndarray:
        values = field.detach().cpu().double().numpy()
        return values[..., layer] if grid.ndim == 3 else values

    lines = [] if grains is None else _boundaries(plane(grains), width, height)
    columns, tall = max(map(len, rows)), 2.5 * min(max(height / width, 0.5), 2) + 0.7
    figure = Figure((3.2 * columns + 0.5, tall * len(rows) + 0.3), layout="compressed")
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            axes = figure.add_subplot(len(rows), columns, i * columns + j + 1)
            values = plane(panel.field)
            if isinstance(panel.norm, LogNorm):
                values = values.clip(min=panel.norm.vmin or 0)
            extent = 0, width, 0, height
            options: Any = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
            image = axes.imshow(values.T, panel.colours, panel.norm, **options)
            axes.add_collection(LineCollection(lines, color="k", lw=0.5), autolim=False)
            axes.set_title(panel.title, fontsize=11)
            axes.set(xticks=[], yticks=[])
            if j == 0:
                axes.set_ylabel("$x_2/l$", labelpad=-8)
                axes.set_yticks([0, height], ["0", f"{height:.2g}"])
            if i == len(rows) - 1:
                axes.set_xlabel("$x_1/l$", labelpad=-8)
                axes.set_xticks([0, width], ["0", f"{width:.2g}"])
            if j == len(row) - 1 or panel.norm is None or panel.norm is not row[j + 1].norm:
                _add_colour_bar(axes, image, panel)
    figure.suptitle(title, fontsize=12)
    return png_of(figure)


def png_of(figure: Figure) -> bytes:
    """The figure as a PNG."""
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    return png.getvalue()


def symbol(i: int, j: int, letter: str = "P") -> str:
    """The typeset name of a component, from indices that count from 0."""
    return f"${letter}_{{{i + 1}{j + 1}}}$"


def scale_of(field: Tensor, least_span: float = 0.0) -> Normalize:
    """The linear colour scale that spans a field. ``least_span`` keeps round-off an even colour."""
    low, high = float(field.min()), float(field.max())
    middle, span = (low + high) / 2, max(high - low, least_span) or 2.0
    return Normalize(middle - span / 2, middle + span / 2)


def error_panels(P_out: Tensor, P_dat: Tensor, i: int, j: int) -> list[Panel]:
    """Data, prediction and error of one component of one sample.

    The scales depend on the data alone, so they are the same for every epoch and model.
    """
    peak, error = _peak(P_dat), (P_out - P_dat)[i, j].abs()
    scale, title = scale_of(P_dat[i, j], 1e-3 * peak), f"|error|, at most {_size(error.max())} MPa"
    remark = "" if 0 <= scale(float(P_out[i, j].median())) <= 1 else " (off the scale)"
    return [
        Panel(f"{symbol(i, j)}, data", P_dat[i, j], norm=scale),
        Panel(f"{symbol(i, j)}, prediction{remark}", P_out[i, j], norm=scale),
        Panel(title, error, norm=LogNorm(1e-4 * peak, 0.3 * peak), colours="YlOrRd"),
    ]


def divergence_panels(stresses: dict[str, Tensor], P_dat: Tensor, grid: Grid) -> list[Panel]:
    """|div P| of each named stress of one sample, with its RMS over the cell in the title.

    The scale reaches from round-off to a gross violation. Only the data set it: its unit is the
    divergence of a jump of the largest stress across one voxel.
    """
    grid = grid.normalized()
    jump = _peak(P_dat) / min(grid.spacing)
    scale, round_off, panels = LogNorm(1e-9 * jump, 0.1 * jump), 2 * _EPSILON * jump, []
    for name, P in stresses.items():
        size = torch.linalg.vector_norm(divergence(P[None].double(), grid)[0], dim=0)
        rms = size.square().mean().sqrt()
        title = f"{name}\nRMS {_size(rms)} MPa/l" + (": round-off" if rms < round_off else "")
        panels.append(Panel(title, size, "|div P| in MPa/l", scale, "RdYlBu_r", round_off))
    return panels


def side_by_side(stresses: dict[str, Tensor], P_dat: Tensor, grid: Grid, grains: Tensor) -> bytes:
    """The data and several models on one sample: their stress above, their divergence below."""
    scale = scale_of(P_dat[1, 1])
    upper = [Panel("The data\nfrom the solver", P_dat[1, 1], norm=scale)]
    for name, P in stresses.items():
        error = float((P - P_dat).norm() / P_dat.norm())
        title = f"{name}\nerror {100 * error:.2g} %"
        upper.append(Panel(title, P[1, 1], "Stress $P_{22}$ in MPa", scale))
    lower = divergence_panels({"The data": P_dat} | stresses, P_dat, grid)
    title = "Above, the stress. Below, its divergence: blue is in equilibrium, and red is not."
    return draw_panels([upper, lower], grid, title, grains)


def _boundaries(grains: np.ndarray, width: float, height: float) -> list[np.ndarray]:
    """The faces between unlike voxels of a plane, each as its two ends."""
    across_x = np.argwhere((grains[:, 1:] != grains[:, :-1]).any(0))
    across_y = np.argwhere((grains[:, :, 1:] != grains[:, :, :-1]).any(0))
    nx, ny = grains.shape[1:]
    if len(across_x) + len(across_y) > _MOST_BOUNDARIES * (2 * nx * ny - nx - ny):
        return []
    upright = across_x[:, None] + np.array([[1, 0], [1, 1]])
    level = across_y[:, None] + np.array([[0, 1], [1, 1]])
    return list(np.concatenate([upright, level]) * [width / nx, height / ny])


def _add_colour_bar(axes: Axes, image: Any, panel: Panel) -> None:
    place = axes.inset_axes((1.04, 0, 0.06, 1))
    bar = axes.figure.colorbar(image, place, label=panel.unit)
    bar.minorticks_off()
    if panel.round_off:
        low, high = (math.ceil(math.log10(x)) for x in (panel.round_off, image.norm.vmax))
        ticks = {f"$10^{{{power}}}$": 10.0**power for power in range(low, high)}
        ticks["round-\noff"] = math.sqrt(panel.round_off * image.norm.vmin)
        bar.set_ticks(list(ticks.values()), labels=list(ticks))
        place.axhline(panel.round_off, color="k", linewidth=1)


def _size(value: Tensor) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.2g}"


def _peak(P: Tensor) -> float:
    return float(P.abs().max()) or 1.0
