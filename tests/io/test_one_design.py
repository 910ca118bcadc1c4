"""What holds for an elastic problem holds for a plastic one, and the other way round."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import torch

from lightning_pefno.cli.config import build_datamodule
from lightning_pefno.io import Result, read_problem, write_result
from lightning_pefno.mechanics import Load
from lightning_pefno.plasticity import simulate
from tests.helpers import ROOT
from tests.io import helpers as h
from tests.plasticity.helpers import REFERENCES, difference

JOB = "grid.vti", "--material=material.yaml", "--load=load.yaml", "--numerics=numerics.yaml"


@pytest.mark.parametrize("job", ["copper_cycle", "dual_phase_steel", "titanium_compression"])
def test_a_plastic_job_is_written_for_damask_with_all_its_steps(job, pefno):
    folder = REFERENCES / job
    files = [word.replace("=", f"={folder}/") for word in JOB[1:]]
    run = pefno("to-damask", folder / "grid.vti", *files, "--out", ".")
    assert pefno(*run.out.splitlines()[-1].split()[1:], "--formats=npz").code == 0
    found, damask = np.load("ours/grid.npz"), np.load(folder / "damask.npz")
    for key in "time", "P_curve", "P":
        assert difference(found[key], damask[key]) < 1e-3, key


@pytest.mark.parametrize("config", ["crystal_plasticity", "viscoplastic"])
def test_a_generated_plastic_cell_written_for_damask_gives_its_label(config, pefno):
    counts = [f"--data.n_{split}=1" for split in ("train", "val", "test", "calibration")]
    options = ["--config", f"conf/{config}.yaml", "--data.grid=[8,8]", *counts]
    assert pefno("to-damask", *options, "--out", ".").code == 0
    assert pefno("simulate", *JOB, "--out=a.npz").code == 0
    (data := build_datamodule(options)).setup("test")
    assert difference(np.load("a.npz")["P"] / 1e6, data.batch("test", [0]).P[0].numpy()) < 1e-3


def test_a_law_that_we_lack_is_not_written_as_elastic_unless_that_is_asked(pefno, tmp_path):
    h.write(tmp_path / "material.yaml", h.material_text(plastic={"type": "nonlocal"}))
    words = "to-damask", h.write_vti(tmp_path / "g.vti"), "--load=F11=1.001", "--out=job"
    assert pefno(*words).refused("nonlocal")
    assert "taken as elastic" in pefno(*words, "--no-plastic").err


def test_every_method_marks_filled_points_and_names_its_sources(pefno, tmp_path):
    scan = h.write(tmp_path / "a.ctf", h.ctf_text(unindexed=[(0, 0)]))
    model = f"--ckpt_path={ROOT}/tests/data/stored/models_v2/slipping_corrector.ckpt"
    for command in ["solve"], ["simulate"], ["predict"], ["predict", model]:
        words = scan, "--material=aluminium", "--load=tension_x=0.3%", "--out=a.npz", "--out=a.vti"
        assert pefno(*command, *words).code == 0
        found, image = np.load("a.npz"), (tmp_path / "a.vti").read_text()
        assert np.argwhere(found["filled"]).tolist() == [[0, 0]]
        assert "CRC Handbook" in found["sources"][0]
        for key in "filled", "sources", "notes", "grain_ids", "unit", "derivative", "strain":
            assert key in found and f'Name="{key}"' in image, (command, key)


@pytest.mark.parametrize("command", ["solve", "simulate", "predict", "to-damask"])
@pytest.mark.parametrize(
    "twice", ["--load=F11=1.001 --load=F22=1.001", "--material=1=copper --material=2=iron"]
)
def test_an_option_whose_first_value_would_be_dropped_is_refused(command, twice, pefno, tmp_path):
    source = h.write_npz(tmp_path / "a.npz", unit="Pa")
    assert pefno(command, source, *twice.split(), "--out=out").refused("given twice")


def test_simulate_goes_on_after_an_input_that_fails(pefno, tmp_path):
    good, bad = h.write_npy(tmp_path / "good.npy"), h.write(tmp_path / "bad.npy", "no array")
    words = "--material=copper", "--load=tension_x=0.1%", "--out=out", "--formats=csv"
    assert "1 of 2 inputs failed" in pefno("simulate", bad, good, *words).err
    assert [path.name for path in tmp_path.glob("out/*")] == ["good.csv"]


def test_python_wraps_and_writes_a_plastic_answer_like_an_elastic_one(tmp_path):
    problem = read_problem(h.write_npy(tmp_path / "a.npy"), "Al", "tension_x=1%", plastic=True)
    solution = simulate(problem.cell(), problem.steps)
    write_result(tmp_path / "a.npz", Result.of(problem, solution))
    found = np.load(tmp_path / "a.npz")
    assert np.array_equal(found["slip"], solution.slip[0])
    assert "stiffness" not in found  # with which it would pass for an elastic cell's solution


def test_a_load_that_is_set_replaces_the_history(tmp_path):
    problem, F = read_problem(h.write_npz(tmp_path / "a.npz")), np.diag([1.002, 1, 1])
    other = dataclasses.replace(problem, load=Load(F))
    problem.load = Load(2 * F - np.eye(3))
    for each, F11 in (other, 1.002), (dataclasses.replace(problem, unit="Pa"), 1.004):
        assert each.steps.end()[0][0, 0, 0] == pytest.approx(F11)
        assert torch.equal(each.cell().load.F_mean, torch.from_numpy(each.steps.end()[0]))


def test_simulate_needs_no_torch(tmp_path):
    code = "import sys; from lightning_pefno.cli import main; main(); print(*sys.modules)"
    words = [sys.executable, "-c", code, "simulate", *JOB, f"--out={tmp_path}"]
    done = subprocess.run(words, cwd=REFERENCES / "copper_cycle", capture_output=True, text=True)
    assert len(list(tmp_path.iterdir())) == 4
    assert not {"torch", "lightning", "h5py"} & set(done.stdout.split())
