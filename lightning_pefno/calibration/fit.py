"""`calibrate`: from the files of a testing machine to a material file."""

import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..crystal.checks import Floats
from ..errors import InputError
from ..io import Problem, write_damask_input
from ..io.curves.trimming import Curve
from ..io.damask import writer
from ..io.texture import Texture, parts_of, read_texture
from ..plasticity import FlowLaw, Phenopowerlaw
from ..support.atomic import local_path, write_atomically
from ..support.options import at_least
from .machine import MEGAPASCAL, Grading, compliance, with_laws, youngs_modulus
from .measurements import Measurements, chosen_records, curves_of
from .search import Model, search
from .uncertainty import CONFIDENCE, Estimate, Uncertainty, shortfalls, without_free_exponent
from .unknowns import default_unknowns, named_unknowns, with_back_stress

FORMAT_VERSION = 1
FILES = (*writer.FILES, "fit.json", "fit.png")
#: The user's own cell is fitted as it is up to so many voxels.
_LARGEST_OWN = 16**3
#: Over Young's modulus. The increments cannot follow a steeper back stress, and a fit would then
#: shape its curve from their error.
_FASTEST_BACK_STRESS = 0.06

File = str | os.PathLike[str]
Numbers = float | Sequence[float] | None
Words = str | Sequence[str] | None


