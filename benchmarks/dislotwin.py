"""Learn DAMASK's dislotwin law from 24 of its results, and score and time the network beside it.

Run as ``python -m benchmarks.dislotwin FOLDER``, with ``DAMASK_grid`` on the PATH.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml

from lightning_pefno.accuracy.grid import grid_error
from lightning_pefno.cli import main as pefno
from lightning_pefno.crystal.grid import Grid
from lightning_pefno.crystal.rotations import random_orientations
from lightning_pefno.data_modules import ResultFiles, Voronoi
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.io import Problem, read_problem
from lightning_pefno.io.constants import Moduli
from lightning_pefno.io.damask.result import list_increments, read_tensors
from lightning_pefno.io.formats.vti_writer import write_cell_data
from lightning_pefno.nn import Backbone

from .common import show
from .damask_grid import run_job

JOB = "-g grid.vti -l load.yaml -m material.yaml -n numerics.yaml --jobname out"
#: The folder, the edge in voxels, the number of grains and the seeds of each set of results.
SETS = [("small", 12, 16, range(44)), ("large", 24, 32, range(100, 102))]
#: A made-up fcc metal, in SI units. Each cell draws its own ``tau_0`` and ``rho_mob_0``.
ELASTIC = {"type": "Hooke", "C_11": 220e9, "C_12": 140e9, "C_44": 105e9}
PLASTIC = {
    "type": "dislotwin",
    "N_sl": [12],
    "b_sl": [2.5e-10],
    "rho_dip_0": [1e10],
    "v_0": [100.0],
    "Q_sl": [1.5e-19],
    "p_sl": [0.8],
    "q_sl": [1.3],
    "B": [0.002],
    "i_sl": [25.0],
    "f_edge": [1.0],
    "h_sl-sl": [0.1, 0.1, 0.5, 0.08, 0.12, 0.12, 0.15],
    "D": 4e-5,
    "D_a": 4.0,
    "Q_cl": 4e-19,
}
TENSION = {
    "dot_F": [[1e-3, 0, 0], [0, "x", 0], [0, 0, "x"]],
    "P": [["x", "x", "x"], ["x", 0, "x"], ["x", "x", 0]],
}


def write_job(folder: Path, edge: int, n_grains: int, seed: int) -> None:
    """Random grains, pulled to 2 % in ten increments."""
    rng = np.random.default_rng(seed)
    ids = Voronoi((n_grains, n_grains)).draw(rng, Grid((edge, edge)))
    ids = np.unique(ids, return_inverse=True)[1].reshape(ids.shape)
    own = {"tau_0": [rng.uniform(60e6, 120e6)], "rho_mob_0": [10 ** rng.uniform(12, 12.6)]}
    mechanical = {"output": ["F", "P"], "elastic": ELASTIC, "plastic": PLASTIC | own}
    orientations = random_orientations(ids.max() + 1, seed)
    grains = [
        {"homogenization": "SX", "constituents": [{"phase": "metal", "v": 1.0, "O": q}]}
        for q in (orientations * np.sign(orientations[:, :1])).tolist()
    ]
    step = {"boundary_conditions": {"mechanical": TENSION}, "discretization": {"t": 20, "N": 10}}
    documents = {
        "material": {
            "homogenization": {"SX": {"N_constituents": 1, "mechanical": {"type": "pass"}}},
            "phase": {"metal": {"lattice": "cF", "mechanical": mechanical}},
            "material": grains,
        },
        "load": {"solver": {"mechanical": "spectral_basic"}, "loadstep": [step]},
        "numerics": {"solver": {"grid": {"FFT": {"derivative": "FWBW_difference"}}}},
    }
    shape = Problem(Moduli(np.ones(ids.shape), np.zeros(ids.shape)))
    write_cell_data(folder / "grid.vti", shape, [("material", ids)])
    for name, document in documents.items():
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(document))


def make_results(root: Path) -> None:
    """Those that are missing. Each has DAMASK's CPU seconds beside it."""
    for name, edge, n_grains, seeds in SETS:
        for seed in seeds:
            if not ((folder := root / name / f"{seed:03d}") / "seconds").exists():
                write_job(folder, edge, n_grains, seed)
                (folder / "seconds").write_text(str(run_job(folder, JOB)))


def train(root: Path) -> Path:
    """The checkpoint of a run on 24 small results. The others validate, calibrate and test."""
    if not any(root.glob("runs/*/metrics.json")):
        counts = {"train": 24, "val": 2, "calibration": 10, "test": 8}
        words = ["fit", "--config=conf/local_results.yaml", f"--data.path={root / 'small'}"]
        words += [f"--data.n_{split}={count}" for split, count in counts.items()]
        if pefno([*words, f"--trainer.default_root_dir={root / 'runs'}"]):
            raise SystemExit(1)
    return max(root.glob("runs/*/metrics.json")).parent / "checkpoints" / "last.ckpt"


def compare(model: Backbone, folders: list[Path]) -> None:
    """Print the errors against DAMASK's last increment and its curve, and both CPU times."""
    rows = []
    for folder in folders:
        problem = read_problem(result := folder / "out.hdf5", plastic=True, foreign=True)
        true = read_tensors(result, list_increments(result), "P", problem.shape)
        seconds = []
        for _ in range(3):
            start = time.process_time()
            answer: Any = predict(problem.cell(), model, steps=problem.steps)
            seconds.append(time.process_time() - start)
        pairs = (answer.P[0], true[-1]), (answer.P_curve[0], true.mean((3, 4)))
        errors = [np.linalg.norm(P.numpy() - x) / np.linalg.norm(x) for P, x in pairs]
        errors += [grid_error(true[-1], plastic=True).voxels, float(answer.error_estimate)]
        rows.append([*errors, min(seconds), float((folder / "seconds").read_text())])
    field, curve, grid, estimate, ours, theirs = np.mean(rows, 0)
    label = f"{len(rows)} results at {problem.shape[0]} x {problem.shape[1]}"
    show(label, f"field {field:.1%} (estimate {estimate:.1%}, grid {grid:.0%}), curve {curve:.1%}")
    show("", f"{1e3 * ours:.0f} ms beside DAMASK's {theirs:.1f} s")


def main(root: Path) -> None:
    """Each stage is skipped if the folder holds its results."""
    make_results(root)
    model = load_surrogate(train(root))
    data = ResultFiles(str(root / "small"), 24, 2, 8, n_calibration=10, paths=True)
    torch.set_num_threads(1)
    compare(model, [file.parent for file in data.files("test")])
    compare(model, sorted((root / "large").iterdir()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
