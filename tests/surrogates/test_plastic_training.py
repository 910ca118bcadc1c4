"""The one training stack on plastic data, and the calibration of its error estimate."""

import json
import math
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import torch
import yaml

from lightning_pefno.callbacks import ErrorBound
from lightning_pefno.data_modules import ResultFiles
from lightning_pefno.errors import InputError
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.mechanics import divergence
from lightning_pefno.nn import (
    FNO,
    CoarseSolve,
    Corrector,
    LocalOperator,
    Physical,
    Projection,
    UNet,
)
from lightning_pefno.nn.yielding import solver_problem
from lightning_pefno.plasticity import Simulation, simulate
from lightning_pefno.study import budgets
from lightning_pefno.study.budgets import least_at
from lightning_pefno.training import LabelFree, PeFNO, PgFNO, PiFNO
from lightning_pefno.training.calibration import conformal_quantile
from tests.helpers import NO_PICTURES, NO_WANDB, finish, metrics, small, start, tiny_trainer
from tests.io.helpers import write_damask_result
from tests.surrogates.helpers import IDS, XI, damask_inputs, plastic_data, ramp, viscoplastic
from tests.training.test_devices import waits_in_a_step

pytestmark = pytest.mark.filterwarnings("ignore")
MODELS = {
    "pgfno": lambda: PgFNO(FNO(2, 4, 1)),
    "piunet": lambda: PiFNO(backbone=UNet(4, 2, Physical())),
    "coarse_fno": lambda: PeFNO(backbone=FNO(2, 4, 1, CoarseSolve(2, 3))),
    "corrector": lambda: PeFNO(Projection(), backbone=Corrector(4), l2_loss=True),
    "local": lambda: PeFNO(backbone=LocalOperator(2, 4)),
    "corrector_curl": lambda: PeFNO(backbone=Corrector(4)),
}


@pytest.mark.parametrize("crystal", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_each_model_trains_without_waiting_or_solving(name, crystal, tmp_path):
    model, data = MODELS[name](), plastic_data(tmp_path, crystal, augment=True)
    assert waits_in_a_step(model, data, tmp_path) == []
    cell = data.draw("test", 0)
    P = predict(cell, model).P.detach().double()
    assert (divergence(P, cell.grid).abs().max() < 0.01) == isinstance(model, PeFNO)
    if crystal:
        assert P[0, 1, 1].mean().abs() < 1e-3 < P[0, 1, 1].std()


def test_the_network_improves_on_its_coarse_solve(trained, tmp_path):
    network, values = load_surrogate(trained / "checkpoints/last.ckpt"), metrics(trained)
    data = plastic_data(tmp_path, grid=(8, 8), n_test=40, n_calibration=None)
    data.setup("fit")
    batch = data.batch("test", list(range(40)))
    coarse = network.features.solve(batch.cell)["P"]
    before, after = (
        (P - batch.P).flatten(1).norm(dim=1) / batch.P.flatten(1).norm(dim=1)
        for P in (coarse, predict(batch.cell, network).P)
    )
    assert after.mean() == pytest.approx(values["test/rel_l2"], rel=0.01)
    assert after.mean() < 0.7 * before.mean()
    calibration = data.batch("calibration", list(range(80)))
    errors = (network(calibration.cell).P - calibration.P).flatten(1).norm(dim=1)
    errors = (errors / calibration.P.flatten(1).norm(dim=1)).sort().values
    assert network.calibration.error == pytest.approx(float(errors[72]), rel=0.01)
    estimates = predict(batch.cell, network).error_estimate
    assert estimates.mean() == pytest.approx(values["test/error_estimate"], rel=0.01)
    assert estimates.std() > 0
    assert values["test/estimate_covers"] == pytest.approx((after <= estimates).float().mean())


def test_the_quantile_covers_nine_further_cells_in_ten():
    errors = np.random.default_rng(0).lognormal(size=(4000, 20))
    covered = [row[0] <= conformal_quantile(row[1:]) for row in errors]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.015)
    assert conformal_quantile(range(9)) == 8
    assert conformal_quantile(range(8)) == conformal_quantile([*range(8), math.nan]) == math.inf


