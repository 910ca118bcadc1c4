"""The standard problems, and our own weights for them."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from lightning_pefno.cli.config import build_datamodule
from lightning_pefno.data_modules import PlasticPolycrystals, Ramp, SlippingCrystals
from lightning_pefno.errors import InputError
from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict
from lightning_pefno.plasticity import simulate
from lightning_pefno.study import problems
from tests.helpers import NO_PICTURES, NO_WANDB, small
from tests.io.test_docs import commands
from tests.surrogates.helpers import damask_inputs, ramp, relative, viscoplastic

pytestmark = pytest.mark.filterwarnings("ignore")
WEIGHTS = packaged_checkpoint().parent


@pytest.mark.parametrize("name", problems.PROBLEMS)
def test_each_config_is_scored_on_its_standard_problem(name):
    assert problems.name_of(build_datamodule([f"--config=conf/local_{name}.yaml"])) == name


def test_a_checkpoint_gets_a_row_beside_the_baselines(trained, pefno, monkeypatch):
    cells = problems.PROBLEMS["viscoplastic"].data("cache", 2)._like(1, 2, grid=(12, 12), n_val=4)
    monkeypatch.setattr(problems.StandardProblem, "data", lambda *_: cells)
    checkpoint = trained / "checkpoints/last.ckpt"
    run = pefno("score", "viscoplastic", "--ckpt_path", checkpoint, "--n_test=2", "--out=a.json")
    assert "Ten isotropic grains" in run.out
    table = json.loads(Path("a.json").read_text())
    assert all(name in run.out for name in table)
    mises = {name: row["test/mae_MPa/von_mises"] for name, row in table.items()}
    assert mises["local_operator"] < 1.5 < mises["solver_1x4"]
    assert mises["yours"] < mises["solver_1x4"]
    assert mises["one_step_of_2.5%_unchanged"] < 0.2 * mises["one_step_of_25%_unchanged"]
    assert pefno("score", "copper").refused("viscoplastic, crystals, paths")
    assert pefno("score", "paths", "--ckpt_path", WEIGHTS / "green.ckpt").refused("elastic cells")


def test_the_manuals_commands_train_and_score_on_other_grids(pefno, tmp_path, monkeypatch):
    cells = problems.PROBLEMS["crystals"].data("cache", 1)._like(1, 1, grid=(6, 6))
    monkeypatch.setattr(problems.StandardProblem, "data", lambda *_: cells)
    monkeypatch.setattr(problems, "RIVALS", problems.RIVALS._replace(rounds=1))
    quick = "--data.n_calibration=0", "--data.repeats=1", "--data.loading.increments=8"
    quick += (*small(tmp_path, grid="[6,6]")[2:], *NO_PICTURES, *NO_WANDB)
    assert pefno(*commands("plastic-surrogates.md")[0], *quick).code == 0
    (checkpoint,) = Path().glob("runs/*/checkpoints/last.ckpt")
    assert (
        pefno(*commands("plastic-surrogates.md", checkpoint)[1], "--n_test=1", "--out=a.json").code
        == 0
    )
    table = json.loads(Path("a.json").read_text())
    for name in "test", "finer_grid", "in_3d":
        assert table["local_operator"][f"{name}/rel_l2"] < 0.08 < table["yours"][f"{name}/rel_l2"]


@pytest.mark.parametrize(
    ("constants", "seconds", "cause"),
    [({"xi_0_sl": 33}, 20, "xi_0 over"), ({"a_sl": 2.2}, 20, "a of"), ({}, 18, "F11 = 1.018")],
)
def test_our_crystal_weights_refuse_what_never_varied_in_training(constants, seconds, cause):
    def problem(seconds, **constants):
        load = Ramp([[1e-3, 0, 0], [0, None, 0], [0, 0, None]], (seconds, seconds), 10)
        data = PlasticPolycrystals((8, 8), materials=SlippingCrystals(**constants), loading=load)
        return data.problem("test", 0)

    model, (cell, steps) = load_surrogate(WEIGHTS / "local_crystals.ckpt"), problem(20)
    assert relative(predict(cell, model, steps=steps).P, simulate(cell, steps).P) < 0.06
    cell, steps = problem(seconds, **constants)
    with pytest.raises(InputError, match=f"{cause}.*cannot extrapolate"):
        predict(cell, model, steps=steps)
    assert predict(cell, model, steps=steps, tolerance=0.5).solved


def test_our_viscoplastic_weights_refuse_another_exponent_and_another_ramp():
    model = load_surrogate(WEIGHTS / "local_viscoplastic.ckpt")
    with pytest.raises(InputError, match="n is 19, outside the trained 20"):
        predict(viscoplastic(n=19), model, steps=ramp())
    with pytest.raises(InputError, match=r"F11 = 0\.996"):
        predict(viscoplastic(), model, steps=ramp(rate=np.diag([-1e-3, 0, 0])))


@pytest.mark.parametrize("speed", [0.6, 0.93, 1.3])
def test_our_weights_for_paths_take_frames_of_other_durations(speed):
    model, rate = load_surrogate(WEIGHTS / "local_paths.ckpt"), np.diag([8e-4, -6e-4, 0]) * speed
    steps = [ramp(3 / speed, rate), ramp(6 / speed, -rate)]
    answer = predict(viscoplastic(), model, steps=steps)
    assert relative(answer.P, simulate(viscoplastic(), steps).P) < 0.04


def test_our_weights_follow_a_cycle_in_a_load_file_as_simulate_does(pefno):
    texts, rate = damask_inputs(), np.array([[8, 3, 0], [3, -4, 0], [0, 0, 0]]) * 1e-4
    steps = [
        {
            "boundary_conditions": {"mechanical": {"dot_F": (sign * rate).tolist()}},
            "discretization": {"t": t, "N": 8 * t},
        }
        for sign, t in ((1, 3), (-1, 6))
    ]
    for name, text in (texts | {"load.yaml": yaml.safe_dump({"loadstep": steps})}).items():
        Path(name).write_text(text)
    files = "grid.vti", "--material=material.yaml", "--load=load.yaml"
    run = pefno("predict", *files, "--ckpt_path", WEIGHTS / "local_paths.ckpt", "--out=a.npz")
    assert run.code == pefno("simulate", *files, "--out=b.npz").code == 0
    ours, true = np.load("a.npz"), np.load("b.npz")
    assert ours["time"] == pytest.approx(true["time"])
    assert relative(ours["P_curve"], true["P_curve"]) < 0.03
    assert relative(ours["P"], true["P"]) < 0.05
    assert relative(*(x["F"] - np.eye(3)[..., None, None] for x in (ours, true))) < 0.08
