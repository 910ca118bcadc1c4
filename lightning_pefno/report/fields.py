"""Pictures of stress fields: in MPa, with x₁ horizontal, and in 3D the middle slice along x₃."""

import io
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from torch import Tensor

from ..mechanics import Grid, divergence


class Panel(NamedTuple):
    """One scalar field, with its colour scale."""

    title: str
    field: Tensor
    unit: str = "MPa"
    norm: Normalize | None = None
    colours: str = "viridis"


def draw_panels(rows: Sequence[Sequence[Panel]], grid: Grid, title: str = "") -> bytes:
    """A PNG of rows of panels, each with a colour bar."""
    width, height = grid.normalized().size[:2]
    columns, tall = max(map(len, rows)), 2.3 * min(max(height, 0.5), 2) + 0.6
    figure = Figure((3.7 * columns, tall * len(rows) + 0.3), layout="constrained")
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            axes = figure.add_subplot(len(rows), columns, i * columns + j + 1)
            values = panel.field.detach().float().cpu()
            values = values[..., values.shape[2] // 2] if grid.ndim == 3 else values
            if isinstance(panel.norm, LogNorm):
                values = values.clamp(min=panel.norm.vmin)
            image = axes.imshow(
                values.T.numpy(),
                panel.colours,
                panel.norm,
                origin="lower",
                extent=(0, width, 0, height),
                interpolation="nearest",
            )
            axes.set_title(panel.title, fontsize=10)
            axes.set_xlabel("$x_1/l$", labelpad=-8)
            axes.set_ylabel("$x_2/l$", labelpad=-8)
            axes.set(xticks=[0, width], yticks=[0, round(height, 2)])
            bar = figure.colorbar(image, axes.inset_axes((1.04, 0, 0.05, 1)), label=panel.unit)
            bar.minorticks_off()
    figure.suptitle(title + (" (middle slice along $x_3$)" if grid.ndim == 3 else ""), fontsize=11)
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    return png.getvalue()


def symbol(i: int, j: int, letter: str = "P") -> str:
    """The typeset name of a component, from indices that count from 0."""
    return f"${letter}_{{{i + 1}{j + 1}}}$"


def scale_of(field: Tensor) -> Normalize:
    """The linear colour scale that spans a field."""
    low, high = float(field.min()), float(field.max())
    return Normalize(low, high) if high > low else Normalize(low - 1, high + 1)


def error_panels(P_out: Tensor, P_dat: Tensor, i: int, j: int) -> list[Panel]:
    """Data, prediction and error of one component of one sample.

    The scales depend on the data alone, so they are the same for every epoch and model.
    """
    scale, peak, error = scale_of(P_dat[i, j]), _peak(P_dat), (P_out - P_dat)[i, j].abs()
    title = f"|error|, at most {error.max():.3g} MPa"
    return [
        Panel(f"{symbol(i, j)}, data", P_dat[i, j], norm=scale),
        Panel(f"{symbol(i, j)}, prediction", P_out[i, j], norm=scale),
        Panel(title, error, norm=LogNorm(1e-4 * peak, 0.2 * peak), colours="magma"),
    ]


def divergence_panels(P: Tensor, P_dat: Tensor, grid: Grid, name: str = "") -> list[Panel]:
    """|div pᵢ| of one sample's rows, on a scale from round-off up that only the data sets."""
    div, peak = divergence(P[None].double(), grid.normalized())[0].abs(), _peak(P_dat)
    return [
        Panel(
            f"{name}|div $p_{i + 1}$|, RMS {div[i].square().mean().sqrt():.3g}",
            div[i],
            "MPa/l",
            LogNorm(1e-6 * peak, 10 * peak),
            "magma",
        )
        for i in range(3)
        if i < 2 or P_dat[2, : grid.ndim].any()
    ]


def _peak(P: Tensor) -> float:
    return float(P.abs().max()) or 1.0
