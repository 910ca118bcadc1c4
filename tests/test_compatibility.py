"""What users wrote and stored with each released format version must go on working.

The releases themselves made the files in ``data/stored``. Only public names are used here.
"""

import csv
import importlib
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from lightning_pefno.cli import main
from lightning_pefno.data_modules import Polycrystals
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.io.plastic import read_plastic_problem
from lightning_pefno.mechanics import Cell, Isotropic, Load, solve
from lightning_pefno.plasticity import simulate
from lightning_pefno.training import StressModule
from tests.helpers import NO_PICTURES, NO_WANDB, small, weights
from tests.stored import STORED, elastic_cell, files_in, names_in_vti, plastic_cell, sample_of

INTERFACES = [json.loads(path.read_text()) for path in sorted(STORED.glob("interface_v*.json"))]
COMMANDS = json.loads((STORED / "results_v2/commands.json").read_text())
CHECKPOINTS = sorted(STORED.glob("models_v*/*.ckpt"))
PLASTIC = [path for path in CHECKPOINTS if "step" in sample_of(path)]
#: What a result says in words may change.
WORDS = {"notes", "sources", "format_version"}


def short(path):
    return str(path.relative_to(STORED))


def public(path):
    """The thing that a name such as ``mechanics.Cell`` or ``io/plastic.read`` stands for."""
    package, name = path.replace(".", " ").replace("/", ".").split()[:2]
    return getattr(importlib.import_module(f"lightning_pefno.{package}"), name)


def assert_close(now, then, tolerance, name=""):
    """Equal to within this share of the largest value."""
    assert np.shape(now) == np.shape(then), name
    atol = tolerance * np.abs(np.nan_to_num(then)).max()
    np.testing.assert_allclose(np.asarray(now), then, rtol=0, atol=atol, err_msg=name)


@pytest.fixture
def results(tmp_path, monkeypatch):
    """Work in a copy of the folder in which the release ran its commands."""
    shutil.copytree(STORED / "models_v2", tmp_path / "models_v2")
    monkeypatch.chdir(shutil.copytree(STORED / "results_v2", tmp_path / "results"))


