"""One picture of a plastic run: the curve, maps of stress and slip, and pole figures."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import printable
from ..io.plastic import PlasticResult
from ..plasticity import Phenopowerlaw
from ..support.atomic import atomic_path
from .overview import COLOUR_ORDER, MOST_POINTS, MapPanel, draw_map
from .plastic_poles import PLANES, draw_poles

#: A pole figure shows at most this many voxels, and at most this many phases get one.
_MOST_POLES, _MOST_PHASES = 3000, 3


def write_plastic_overview(path: Path, result: PlasticResult, name: str) -> None:
    """Save `plastic_overview` as PNG, with the notes and the sources as its description."""
    specimen = result.problem.specimen
    text = {"Description": "\n".join([*specimen.notes, *specimen.sources])}
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        plastic_overview(result, name).savefig(scratch, format="png", dpi=110, metadata=text)


def plastic_overview(result: PlasticResult, name: str) -> Figure:
    """Draw the x₁, x₂ plane; of a 3D grid, the layer that holds the highest von Mises stress."""
    specimen, stress = result.problem.specimen, result.stress
    window: tuple[Any, ...] = tuple(
        slice(0, n, math.ceil(n / MOST_POINTS)) for n in specimen.shape[:2]
    )
    title = f"{printable(name)[:80]} at t = {result.solution.time[-1]:g} s"
    if len(specimen.shape) == 3:
        k = int(stress.von_mises.max(axis=(0, 1)).argmax())
        window = (*window, k)
        title += f", layer {k} of 0 to {specimen.shape[2] - 1} along x₃" * (specimen.shape[2] > 1)
    if not result.complete:
        title += " (incomplete: the run stopped here)"
    grains = stress.grains.of_voxel.reshape(specimen.shape)[window]
    crystalline = all(isinstance(law, Phenopowerlaw | None) for _, law in result.problem.phases)
    key = "slip" if crystalline else "plastic_strain"
    maps = [
        MapPanel(
            "grains", COLOUR_ORDER[grains % 20], {"cmap": "tab20", "vmin": -0.5, "vmax": 19.5}, None
        ),
        MapPanel("von Mises stress", stress.von_mises[window] / 1e6, {"cmap": "inferno"}, "MPa"),
        MapPanel(
            f"accumulated {key.replace('_', ' ')}", result.field(key)[window], {"vmin": 0}, ""
        ),
    ]
    textures = _textures(result)
    rows = 2 + len(textures) // 2
    figure = Figure(figsize=(13, 3.8 * rows), layout="constrained")
    figure.suptitle(title, parse_math=False, usetex=False)
    strips: Any = figure.subfigures(rows, 1)
    for axes, panel in zip(strips[0].subplots(1, 3), maps, strict=True):
        draw_map(axes, panel, specimen, window)
    places = [
        strips[1].add_subplot(1, 3 if textures else 1, i + 1) for i in range(3 if textures else 1)
    ]
    if rows > 2:
        count = 2 * len(textures) - 2
        places += [strips[2].add_subplot(1, count, i + 1) for i in range(count)]
    _draw_curve(places.pop(0), result)
    for phase, lattice, pair in textures:
        for when, quaternions in zip(("before", "after"), pair, strict=True):
            axes = places.pop(0)
            draw_poles(axes, quaternions, lattice, downwards=specimen.frame.is_picture)
            axes.set_title(f"{PLANES[lattice][0]} poles of {phase}, {when}", parse_math=False)
    return figure


def _draw_curve(axes: Axes, result: PlasticResult) -> None:
    """P̄ against F̄, in the component that does the most work."""
    _, P, F = result.curves()
    P, H = (np.concatenate([np.zeros((1, 3, 3)), x]) for x in (P, F - np.eye(3)))
    work = np.abs(P[1:] * np.diff(H, axis=0)).sum(0)
    i, j = np.unravel_index(work.argmax(), work.shape)
    axes.plot(100 * H[:, i, j], P[:, i, j] / 1e6, ".-", markersize=4)
    axes.grid(alpha=0.3)
    index = f"{{{i + 1}{j + 1}}}"
    axes.set(
        title="stress–strain curve",
        xlabel=rf"strain $\bar F_{index}{' - 1' * int(i == j)}$ / %",
        ylabel=rf"stress $\bar P_{index}$ / MPa",
    )


def _textures(result: PlasticResult) -> list[tuple[str, str, tuple[np.ndarray, np.ndarray]]]:
    """The name, the lattice, and some voxels' orientations before and after, of the main phases."""
    problem = result.problem
    crystals = problem.crystals.ids.ravel()
    phases = problem.phase_of[crystals]
    textures: list[tuple[str, str, tuple[np.ndarray, np.ndarray]]] = []
    for phase in np.argsort(-np.bincount(phases), kind="stable"):
        name, law = problem.phases[phase]
        if isinstance(law, Phenopowerlaw) and len(textures) < _MOST_PHASES:
            voxels = np.flatnonzero(phases == phase)
            voxels = np.random.default_rng(0).permutation(voxels)[:_MOST_POLES]
            after = result.field("orientation").reshape(4, -1)[:, voxels].T
            before = problem.crystals.orientation[crystals[voxels]]
            textures.append((printable(name)[:24], law.lattice, (before, after)))
    return textures
