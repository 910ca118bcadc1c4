"""Plots of what a load history has done: the stress–strain curve, and the texture."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..io.result import Curve, Result
from ..plasticity.laws import CrystalLaw
from .poles import PLANES, draw_poles
from .summary import plastic_phases

#: A pole figure shows at most this many voxels, and at most this many phases get one.
_MOST_POLES, _MOST_PHASES = 3000, 3

Plot = Callable[[Axes], None]


def history_plots(result: Result) -> list[Plot]:
    """The curve, and pole figures of the main phases before and after. An elastic cell has none."""
    problem, final = result.problem, result.fields.get("orientation_final")
    plots: list[Plot] = [] if result.curve is None else [partial(_draw_curve, result.curve)]
    if final is None or problem.crystals is None or problem.laws is None:
        return plots
    crystals, names = problem.crystals.ids.ravel(), plastic_phases(problem)
    materials = problem.crystals.material_of[crystals]
    voxels_of = {
        law: np.flatnonzero(np.array([other is law for other in problem.laws])[materials])
        for law in names
        if isinstance(law, CrystalLaw)
    }
    for law in sorted(voxels_of, key=lambda law: -len(voxels_of[law]))[:_MOST_PHASES]:
        voxels = np.random.default_rng(0).permutation(voxels_of[law])[:_MOST_POLES]
        before = problem.crystals.orientation[crystals[voxels]]
        for when, quaternions in ("before", before), ("after", final.reshape(4, -1)[:, voxels].T):
            title = f"{PLANES[law.lattice][0]} poles of {names[law]}, {when}"
            plots.append(
                partial(draw_poles, quaternions, law.lattice, title, problem.frame.is_picture)
            )
    return plots


def _draw_curve(curve: Curve, axes: Axes) -> None:
    """P̄ against F̄, in the component that does the most work."""
    _, P, F = curve
    P, H = (np.concatenate([np.zeros((1, 3, 3)), x]) for x in (P, F - np.eye(3)))
    work = np.abs(P[1:] * np.diff(H, axis=0)).sum(0)
    i, j = np.unravel_index(work.argmax(), work.shape)
    axes.plot(100 * H[:, i, j], P[:, i, j] / 1e6, ".-", markersize=4)
    axes.grid(alpha=0.3)
    index = subscripts(i, j)
    axes.set_title("stress–strain curve", y=1)
    axes.set(xlabel=f"mean F{index}{' − 1' * int(i == j)} / %", ylabel=f"mean P{index} / MPa")


def subscripts(*indices: Any) -> str:
    """Those of a component, from indices that count from 0."""
    return "".join("₁₂₃"[index] for index in indices)
