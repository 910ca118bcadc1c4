"""The compiled steps against the torch ones, which they must reproduce."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from lightning_pefno.inference import predict
from lightning_pefno.mechanics import Cell, Isotropic, Load, law_for, plane_steps, solve
from lightning_pefno.mechanics.plane_steps import only_for_large_cells
from tests.helpers import ROOT
from tests.mechanics.helpers import EYE, PLANE_LOAD, SCHEMES, isotropic_grains


@pytest.fixture
def evaluations(monkeypatch):
    calls, original = [], plane_steps.PlaneSteps.evaluate
    monkeypatch.setattr(plane_steps.PlaneSteps, "evaluate", lambda s: calls.append(original(s)))
    return calls


@pytest.mark.parametrize("strain", ["finite", "small"])
@pytest.mark.parametrize("derivative", SCHEMES)
@pytest.mark.parametrize("shape", [(48, 48), (45, 63), (40, 53), (57, 38)])
def test_the_solver_and_the_network_agree_on_both_paths(shape, derivative, strain, evaluations):
    loads = Load(np.stack([PLANE_LOAD, 2 * EYE - PLANE_LOAD, EYE]))
    options = {"size": (1.0, 1.7), "derivative": derivative, "law": law_for(strain)}
    cell = Cell(isotropic_grains(shape, batch=3), loads, **options)

    def answers():
        solution, exact, single = solve(cell, 1e-12), predict(cell), predict(cell.to(torch.float32))
        return solution.P, solution.F, exact.P, exact.F, exact.error_bound, single.P

    with only_for_large_cells():
        expected = answers()
    assert not evaluations
    for actual, wanted in zip(answers(), expected, strict=True):
        share = 1e-10 if actual.dtype == torch.float64 else 1e-5
        torch.testing.assert_close(actual, wanted, rtol=0, atol=share * float(wanted.abs().max()))
    assert evaluations


def test_a_load_that_stalls_the_steps_is_finished_by_newtons_method(evaluations):
    cell = Cell(isotropic_grains((48, 48), 20), Load(np.diag([1.0, 1.25, 1.0])))
    P = solve(cell, 1e-10).P
    assert evaluations
    with only_for_large_cells():
        torch.testing.assert_close(P, solve(cell, 1e-10).P, rtol=0, atol=1e-7 * float(P.max()))


def test_a_gradient_is_never_lost_to_the_compiled_steps():
    C = isotropic_grains((48, 48))
    for k in range(3):
        inputs = [C.E.clone(), C.nu.clone(), torch.from_numpy(PLANE_LOAD).clone()]
        inputs[k].requires_grad_()
        predict(Cell(Isotropic(*inputs[:2]), Load(inputs[2]))).P.sum().backward()
        assert inputs[k].grad.abs().max() > 0


def test_a_command_on_a_small_file_does_not_load_numba(tmp_path):
    C = isotropic_grains((64, 64))
    np.savez(tmp_path / "in.npz", E=C.E[0], nu=C.nu[0])
    code = f"""
import sys
from lightning_pefno.cli import main
for command in ("solve", "predict"):
    assert main([command, r"{tmp_path}/in.npz", "--out", rf"{tmp_path}/{{command}}.npz"]) == 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, capture_output=True)
