"""Load paths: their data, the network with a memory, and laws that only DAMASK has."""

import math

import h5py
import numpy as np
import pytest
import torch
import yaml

from lightning_pefno.data_modules import Paths, ResultFiles
from lightning_pefno.data_modules.samples import cell_of, concatenate, mirrored, samples_of
from lightning_pefno.errors import InputError
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.io import read_problem
from lightning_pefno.mechanics import divergence
from lightning_pefno.nn import LocalOperator, Projection
from lightning_pefno.nn.yielding import solver_problem
from lightning_pefno.nn.yielding_from import yielding_cell
from lightning_pefno.plasticity import LoadStep, Simulation, simulate
from lightning_pefno.training import SOAP, PeFNO, PgFNO, PiFNO
from tests.helpers import NO_PICTURES, NO_WANDB, network, tiny_trainer
from tests.io.helpers import write_damask_result
from tests.io.test_docs import commands
from tests.surrogates.helpers import (
    IDS,
    STRETCH,
    XI,
    damask_inputs,
    plastic_data,
    ramp,
    relative,
    viscoplastic,
)
from tests.training.test_devices import waits_in_a_step

pytestmark = pytest.mark.filterwarnings("ignore")
X = math.nan
SIDES = [[1, 1, 0], [1, None, 0], [0, 0, None]]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    loading = Paths(3, turn=0.5, components=SIDES, increments=2)
    made = plastic_data(tmp_path_factory.mktemp("paths"), loading=loading, train_edge=4)
    made.setup()
    return made


def untrained(cell):
    torch.manual_seed(0)
    model = network(cell, Projection(), LocalOperator(2, 4, 2, 2, 2), scatter=0.02)
    model.domain = model.domain.with_plastic(deformation=True)
    return model


def test_the_trainers_predictions_keep_their_curves(data, tmp_path):
    model = PeFNO(Projection(), backbone=LocalOperator(1, 4), domain=data.domain)
    answer = tiny_trainer(tmp_path).predict(model, data)[0]
    expected = predict(data.batch("test", [0, 1]).cell, model)
    for name in "P", "time", "P_curve", "F_curve":
        torch.testing.assert_close(getattr(answer, name), getattr(expected, name))


def test_paths_turn_and_reverse_as_often_as_asked():
    rates = np.array(
        [step.deformation.ravel() for step in Paths(600).draw(np.random.default_rng(0))]
    )
    sizes = np.linalg.norm(rates, axis=1)
    cosines = (rates[1:] * rates[:-1]).sum(1) / sizes[1:] / sizes[:-1]
    shares = [np.isclose(cosines, value).mean() for value in (1, -1)]
    assert shares == pytest.approx([0.75, 0.1], abs=0.04)
    assert [sizes.min(), sizes.max()] == pytest.approx([5e-4, 1.5e-3], rel=0.02)


@pytest.mark.parametrize("axes", [[], [0]])
def test_the_frames_are_the_solvers_also_in_a_mirror(data, axes):
    sample = mirrored(data.read("test", 1), axes)
    cell, steps = solver_problem(cell_of(sample, data.cell_grid, data.law), 2)
    if not axes:
        cell, steps = data.problem("test", 1)
    for k in range(3):
        solution = simulate(cell, steps[: k + 1])
        assert relative(sample["P_frames"][:, k], solution.P) < 1e-3
        torch.testing.assert_close(sample["F_frames"][:, k], solution.F.float(), rtol=0, atol=3e-6)
    assert data.read("train", 0)["P"].shape[3:] == (4, 3)
    assert data.domain.grid == (6, 5)


@pytest.mark.parametrize("module", [PgFNO, PiFNO, PeFNO])
def test_each_module_trains_on_paths_without_waiting_or_solving(
    module, data, tmp_path, monkeypatch
):
    monkeypatch.setattr(Simulation, "__init__", None)
    model = module(backbone=LocalOperator(2, 4), optimizer_class=SOAP, deviator_weight=1)
    assert waits_in_a_step(model, data, tmp_path) == []
    P = model(cell := data.draw("test", 0)).frames.P[0].detach().double()
    assert (divergence(P, cell.grid).abs().max() < 0.01) == (module is PeFNO)


def test_the_loss_covers_every_frame(data):
    model = PeFNO(backbone=LocalOperator(1, 2), domain=data.domain)
    output = model((batch := data.batch("test", [0])).cell)
    for name in "PF":
        (slope,) = torch.autograd.grad(
            model.loss(output, batch).sum(), getattr(output.frames, name)
        )
        assert slope.flatten(2).any(2).all()


def test_a_frame_depends_on_the_past_alone_and_not_on_its_batch(data):
    whole = data.read("test", 0)
    short = whole | {key: x[:, :2] for key, x in whole.items() if "frame" in key}
    model = untrained(data.draw("test", 0))
    P = model(cell_of(concatenate([whole, short]), data.cell_grid, data.law)).frames.P
    torch.testing.assert_close(P[1], P[0, [0, 1, 1]])
    turned = whole | {"frame_F": whole["frame_F"][:, [1, 0, 2]]}
    assert relative(model(cell_of(turned, data.cell_grid, data.law)).P[0], P[0, 2]) > 1e-4


