"""The plastic solver: accuracy and speed beside DAMASK and beside materialite.

Run it as ``python -m benchmarks.plastic``. DAMASK's example needs DAMASK_grid on the PATH, and
``--example FOLDER`` with 20grains16x16x16.vti, material.yaml and tensionX.yaml, from examples/grid
of DAMASK's repository. DAMASK takes a few minutes on it.
"""

import argparse
import compileall
import importlib.util
import shutil
import tempfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import torch

from lightning_pefno.cli.grid import TOLERANCE
from lightning_pefno.io.damask.job import JobFiles, read_job
from lightning_pefno.io.damask.result import list_increments
from lightning_pefno.io.plastic import read_plastic_problem
from lightning_pefno.plasticity import simulate
from lightning_pefno.support.allocator import keep_freed_memory

from . import plastic_scaling
from .common import show
from .damask_grid import DAMASK_GRID, run_job
from .plastic_scaling import cpu_seconds

ROOT = Path(__file__).parents[1]
REFERENCES = ROOT / "tests/data/reference/plastic"
EXAMPLE = "20grains16x16x16.vti", "tensionX.yaml", "material.yaml"


def difference(ours: torch.Tensor | np.ndarray, theirs: np.ndarray) -> float:
    """In the L2 norm, relative to theirs."""
    theirs = theirs.astype(np.float64).ravel()
    return float(np.linalg.norm(np.asarray(ours).ravel() - theirs) / np.linalg.norm(theirs))


def accuracy() -> None:
    """The largest differences from DAMASK over the reference cases, on both paths."""
    files = "grid.vti", "material.yaml", "load.yaml", "numerics.yaml"
    for backend in "numba", "torch":
        for tolerance in 5e-5, 1e-7:
            rows = []
            for folder in sorted(path for path in REFERENCES.iterdir() if path.is_dir()):
                problem = read_plastic_problem(*(folder / name for name in files))
                found = simulate(
                    problem.cell(), problem.steps, tolerance=tolerance, backend=backend
                )
                damask = np.load(folder / "damask.npz")
                ours = found.orientation.numpy().reshape(4, -1)
                theirs = damask["orientation_final"].reshape(4, -1)
                chord = np.minimum(*(np.linalg.norm(ours + s * theirs, axis=0) for s in (1, -1)))
                slip = difference(found.slip, damask["slip"]) if damask["slip"].any() else 0
                stresses = (difference(getattr(found, k), damask[k]) for k in ("P", "P_curve"))
                rows.append([*stresses, slip, np.degrees(2 * chord.max())])
            text = "P {:.1e}, curve {:.1e}, slip {:.1e}, orientation {:.1e} degrees"
            show(f"{backend}, tolerance {tolerance:g}", text.format(*np.max(rows, axis=0)))


def example(source: Path) -> None:
    """DAMASK's own example. Ours is the median CPU time of runs before and after DAMASK's one."""
    if DAMASK_GRID is None:
        show("DAMASK's example", "skipped: DAMASK_grid is not on the PATH")
        return
    with tempfile.TemporaryDirectory() as name:
        folder, words = Path(name), "-g {} -l {} -m {} --jobname".format(*EXAMPLE)
        files = JobFiles(*(Path(shutil.copy(source / file, folder)) for file in EXAMPLE))
        problem = read_job(files).problem

        def solve() -> None:
            simulate(problem.cell(), problem.steps, tolerance=TOLERANCE)

        def ours() -> list[float]:
            return [run_job(folder, f"{words} ours", ours=True), *cpu_seconds(solve, rounds=1)]

        compileall.compile_dir(ROOT / "lightning_pefno", quiet=1)  # as pip does when it installs
        ours()  # which may have to compile the kernel
        times = [ours() for _ in range(5)]
        damask = run_job(folder, f"{words} theirs")
        times += [ours() for _ in range(5)]
        found, theirs = (_stresses(folder / f"{job}.hdf5") for job in ("ours", "theirs"))
    field = max(map(difference, found, theirs))
    curve = difference(found.mean(1), theirs.mean(1))
    show("DAMASK's example: DAMASK_grid", f"{damask:.0f} s")
    for label, runs in zip(("pefno-grid", "its solve alone"), np.transpose(times), strict=True):
        least, median, most = np.percentile(runs, [0, 50, 100])
        spread = f"{median:.2f} s ({least:.2f} to {most:.2f})"
        show(label, f"{spread}, {damask / median:.0f} times as fast")
    show("difference in P", f"at most {field:.3%} in a field, and {curve:.3%} in the curve")


def _stresses(result: Path) -> np.ndarray:
    """(increments, voxels, 3, 3), without the unloaded state."""
    with h5py.File(result) as file:
        names = list_increments(result)
        return np.array([file[f"{name}/phase/Aluminum/mechanical/P"] for name in names])


def peer() -> None:
    """Beside materialite, if it is installed."""
    if importlib.util.find_spec("materialite") is None:
        show("materialite", "not installed (pip install materialite)")
        return
    from .plastic_materialite import compare

    compare()


def main(arguments: list[str] | None = None) -> None:
    """Run the parts that are named, or all."""
    parts = {"accuracy": accuracy, "example": None, "materialite": peer}
    parts |= {name: getattr(plastic_scaling, name) for name in ("threads", "growth", "memory")}
    parser = argparse.ArgumentParser("python -m benchmarks.plastic", description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--example", type=Path, metavar="FOLDER")
    options = parser.parse_args(arguments or [])
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    skipped = partial(show, "DAMASK's example", "skipped: give --example FOLDER")
    parts["example"] = partial(example, options.example) if options.example else skipped
    torch.set_num_threads(1)
    keep_freed_memory()  # for the peers too
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
