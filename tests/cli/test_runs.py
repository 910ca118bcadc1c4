"""Where a run finds its files and puts its results, and what it records."""

import json
import shutil
import time

import pytest
import torch
import yaml

from lightning_pefno.cli import main
from tests.helpers import (
    NO_PICTURES,
    NO_WANDB,
    error_line,
    fit,
    metrics,
    small,
    wandb_history,
    wandb_records,
    weights,
)

TINY = [*NO_PICTURES, "--model.backbone.hidden_channels=4", "--model.backbone.n_layers=1"]
QUICK = [*TINY, *NO_WANDB]


def last(run):
    return run / "checkpoints/last.ckpt"


def config_of(run):
    return yaml.safe_load((run / "config.yaml").read_text())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("run"), *QUICK)


@pytest.mark.parametrize(("place", "original"), [("checkpoints", "gone"), (".", "there")])
def test_a_checkpoint_that_was_copied_with_its_config_finds_it(place, original, run, tmp_path):
    (folder := tmp_path / "copy" / place).mkdir(parents=True)
    content, config = torch.load(last(run)), config_of(run)
    if original == "gone":
        content["callbacks"]["SaveConfig"]["folder"] = str(tmp_path / "gone")
    torch.save(content, folder / "last.ckpt")
    config["trainer"] |= {"max_epochs": 3, "default_root_dir": str(tmp_path / "runs")}
    (tmp_path / "copy/config.yaml").write_text(yaml.safe_dump(config))
    assert main(["fit", f"--ckpt_path={folder}/last.ckpt"]) == 0
    (new,) = tmp_path.glob("runs/*")
    assert [torch.load(last(r))["global_step"] for r in (run, new)] == [8, 12]


def test_a_moved_run_keeps_its_best_checkpoint_from_a_worse_one(run, tmp_path):
    moved = shutil.copytree(run, tmp_path / "moved")
    ruinous = ["--trainer.max_epochs=3", "--model.learning_rate=30"]
    assert main(["fit", f"--ckpt_path={last(moved)}", *ruinous]) == 0
    assert metrics(moved)["test/rel_l2"] > metrics(run)["test/rel_l2"]
    assert torch.load(moved / "checkpoints/best.ckpt")["global_step"] <= 8


def test_a_run_paused_at_the_end_of_an_epoch_takes_all_its_steps(tmp_path):
    paused = fit(tmp_path, *QUICK, "--trainer.max_epochs=4", "--trainer.max_steps=8")
    assert main(["fit", f"--ckpt_path={last(paused)}", "--trainer.max_steps=16"]) == 0
    assert torch.load(last(paused))["global_step"] == 16
    assert torch.equal(weights(paused), weights(fit(tmp_path, *QUICK, "--trainer.max_epochs=4")))


def test_a_finished_run_that_is_resumed_scores_its_averaged_weights_again(tmp_path):
    run = fit(tmp_path, *QUICK, "--trainer.callbacks+=EMAWeightAveraging")
    before = metrics(run)
    assert main(["fit", f"--ckpt_path={last(run)}"]) == 0
    assert metrics(run) == before


def test_best_is_that_of_the_configs_run_or_gets_advice(run, tmp_path, capsys):
    root = f"--trainer.default_root_dir={tmp_path}"
    assert main(["test", f"--config={run}/config.yaml", "--ckpt_path=best", root]) == 0
    assert main(["test", f"--ckpt_path={run}/checkpoints/best.ckpt", root]) == 0
    by_name, by_path = map(metrics, tmp_path.iterdir())
    assert by_name == by_path
    for name, arguments in (("best", small(run.parent.parent)), (run, [])):
        line = error_line(capsys, ["test", *arguments, f"--ckpt_path={name}"])
        assert f"--ckpt_path {run}/checkpoints/best.ckpt" in line


