"""Calibration and virtual tests, against DAMASK."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from lightning_pefno.calibration import anisotropy, calibrate
from lightning_pefno.calibration.machine import UNIAXIAL, Grading, Trial, with_laws
from lightning_pefno.calibration.unknowns import named_unknowns
from lightning_pefno.crystal.history import History
from lightning_pefno.crystal.rotations import from_euler, multiply, rotation_matrices
from lightning_pefno.io import Problem, write_damask_input
from lightning_pefno.io.damask.result import list_increments
from lightning_pefno.io.texture import read_texture
from lightning_pefno.plasticity import FlowLaw, IsotropicPlasticity

from .common import show
from .damask_grid import DAMASK_GRID, run_job

TRIALS, NOISE_MPA = 20, 1.0
_JOB = "-g grid.vti -l load.yaml -m material.yaml -n numerics.yaml --jobname out"
#: Bunge's angles of the copper, S and brass components of rolled fcc metals.
_ROLLED = [[90, 35, 45], [59, 37, 63], [35, 45, 0]]


def damask_means(folder: Path, problem: Problem | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Run a folder's job, or this one there. Returns P̄ in MPa and F̄, each (increments, 3, 3)."""
    if problem is not None:
        write_damask_input(folder, problem)
    run_job(folder, _JOB)
    with h5py.File(folder / "out.hdf5") as file:
        fields = [
            file[f"{name}/phase/phase_0/mechanical"]
            for name in list_increments(folder / "out.hdf5")
        ]
        P, F = (np.array([np.mean(some[key], axis=0) for some in fields]) for key in "PF")
    return P / 1e6, F


def coverage(folder: Path, name: str, law: FlowLaw, turns: list[float]) -> None:
    """How often the intervals hold the constants from which DAMASK made a curve."""
    texture = read_texture(None, "aluminium")
    cell = with_laws(texture.cell(4, 1), {texture.main_law: law})
    steps = Trial(np.array(turns), 1e-3, 0, np.zeros(0)).history(Grading(1e-4, 1.1, 1e-3))
    P, F = damask_means(folder, replace(cell, steps=steps))
    wrong = named_unknowns(law, "xi_0,xi_inf").law_at(np.log([0.7, 1.5]))
    write_damask_input(folder, with_laws(cell, {law: wrong}))
    held, ratios = [], []
    for seed in range(TRIALS):
        stress = P[:, 0, 0] + np.random.default_rng(seed).normal(0, NOISE_MPA, len(P))
        titles = "engineering strain (-),engineering stress (MPa)"
        np.savetxt(folder / "curve.csv", np.c_[F[:, 0, 0] - 1, stress], "%g", ",", header=titles)
        files = folder / "curve.csv", folder / "material.yaml"
        found = calibrate(*files, texture=folder / "grid.vti", grid=4).constants
        truth = named_unknowns(law, list(found)).given
        held.append(
            [x.low < value < x.high for x, value in zip(found.values(), truth, strict=True)]
        )
        ratios.append([x.high / x.value - 1 for x in found.values()])
    each = zip(found, np.sum(held, 0), np.median(ratios, 0), strict=True)
    counts = ", ".join(f"{key} {count} (+{width:.0%})" for key, count, width in each)
    show(f"{name}: intervals that hold", f"{np.mean(held):.0%}; of {TRIALS}: {counts}")


def rolled(folder: Path) -> None:
    """Tension of a rolled texture at three angles, at the plastic work of 2 % strain."""
    rng, texture = np.random.default_rng(0), read_texture(None, "aluminium")
    cell = texture.cell(5, 1)
    assert cell.crystals is not None
    ideal = from_euler(np.radians(_ROLLED))[rng.integers(3, size=125)]
    scatter = np.c_[np.ones(125), rng.normal(0, 0.06, (125, 3))]
    turned = multiply(np.eye(4)[rng.integers(4, size=125)], multiply(scatter, ideal))
    cell.crystals.orientation[:] = turned / np.linalg.norm(turned, axis=1, keepdims=True)
    write_damask_input(folder, cell)
    sheet = anisotropy(folder / "grid.vti", plastic_strain=0.02)
    for k in 0, 3, 6:
        steps = Grading(1e-4, 1.15, 1e-3).steps(UNIAXIAL, 0.03, 1e-3, angle := sheet.angles[k])
        axes = rotation_matrices(from_euler([np.radians(angle), 0, 0]))
        P, F = (
            axes.T @ x @ axes for x in damask_means(folder, replace(cell, steps=History(steps)))
        )
        stress = P[:, 0, 0] * F[:, 0, 0] / np.linalg.det(F)
        strains = np.log(F.diagonal(0, 1, 2))
        plastic = strains[:, 0] - stress * strains[0, 0] / stress[0]
        work = np.append(0, np.cumsum(np.diff(plastic) * (stress[1:] + stress[:-1]) / 2))
        flow = np.gradient(strains - np.outer(stress / stress[0], strains[0]), axis=0)[5:]
        theirs = np.interp(sheet.plastic_work, work, stress)
        r = np.interp(sheet.plastic_work, work[5:], flow[:, 1] / flow[:, 2])
        ours = f"{sheet.yield_stress[k]:.2f} MPa and r = {sheet.r_value[k]:.3f}"
        show(f"rolled texture at {angle:g}°", f"{ours}; DAMASK {theirs:.2f} MPa and {r:.3f}")


def main(
    names: tuple[str, ...] = ("rolled", "phenopowerlaw", "isotropic"),
) -> None:
    """Run the named comparisons."""
    if DAMASK_GRID is None:
        return show("skipped", "DAMASK_grid is not on the PATH")
    hardening = {"xi_0": 30e6, "xi_inf": 110e6, "h_0": 350e6, "a": 1.8}
    slip = replace(read_texture(None, "aluminium").main_law, **hardening)
    laws = {
        "phenopowerlaw": (slip, [0, 0.2]),
        "isotropic": (IsotropicPlasticity(M=3, **hardening), [0, 0.2]),
    }
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            rolled(Path(folder)) if name == "rolled" else coverage(Path(folder), name, *laws[name])
    return None


if __name__ == "__main__":
    main(*filter(None, [tuple(sys.argv[1:])]))
