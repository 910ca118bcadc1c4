"""The plastic solver: accuracy and speed beside DAMASK's records and beside materialite.

Run it as ``python -m benchmarks.plastic``. DAMASK's example needs ``--example FOLDER`` with its
20grains16x16x16.vti, material.yaml and tensionX.yaml, from examples/grid of DAMASK's repository.
"""

import argparse
import importlib.util
from functools import partial
from pathlib import Path

import numpy as np
import torch

from lightning_pefno.io.plastic import read_plastic_problem
from lightning_pefno.plasticity import simulate
from lightning_pefno.support.allocator import keep_freed_memory

from . import plastic_scaling
from .common import show
from .plastic_scaling import cpu_seconds

REFERENCES = Path(__file__).parents[1] / "tests/data/reference/plastic"
#: Recorded, not timed here: DAMASK 3.0.2 took 173 s on its example, on one core.
DAMASK_FFT_PAIRS = 600_000


def difference(ours: torch.Tensor, theirs: np.ndarray) -> float:
    """In the L2 norm, relative to theirs."""
    theirs = theirs.astype(np.float64).ravel()
    return float(np.linalg.norm(ours.numpy().ravel() - theirs) / np.linalg.norm(theirs))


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


def example(folder: Path) -> None:
    """DAMASK's own example, in units of one pair of FFTs of nine float32 fields on its grid."""
    files = (folder / name for name in ("20grains16x16x16.vti", "material.yaml", "tensionX.yaml"))
    problem = read_plastic_problem(*files, derivative="spectral")
    damask, fields = np.load(REFERENCES / "damask_example.npz"), torch.randn(9, 16, 16, 16)

    def hundred_pairs() -> None:
        for _ in range(100):
            torch.fft.irfftn(torch.fft.rfftn(fields, dim=(1, 2, 3)), s=(16, 16, 16))

    for tolerance in 8e-4, 5e-5:

        def run(tolerance: float = tolerance) -> object:
            return simulate(problem.cell(), problem.steps, tolerance=tolerance)

        found = simulate(problem.cell(), problem.steps, tolerance=tolerance)
        seconds, hundred = cpu_seconds(run, hundred_pairs, rounds=10)
        pairs = 100 * seconds / hundred
        show(
            f"DAMASK's example, tolerance {tolerance:g}",
            f"{difference(found.P, damask['P']):.3%} from DAMASK, {found.iterations} iterations, "
            f"{seconds:.2f} s, {pairs:.0f} FFT pairs, "
            f"{DAMASK_FFT_PAIRS / pairs:.0f} times DAMASK's recorded speed",
        )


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
