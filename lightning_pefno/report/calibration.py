"""The pictures of a fit to measured curves, and of a sheet's virtual tests."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..crystal.checks import Floats
from ..errors import printable
from ..io.curves.trimming import Curve
from ..support.atomic import atomic_path

_MOST_ROWS = 12


class SheetCurves(NamedTuple):
    """The yield stress and the r-value at some angles, and points (n, 2 or more) of the locus."""

    angles: Floats
    yield_stress: Floats
    r_value: Floats
    locus: Floats


def draw_fit(
    path: Path, curves: Sequence[Curve], fitted: Sequence[Floats], larger: Sequence[Floats]
) -> None:
    """For each curve: all of it, its start, and the misfit. Stress is given at the used points."""
    rows = min(len(curves), _MOST_ROWS)
    figure = Figure((13, 3.6 * rows), layout="constrained")
    panels = figure.subplots(rows, 3, squeeze=False, width_ratios=[3, 2, 2])
    for (whole, start, misfit), curve, ours, other in zip(
        panels, curves, fitted, larger, strict=False
    ):
        for axes in whole, start:
            _draw_curve(axes, curve, ours)
        whole.set_title(printable(curve.name)[-70:], parse_math=False)
        whole.legend(fontsize="small")
        reach = np.sign(curve.turns[1]) * min(abs(curve.turns[1]), 3 * curve.travel[0] + 0.005)
        near = np.abs(curve.stress[curve.travel <= max(abs(reach), curve.travel[0])]).max()
        start.set(title="its start", xlim=sorted([-10 * reach, 100 * reach]))
        start.set_ylim(sorted(np.sign(reach) * near * np.array([-0.05, 1.2])))
        for stress, label, colour in (other, "larger cell", "C2"), (ours, "fit", "C3"):
            misses = (stress - curve.stress) * curve.to_own_measure
            misfit.plot(100 * curve.travel, misses, colour, linewidth=0.7, label=label)
        misfit.axhline(0, color="black", linewidth=0.7)
        misfit.set(title="law less measurement", ylabel="MPa")
        misfit.set_xlabel(f"engineering strain{', summed' * curve.is_cyclic} / %")
        misfit.legend(fontsize="small")
    _save(figure, path)


def draw_sheet(path: Path, tested: SheetCurves, fitted: Mapping[str, SheetCurves]) -> None:
    """The virtual tests as points, and the yield functions as lines."""
    figure = Figure((13, 4.2), layout="constrained")
    strength, ratio, locus = figure.subplots(1, 3)
    styles = [(name, some, "-") for name, some in fitted.items()] + [
        ("virtual tests", tested, "ko")
    ]
    for name, some, style in styles:
        strength.plot(some.angles, some.yield_stress, style, label=name)
        ratio.plot(some.angles, some.r_value, style)
        locus.plot(*some.locus.T[:2], style, markersize=4)
    for axes in strength, ratio:
        axes.set(xlabel="angle from x₁ / °", xticks=tested.angles)
    low, high = 0.95 * tested.yield_stress.min(), 1.05 * tested.yield_stress.max()
    strength.set(ylabel="yield stress / MPa", ylim=(low, high))
    ratio.set(ylabel="r-value", ylim=(0, np.clip(1.3 * tested.r_value.max(), 1.3, 20)))
    locus.set(xlabel="σ₁₁ / MPa", ylabel="σ₂₂ / MPa", aspect="equal", title="at equal plastic work")
    strength.legend()
    _save(figure, path)


def _draw_curve(axes: Axes, curve: Curve, fitted: Floats) -> None:
    def plot(strain: Floats, stress: Floats, colour: str, label: str, width: float) -> None:
        if curve.raw.is_true:
            strain, stress = np.log1p(strain), stress * (1 + strain)
        axes.plot(100 * strain, stress, color=colour, label=label, linewidth=width)

    plot(curve.raw.strain, curve.raw.stress, "0.7", "as recorded", 1)
    plot(curve.strain[curve.used], curve.stress, "C0", "corrected, and used", 2.5)
    plot(curve.strain[curve.used], fitted, "C3", "fit", 1)
    measure = "true" if curve.raw.is_true else "engineering"
    axes.set(xlabel=f"{measure} strain / %", ylabel=f"{measure} stress / MPa")


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format="png", dpi=100)
