"""`anisotropy`: virtual tests of a sheet that lies in the plane of x₁ and x₂."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..crystal.checks import Floats
from ..crystal.history import History
from ..errors import InputError
from ..io import Problem
from ..io.texture import read_texture
from ..plasticity import Simulation
from ..support.atomic import local_path, write_atomically
from .machine import MEGAPASCAL, UNIAXIAL, Grading, compliance
from .yield_functions import YieldFunction, hill_1948, r_value, tension_at, yld2000

FORMAT_VERSION = 1
FILES = ("directions.csv", "locus.csv", "fit.json", "anisotropy.png")
ANGLES = np.arange(0.0, 91.0, 15.0)
#: Pairs of the axes' angle, and the angle of the strain rate in the plane of its two components.
_PATHS = [(0, path) for path in range(0, 360, 15)] + [(45, path) for path in (0, 20, 70, 90, 135)]
#: The user's own cell is tested as it is up to so many voxels.
_LARGEST_OWN = 32**3
_TOLERANCE = 3e-4
_EXPONENTS = {"cF": 8, "cI": 6}


@dataclass
class Sheet:
    """What `anisotropy` found, all at one plastic work. Stresses are true ones, in MPa.

    Attributes:
        angles: Of the tensile tests, in degrees from x₁ towards x₂.
        yield_stress: In each of them.
        r_value: The rate of plastic strain across the bar, over that through its thickness.
        locus: (points, 3): σ₁₁, σ₂₂ and σ₁₂. The tensile tests come last.
        plastic_work: In MPa.
        fits: For ``hill48`` and ``yld2000``: ``coefficients``, ``rms_MPa`` and ``rms_r_value``.
        notes: What was assumed.
    """

    angles: Floats
    yield_stress: Floats
    r_value: Floats
    locus: Floats
    plastic_work: float
    fits: dict[str, dict[str, Any]]
    notes: list[str]


def anisotropy(
    texture: str | os.PathLike[str] | None,
    material: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    plastic_strain: float = 0.002,
    rate: float = 1e-3,
    grid: int = 20,
    progress: Callable[[str], None] | None = None,
    **reading: Any,
) -> Sheet:
    """Test a sheet in tension and in plane stress, and fit Hill 1948 and Yld2000-2d to that.

    Args:
        texture: A scan, a cell or a list of orientations; None for a random texture.
        material: A built-in metal or DAMASK's material file.
        out: A folder for ``directions.csv``, ``locus.csv``, ``fit.json`` and ``anisotropy.png``.
        plastic_strain: Each test ends at the plastic work that tension along x₁ has done there.
        rate: The von Mises strain rate, in 1/s.
        grid: Voxels along the edge of the cell, unless ``texture`` is one. A grain is two wide.
        progress: Gets each note, and a line for each test.
        **reading: For the texture, as in `read_problem`.
    """
    if not (1e-4 <= plastic_strain <= 0.3 and 1e-12 < rate < 1e12):
        raise InputError("--plastic_strain must be from 0.01% to 30%, and --rate positive")
    if grid % 2 or not 4 <= grid <= 64:
        raise InputError(f"--grid must be even and from 4 to 64, not {grid}")
    tell, folder = progress or (lambda _: None), None if out is None else local_path(out)
    grains = read_texture(texture, material, **reading)
    problem, notes = grains.problem, grains.problem.notes
    exponent = _EXPONENTS.get(
        lattice := getattr(grains.main_law, "lattice", ""), 8 if lattice else 2
    )
    if not grains.is_cell or math.prod(problem.shape) > _LARGEST_OWN:
        problem = grains.cell(grid // 2, 2, reading.get("seed", 0))
        notes.append(f"the cell has {grid}³ voxels and {(grid // 2) ** 3} grains of this texture")
    for note in notes:
        tell(f"note: {note}")
    run = partial(_run, problem, compliance(problem), rate, plastic_strain)
    work, *first = run(UNIAXIAL, 0, None)
    bars, plates = [first], []
    for angle in ANGLES[1:]:
        tell(f"tension at {angle:g}°")
        bars.append(list(run(UNIAXIAL, angle, work)[1:]))
    for count, (angle, path) in enumerate(_PATHS, 1):
        tell(f"point {count} of {len(_PATHS)} of the locus")
        plates.append(run(_biaxial(path), angle, work)[1])
    along, across = _projector(ANGLES), _projector(ANGLES + 90)
    stresses, flows = np.moveaxis(np.array(bars), 1, 0)
    strength = (stresses * along).sum(1)
    width, thickness = (flows * across).sum(1), flows[:, 8]
    contraction = width / (width + thickness)
    points = np.vstack([np.array(plates)[:, [0, 4, 1]], strength[:, None] * tension_at(ANGLES)])
    alphas = tuple(f"alpha_{k}" for k in range(1, 9))
    isotropic: dict[str, tuple[Any, tuple[str, ...], Floats]] = {
        "hill48": (hill_1948, tuple("FGHN"), np.array([0.5, 0.5, 0.5, 1.5])),
        "yld2000": (partial(yld2000, exponent=exponent), alphas, np.ones(8)),
    }
    functions = {
        name: YieldFunction(*start, float(strength[0])).fitted(points, ANGLES, contraction)
        for name, start in isotropic.items()
    }
    r = r_value(contraction)
    fits = {name: function.summary(points, ANGLES, r) for name, function in functions.items()}
    fits["yld2000"]["exponent"] = exponent
    sheet = Sheet(ANGLES.copy(), strength, r, points, work, fits, notes)
    if folder is not None:
        _save(folder, sheet, functions, {"plastic_strain": plastic_strain, "rate": rate})
    return sheet


def _run(
    problem: Problem,
    compliances: Floats,
    rate: float,
    strain: float,
    direction: Floats,
    angle: float,
    work: float | None,
) -> tuple[float, Floats, Floats]:
    """Load up to a plastic ``work``, or else to that plastic ``strain`` along x₁.

    Returns that work, and the stress (9,) and the plastic strain rate (9,) there.
    """
    grading = Grading(min(1e-4, strain / 4), 1.08, min(0.0025, max(strain / 8, 3e-4)))
    history = History(grading.steps(direction, 4 * strain + 0.05, rate, angle))
    simulation = Simulation(problem.cell(), history, tolerance=_TOLERANCE)
    F, stresses, flows = np.eye(3), [np.zeros(9)], []
    works, marks, kirchhoff = [0.0], [0.0], np.zeros(9)
    goal = strain if work is None else work
    for _ in simulation:
        before, earlier = F, kirchhoff
        P, F = simulation.means[:, 0]
        kirchhoff = (P @ F.T).ravel() / MEGAPASCAL
        gradient = (F - before) @ np.linalg.inv((F + before) / 2)
        flow = (gradient + gradient.T).ravel() / 2 - compliances @ (kirchhoff - earlier)
        works.append(works[-1] + flow @ (kirchhoff + earlier) / 2)
        marks.append(marks[-1] + flow[0] if work is None else works[-1])
        stresses.append(kirchhoff / np.linalg.det(F))
        flows.append(flow / np.linalg.norm(flow))
        if len(marks) > 2 and marks[-2] >= goal:
            break
    else:
        raise InputError(f"the metal hardly flows within {4 * strain + 0.05:.0%} strain")
    # While the cell is elastic, the marks are round-off and need not rise.
    rising = np.maximum.accumulate(marks)
    stress = [np.interp(goal, rising, component) for component in np.transpose(stresses)]
    middles = (rising[1:] + rising[:-1]) / 2
    flow = np.array([np.interp(goal, middles, component) for component in np.transpose(flows)])
    return float(np.interp(goal, rising, works)), np.array(stress), flow


def _biaxial(path: float) -> Floats:
    """Stretch along two axes with a von Mises rate of 1. The sheet is free to thin and to shear."""
    x, y = math.cos(math.radians(path)), math.sin(math.radians(path))
    direction = UNIAXIAL.copy()
    direction[[0, 1], [0, 1]] = np.array([x, y]) / math.sqrt(4 / 3 * (x * x + x * y + y * y))
    return direction


def _projector(angles: Floats) -> Floats:
    """(angles, 9): t ⊗ t, for the direction t in the sheet."""
    t = np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles)), 0 * angles], axis=1)
    return (t[:, :, None] * t[:, None]).reshape(-1, 9)


def _save(
    folder: Path, sheet: Sheet, functions: dict[str, YieldFunction], settings: dict[str, float]
) -> None:
    from ..report.calibration import SheetCurves, draw_sheet

    directions = np.column_stack([sheet.angles, sheet.yield_stress, sheet.r_value])
    for name, titles, rows in (
        ("directions.csv", "angle,yield_stress_MPa,r_value", directions),
        ("locus.csv", "sigma_11_MPa,sigma_22_MPa,sigma_12_MPa", sheet.locus),
    ):
        lines = [titles, *(",".join(f"{x:.6g}" for x in row) for row in rows)]
        write_atomically(folder / name, "\n".join(lines) + "\n")
    facts = {"format_version": FORMAT_VERSION, **settings, "plastic_work_MPa": sheet.plastic_work}
    facts |= {"reference_stress_MPa": sheet.yield_stress[0]}
    text = json.dumps(facts | sheet.fits | {"notes": sheet.notes}, indent=2)
    write_atomically(folder / "fit.json", text + "\n")
    angles, turn = np.linspace(0, 90, 91), np.linspace(0, 2 * np.pi, 361)
    rays, fitted = np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1), {}
    for name, function in zip(("Hill 1948", "Yld2000-2d"), functions.values(), strict=True):
        strength, contraction = function.uniaxial(angles)
        locus = rays * function.radius(rays)[:, None]
        fitted[name] = SheetCurves(angles, strength, r_value(contraction), locus)
    flat = sheet.locus[np.append([angle for angle, _ in _PATHS], ANGLES) % 90 == 0]
    tested = SheetCurves(sheet.angles, sheet.yield_stress, sheet.r_value, flat)
    draw_sheet(folder / FILES[-1], tested, fitted)