@pytest.mark.parametrize("interface", INTERFACES, ids=["v1", "v2"])
def test_every_public_name_still_takes_its_arguments(interface):
    for path, arguments in interface["names"].items():
        thing, member = public(path), path.split(".")[2:]
        if member and member[0] not in getattr(thing, "__dataclass_fields__", ()):
            thing = getattr(thing, member[0])
        if arguments is None or arguments[:1] == ["*args"]:
            continue
        now = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
        old = [word for word in arguments if not word.startswith("*")]
        by_place = [p.name for p in now if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert by_place[: len(old)] == [w.rstrip("=") for w in old[: len(by_place)]], path
        assert {word.rstrip("=") for word in old} <= {p.name for p in now}, path
        needed = {p.name for p in now if p.default is p.empty and "*" not in str(p)}
        assert needed <= set(old), path


@pytest.mark.parametrize(("path", "fields"), INTERFACES[-1]["tuples"].items())
def test_a_tuple_unpacks_into_the_same_names(path, fields):
    assert list(public(path)._fields) == fields


@pytest.mark.parametrize("command", INTERFACES[-1]["flags"])
def test_every_flag_is_still_offered(command, capsys):
    with pytest.raises(SystemExit):
        raise SystemExit(main([command, "--help"]))
    text = capsys.readouterr().out
    flags = [flag for interface in INTERFACES for flag in interface["flags"].get(command, [])]
    assert [flag for flag in flags if flag not in text] == []


@pytest.mark.parametrize("path", [p for p in CHECKPOINTS if p not in PLASTIC], ids=short)
def test_an_elastic_checkpoint_predicts_as_it_did(path):
    sample, network = sample_of(path), load_surrogate(path)
    cell = elastic_cell(sample, network.domain.strain)
    for model in (network, StressModule.load_from_checkpoint(path).eval()):
        torch.testing.assert_close(model(cell).P, torch.tensor(sample["P"]), atol=2e-3, rtol=1e-5)
    if "error_bound" in sample:
        answer = predict(cell, network)
        assert_close(answer.P, sample["predicted"], 1e-5)
        assert_close(answer.error_bound, sample["error_bound"], 1e-2)


@pytest.mark.parametrize("name", ["curl", "green"])
def test_a_user_exports_a_network_inside_a_module_of_their_own(name):
    class Mine(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.network = load_surrogate(STORED / f"models_v2/{name}.ckpt")

        def forward(self, E, nu, F_mean):
            return self.network(Cell(Isotropic(E, nu), Load(F_mean))).P

    def inputs(shear):
        F_mean = torch.tensor([[1, 0, shear], [0, 1.004, 0], [0, 0, 1]], dtype=torch.float64)
        return 5e4 + 1e5 * torch.rand(1, 6, 6), 0.2 + 0.2 * torch.rand(1, 6, 6), F_mean

    model, other = Mine().eval(), inputs(shear=1e-3)
    program = torch.export.export(model, inputs(shear=0))
    assert_close(program.module()(*other).detach(), model(*other).detach().numpy(), 1e-4)
    operations = " ".join(str(node.target) for node in program.graph.nodes)
    lacking_in_onnx = "fft", "complex", "linalg_inv", "cholesky"
    assert [word for word in lacking_in_onnx if word in operations] == []


@pytest.mark.parametrize("path", PLASTIC, ids=short)
def test_a_plastic_checkpoint_predicts_as_it_did_and_keeps_its_estimate(path):
    sample = sample_of(path)
    cell, step = plastic_cell(sample)
    module = StressModule.load_from_checkpoint(path).eval().requires_grad_(False)
    for model in (load_surrogate(path), module):
        answer = predict(cell, model, steps=step)
        for key in sample.keys() & {"P", "F", "error_estimate"}:
            assert_close(getattr(answer, key), sample[key], 1e-4, key)
        assert answer.estimate_holds == sample["estimate_holds"]


def moved_by_round_off(checkpoint):
    """Which weights have no gradient beyond round-off, such as those of a constant input.

    Adam magnifies that, so that they end differently on each processor, in the releases too.
    """
    stored = torch.load(checkpoint, weights_only=True)
    names = [name for name, _ in StressModule.load_from_checkpoint(checkpoint).named_parameters()]
    noise = {name: torch.zeros_like(x, dtype=bool) for name, x in stored["state_dict"].items()}
    for index, state in stored["optimizer_states"][0]["state"].items():
        gradient = state["exp_avg_sq"].sqrt().view_as(noise[names[index]])
        noise[names[index]] = gradient < 1e-8
    return torch.cat([mask.flatten() for mask in noise.values()]).numpy()


@pytest.mark.parametrize("stored", sorted(STORED.glob("run_v*/")), ids=short)
def test_a_stopped_run_ends_as_it_would_have_and_solves_nothing_again(
    stored, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    cache = shutil.copytree(STORED / "cache_v2", tmp_path / "cache")
    before = files_in(cache)
    run = shutil.copytree(stored, tmp_path / "runs" / stored.name)
    assert main(["fit", "--ckpt_path", str(run / "checkpoints/last.ckpt"), *NO_WANDB]) == 0
    assert list(tmp_path.glob("runs/*")) == [run]
    assert files_in(cache) == before
    learned = ~moved_by_round_off(stored / "checkpoints/last.ckpt")
    errors = np.abs(weights(run).numpy() - np.load(f"{stored}_final_weights.npy"))
    assert learned.mean() > 0.7
    assert errors[learned].max() < 1e-5
    assert errors.max() < 4e-3


def test_a_lone_checkpoint_and_a_cache_of_version_1_still_serve(tmp_path):
    cache = shutil.copytree(STORED / "cache_v1", tmp_path / "cache")
    before, checkpoint = files_in(cache), STORED / "checkpoint_v1.ckpt"
    data = Polycrystals((4, 5), n_test=32, cache_dir=str(cache))
    data.setup("test")
    assert files_in(cache).items() >= before.items()
    assert set(cache.glob("*/test-*")) == set(before)
    batch = data.batch("test", [0, 31])
    torch.testing.assert_close(batch.cell.stiffness.E[1:], data.draw("test", 31).stiffness.E)
    torch.testing.assert_close(batch.P, solve(batch.cell).P.float(), atol=1e-3, rtol=0)
    P = load_surrogate(checkpoint)(batch.cell).P
    np.testing.assert_allclose(P, np.load(STORED / "checkpoint_v1_stress.npy"), atol=0.01)
    options = ["--model.backbone.hidden_channels=2", "--model.backbone.n_layers=1", *NO_PICTURES]
    resume = [*small(tmp_path, grid="[4,5]"), *options, *NO_WANDB, "--trainer.max_epochs=2"]
    assert main(["fit", *resume, "--ckpt_path", str(checkpoint)]) == 0


@pytest.mark.parametrize("path", sorted(STORED.glob("conf_v*/*.yaml")), ids=short)
def test_a_config_is_still_understood(path, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["fit", "--config", str(path), *small(tmp_path)[4:], *NO_PICTURES, "--print_config"])
    assert (stop.value.code, "n_train: 10" in capsys.readouterr().out) == (0, True)


def test_a_finished_study_is_reported_again_without_training(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "study_v2", tmp_path / "work"))
    before = {path: path.stat().st_mtime_ns for path in Path("study/runs").rglob("*.ckpt")}
    then = json.loads(Path("study/metrics.json").read_text())
    assert main(["compare", "--study=own.yaml", "--out=study"]) == 0
    assert {p: p.stat().st_mtime_ns for p in Path("study/runs").rglob("*.ckpt")} == before
    now = json.loads(Path("study/metrics.json").read_text())
    assert now["guided"].items() >= then["guided"].items()
    assert Path("study/report.html").exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_writes_all_that_it_wrote(name, results, monkeypatch):
    """Increments are cut back as they were then, which left copper 1.5 % from DAMASK's field."""
    monkeypatch.setattr(
        "lightning_pefno.plasticity.Simulation._start_guiding",
        lambda run: setattr(run, "_can_guide", False),
    )
    targets = [f"--out=now/{name}.{suffix}" for suffix in ("npz", "vti", "csv")]
    assert main([*COMMANDS[name].split(), *targets]) == 0
    now, then = (dict(np.load(f"{folder}/{name}.npz")) for folder in ("now", "out"))
    assert now.keys() >= then.keys()
    for key in then.keys() - WORDS:
        if then[key].dtype.kind == "f":
            assert_close(now[key], then[key], 0.05 if "error" in key else 1e-3, key)
        else:
            np.testing.assert_array_equal(now[key], then[key], err_msg=key)
    assert names_in_vti(f"now/{name}.vti") >= names_in_vti(f"out/{name}.vti")
    now, then = (Path(f"{folder}/{name}.csv").read_text().splitlines() for folder in ("now", "out"))
    titles, old_titles = next(csv.reader(now)), next(csv.reader(then))
    assert (titles[: len(old_titles)], len(now)) == (old_titles, len(then))


@pytest.mark.parametrize(
    "path",
    [STORED / "result_v1.npz", *sorted(STORED.glob("results_v2/out/solve*.npz"))],
    ids=short,
)
def test_a_stored_result_is_an_input_that_gives_its_stress_again(path, tmp_path):
    assert main(["solve", str(path), "--out", str(tmp_path / "again.npz")]) == 0
    assert_close(np.load(tmp_path / "again.npz")["P"], np.load(path)["P"], 1e-3)


@pytest.mark.parametrize("name", ["predict", "predict_scan"])
def test_a_stored_prediction_is_an_input_that_holds_its_problem(name, results):
    assert main(["solve", f"out/{name}.npz", "--out=again.npz"]) == 0
    solved = np.load(f"out/{name.replace('predict', 'solve')}.npz")
    assert_close(np.load("again.npz")["P"], solved["P"], 1e-3)


@pytest.mark.parametrize("name", ["simulate", "predict_plastic"])
def test_a_stored_plastic_result_is_an_input_that_holds_its_grains(name, results):
    grains = [f"out/{name}.npz", "--material=copper", "--load=tension_x=0.1%"]
    assert main(["solve", *grains, "--out=again.npz"]) == 0
    assert (np.load("again.npz")["grain_ids"] == np.load(grains[0])["grain_ids"]).all()


def test_a_killed_simulation_continues(results, capsys):
    assert main([*COMMANDS["simulate"].split(), "--out=killed.npz"]) == 0
    assert "after increment 12" in capsys.readouterr().err
    now, whole = np.load("killed.npz"), np.load("out/simulate.npz")
    for key in ("P", "slip", "P_curve", "time"):
        assert_close(now[key], whole[key], 1e-3, key)


def test_a_plastic_problem_is_read_and_solved_as_the_manual_shows(results):
    problem = read_plastic_problem("grid.vti", "material.yaml", "load.yaml")
    solution = simulate(problem.cell(), problem.steps)
    assert_close(solution.P_curve[0].numpy(), np.load("out/simulate.npz")["P_curve"], 1e-3)


def test_a_plastic_problem_still_lists_its_phases(tmp_path):
    np.save(tmp_path / "a.npy", labels := np.array([[0, 1], [2, 1]]))
    problem = read_plastic_problem(tmp_path / "a.npy", "0=iron,1=copper,2=iron", "tension_x=1%")
    names = [name for name, _ in problem.phases]
    assert sorted(names) == ["copper", "iron"]
    found = np.array(names)[problem.phase_of[problem.crystals.ids]]
    assert (found == np.array(["iron", "copper", "iron"])[labels]).all()
    assert [law for _, law in problem.phases] == list(problem.cell().laws)
    assert problem.specimen.shape == (2, 2)
