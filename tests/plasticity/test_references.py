"""Both paths against DAMASK's answers."""

import numpy as np
import pytest
import torch

from lightning_pefno.io.plastic import read_plastic_problem
from lightning_pefno.mechanics import divergence
from lightning_pefno.plasticity import simulate
from tests.plasticity.helpers import BACKENDS, FILES, REFERENCES, ROOT, difference

CASES = sorted(path.name for path in REFERENCES.iterdir() if path.is_dir())
EXAMPLE = ROOT.parent / "shared"
#: The torch path is slow, so it takes one case of each law and of each kind of control.
TORCH_CASES = {5e-5: ("dual_phase_steel", "viscoplastic_j2"), 1e-7: ("titanium_compression",)}


@pytest.mark.parametrize(
    ("name", "tolerance", "backend"),
    [
        (name, tolerance, backend)
        for name in CASES
        for tolerance, some in TORCH_CASES.items()
        for backend in BACKENDS
        if backend == "numba" or name in some
    ],
)
def test_fields_and_curves_are_those_of_damask(name, tolerance, backend):
    problem = read_plastic_problem(*(REFERENCES / name / file for file in FILES))
    cell, tight = problem.cell(), tolerance < 1e-6
    found = simulate(cell, problem.steps, tolerance=tolerance, backend=backend)
    damask = np.load(REFERENCES / name / "damask.npz")
    for key in "P", "F", "P_curve", "F_curve", "time":
        assert difference(getattr(found, key), damask[key]) < (1e-5 if tight else 1e-3), key
    if damask["slip"].any():
        assert difference(found.slip, damask["slip"]) < (1e-4 if tight else 1e-3)
    else:
        assert not found.slip.any()
    ours, theirs = (
        found.orientation.numpy().reshape(4, -1),
        damask["orientation_final"].reshape(4, -1),
    )
    chord = np.minimum(*(np.linalg.norm(ours + sign * theirs, axis=0) for sign in (1, -1)))
    assert np.degrees(2 * chord.max()) < (0.01 if tight else 0.03)
    scale = found.P.abs().max() / min(cell.grid.spacing)
    assert divergence(found.P, cell.grid).abs().max() < 100 * torch.finfo(found.P.dtype).eps * scale


@pytest.mark.skipif(not (EXAMPLE / "public/tensionX.yaml").exists(), reason="needs DAMASK's files")
def test_damasks_own_example_takes_about_two_iterations_for_an_increment():
    files = (
        EXAMPLE / "public" / x for x in ("20grains16x16x16.vti", "material.yaml", "tensionX.yaml")
    )
    problem = read_plastic_problem(*files, derivative="spectral")
    found = simulate(problem.cell(), problem.steps, tolerance=7e-4)
    damask = np.load(REFERENCES / "damask_example.npz")
    assert difference(found.P, damask["P"]) < 1.5e-3
    assert difference(found.P_curve[0, 3::4], damask["P_curve"]) < 1.5e-3
    assert found.iterations < 250