@dataclass
class Fit:
    """What `calibrate` found. Each misfit is an RMS in MPa, with equal strains weighing alike.

    Attributes:
        problem: The cell with the fitted law, under the load of the first curve.
        law: That law, in Pa.
        constants: Those that were fitted, by their keys in DAMASK's material file.
        rms_MPa: The misfit over all curves.
        rms_larger_cell_MPa: The same on a larger cell of other grains, with a finer grid.
        time_error_MPa: What the time steps add to the fitted curves.
        curves: Each one's ``name``, ``rate``, ``angle``, ``points`` and ``rms_MPa``.
        trade_offs: Groups of constants, of which one can make up for another.
        further_test: Which other test would fix the loosest constant best.
        warnings: Where the law does not follow a curve, and what is left open.
        notes: What was read, assumed and cut off.
    """

    problem: Problem
    law: FlowLaw
    constants: dict[str, Estimate]
    rms_MPa: float
    rms_larger_cell_MPa: float
    time_error_MPa: float
    curves: list[dict[str, Any]]
    trade_offs: list[list[str]] = field(default_factory=list)
    further_test: str = ""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def calibrate(
    curves: File | Sequence[File],
    material: File,
    out: File | None = None,
    *,
    texture: File | None = None,
    fit: Words = None,
    tests: str | Sequence[str | int] | None = None,
    columns: Words = None,
    between: tuple[float, float] | None = None,
    stress_unit: Words = None,
    strain_unit: Words = None,
    measure: Words = None,
    mode: Words = None,
    area: Numbers = None,
    gauge: Numbers = None,
    rate: Numbers = None,
    angle: Numbers = None,
    slope: Numbers = None,
    grid: int = 12,
    cuts: int = 1,
    progress: Callable[[str], None] | None = None,
    **reading: Any,
) -> Fit:
    """Fit the plastic constants of a material to uniaxial tests.

    Each argument from ``stress_unit`` to ``slope`` is one value, or one for each test.

    Args:
        curves: Text files or workbooks, each with one test or several.
        material: A built-in metal or DAMASK's material file, whose constants are the start.
        out: A folder for DAMASK's job, ``fit.json`` and ``fit.png``. It always holds the best fit.
        texture: A scan, a cell or a list of orientations. By default it is random.
        fit: The constants' names, or ``none`` to judge the material as it is.
        tests: Their numbers or names, or ``all``.
        columns: The strain's and the stress's, as in ``"3,2"``; once, or for each file.
        between: Fit only between two strains. Cycles add theirs up without the sign.
        stress_unit: Of stress or force, where the file has none.
        strain_unit: Of strain or extension, likewise.
        measure: ``engineering`` or ``true``, likewise.
        mode: ``compression``, if that is recorded as positive.
        area: The cross-section, in mm².
        gauge: The length over which the extension was measured, in mm.
        rate: The strain rate, in 1/s. By default that of the file's times, or else 0.001.
        angle: Of the load, from x₁ towards x₂ in degrees. By default the titles', or else 0.
        slope: The measured elastic slope in GPa, in place of the one that is found.
        grid: Voxels along the cell's edge. A grain is two wide.
        cuts: Cut each increment into so many.
        progress: Gets each note, and a line for each better fit.
        **reading: For the texture, as in `read_problem`.

    Raises:
        InputError: With the option that settles it, if a file is ambiguous.
    """
    notes: list[str] = []
    tell, folder = progress or (lambda _: None), None if out is None else local_path(out)

    def say(note: str) -> None:
        notes.append(note)
        tell(f"note: {note}")

    paths = [curves] if isinstance(curves, str | os.PathLike) else list(curves)
    if not paths or grid % 2 or not 4 <= grid <= 64:
        raise InputError(f"give a curve, and an even --grid from 4 to 64, not {grid}")
    grains = read_texture(texture, material, as_start=fit != "none", **reading)
    for note in grains.problem.notes:
        if fit == "none" or "not those of your alloy" not in note:  # they are about to be
            say(note)
    records = chosen_records(paths, columns, tests, grains.is_random, say)
    seed = reading.get("seed", 0)
    is_own = grains.is_cell and math.prod(grains.problem.shape) <= _LARGEST_OWN
    cell = grains.problem if is_own else grains.cell(grid // 2, 2, seed)
    modulus_at = partial(youngs_modulus, compliance(cell))
    options = {"stress_unit": stress_unit, "strain_unit": strain_unit, "measure": measure}
    numbers = {"area": area, "gauge": gauge, "rate": rate, "angle": angle, "slope": slope}
    data = Measurements(
        curves_of(records, options | {"mode": mode} | numbers, between, modulus_at, say)
    )
    law, held = _starting_law(grains, data.curves, say), list[str]()
    unknowns = default_unknowns(law, data.curves, held) if fit is None else named_unknowns(law, fit)
    for note in (*held, _cell_note(grains, cell, is_own)):
        say(note)
    if len(data.target) < len(unknowns) + 3:
        raise InputError(f"{len(data.target)} points are too few for {len(unknowns)} constants")
    is_cyclic, elastic = any(curve.is_cyclic for curve in data.curves), data.peak / modulus_at(0)
    cells = cell, grains.cell(4, 1, seed), grains.cell(grid // 2 + 2, 3 - is_cyclic, seed + 1)
    cell, tiny, large = (with_laws(some, {grains.main_law: law}) for some in cells)
    fine, coarse = Grading(elastic / 10, 1.15, 0.0025, 80), Grading(elastic / 4, 1.3, 0.012, 20)
    if is_cyclic:  # a back stress turns so fast that longer increments would make it another law
        fine = coarse = Grading(elastic / 6, 1.05, 0.0025, 80)
    cuts = at_least("--cuts", cuts, 1)
    unknowns.cap("h_0_chi", _FASTEST_BACK_STRESS * cuts * modulus_at(0) * MEGAPASCAL)
    real = Model(cell, unknowns, fine, 1e-3 if is_cyclic else 2e-4, cuts)
    small = Model(tiny, unknowns, coarse, 3e-4 if is_cyclic else 1e-4, cuts)

    ranks: list[tuple[bool, float]] = []

    def watch(x: Floats, misfit: float, is_real: bool) -> None:
        ranks.append((is_real, -misfit))
        if folder is not None and ranks[-1] == max(ranks):
            _save_unfinished(folder, real, data, x, misfit)
        tell(f"misfit {misfit:.3g} MPa on the {'full' if is_real else 'small'} cell")

    x, stresses, rested = search(small, real, data, watch)
    if fit is None and (fewer := without_free_exponent(small, x, data, stresses, say)):
        small, real = small._replace(unknowns=fewer), real._replace(unknowns=fewer)
        x, stresses, rested = search(small, real, data, watch)
    tell("checking on a larger cell")
    larger = real._replace(problem=large, tolerance=1e-3).stresses(x[None], data.trials)[0]
    found = _judged(small, real, data, x, (stresses, larger), is_own)
    found.notes = notes
    found.warnings += ["the search stopped before it came to rest; start again from its result"] * (
        not rested
    )
    if folder is not None:
        _save(folder, found, data.curves, stresses, larger)
    return found


def _starting_law(grains: Texture, curves: Sequence[Curve], say: Callable[[str], None]) -> FlowLaw:
    law, (crystals, laws) = grains.main_law, parts_of(grains.problem)
    phase = crystals.materials[laws.index(law)]
    if len(set(laws) - {None}) > 1:
        say(f"only the largest plastic phase, {phase.name}, is fitted")
    if phase.builtin and type(law) is Phenopowerlaw and any(curve.is_cyclic for curve in curves):
        say("cycles need a back stress, so the law is kinehardening")
        return with_back_stress(law)
    return law


def _cell_note(grains: Texture, cell: Problem, is_own: bool) -> str:
    if is_own:
        return "the cell is the texture's own, and the intervals hold for that cell"
    texture = "a random texture" if grains.is_random else "the given texture"
    return (
        f"the cell has {cell.shape[0]}³ voxels and {(cell.shape[0] // 2) ** 3} grains of {texture}"
    )


def _job(real: Model, data: Measurements, x: Floats) -> Problem:
    return replace(real.at(x), steps=real.history(data.trials[0]))


def _judged(
    small: Model,
    real: Model,
    data: Measurements,
    x: Floats,
    both: tuple[list[Floats], list[Floats]],
    is_own: bool,
) -> Fit:
    """The misfits on both cells, the error of the time steps, and what that leaves open."""
    stresses, larger = both
    timed = [small._replace(grading=real.grading, cuts=k * real.cuts) for k in (1, 2)]
    whole, halved = (data.vector(model.stresses(x[None], data.trials)[0]) for model in timed)
    time_error = 2 * (whole - halved)  # backward Euler's is proportional to the increment
    *each, rms = data.misfits(stresses)
    curves = [
        {"name": c.name, "rate": c.rate, "angle": c.angle, "points": len(c.used), "rms_MPa": misfit}
        for c, misfit in zip(data.curves, each, strict=True)
    ]
    errors = rms, data.misfits(larger)[-1], math.sqrt((time_error**2).mean())
    found = Fit(_job(real, data, x), real.unknowns.law_at(x), {}, *errors, curves)
    found.warnings = shortfalls(data, stresses, bool(found.law.back_stress))
    if found.time_error_MPa > max(rms / 2, 0.01 * data.peak):
        found.warnings.append(
            f"the time steps cause about {found.time_error_MPa:.2g} MPa, so the constants suit "
            "increments like those of load.yaml; --cuts 2 halves that"
        )
    if not len(x):
        return found
    jacobian = small.linearised(x, data.trials, data.vector, central=True)[1]
    fitted = data.vector(stresses)
    own_errors = [time_error, *[data.vector(larger) - fitted] * (not is_own)]
    uncertainty = Uncertainty(jacobian, fitted - data.target, own_errors)
    found.constants = uncertainty.estimates(real.unknowns, x)
    found.trade_offs = uncertainty.trade_offs(real.unknowns.keys)
    found.further_test = uncertainty.further_test(small, x, data.curves[0])
    if keys := real.unknowns.at_limits(x):
        remedy = "; --cuts 2 doubles that of h_0_chi" * any("h_0_chi" in key for key in keys)
        found.warnings.append(f"{', '.join(keys)} ended at a limit of the fit{remedy}")
    if keys := [key for key, estimate in found.constants.items() if not estimate.determined]:
        found.warnings.append(
            f"the curves do not determine {', '.join(keys)}, so trust the material only for loads "
            "like theirs"
        )
    return found


def _save_unfinished(folder: Path, real: Model, data: Measurements, x: Floats, rms: float) -> None:
    """What a killed run leaves."""
    values = zip(real.unknowns.keys, real.unknowns.given * math.e**x, strict=True)
    constants = {key: {"value": value, "low": None, "high": None} for key, value in values}
    _write_json(folder, {"complete": False, "rms_MPa": rms, "constants": constants})
    write_damask_input(folder, _job(real, data, x))
    (folder / "fit.png").unlink(missing_ok=True)  # an earlier fit's


def _save(
    folder: Path, found: Fit, curves: list[Curve], stresses: list[Floats], larger: list[Floats]
) -> None:
    from ..report.calibration import draw_fit

    write_damask_input(folder, found.problem)
    facts = {name: x for name, x in vars(found).items() if name not in ("problem", "law")}
    facts["constants"] = {key: estimate._asdict() for key, estimate in found.constants.items()}
    _write_json(folder, {"complete": True, "confidence": CONFIDENCE} | facts)
    draw_fit(folder / "fit.png", curves, stresses, larger)


def _write_json(folder: Path, facts: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION} | facts, indent=2)
    write_atomically(folder / "fit.json", text + "\n")
