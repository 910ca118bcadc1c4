"""The errors that the commands and their functions report, and the options that lessen them."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from lightning_pefno.cli import refinement
from lightning_pefno.data_modules import Crystals, PlasticPolycrystals, Polycrystals
from lightning_pefno.inference import predict
from lightning_pefno.io import Result, read_problem
from lightning_pefno.mechanics import project_equilibrium, solve
from lightning_pefno.mechanics.bound import energy_error
from lightning_pefno.mechanics.iteration import Iteration
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, simulate
from tests.io.conftest import pefno  # noqa: F401
from tests.plasticity.helpers import STIFFNESS, difference, grains

IDS = grains(np.random.default_rng(3), (12, 10), 7)
ELASTIC = "--material=copper", "--load=tension_x=0.1%"
PLASTIC = "--material=aluminium", "--load=tension_x=1%", "--increments=10"
COMMANDS = {"solve": ELASTIC, "predict": ELASTIC, "simulate": PLASTIC}
LATENT_HARDENING = """
phase:
  metal:
    lattice: cF
    mechanical:
      elastic: {type: Hooke, C_11: 170.e+9, C_12: 120.e+9, C_44: 75.e+9}
      plastic: {type: phenopowerlaw, N_sl: [12], a_sl: [1], dot_gamma_0_sl: [0.001], n_sl: [20],
        h_0_sl-sl: [4.e+8], h_sl-sl: [0.2, 2, 6, 2, 2, 2, 2], xi_0_sl: [2.e+7], xi_inf_sl: [4.e+8]}