def test_no_part_of_lightning_shows_the_elastic_bound(tmp_path):
    data, model = plastic_data(tmp_path, n_val=2, n_calibration=9), MODELS["corrector"]()
    trainer = tiny_trainer(tmp_path, max_epochs=1, callbacks=[ErrorBound()])
    trainer.fit(model, data)
    (scores,) = trainer.test(model, data, verbose=False)
    assert [key for key in scores if "bound" in key.split("/")[1].split("_")] == []
    assert not (tmp_path / "figures").exists()
    answers = trainer.predict(model, data)
    assert not hasattr(answers[0], "error_bound")
    estimates = torch.cat([answer.error_estimate for answer in answers])
    assert estimates.mean() == pytest.approx(scores["test/error_estimate"], rel=1e-4)
    with pytest.raises(InputError, match="needs elastic cells, but these are plastic"):
        tiny_trainer(tmp_path).fit(LabelFree(), data)


def test_two_ranks_share_the_solves_and_end_as_one_does(tmp_path, pefno):
    options = [*NO_PICTURES, *NO_WANDB, "--data.loading.increments=5", "--trainer.max_epochs=1"]
    one, two = (["fit", *small(tmp_path / n, "viscoplastic"), *options] for n in "12")
    process = start([*two, "--trainer.devices=2", "--trainer.strategy=ddp"], tmp_path)
    assert pefno(*one).code == 0
    finish(process)
    alone, together = (metrics(next((tmp_path / n / "runs").iterdir())) for n in "12")
    for key in ("test/rel_l2", "test/error_estimate"):
        assert together[key] == pytest.approx(alone[key], rel=0.01)


def test_the_solver_at_equal_time_is_interpolated_in_its_favour():
    points = [(1, 100), (2, 90), (4, 1), (8, 0.5)]
    assert least_at(2, points) == pytest.approx(10)
    assert (least_at(0.5, points), least_at(9, points)) == (None, 0.5)


def test_a_setting_that_needs_second_attempts_does_not_hide_quicker_ones(tmp_path, monkeypatch):
    (data := plastic_data(tmp_path)).setup("test")
    batch, clock = data.batch("test", [0, 1]), SimpleNamespace(now=0.0)

    class Scripted(budgets.Budget):
        def solve(self, cell):
            clock.now += self.increments
            P = batch.P * (1 + 1 / self.increments)
            return SimpleNamespace(P=P, iterations=self.increments)

        def __call__(self, cell):
            if self.increments > 1:
                return self.solve(cell).P
            clock.now += 30  # it diverged, and the second attempt is slow but good
            return batch.P * 1.01

    monkeypatch.setattr(budgets, "time", SimpleNamespace(process_time=lambda: clock.now))
    monkeypatch.setattr(budgets, "candidates", lambda: (Scripted(n, 1) for n in (1, 2, 4)))
    assert [budget.increments for budget in budgets.best_budgets([batch])] == [2, 4, 1]


def test_the_study_sets_each_model_against_the_solver(tmp_path, pefno, monkeypatch):
    monkeypatch.setattr("lightning_pefno.study.budgets.INCREMENTS", (1, 4))
    monkeypatch.setattr("lightning_pefno.study.budgets.GRADINGS", (1.0,))
    runs = {"mine": "--config conf/viscoplastic.yaml --data.loading.increments 12"}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({"runs": runs}))
    options = [*small(tmp_path)[2:-3], *NO_PICTURES, *NO_WANDB]
    assert pefno("compare", "--study", "study.yaml", "--out", "out", *options).code == 0
    table = json.loads((tmp_path / "out/metrics.json").read_text())
    mine, errors = table.pop("mine"), [row["test/rel_l2"] for row in table.values()]
    alone = table.pop("mine_without_network")
    assert alone["test/rel_l2"] < 0.01
    assert alone["solver/increments"] == 10
    assert all(name.startswith("viscoplastic_solver_") for name in table)
    assert any("carry" in name for name in table)
    assert 0 < mine["test/grid_error"] < 0.1
    assert min(errors) <= mine["solver/rel_l2_at_equal_time"] <= max(errors)
    assert min(errors) < 0.01 < max(errors)
    assert len({mine[f"{s}/rel_l2"] for s in ("test", "twice_the_strain", "more_grains")}) == 3
    assert "Error at twice the strain" in (tmp_path / "out/report.html").read_text()