def test_the_curve_keeps_whatever_any_kind_of_step_prescribes(data):
    held, free = np.diag([0, X, X]), np.where(np.diag([0, 1, 1]), 0, X)
    steps = [
        LoadStep(3, 3, dot_F=held + STRETCH, P=free + np.diag([0, 30, 0])),
        LoadStep(2, 1, F=np.diag([1.001, 0.998, 1])),
        LoadStep(3, 14, L=[[1e-3, 1e-3, 0], [0, 0, 0], [0, 0, -1e-3]], r=1.1),
        LoadStep(2, 2, dot_F=held - STRETCH, P=free),
    ]
    answer = predict(viscoplastic(), untrained(data.draw("test", 0)), steps=steps)
    solution = simulate(viscoplastic(), steps)
    torch.testing.assert_close(answer.time, solution.time)
    F, true = answer.F_curve[0].double(), solution.F_curve[0]
    torch.testing.assert_close(F[:, 0], true[:, 0], rtol=0, atol=1e-6)
    torch.testing.assert_close(F[3:18], true[3:18], rtol=0, atol=2e-6)
    assert answer.P_curve[0, [0, 1, 2, -1], 1, 1].tolist() == pytest.approx(
        [10, 20, 30, 0], abs=1e-3
    )
    torch.testing.assert_close(answer.P_curve[:, -1], answer.P.mean((3, 4)), rtol=0, atol=1e-3)
    assert any("straight line" in text for text in answer.warnings)
    with pytest.raises(InputError, match="follows load paths"):
        predict(yielding_cell(viscoplastic(), ramp()), untrained(data.draw("test", 0)))


def write_results(folder, scales=(0.8, 1.0, 1.2), stored=(5, 10, 15, 20)):
    """Results of the isotropic law, which call it by a name and keys that nobody knows."""
    for n, scale in enumerate(scales):
        run = Simulation(viscoplastic(unit=1e6, xi_0=1e6 * scale * XI), ramp())
        states = [run.solution() for _ in run if run.solved in stored[: len(stored) - n % 2]]
        increments = [(s.F_curve[0, -1].numpy(), s.P[0].numpy()) for s in states]
        with h5py.File(write_damask_result(folder / f"{n}.hdf5", IDS, increments), "r+") as file:
            del file["setup"]
            for name, text in damask_inputs(scale, "mystery").items():
                file[f"setup/{name}"] = np.array([text.replace("xi_0", "tau_c").encode()])
            for k, state in reversed(list(enumerate(states))):
                F = state.F[0].numpy().transpose(3, 2, 0, 1).reshape(-1, 3, 3)
                file[f"increment_{k + 1}/phase/Cu/mechanical/F"] = F
                file.move(f"increment_{k + 1}", f"increment_{stored[k]}")
    return str(folder)


def test_a_foreign_law_is_learned_along_its_paths_and_exported(tmp_path, pefno):
    results = write_results(tmp_path / "results")
    batch = ResultFiles(results, n_val=0, n_test=0, paths=True).batch("train", [0, 1, 2])
    assert sorted(batch.cell.law.tensors["frame_time"].sum(1).tolist()) == [3, 4, 4]
    assert batch.frames.F[:, :3, 0, 0].mean((0, 2, 3)).tolist() == pytest.approx(
        [1.001, 1.002, 1.003]
    )
    torch.testing.assert_close(batch.frames.P[:, -1], batch.P)

    options = "--data.n_val=0", "--data.n_test=1", "--data.repeats=2"
    small = "--model.backbone.n_layers=1", "--trainer.max_epochs=1", *NO_PICTURES, *NO_WANDB
    assert pefno(*commands("plastic-surrogates.md")[3], *options, *small).code == 0
    (checkpoint,) = tmp_path.glob("runs/*/checkpoints/last.ckpt")
    command = "predict", "results/0.hdf5", "--ckpt_path", checkpoint, "--out=a.npz"
    assert "DAMASK's mystery" in pefno(*command).out
    result = dict(np.load("a.npz"))
    assert result["F_curve"][:, 0, 0] == pytest.approx(np.linspace(1.0002, 1.004, 20))
    assert pefno(*command, "--tolerance=0.01").refused("not one that the solver has")

    material = yaml.safe_load(
        damask_inputs(1.0, "mystery")["material.yaml"].replace("xi_0", "tau_c")
    )
    plastic = material["phase"]["p0"]["mechanical"]["plastic"]
    plastic["twins"] = True
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(material))
    assert "twins = true" in pefno(*command, "--material=other.yaml").err
    assert relative(np.load("a.npz")["P"], result["P"]) > 1e-5  # which tau_c alone can cause
    plastic["n"] = 5
    (tmp_path / "other.yaml").write_text(yaml.safe_dump(material))
    cause = "n of DAMASK's mystery (cF) is 5, outside the trained 20"
    assert pefno(*command, "--material=other.yaml").refused(cause)

    export = "export", "--ckpt_path", checkpoint, "--out=m.pt2", "--n_grains=10", "--n_frames=1"
    assert pefno(*export).code == 0
    problem = read_problem("results/0.hdf5", plastic=True, foreign=True)
    cell = yielding_cell(problem.cell(), problem.steps, ends=[np.array([1.0])])
    given = samples_of(cell) | {"frame_P": torch.zeros(1, 1, 2, 3, 3)}
    given["grain_ids"] = given["grain_ids"].long()
    names = "grain_ids phase crystal_stiffness orientation features frame_F frame_P frame_time"
    P = torch.export.load("m.pt2").module()(*(given[name] for name in names.split()))[0]
    assert relative(P.detach(), load_surrogate(checkpoint)(cell).P) < 1e-4
    with pytest.raises(InputError, match="read only as numbers"):
        simulate(problem.cell(), problem.steps)
