"""``pefno-grid`` in the place of DAMASK_grid."""

import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

from benchmarks.damask_grid import PEFNO_GRID
from lightning_pefno.cli import grid, main
from lightning_pefno.io.damask.result import list_increments, read_increment
from tests.plasticity.helpers import ROOT, difference

JOB = "-g grid.vti -l load.yaml -m material.yaml"
RESULT = "grid_load_material.hdf5"


@pytest.fixture(autouse=True)
def _in_a_job(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/data/cases/jobs/default_derivative", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(words=JOB):
    return grid.main(words.split())


def set_steps(*steps, rate=1e-3):
    """Each step is its number of increments of half a second, and its other keys."""
    load = yaml.safe_load(Path("load.yaml").read_text())
    first = {"boundary_conditions": load["loadstep"][0]["boundary_conditions"]}
    first["boundary_conditions"]["mechanical"]["dot_F"][0][0] = rate
    load["loadstep"] = [first | {"discretization": {"t": N / 2, "N": N}} | k for N, k in steps]
    Path("load.yaml").write_text(yaml.safe_dump(load))


def stresses(path=RESULT):
    with h5py.File(path, "r") as file:
        names = [name for name in file if name.startswith("increment_")]
        return {int(n[10:]): file[f"{n}/phase/phase0/mechanical/P"][()] for n in names}


def test_a_job_without_numerics_gives_damasks_field(capsys):
    from lightning_pefno.data_modules import ResultFiles

    assert run() == 0
    said = capsys.readouterr().out
    assert "spectral derivative" in said and re.search(r"grid: +[23]\d % in voxel values", said)
    damask, increments = np.load("damask.npz"), list_increments(Path(RESULT))
    assert difference(read_increment(Path(RESULT), increments[-1])[1], damask["P"]) < 1e-3
    curve = [P.mean(0) for P in stresses().values()]
    assert not curve[0].any() and difference(curve[1:], damask["P_curve"]) < 1e-3
    assert main(["simulate", RESULT, "--derivative", "spectral", "--out", "again.npz"]) == 0
    assert difference(np.load("again.npz")["P"], damask["P"]) < 1e-3
    Path("runs").mkdir()
    set_steps((1, {"f_restart": 1}))
    for name in "abc":
        assert run(f"-w runs -g ../grid.vti -l ../load.yaml -m ../material.yaml -j {name}") == 0
    assert ResultFiles("runs").cell_grid.derivative == "spectral"


def test_f_out_counts_within_each_step():
    set_steps((4, {"f_out": 3}), (3, {"f_out": "none"}), (3, {"f_out": 2}), (2, {}))
    assert run() == 0
    assert list(stresses()) == [0, 3, 9, 11, 12]
    with h5py.File(RESULT) as file:
        assert file["increment_9"].attrs["t/s"] == pytest.approx(4.5)
        assert file.attrs["creator"].startswith("pefno-grid") and file.attrs["format_version"] == 1
    table = np.loadtxt("grid_load_material.sta", skiprows=1, usecols=(0, 1))
    np.testing.assert_allclose(table, np.arange(1, 13)[:, None] * [1, 0.5])


@pytest.mark.parametrize(
    ("words", "written"),
    [
        (f"{JOB} -n sub/n.v2.yaml", "grid_load_material_n.v2.hdf5"),
        (
            "--geom=grid.vti --loadcase load.yaml --materialconfig material.yaml --job a.b",
            "a.b.hdf5",
        ),
        (
            "--wd sub --geometry ../grid.vti --load ../load.yaml -m ../material.yaml",
            f"sub/{RESULT}",
        ),
    ],
)
def test_the_flags_name_the_result(words, written):
    set_steps((1, {}))
    Path("sub").mkdir()
    Path("sub/n.v2.yaml").write_text("# all defaults\n")
    Path("numerics.yaml").write_text("as in DAMASK, this is read only if it is named")
    assert run(words) == 0
    assert list(map(str, Path().rglob("*.hdf5"))) == [written]


@pytest.mark.parametrize(
    ("words", "keys", "named"),
    [
        ("-g grid.vti -l load.yaml", {}, "--material"),
        (f"{JOB} --numerix n.yaml", {}, "--numerix"),
        (f"{JOB} -m copper", {}, "copper: no such file"),
        (f"{JOB} -m load.yaml", {}, "load file"),
        (f"{JOB} -g damask.npz", {}, ".vti"),
        (f"{JOB} -j sub/name", {}, "not a path"),
        (f"{JOB} -w nowhere", {}, "no such folder"),
        (f"{JOB} -r -1", {}, "at least 0"),
        (f"{JOB} -r 2", {}, "_restart.hdf5: no such file"),
        (JOB, {"f_out": 0}, "load step 1: f_out"),
        (JOB, {"f_restart": [2]}, "load step 1: f_restart"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_older_results(words, keys, named, capsys):
    set_steps((2, keys))
    Path(RESULT).write_text("older")
    assert run(words) == 1
    [message] = capsys.readouterr().err.splitlines()
    assert named in message and Path(RESULT).read_text() == "older"


def test_a_run_that_fails_keeps_what_it_solved(capsys):
    crushed = {"boundary_conditions": {"mechanical": {"dot_F": np.diag([-9, 0, 0]).tolist()}}}
    set_steps((2, {}), (1, crushed))
    assert run(f"{JOB} --max_cutbacks 0") == 1
    assert "no convergence in increment 3" in capsys.readouterr().err
    assert list(stresses()) == [0, 1, 2]


def test_under_mpi_only_the_first_process_works(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "1")
    assert run() == 0 and not Path(RESULT).exists()


def test_a_restart_continues_a_longer_load_as_if_unbroken(capsys):
    set_steps((5, {"f_restart": 2}), (2, {}))
    assert run(f"{JOB} -j whole") == 0
    set_steps((5, {"f_restart": 2}))
    assert run() == 0
    assert run(f"{JOB} -r 2") == 1
    assert "holds increment 4, and not 2" in capsys.readouterr().err
    set_steps((5, {"f_restart": 2}), (2, {}))
    assert run(f"{JOB} -r 4") == 0
    np.testing.assert_equal(stresses(), stresses("whole.hdf5"))
    assert Path("grid_load_material.sta").read_text() == Path("whole.sta").read_text()
    with h5py.File(RESULT) as file:
        assert file["setup/load.yaml"][0] == Path("load.yaml").read_bytes()
        assert file["setup/previous/load.yaml"][0] != file["setup/load.yaml"][0]


@pytest.mark.parametrize("changed", ["times", "grains", "run", "program"])
def test_a_restart_file_that_does_not_fit_is_refused(changed, capsys):
    set_steps((2, {"f_restart": 2}))
    assert run() == 0
    if changed == "times":
        set_steps((2, {"discretization": {"t": 3, "N": 2}}))
    elif changed == "grains":
        material = yaml.safe_load(Path("material.yaml").read_text())
        material["material"].reverse()
        Path("material.yaml").write_text(yaml.safe_dump(material))
    elif changed == "run":
        set_steps((1, {}))
        assert run() == 0
        set_steps((3, {}))
    else:
        with h5py.File("grid_load_material_restart.hdf5", "w") as file:
            file.attrs["increment"] = 2
    before = Path(RESULT).read_bytes()
    assert run(f"{JOB} -r 2") == 1
    assert changed.replace("program", "DAMASK") in capsys.readouterr().err
    assert Path(RESULT).read_bytes() == before


def test_signals_ask_for_a_result_a_restart_file_and_a_stop(monkeypatch):
    set_steps((9, {"f_out": "none"}))
    signals, record = [None, signal.SIGUSR1, signal.SIGUSR2, signal.SIGINT], grid._Recorder.__call__

    def signalled(recorder, simulation):
        if number := signals.pop(0):
            signal.raise_signal(number)
        return record(recorder, simulation)

    monkeypatch.setattr(grid._Recorder, "__call__", signalled)
    before = signal.getsignal(signal.SIGINT)
    assert run() == 0 and list(stresses()) == [0, 2] and not signals
    with h5py.File("grid_load_material_restart.hdf5") as file:
        assert file.attrs["increment"] == 3
    assert signal.getsignal(signal.SIGINT) is before


def test_a_killed_run_leaves_a_readable_file_and_restarts():
    set_steps((40, {"f_restart": 3}), rate=2e-4)
    assert run(f"{JOB} -j whole") == 0
    whole, restart, words = stresses("whole.hdf5"), Path("grid_load_material_restart.hdf5"), JOB
    for rows, delay in (5, 0.0), (15, 0.004):
        process = subprocess.Popen(
            [*PEFNO_GRID, *words.split()],
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            stdout=subprocess.DEVNULL,
        )
        table = Path("grid_load_material.sta")
        while process.poll() is None and not (
            table.exists() and table.read_text().count("\n") > rows
        ):
            time.sleep(0.002)
        time.sleep(delay)
        process.kill()
        process.wait()
        with h5py.File(restart) as file:
            increment = file.attrs["increment"]
        found = stresses()
        assert list(found) == list(range(len(found))) and increment < len(found)
        np.testing.assert_equal(found, {number: whole[number] for number in found})
        words = f"{JOB} -r {increment}"
    assert run(words) == 0
    np.testing.assert_equal(stresses(), whole)
