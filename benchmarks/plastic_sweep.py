"""Random small jobs of every law, in DAMASK and in our solver.

Run it as ``python -m benchmarks.plastic_sweep FOLDER``, with DAMASK_grid on the PATH. The folder
keeps the jobs and DAMASK's answers for the next run. Differences are relative, in the L2 norm.
"""

import argparse
import hashlib
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lightning_pefno.errors import ConvergenceError
from lightning_pefno.io import read_problem
from lightning_pefno.plasticity import Simulation
from lightning_pefno.plasticity.outputs import ON_REQUEST

from .common import show
from .damask_grid import run_job
from .random_jobs import LAWS, Job

FILES = "grid.vti", "material.yaml", "load.yaml", "numerics.yaml"
ARGUMENTS = "-g {} -m {} -l {} -n {} -j theirs".format(*FILES)
#: The limits of the stress field and the curve, and of every other output.
STRESS, OTHERS = 1e-3, 1e-2


def answer_of_damask(folder: Path) -> dict[str, np.ndarray]:
    """The last fields as ``phase/name`` in C order, the curve, the CPU time and the cutbacks."""
    texts = [(folder / name).read_bytes() for name in FILES]
    digest = hashlib.sha256(b"".join([texts[0].partition(b"<Piece")[2], *texts[1:]]))  # no date
    if not (path := folder / f"{digest.hexdigest()[:12]}.npz").exists():
        answer: dict[str, Any] = {"seconds": run_job(folder, ARGUMENTS)}
        answer["cutbacks"] = (folder / "DAMASK_grid.log").read_text().count("cutting back")
        with h5py.File(folder / "theirs.hdf5") as file:
            names = sorted((x for x in file if x.startswith("inc")), key=lambda x: int(x[10:]))
            stresses = ([x["mechanical/P"] for x in file[y]["phase"].values()] for y in names[1:])
            answer["P_curve"] = [np.concatenate(phases).mean(0) for phases in stresses]
            cells = file["cell_to/phase"][:, 0].reshape(file["geometry"].attrs["cells"], order="F")
            for phase, group in file[names[-1]]["phase"].items():
                entries = cells["entry"][cells["label"] == phase.encode()]
                answer |= {f"{phase}/{k}": x[()][entries] for k, x in group["mechanical"].items()}
        np.savez_compressed(path, **answer)
        (folder / "theirs.hdf5").unlink()
    return dict(np.load(path))


def differences(folder: Path, theirs: Any, **options: Any) -> tuple[dict[str, float], Simulation]:
    """Of the curve and each output, over all phases that have it, from DAMASK's answer."""
    paths = [folder / name for name in FILES]
    problem = read_problem(*paths[:3], numerics=paths[3], plastic=True)
    run = Simulation(problem.cell(), problem.steps, outputs=ON_REQUEST, **options)
    pairs = {"curve": [(run.run().array("P_curve"), theirs["P_curve"])]}
    laws = dict(zip((x.name for x in problem.crystals.materials), problem.laws, strict=True))
    for phase, _, name in (key.partition("/") for key in theirs if "/" in key and theirs[key].size):
        ours = run.output(name, run.cell.laws.index(laws[phase]))
        assert ours.shape == theirs[f"{phase}/{name}"].shape, name
        pairs.setdefault(name, []).append((ours, theirs[f"{phase}/{name}"]))
    found = {}
    for name, parts in pairs.items():
        ours, expected = (np.concatenate([part[i].ravel() for part in parts]) for i in (0, 1))
        found[name] = np.linalg.norm(ours - expected) / (np.linalg.norm(expected) or 1)
    return found, run


def sweep(root: Path, laws: list[str], seeds: range, **options: Any) -> None:
    """One line for each job, and the count of those that agree."""
    agreeing = dict.fromkeys(laws, 0)
    for law, seed in ((law, seed) for seed in seeds for law in laws):
        Job(law, seed).write(folder := root / f"{law}_{seed}")
        try:
            theirs = answer_of_damask(folder)
            found, run = differences(folder, theirs, **options)
        except (RuntimeError, ConvergenceError) as error:
            who = "we fail" if isinstance(error, ConvergenceError) else "DAMASK fails"
            show(folder.name, f"{who}: {' '.join(str(error).split())[-150:]}")
            continue
        field, curve = found.pop("P"), found.pop("curve")
        worst = max(found, key=found.__getitem__)
        agreeing[law] += (agrees := max(field, curve) < STRESS and found[worst] < OTHERS)
        text = f"P {field:.0e}, curve {curve:.0e}, {worst} {found[worst]:.0e}; "
        text += f"{run.iterations} iterations, {run.cutbacks} and {theirs['cutbacks']} cutbacks"
        show(folder.name, text + ("" if agrees else "  DIFFERS"))
    show("agree", ", ".join(f"{law} {n} of {len(seeds)}" for law, n in agreeing.items()))


def speed(root: Path, laws: list[str], seed: int, edge: int) -> None:
    """One job of each law on a larger grid, with both programs' default tolerances."""
    for law in laws:
        Job(law, seed).write(folder := root / f"{law}_speed", (edge, edge, edge), grains=12)
        (folder / "numerics.yaml").write_text("solver: {grid: {FFT: {derivative: continuous}}}")
        load = (folder / "load.yaml").read_text()
        (folder / "load.yaml").write_text(load.replace("  estimate", "  f_out: none\n  estimate"))
        theirs = run_job(folder, ARGUMENTS)
        problem = read_problem(
            *(folder / x for x in FILES[:3]), derivative="spectral", plastic=True
        )
        seconds = []
        for _ in range(3):
            start = time.process_time()
            Simulation(problem.cell(), problem.steps).run()
            seconds.append(time.process_time() - start)
        ours = min(seconds)
        show(law, f"DAMASK {theirs:.1f} s, ours {ours:.3f} s: {theirs / ours:.0f} times as fast")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.plastic_sweep", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 12], metavar=("FIRST", "STOP"))
    parser.add_argument("--backend", choices=["numba", "torch"])
    parser.add_argument("--tolerance", type=float, default=5e-5)
    parser.add_argument("--speed", type=int, metavar="EDGE", help="time both on a cube instead")
    given = parser.parse_args()
    if given.speed:
        speed(given.folder, given.laws, given.seeds[0], given.speed)
    else:
        options = {"backend": given.backend, "tolerance": given.tolerance}
        sweep(given.folder, given.laws, range(*given.seeds), **options)
