"""What two parts of the package both do, they do alike."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from lightning_pefno.cli import main
from lightning_pefno.io import Result, read_problem
from lightning_pefno.mechanics import Solution
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import StressErrors
from tests.helpers import NO_PICTURES, NO_WANDB, ROOT, small

SAME_CLASSES = """
import data_modules.microstructures as short, callbacks
from data_modules import Voronoi
import lightning_pefno.data_modules as data, lightning_pefno.callbacks as ours
assert Voronoi is short.Voronoi is data.Voronoi and callbacks.ErrorBound is ours.ErrorBound
"""


def test_generate_leaves_fit_nothing_to_solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = [*small(tmp_path, "viscoplastic"), "--data.loading.increments=3", *NO_PICTURES]
    assert main(["generate", *options]) == 0
    generated = set(tmp_path.rglob("*.h5"))
    assert main(["fit", *options, *NO_WANDB, "--trainer.max_epochs=1"]) == 0
    assert set(tmp_path.rglob("*.h5")) == generated != set()


def test_the_folders_of_a_checkout_hold_the_packages_own_classes():
    subprocess.run([sys.executable, "-c", SAME_CLASSES], cwd=ROOT, check=True)


@pytest.mark.parametrize("strain", ["finite", "small"])
def test_the_von_mises_metric_is_that_of_the_files(strain, tmp_path):
    F_mean = [[1.1, 0.05, 0], [0, 0.97, 0], [0, 0, 1]]
    np.savez(tmp_path / "a.npz", E=np.ones((4, 5)), nu=np.full((4, 5), 0.3), F_mean=F_mean)
    (problem := read_problem(tmp_path / "a.npz")).strain = strain
    P, label = torch.randn(2, 1, 3, 3, 4, 5, generator=torch.Generator().manual_seed(0)).double()
    if strain == "small":
        P, label = (x + x.transpose(1, 2) for x in (P, label))
    (errors := StressErrors()).update(P, Batch.of(problem.cell())._replace(label=label))
    ours, true = (Result.of(problem, Solution(x, None, 1, torch.zeros(1))) for x in (P, label))
    expected = np.abs(ours.von_mises - true.von_mises).mean()
    assert errors.compute()["mae_MPa/von_mises"] == pytest.approx(expected)