def write_results(folder, law="isotropic"):
    """Three DAMASK results, with other yield stresses and the increments 10 and 20."""
    for n, scale in enumerate([0.8, 1.0, 1.2]):
        run = Simulation(viscoplastic(unit=1e6, xi_0=1e6 * scale * XI), ramp())
        states = [run.solution() for _ in run if run.solved % 10 == 0]
        increments = [(s.F_curve[0, -1].numpy(), s.P[0].numpy()) for s in states]
        with h5py.File(write_damask_result(folder / f"{n}.hdf5", IDS, increments), "r+") as file:
            del file["setup"]
            for name, text in damask_inputs(scale, law).items():
                file[f"setup/{name}"] = np.array([text.encode()])
            for k in "12":
                file.move(f"increment_{k}", f"increment_{k}0")
    return str(folder)


def test_own_results_bring_their_plastic_constants_and_their_time(tmp_path):
    data = ResultFiles(write_results(tmp_path / "results"), n_val=0, n_test=0)
    batch = data.batch("train", list(range(6)))
    assert sorted(batch.cell.law.tensors["duration"].tolist()) == [2, 2, 2, 4, 4, 4]
    torch.testing.assert_close(
        simulate(*solver_problem(batch.cell, 20)).P, batch.P, atol=1.5, rtol=0
    )
    tiny_trainer(tmp_path, max_epochs=1).fit(model := MODELS["pgfno"](), data)
    weak, strong = (predict(viscoplastic(xi_0=k * XI), model, steps=ramp()) for k in (0.9, 1.1))
    assert weak.error_estimate == math.inf
    assert "fewer than 9 calibration cells" in weak.warnings[0]
    assert not torch.allclose(weak.P / weak.P.norm(), strong.P / strong.P.norm(), atol=1e-5)


def test_a_law_that_is_not_known_still_trains_and_gets_no_bound(tmp_path, pefno):
    results = write_results(tmp_path / "results", law="dislotwin")
    options = "--data.path", results, "--trainer.max_epochs=1", *NO_PICTURES, *NO_WANDB
    assert pefno("fit", "--config=conf/own_data.yaml", *options).code == 0
    (checkpoint,) = tmp_path.glob("runs/*/checkpoints/last.ckpt")
    command = "predict", "results/0.hdf5", "--load=F11=1.004", "--ckpt_path", checkpoint
    assert "error unknown" in pefno(*command, "--out=a.npz").out
    assert "error_bound" not in np.load("a.npz")
    assert pefno(*command, "--out=a.npz", "--tolerance=0.01").refused("not one that the solver has")


def test_weights_from_before_the_constants_were_seen_train_on(tmp_path):
    path, model = write_results(tmp_path / "results"), MODELS["pgfno"]()
    (blind := ResultFiles(path)).hide_plastic_constants()
    trainer = tiny_trainer(tmp_path, max_epochs=1)
    trainer.fit(model, blind)
    checkpoint, again = trainer.checkpoint_callback.best_model_path, MODELS["pgfno"]()
    tiny_trainer(tmp_path, max_epochs=2).fit(again, ResultFiles(path), ckpt_path=checkpoint)
    assert again.backbone.domain == model.backbone.domain
