"""DAMASK's load and numerics files, through ``simulate`` and ``solve``."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from lightning_pefno.cli import main
from lightning_pefno.io import read_problem, write_damask_input
from lightning_pefno.plasticity import LoadStep, PlasticCell, simulate
from tests.helpers import error_line
from tests.plasticity.helpers import (
    FILES,
    FREE_SIDES,
    ROOT,
    STIFFNESS,
    UNIAXIAL,
    difference,
    polycrystal,
)

JOBS = ROOT / "tests/data/cases/jobs"
JOB = "grid.vti --material material.yaml --load load.yaml --out out.npz"


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Work in a copy of the named job, and return DAMASK's answer to it."""

    def enter(name):
        shutil.copytree(JOBS / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        return np.load("damask.npz")

    return enter


def set_conditions(**conditions):
    load = yaml.safe_load(Path("load.yaml").read_text())
    load["loadstep"][0]["boundary_conditions"]["mechanical"] = conditions
    Path("load.yaml").write_text(yaml.safe_dump(load))


def test_a_rotated_load_gives_damasks_answer(job):
    damask = job("rotated_load")
    assert main(f"simulate {JOB} --numerics numerics.yaml".split()) == 0
    for key in damask:
        assert difference(np.load("out.npz")[key], damask[key]) < 1e-3, key


@pytest.mark.parametrize("seed", range(3))
def test_turning_the_load_is_turning_a_single_crystal_back(seed):
    turn = Rotation.random(random_state=seed)
    R, Q = [*turn.as_rotvec(), np.degrees(turn.magnitude())], turn.as_matrix()
    law, ids = polycrystal().laws[0], np.zeros((1, 1, 1), int)

    def curves(orientation, R):
        steps = [
            LoadStep(2, 4, L=1e-3 * UNIAXIAL, P=FREE_SIDES, R=R),
            LoadStep(1, 3, F=np.eye(3) + 1e-3 * UNIAXIAL, dot_P=FREE_SIDES + 1e7, R=R),
        ]
        cell = PlasticCell(ids, STIFFNESS, law, orientation=np.roll(orientation.as_quat(), 1))
        found = simulate(cell, steps)
        return found.array("P_curve"), found.array("F_curve") - np.eye(3)

    for turned, plain in zip(curves(Rotation.identity(), R), curves(turn.inv(), None), strict=True):
        assert difference(turned, Q @ plain @ Q.T) < 5e-4


def test_solve_turns_a_load_where_its_components_stay_apart(job, capsys):
    job("rotated_load")
    set_conditions(F=np.diag([1.002, 1, 1]).tolist(), R=[0, 0, 1, 45])
    assert main(f"solve {JOB}".split()) == 0
    expected = [[1.001, 0.001, 0], [0.001, 1.001, 0], [0, 0, 1]]
    np.testing.assert_allclose(np.load("out.npz")["F"].mean((2, 3, 4)), expected, atol=1e-6)
    mixed = {"F": [1.002, 0, 0, 0, "x", 0, 0, 0, 1], "P": [*"xxxx", 0, *"xxxx"]}
    set_conditions(**mixed, R=[0, 0, 1, 90])
    F, P = read_problem(*FILES[:3]).steps.end()
    assert np.isnan(F[0, 0, 0]) and P[0, 0, 0] == 0 and F[0, 1, 1] == pytest.approx(1.002)
    set_conditions(**mixed, R=[0, 0, 1, 45])
    assert "only by pefno simulate" in error_line(capsys, f"solve {JOB}".split())
    set_conditions(**mixed, R=[0, 0, 0, 45])
    assert "an axis that is not zero" in error_line(capsys, f"simulate {JOB}".split())


def test_a_written_job_keeps_its_rotation_within_damasks_range(job):
    job("rotated_load")
    set_conditions(dot_F=np.diag([1e-3, 0, 0]).tolist(), R=[0, 3, 4, 330])
    write_damask_input("again", read_problem(*FILES[:3], plastic=True))
    [step] = yaml.safe_load(Path("again/load.yaml").read_text())["loadstep"]
    assert step["boundary_conditions"]["mechanical"]["R"] == pytest.approx([0, -0.6, -0.8, 30])


def test_simulate_says_what_its_own_scheme_means_for_a_job_that_names_none(job, capsys):
    damask = job("default_derivative")
    assert main(f"simulate {JOB}".split()) == 0
    assert "may differ by a quarter" in capsys.readouterr().err
    assert 0.2 < difference(np.load("out.npz")["P"], damask["P"]) < 0.3
    assert main(f"simulate {JOB} --derivative spectral".split()) == 0
    assert "may differ" not in capsys.readouterr().err
    assert difference(np.load("out.npz")["P"], damask["P"]) < 1e-3


def test_the_numerics_in_a_result_file_are_obeyed(job):
    damask = job("rotated_load")
    with h5py.File("result.hdf5", "w") as file:
        file.attrs.update(DADF5_version_major=1, DADF5_version_minor=3)
        for name in FILES:
            file[f"setup/{name}"] = np.array([Path(name).read_bytes()])
        file["setup/numerics.yaml"].attrs["description"] = "numerics configuration"
    assert read_problem("result.hdf5", plastic=True, derivative="willot").derivative == "willot"
    assert main(["simulate", "result.hdf5", "--out", "out.npz"]) == 0
    assert difference(np.load("out.npz")["P"], damask["P"]) < 1e-3


@pytest.mark.parametrize(
    ("solver", "named", "scheme"),
    [
        ("spectral_polarization", "continuous", "spectral"),
        ("spectral_Galerkin", "central_difference", "central"),
        ("FEM", "continuous", "willot"),
    ],
)
def test_the_solver_and_the_numerics_choose_the_scheme(job, solver, named, scheme):
    job("rotated_load")
    for name, old, new in ("load", "spectral_basic", solver), ("numerics", "continuous", named):
        path = Path(f"{name}.yaml")
        path.write_text(path.read_text().replace(old, new))
    assert read_problem(*FILES[:3], numerics=FILES[3], plastic=True).derivative == scheme


def test_a_vti_file_states_the_convention_of_its_orientation(job):
    damask, answer = pytest.importorskip("damask"), job("default_derivative")
    assert main(f"simulate {JOB} --derivative spectral --out out.vti".split()) == 0
    grid = damask.VTK.load("out.vti")
    stated = grid.vtk_data.GetFieldData().GetAbstractArray("orientation_convention").GetValue(0)
    assert "crystal to sample" in stated and "transpose of DAMASK's" in stated
    theirs = damask.Rotation(answer["orientation_final"].T.reshape(-1, 4).astype(float))
    assert difference(grid.get("orientation"), theirs.as_matrix().swapaxes(1, 2)) < 1e-3
