"""`solve`, `predict` and `stiffness` as a user calls them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lightning_pefno.crystal.voigt import isotropic
from tests.io import helpers as h
from tests.io.helpers import PLANE, PUBLIC, assert_same, write

nan = np.nan


def with_value(value, fill):
    field = np.full(PLANE.shape, fill)
    field[3, 2] = value
    return field


def test_a_scan_becomes_a_stress_map_in_one_command(pefno, tmp_path, plane_stress):
    run = pefno("predict", h.write_ctf(tmp_path / "scan.ctf"), "--load", h.LOAD, "--out", "maps")
    assert run.code == 0
    assert {path.name for path in Path("maps").iterdir()} == {
        f"scan.{suffix}" for suffix in ("npz", "vti", "png", "csv")
    }
    assert "von Mises stress: mean" in run.out
    assert "an estimate at finite strain" in run.out
    assert "note: assumed: 'Copper' is copper" in run.err
    stored = np.load("maps/scan.npz")
    assert_same(stored["P"], plane_stress, 0.01)
    assert stored["error_bound"].shape == stored["format_version"].shape == ()
    assert stored["error_map"].shape == PLANE.shape
    with Image.open("maps/scan.png") as picture:
        assert picture.width > 1000


def test_predict_meets_a_tolerance_with_a_guarantee_at_small_strain(pefno, tmp_path):
    source, options = h.write_moduli(tmp_path / "a.npz"), ("--strain", "small", "--out")
    assert "guaranteed" in pefno("predict", source, "--tolerance", 1e-7, *options, "p.npz").out
    assert pefno("solve", source, *options, "s.npz").code == 0
    predicted, exact = np.load("p.npz"), np.load("s.npz")["P"]
    assert predicted["error_bound"] <= 1e-7
    assert_same(predicted["P"], exact, 1e-6)
    assert_same(exact.swapaxes(0, 1), exact)


def test_the_option_overrides_the_inputs_derivative(pefno, tmp_path):
    source = h.write_moduli(tmp_path / "a.npz", derivative="spectral")
    assert "spectral derivative" in pefno("solve", source, "--out", "own.npz").out
    pefno("solve", source, "--derivative", "willot", "--out", "other.npz")
    assert not np.allclose(np.load("own.npz")["P"], np.load("other.npz")["P"], rtol=1e-3)


def test_solve_and_predict_import_neither_lightning_nor_wandb(tmp_path):
    script = """