@pytest.mark.parametrize(
    ("options", "rate", "decay"),
    [
        (["--model.learning_rate=0.05", "--model.weight_decay", "0.1"], 0.05, 0.1),
        (["--config=rate.yaml"], 0.03, 0),
        (["--config=rate.yaml", "--optimizer.lr=0.001"], 0.001, 0),
        ([], 0.001, 0),
    ],
)
def test_another_optimiser_trains_at_the_recorded_rate(options, rate, decay, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rate.yaml").write_text("model: {init_args: {learning_rate: 0.03}}")
    run = fit(tmp_path, *QUICK, "--trainer.max_epochs=1", "--optimizer=Adam", *options)
    (group,) = torch.load(last(run))["optimizer_states"][0]["param_groups"]
    model, optimizer = (config_of(run)[key]["init_args"] for key in ("model", "optimizer"))
    assert group["lr"] == model["learning_rate"] == optimizer["lr"] == rate
    assert group["weight_decay"] == model["weight_decay"] == optimizer["weight_decay"] == decay


def test_two_rates_on_one_command_line_are_refused(tmp_path, capsys):
    both = ["--optimizer=Adam", "--optimizer.lr=0.01", "--model.learning_rate=0.05"]
    assert "give only one" in error_line(capsys, ["fit", *small(tmp_path), *QUICK, *both])


@pytest.mark.parametrize(
    "option", ["trainer.default_root_dir", "data.cache_dir", "trainer.logger.save_dir"]
)
def test_a_url_never_becomes_a_local_folder(option, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = error_line(capsys, ["fit", *small(tmp_path), *TINY, f"--{option}=memory://bucket"])
    assert "local folder" in line
    assert not list(tmp_path.glob("memory*"))


def test_a_checkpoint_callback_writes_to_its_url(tmp_path, monkeypatch):
    import fsspec

    monkeypatch.chdir(tmp_path)
    own = ["--trainer.callbacks+=ModelCheckpoint", "--trainer.callbacks.dirpath=memory://own"]
    fit(tmp_path, *QUICK, *own)
    (saved,) = fsspec.open_files("memory://own/*.ckpt")
    with saved as file:
        assert torch.load(file)["global_step"] == 8
    assert not list(tmp_path.glob("memory*"))


def test_wandb_takes_its_variables_and_options(tmp_path, monkeypatch):
    (theirs := tmp_path / "theirs").mkdir()
    for name, value in {"RUN_ID": "chosen", "NAME": "named", "DIR": theirs}.items():
        monkeypatch.setenv(f"WANDB_{name}", str(value))
    options = ["job_type=trial", "notes=a note", "dict_kwargs.checkpoint_name=kept"]
    options = [f"--trainer.logger.{option}" for option in options]
    run = fit(tmp_path, *TINY, *options, "--trainer.logger.log_model=true")
    (folder,) = theirs.glob("wandb/offline-run-*")
    records = wandb_records(folder)
    first = next(r.run for r in records if r.HasField("run"))
    assert (first.run_id, first.display_name) == ("chosen", "named")
    assert (first.job_type, first.notes) == ("trial", "a note")
    assert {r.artifact.name for r in records if r.artifact.type == "model"} == {"kept"}
    assert json.loads((run / "run.json").read_text())["id"] == "chosen"


@pytest.mark.parametrize("when", ["true", "all"])
def test_only_the_best_checkpoint_is_called_best_and_the_last_is_the_latest(when, tmp_path):
    options = ["--trainer.max_epochs=3", "--trainer.check_val_every_n_epoch=2"]
    run = fit(tmp_path, *TINY, *options, f"--trainer.logger.log_model={when}")
    (folder,) = run.glob("wandb/offline-run-*")
    models = [r.artifact for r in wandb_records(folder) if r.artifact.type == "model"]
    names = [json.loads(model.metadata)["original_filename"] for model in models]
    assert [name == "best.ckpt" for name in names] == ["best" in m.aliases for m in models]
    assert ("best.ckpt" in names, names[-1]) == (True, "last.ckpt")
    assert any("train/learning_rate" in row for row in wandb_history(folder))


def test_the_cost_of_a_run_that_is_resumed_in_mid_epoch_is_its_own(tmp_path):
    began = time.perf_counter()
    run = fit(tmp_path, *QUICK, "--trainer.max_steps=2")
    assert main(["fit", f"--ckpt_path={last(run)}", "--trainer.max_steps=-1"]) == 0
    seconds = json.loads((run / "metrics.json").read_text())["cost/train_seconds"]
    assert 0 < seconds < time.perf_counter() - began
