"""Drawing one field of a specimen: its slices, its range of colours, a scale bar and the load."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from ..io import Problem
from .history import subscripts

#: A panel has fewer pixels than this along an edge, so no more points are drawn.
_MOST_POINTS = 500
#: At most this share of the points lies beyond each end of the colours.
_TAIL = 0.005
_BLACK, _WHITE, _VEIL = (0, 0, 0, 1), (1, 1, 1, 1), (0.6, 0.6, 0.6, 0.7)
_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0}
#: The outline of an arrow of length 1 about its middle: along it, and across it.
_ARROW = np.array([[-5, -1], [0, -1], [0, -3], [5, 0], [0, 3], [0, 1], [-5, 1]]) / 10


class MapPanel(NamedTuple):
    """One map, with the way in which it is coloured."""

    title: str
    values: NDArray[Any]  # (points,), or (points, 3) colours, as `Slices.of` lists them
    style: dict[str, Any]
    unit: str | None  # None: no colour bar


class _Slice(NamedTuple):
    axes: tuple[int, int]  # of the grid, that run across and along the page
    window: tuple[Any, ...]
    corner: tuple[float, float]


class Slices:
    """A 2D grid; or three cuts through one voxel of a 3D grid, unfolded around the x₁, x₂ plane."""

    def __init__(self, problem: Problem, through: tuple[int, ...]) -> None:
        self.problem, frame = problem, problem.frame
        self.unit = frame.unit or ("" if frame.size else "pixels" if frame.is_picture else "voxels")
        factor = 1.0
        if self.unit == "m":
            fitting = [u for u, metres in _METRES.items() if metres <= max(problem.size)]
            self.unit = ["nm", *fitting][-1]
            factor = 1 / _METRES[self.unit]
        self.size = factor * np.array(problem.size)
        self.left, self.near = left, near = factor * np.array(frame.origin[:2])
        x, y, *_ = thinned = [slice(0, n, math.ceil(n / _MOST_POINTS)) for n in problem.shape]
        self.cuts, self.extent = [_Slice((0, 1), (x, y), (left, near))], self.size[:2]
        if len(problem.shape) == 3:
            (i, j, k), beyond = through, self.size[:2] + 0.04 * self.size.max()
            self.extent = beyond + self.size[2]
            self.cuts = [
                _Slice((0, 1), (x, y, k), (left, near)),
                _Slice((2, 1), (i, y, thinned[2]), (left + beyond[0], near)),
                _Slice((0, 2), (x, j, thinned[2]), (left, near + beyond[1])),
            ]
        self.aspect = float(self.extent[1] / self.extent[0])
        self.filled, self.void = (
            self.of(np.broadcast_to(False if mask is None else mask, problem.shape))
            for mask in (problem.filled, problem.void)
        )

    def of(self, field: NDArray[Any]) -> NDArray[Any]:
        """The values of a field (*grid) that are drawn, in one list."""
        return np.concatenate([self._cut(field, cut).ravel() for cut in self.cuts])

    def scaled(
        self, title: str, values: NDArray[Any], unit: str, resolution: float, **style: Any
    ) -> MapPanel:
        """A panel whose colours span the bulk of the solid's values, and at least ``resolution``.

        Stresses of both signs get a diverging scale, unless ``style`` names the colours.
        """
        step = resolution / 500 or 1.0  # below what the colours can show
        values = np.round(values.astype(np.float64) / step) * step
        ranked = np.sort(values[~self.void] if not self.void.all() else values)
        tail = math.ceil(_TAIL * len(ranked)) if len(ranked) >= 16 else 0
        low, high = ranked[tail], ranked[-1 - tail]
        near = max(0.1 * (high - low), resolution / 2)  # an end that is no outlier is kept
        low = ranked[0] if low - ranked[0] <= near else low
        high = ranked[-1] if ranked[-1] - high <= near else high
        reach, spare = max(-low, high, 250 * step), max(500 * step - (high - low), 0)
        if "vmin" in style:
            style["vmax"] = max(high, 500 * step)
        elif "cmap" not in style and (min(-low, high) > 0.2 * reach or reach == 250 * step):
            style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        else:
            least = max(low - spare / 2, 0) if low >= 0 else low - spare / 2
            style |= {"vmin": least, "vmax": least + high - low + spare}
        beyond = bool(ranked[0] < style["vmin"] - step), bool(ranked[-1] > style["vmax"] + step)
        style["extend"] = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
        return MapPanel(title, values, style, unit)

    def draw(self, panel: MapPanel, axes: Axes, *, ticks: bool = False) -> None:
        """x₁ runs to the right; x₂ down in a scan or an image, as on its screen, and else up."""
        marks = np.zeros((len(panel.values), 4), np.float32)
        marks[self.filled], marks[self.void] = _BLACK if panel.unit is None else _VEIL, _WHITE
        style = {key: value for key, value in panel.style.items() if key != "extend"}
        image = self._show(panel.values, axes, **style)
        if marks.any():
            self._show(marks, axes)
        along = self.near, self.near + self.extent[1]
        axes.set_xlim(self.left, self.left + self.extent[0])
        axes.set_ylim(*(along[::-1] if self.problem.frame.is_picture else along))
        axes.set_title(panel.title, y=1)
        (self._draw_ticks if ticks else self._draw_scale_bar)(axes)
        if panel.unit is not None:
            place, ends = axes.inset_axes((1.03, 0, 0.05, 1)), panel.style["extend"]
            bar = axes.figure.colorbar(image, place, label=panel.unit, extend=ends)
            bar.locator = MaxNLocator(4)
            bar.ax.ticklabel_format(useOffset=False)

    def draw_load(self, signs: NDArray[Any], axes: Axes) -> None:
        """Pairs of arrows for the components (3, 3) of the load that lie in each slice's plane."""
        arrows = []
        for cut in self.cuts:
            size = self.size[list(cut.axes)]
            length = min(0.16 * self.extent.max(), 0.4 * size.min())
            room = size / 2 - 0.55 * length
            for force, face in np.argwhere(signs[np.ix_(cut.axes, cut.axes)]):
                sign, direction = signs[cut.axes[force], cut.axes[face]], np.eye(2)
                for side in -1, 1:
                    offset = side * room[face] * direction[face]
                    offset += side * 0.4 * room[force] * (force != face) * direction[force]
                    outline = _ARROW @ [sign * side * direction[force], direction[1 - force]]
                    arrows.append(cut.corner + size / 2 + offset + length * outline)
        axes.add_collection(PolyCollection(arrows, facecolors="w", edgecolors="k"), autolim=False)

    def _cut(self, field: NDArray[Any], cut: _Slice) -> NDArray[Any]:
        """Rows run along the page."""
        return field[cut.window].T if cut.axes[0] < cut.axes[1] else field[cut.window]

    def _show(self, values: NDArray[Any], axes: Axes, **style: Any) -> Any:
        style |= {"origin": "lower", "interpolation": "nearest"}
        style["aspect"] = "equal" if 0.05 < self.aspect < 20 else "auto"
        for cut in self.cuts:
            rows, columns = self._cut(np.broadcast_to(0, self.problem.shape), cut).shape
            own, values = np.split(values, [rows * columns])
            (left, near), (width, height) = cut.corner, self.size[list(cut.axes)]
            extent = left, left + width, near, near + height
            image = axes.imshow(own.reshape(rows, columns, *own.shape[1:]), extent=extent, **style)
        return image

    def _draw_ticks(self, axes: Axes) -> None:
        """Along the x₁, x₂ plane; the slices beside it get the name of their other axis."""
        unit, ends = f" / {self.unit}" * bool(self.unit), len(self.cuts) > 1
        for n, (axis, start) in enumerate([(axes.xaxis, self.left), (axes.yaxis, self.near)]):
            count = max(1, round(4 * self.size[n] / self.extent.max()))
            places = np.array(MaxNLocator(count).tick_values(start, start + self.size[n]))
            places = places[np.abs((places - start) / self.size[n] - 0.5) < 0.5 + 1e-9].tolist()
            labels = [f"{place:zg}" for place in places]
            middle = [start + self.extent[n] - self.size[-1] / 2] * ends
            axis.set_ticks(places + middle, labels + ["x₃"] * ends)
            centre = {"xy"[n]: self.size[n] / self.extent[n] / 2}
            axis.set_label_text(f"x{subscripts(n)}{unit}", **centre)
        axes.set_frame_on(not ends)

    def _draw_scale_bar(self, axes: Axes) -> None:
        """A round length of up to a third of the width. It takes less time to draw than ticks."""
        most = self.extent[0] / 3
        decade = 10.0 ** math.floor(math.log10(most))
        length = decade * max(n for n in (1, 2, 5) if n * decade <= most * (1 + 1e-9))
        below = axes.get_xaxis_transform() + ScaledTranslation(
            0, -0.12, axes.figure.dpi_scale_trans
        )
        place: dict[str, Any] = {"transform": below, "clip_on": False, "color": "k"}
        axes.plot([self.left, self.left + length], [0, 0], lw=3, solid_capstyle="butt", **place)
        label = f" {length:g} {self.unit or '(unit of the input)'}"
        axes.text(self.left + length, 0, label, va="center", fontsize=9, **place)
        axes.set_axis_off()