"""


@pytest.fixture
def run(pefno):  # noqa: F811
    """A command on the grid whose voxels are split by hand, with its result and what it said."""

    def run(command, *words, times=1, ids=IDS):
        np.save("a.npy", np.kron(ids, np.ones((times, times), int)))
        said = pefno(command, "a.npy", *COMMANDS[command], *words, "--out=a.npz")
        return dict(np.load("a.npz")) if said.code == 0 else None, said

    return run


def means(field):
    times = field.shape[-1] // 10
    return field.reshape(*field.shape[:-2], 12, times, 10, times).mean((-3, -1))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_grids_error_is_told_first_and_a_split_removes_most_of_it(command, run):
    truth = means(run(command, "--tolerance=1e-3", times=6)[0]["P"])
    plain, said = run(command, "--out=a.vti")
    error = difference(plain["P"], truth)
    assert error > 0.02 and 0.8 < plain["grid_error"] / error < 2
    assert said.out.split("the largest first")[1].splitlines()[1].split()[0] == "grid:"
    assert "in grain means" in said.out and "staircase" in said.out
    assert 'Name="grid_error_map"' in Path("a.vti").read_text()
    size = np.linalg.norm(plain["grid_error_map"]) / np.linalg.norm(plain["P"])
    assert size == pytest.approx(plain["grid_error"], rel=1e-3)
    refined = run(command, "--refine=2")[0]
    left = difference(refined["P"], truth)
    assert left < error / 3 and 0.7 < refined["grid_error"] / left < 2.5
    assert difference(run(command, "--accuracy=2%")[0]["P"], truth) < 0.02


def test_refined_fields_are_the_means_of_those_on_a_grid_that_is_split_by_hand(run):
    fine = run("simulate", times=2)[0]
    found = run("simulate", "--refine=2", "--tolerance=5e-5", "--keep_fine")[0]
    assert difference(np.load("a_fine.npz")["P"], fine["P"]) < 1e-5
    for key in "P", "F", "slip":
        assert difference(found[key], means(fine[key])) < 1e-5
    assert found["refine"] == 2 and np.array_equal(found["grain_ids"], IDS)
    parts, mean = fine["orientation_final"][:, 2:4, 4:6], found["orientation_final"][:, 1, 2]
    true = Rotation.from_quat(parts.reshape(4, -1).T, scalar_first=True).mean()
    assert (true.inv() * Rotation.from_quat(mean, scalar_first=True)).magnitude() < 1e-6


@pytest.mark.parametrize("command", COMMANDS)
def test_a_laminate_has_no_grid_error(command, run):
    assert run(command, "--tolerance=1e-4", ids=np.indices((9, 4))[0] // 3)[0]["grid_error"] < 1e-4


def test_long_increments_draw_a_warning_and_an_accuracy_cuts_them(run):
    crystal = {"ids": np.zeros((1, 1), int)}
    truth = run("simulate", "--increments=400", **crystal)[0]["P_curve"][199::200]
    found, said = run("simulate", "--increments=2", **crystal)
    error = np.abs(found["P_curve"] - truth).max() / truth.max()
    assert 0.5 < found["time_error"] / error < 2 and "increments are too long" in said.err
    found, said = run("simulate", "--increments=2", "--accuracy=0.3%", **crystal)
    assert np.abs(found["P_curve"] - truth).max() < 0.003 * truth.max() < error * truth.max()
    assert found["time"].tolist() == pytest.approx([5, 10]) and "too long" not in said.err


def test_what_does_not_fit_into_memory_is_refused_with_what_does(run, monkeypatch):
    monkeypatch.setattr(refinement, "free_memory", lambda: 5e5)
    assert run("solve", "--refine=3")[1].refused("GB of memory", "--refine 2")
    said = run("solve", "--accuracy=0.1%")[1]
    assert said.refused("GB of memory", "can be had") and not Path("a.npz").exists()
    offer = said.err.split("; ")[-1].split()[0]
    assert run("solve", f"--accuracy={offer}%")[0]["refine"] == 2


def test_grains_that_are_alike_are_too_close_to_call(run):
    Path("t.csv").write_text("E,nu\n100,0.3\n300,0.3\n301,0.3\n")
    ids = np.zeros((16, 8), int)
    ids[2:5, 2:5], ids[10:13, 2:5] = 1, 2
    said = run("solve", "--material=t.csv", ids=ids)[1]
    assert "given the grid's error: 1\n" in said.out


@pytest.mark.parametrize("edges", ["periodic", "pad"])
def test_the_bound_holds_for_the_means_over_split_voxels(edges, tmp_path):
    np.save(tmp_path / "a.npy", IDS[:9])
    problem = read_problem(tmp_path / "a.npy", "copper", edges=edges)
    problem.strain = "small"
    fine = problem.refined(3)
    assert fine.periodic().shape == tuple(3 * n for n in problem.periodic().shape)
    found, true = (Result.of(fine, f(fine.cell())).averaged(problem) for f in (predict, solve))
    problem.edges = "periodic"
    P, exact = (torch.from_numpy(x.P)[None] for x in (found, true))
    assert 0 < energy_error(Iteration(problem.cell()), P, exact) < found.error_bound < 0.01


def test_the_functions_give_each_cell_of_a_batch_its_own_errors():
    ids = np.stack([IDS, np.indices(IDS.shape)[0] // 2])
    law = Phenopowerlaw(xi_0=np.linspace(2e7, 9e7, 14).reshape(2, 7, 1))
    turns = Rotation.random(7, 0).as_quat()
    rates = np.array([1e-3, 4e-3])[:, None, None] * np.diag([1, -0.5, -0.5])
    both = simulate(
        PlasticCell(ids, STIFFNESS, law, orientation=turns), LoadStep(4, 3, dot_F=rates)
    )
    second = PlasticCell(ids[1:], STIFFNESS, Phenopowerlaw(xi_0=law.xi_0[1]), orientation=turns)
    alone = simulate(second, LoadStep(4, 3, dot_F=rates[1]))
    assert both.grid_error[0] > 0.03 and both.grid_error[1] < 1e-4
    assert both.time_error[1] == pytest.approx(float(alone.time_error), rel=0.02)
    assert both.time_error[0] != pytest.approx(float(alone.time_error), rel=0.02)
    cell = Polycrystals((16, 16), materials=Crystals()).draw("test", 0)
    assert predict(cell).grid_error == pytest.approx(float(solve(cell).grid_error), rel=0.02)


def test_a_poor_network_does_not_pass_its_smoothness_off_as_a_small_grid_error():
    cell = Polycrystals((16, 16), materials=Crystals()).draw("test", 0)
    answer = predict(cell)
    assert answer._replace(error_bound=torch.tensor([0.3])).grid_error.isnan().all()


def test_training_on_refined_labels_says_what_equilibrium_leaves_unreachable(tmp_path, caplog):
    (data := Polycrystals((8, 8), 8, 0, 0, cache_dir=str(tmp_path), refine=2)).setup("fit")
    P = data.batch("train", list(range(8))).P
    off = P - project_equilibrium(P, data.cell_grid)
    share = (off.flatten(1).norm(dim=1) / P.flatten(1).norm(dim=1)).mean()
    assert share > 1e-3 and f"{100 * share:.2g} % from equilibrium" in caplog.text


@pytest.mark.parametrize("kind", [Polycrystals, PlasticPolycrystals])
def test_refined_labels_are_means_over_split_voxels_in_a_cache_of_their_own(kind, tmp_path):
    plain, data = (kind((12, 10), 1, 0, 1, cache_dir=str(tmp_path), refine=n) for n in (1, 2))
    data.setup("test")
    cell, steps = data.problem("test", 0)
    twice = np.ones((1, 2, 2), int)
    if steps is None:
        C = cell.stiffness
        fine = solve(type(cell)(type(C)(np.kron(C.E, twice), np.kron(C.nu, twice))))
    else:
        mandel = np.sqrt([1, 1, 1, 2, 2, 2])
        stiffness = cell.stiffness / mandel / mandel[:, None]
        fine = simulate(PlasticCell(np.kron(cell.grain_ids, twice), stiffness, cell.laws), steps)
    assert difference(data.batch("test", [0]).P.numpy(), means(fine.P.numpy())) < 5e-4
    assert plain.cache.folder != data.cache.folder


def test_a_history_that_magnifies_the_iterations_error_is_noticed(pefno):  # noqa: F811
    """Strong latent hardening lets a small error choose between equally stressed systems."""
    np.save("a.npy", IDS)
    Path("m.yaml").write_text(LATENT_HARDENING)
    job = "a.npy", "m.yaml", "tension_x=7%"
    problem = read_problem(*job, plastic=True, increments=70)
    truth = simulate(problem.cell(), problem.steps, tolerance=1e-6).P
    result = Result.of(problem, simulate(problem.cell(), problem.steps, tolerance=1e-4))
    error = difference(result.P, truth)
    assert error > 15e-4 and 0.3 < result.errors()["iteration"] / error < 3
    said = pefno("simulate", "a.npy", "--material=m.yaml", f"--load={job[2]}", "--out=a.npz")
    assert "a smaller --tolerance" in said.out