import sys
from lightning_pefno.cli import main
assert [main([command, *sys.argv[1:]]) for command in ("solve", "predict")] == [0, 0]
print(sorted({"lightning", "pytorch_lightning", "torchmetrics", "wandb"} & set(sys.modules)))
"""
    source = h.write_moduli(tmp_path / "a.npz")
    command = [sys.executable, "-c", script, source, "--out", tmp_path / "b.npz"]
    run = subprocess.run(command, cwd=h.DATA.parents[1], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines()[-1] == "[]"


def test_one_bad_file_does_not_lose_the_others(pefno, tmp_path):
    (tmp_path / "other").mkdir()
    good = [h.write_moduli(tmp_path / "a.npz"), h.write_npz(tmp_path / "other" / "a.npz")]
    bad = write(tmp_path / "cut.npz", good[0].read_bytes()[:300])
    run = pefno("solve", good[0], bad, good[1], "--out", "out", "--formats", "npz")
    assert run.code != 0
    assert "cut.npz: not a readable NumPy .npz file" in run.err
    assert "1 of 3 inputs failed" in run.err
    assert sorted("E" in np.load(path) for path in Path("out").iterdir()) == [False, True]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"nu": with_value(0.5, 0.3)}, ["nu is 0.5 at voxel (3, 2)"]),
        ({"E": with_value(-4.0, 1.0)}, ["E is -4 at voxel (3, 2)"]),
        ({"E": with_value(nan, 1.0)}, ["E is nan at voxel (3, 2)"]),
        ({"F_mean": np.diag([1, -1, 1])}, ["det F_mean is -1"]),
        ({"F_mean": np.diag([1, nan, 1])}, ["F_mean is nan at index (1, 1)"]),
        ({"nu": np.full((5, 7), 0.3)}, ["nu must have the shape (7, 5)"]),
        ({"E": np.full((7, 5), None)}, ["E must hold real numbers"]),
        ({"size": [1, 0]}, ["size must be positive"]),
        ({"Fmean": np.eye(3)}, ["did you mean F_mean"]),
        ({"format_version": 2}, ["format version is 2", "update"]),
        ({"F_mean": np.diag([1, 0.3, 1])}, ["solver"]),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(changes, words, pefno, tmp_path):
    earlier = write(tmp_path / "out.npz", "earlier")
    assert pefno("solve", h.write_moduli(tmp_path / "a.npz", **changes), "--out", earlier).refused(
        *words
    )
    assert earlier.read_text() == "earlier"


def test_an_unstable_grain_is_named(pefno, tmp_path):
    source = h.write_npz(tmp_path / "a.npz", stiffness=h.COPPER * [[[1]], [[1]], [[-1]], [[1]]])
    assert pefno("predict", source, "--out", "b.npz").refused("at grain 2", "positive definite")


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ("solve a.npz --tolerance 1e-30 --out b.npz", ["did not converge", "the residual is"]),
        ("solve a.npz --tolerance 0 --out b.npz", ["tolerance"]),
        ("solve a.npz --device nowhere --out b.npz", ["--device nowhere"]),
        ("solve a.npz --out a.npz", ["a.npz is an input"]),
        ("solve a.npz --out .", ["a.npz is an input"]),
        ("solve a.npz --out b.mat", ["the suffix must be"]),
        ("solve a.npz c.npz --out b.npz", ["need a folder"]),
        ("solve a.npz --out a.npz/b.npz", ["cannot write"]),
        ("solve c.npz --out b.npz", ["c.npz: no such file"]),
        ("predict a.npz --ckpt_path c.ckpt --out b.npz", ["c.ckpt"]),
        ("stiffness a.npz --out a.npz", ["a.npz is an input"]),
    ],
)
def test_a_command_that_fails_writes_nothing(argv, words, pefno, tmp_path):
    content = h.write_moduli(tmp_path / "a.npz").read_bytes()
    assert pefno(*argv.split()).refused(*words)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_no_load_gives_no_stress(pefno, tmp_path):
    source = h.write_moduli(tmp_path / "a.npz", F_mean=np.eye(3))
    assert "load: none" in pefno("solve", source, "--out", "b.npz", "--out", "b.png").out
    assert not np.load("b.npz")["P"].any()


def test_the_stiffness_of_a_uniform_cell_is_its_materials(pefno, tmp_path):
    source = h.write_npy(tmp_path / "a.npy")
    run = pefno("stiffness", source, "--material", "E=200GPa,nu=0.3", "--out", "C.npz")
    assert "E = 200, nu = 0.3000" in run.out
    assert_same(np.load("C.npz")["effective_stiffness"], isotropic(200e9, 0.3))


@h.needs_public
@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("20grains16x16x16.vti", ["--load", PUBLIC / "tensionX.yaml"], (16, 16, 16)),
        ("2phase_irregularGrid_v8.dream3d", ["--material", "1=iron,2=Ti"], (13, 8, 10)),
        ("Test_US_1.ctf", ["--material", "zirconium"], (40, 5)),
        ("ACOM.ang", ["--material", "palladium", "--edges", "mirror"], (15, 15)),
        ("aluminum_micro.png", ["--material", "dark=iron,bright=aluminium"], (150, 150)),
        ("6grains6x7x8_tensionY_singlePhase.hdf5", [], (6, 7, 8)),
    ],
)
def test_real_files_run_through_predict_and_solve(name, options, shape, pefno):
    assert pefno("solve", PUBLIC / name, *options, "--tolerance", 1e-5, "--out", "s.npz").code == 0
    assert pefno("predict", PUBLIC / name, *options, "--out", "p.npz").code == 0
    exact, predicted = np.load("s.npz")["P"], np.load("p.npz")["P"]
    assert exact.shape == (3, 3, *shape)
    assert np.linalg.norm(predicted - exact) < 0.01 * np.linalg.norm(exact)
