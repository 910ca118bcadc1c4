import errno
import json
import os
import re
import shutil

import numpy as np
import pytest
import torch
import yaml

from lightning_pefno.cli import main
from lightning_pefno.data_modules import Polycrystals
from lightning_pefno.inference import load_surrogate
from lightning_pefno.training import PeFNO, losses
from tests.helpers import (
    NO_PICTURES,
    NO_WANDB,
    ROOT,
    error_line,
    finish,
    fit,
    metrics,
    small,
    start,
    weights,
)

QUICK = [*NO_PICTURES, *NO_WANDB]
MIXED = """
data:
  init_args:
    loading:
      class_path: FixedLoad
      init_args:
        F_mean: [[null, 0, 0], [0, 1.002, 0], [0, 0, 1]]
        P_mean: [[0, null, null], [null, null, null], [null, null, null]]
"""
CONFIGS = sorted(
    path.stem for path in ROOT.glob("conf/*.yaml") if "Polycrystals" in path.read_text()
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("fit"), *QUICK)


@pytest.mark.parametrize("config", CONFIGS)
def test_every_config_runs(config, tmp_path, monkeypatch):
    for module in ("pictures", "worst"):  # other tests look at the pictures
        monkeypatch.setattr(f"lightning_pefno.callbacks.{module}.draw_panels", lambda *_: b"")
    monkeypatch.chdir(tmp_path)
    text = (ROOT / f"conf/{config}.yaml").read_text()
    # Untrained, a network has about 100 %, or over 10 % where it corrects a first guess.
    limit = 0.01 if re.search("Green|CoarseSolve", text) else 0.09 if "Physical" in text else 0.3
    longer = ["--trainer.max_epochs=8", "--trainer.check_val_every_n_epoch=8"]
    longer += ["--trainer.enable_checkpointing=false"]
    plastic = "PlasticPolycrystals" in text
    longer += ["--data.loading.increments=20"] * plastic
    longer += ["--data.repeats=2"] * ("LocalOperator" in text)
    three_d = (
        len(yaml.safe_load((ROOT / f"conf/{config}.yaml").read_text())["data"]["init_args"]["grid"])
        == 3
    )
    grid = "[4,5,6]" if three_d else "[8,9]"
    values = metrics(fit(tmp_path, *NO_WANDB, *longer, config=config, grid=grid))
    assert 0 < values["test/rel_l2"] < limit
    if plastic:
        assert values["test/rel_l2"] / 2 < values["test/error_estimate"] < 2 * limit
        assert "test/error_bound" not in values
    else:
        assert values["test/bound_holds"] == 1
    assert (values["test/div_rms"] < 0.01) == (not config.startswith(("pgfno", "pifno", "unet")))
    assert ("test/mae_MPa/P13" in values) == (three_d or "crystal" in config)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "runs"]


@pytest.mark.parametrize(
    ("config", "overrides"),
    [
        ("pefno", ["--trainer.precision=bf16-mixed", "--trainer.gradient_clip_val=1"]),
        ("pefno", ["--model.backbone=GreenOperator", "--data.num_workers=1"]),
        ("beltrami", ["--data.grid=[4,4,5]", "--data.materials=Crystals", "--data.n_val=0"]),
        ("pefno", ["--config", "mixed.yaml"]),
    ],
)
def test_options_keep_equilibrium(config, overrides, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mixed.yaml").write_text(MIXED)
    assert metrics(fit(tmp_path, *QUICK, *overrides, config=config))["test/div_rms"] < 0.01


def test_training_learns_and_the_divergence_penalty_acts(tmp_path):
    longer = [*QUICK, "--data.n_train=64", "--data.batch_size=4", "--trainer.max_epochs=8"]
    longer += ["--data.n_val=0", "--trainer.enable_checkpointing=false"]
    guided, informed = (
        metrics(fit(tmp_path, *longer, f"--model.c={c}", config="pifno")) for c in (0, 1)
    )
    assert guided["test/rel_l2"] < 0.12
    assert informed["test/div_rms"] < 0.6 * guided["test/div_rms"]


def test_the_saved_config_repeats_the_run_in_a_new_folder(run):
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    assert {path.name for path in before} >= {"config.yaml", "best.ckpt", "last.ckpt"}
    assert main(["fit", "--config", str(run / "config.yaml")]) == 0
    (second,) = set(run.parent.iterdir()) - {run}
    assert torch.equal(weights(second), weights(run))
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize("command", ["validate", "test"])
def test_a_checkpoint_is_scored_with_its_own_config_and_overrides_win(command, run, tmp_path):
    arguments = [command, f"--ckpt_path={run}/checkpoints/last.ckpt", "--trainer.default_root_dir"]
    assert main([*arguments, str(tmp_path / "same")]) == 0
    assert main([*arguments, str(tmp_path / "finer"), "--data.grid=[17,17]"]) == 0
    same, finer = (metrics(next((tmp_path / name).iterdir())) for name in ("same", "finer"))
    assert same != finer
    assert same == metrics(run) if command == "test" else "val/rel_l2" in same


def test_a_resumed_run_takes_overrides_or_says_why_not(run, tmp_path, capsys):
    copy = shutil.copytree(run, tmp_path / "runs" / run.name)
    resume = ["fit", *small(tmp_path), *QUICK, "--ckpt_path", str(copy / "checkpoints/last.ckpt")]
    line = error_line(capsys, [*resume, "--model.backbone.hidden_channels=5"])
    assert "model.backbone.hidden_channels cannot be 5" in line
    assert main([*resume, "--trainer.max_epochs=3", "--model.learning_rate=0"]) == 0
    assert torch.load(copy / "checkpoints/last.ckpt", weights_only=True)["epoch"] == 2
    assert torch.equal(weights(copy), weights(run))
    assert (copy / "config.yaml").read_text() == (run / "config.yaml").read_text()


def test_predict_and_python_load_the_checkpoint(run, tmp_path, capsys):
    path, cell = run / "checkpoints/last.ckpt", Polycrystals((12, 8)).draw("test", 0)
    P = load_surrogate(path)(cell).P
    assert torch.equal(PeFNO.load_from_checkpoint(path)(cell).P, P)
    np.savez(tmp_path / "in.npz", E=cell.stiffness.E[0], nu=cell.stiffness.nu[0])
    assert (
        main(["predict", f"{tmp_path}/in.npz", f"--ckpt_path={path}", f"--out={tmp_path}/o.npz"])
        == 0
    )
    np.testing.assert_allclose(np.load(tmp_path / "o.npz")["P"], P[0], atol=0.01)
    assert "the grid is 12 x 8, but the model was trained on 8 x 8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["--data.n_trian=3"], "n_trian"),
        (["--trainer.max_epochs=many"], "max_epochs"),
        (["--data.n_train=0"], "n_train must be at least 1"),
        (["--data.grid=[8]"], "two or three positive edge counts"),
        (["--data.grid=[9999,9999]"], "limit"),
        (["--data.materials.nu=[0.2,0.5]"], "nu must be"),
        (["--model.backbone.n_mode=3"], "model.backbone: Option 'n_mode'"),
        (["--trainer.precision=bf16-true"], "float32 weights"),
        (["--trainer.val_check_interval=100"], "val_check_interval"),
        (["--data.materials=Crystals", "--data.materials.stiffness=cheese"], "unknown metal"),
        (["--model.learning_rate=.nan"], "learning_rate must be"),
        (["--data.labels=false"], "needs solved samples"),
        (["--trainer.accelerator=tpu"], "torch_xla"),
        (["--config", "conf/none.yaml"], "no such config"),
        (["--ckpt_path", "none.ckpt"], "no such checkpoint"),
    ],
)
def test_a_bad_option_gets_one_message(overrides, words, tmp_path, capsys):
    assert words in error_line(capsys, ["fit", *small(tmp_path), *QUICK, *overrides])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("model: [1", "not valid YAML"),
        ("data: 1\ndata: 2", "twice"),
        ("modle: 1", "modle"),
        ("# café\ntrainer: {default_root_dir: café}", "line 2: this is not UTF-8"),
    ],
)
def test_a_bad_config_gets_one_message(content, words, tmp_path, capsys):
    (tmp_path / "bad.yaml").write_text(content, encoding="cp1252")
    assert words in error_line(capsys, ["fit", *small(tmp_path), "--config", tmp_path / "bad.yaml"])


def test_a_config_in_utf16_with_a_bare_exponent(tmp_path, capsys):
    text = "# ν\r\nmodel:\r\n  init_args:\r\n    learning_rate: 2e-3\r\n"
    (tmp_path / "own.yaml").write_bytes(text.encode("utf-16"))
    with pytest.raises(SystemExit):
        main(["fit", *small(tmp_path), "--config", str(tmp_path / "own.yaml"), "--print_config"])
    assert yaml.safe_load(capsys.readouterr().out)["model"]["init_args"]["learning_rate"] == 0.002


def test_a_config_reads_the_same_in_a_locale_that_is_not_utf8(tmp_path, monkeypatch):
    text = "# ν\nmodel: {init_args: {learning_rate: 2e-3}}\ntrainer: {default_root_dir: Gefüge}"
    (tmp_path / "own.yaml").write_text(text, encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for name, value in (ascii_only | {"PYTHONIOENCODING": "utf-8"}).items():
        monkeypatch.setenv(name, value)
    configs = ["--config", "conf/pefno.yaml", "--config", tmp_path / "own.yaml"]
    config = yaml.safe_load(finish(start(["fit", *configs, "--print_config"], tmp_path)))
    assert config["trainer"]["default_root_dir"] == "Gefüge"
    assert config["model"]["init_args"]["learning_rate"] == 0.002


def test_a_bad_checkpoint_gets_one_message(run, tmp_path, capsys):
    whole, path = run / "checkpoints/last.ckpt", tmp_path / "bad.ckpt"
    export = ["export", "--ckpt_path", path, "--out", tmp_path / "out.ckpt"]
    path.write_bytes(whole.read_bytes()[:5000])
    assert "cut off" in error_line(capsys, export)
    content = torch.load(whole, weights_only=True)
    content["pefno"]["head"]["class_path"] = "subprocess.Popen"
    torch.save(content, path)
    assert "needs the class 'subprocess.Popen'" in error_line(capsys, export)
    content["pefno"]["format_version"] = 99
    torch.save(content, path)
    assert "upgrade" in error_line(capsys, export)


def last_epoch(folder):
    (path,) = folder.glob("runs/*/checkpoints/last.ckpt")
    return torch.load(path, weights_only=True)["epoch"]


def test_a_nan_loss_stops_training_and_keeps_the_checkpoint(tmp_path, monkeypatch, capsys):
    original, factors = losses.data_loss, iter([1] * 5 + [torch.nan] * 3)
    monkeypatch.setattr(losses, "data_loss", lambda *args: original(*args) * next(factors))
    assert "no longer finite by step 8" in error_line(capsys, ["fit", *small(tmp_path), *QUICK])
    assert last_epoch(tmp_path) == 0


def test_a_full_disk_keeps_the_checkpoint(tmp_path, monkeypatch, capsys):
    def fsync(descriptor):
        if any(tmp_path.glob("runs/*/checkpoints/last.ckpt")):
            raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(os, "fsync", fsync)
    assert "No space left" in error_line(capsys, ["fit", *small(tmp_path), *QUICK])
    assert last_epoch(tmp_path) == 0
    assert not any(tmp_path.rglob("*.partial"))


def test_generate_fills_the_cache_that_fit_uses(tmp_path):
    assert main(["generate", *small(tmp_path)]) == 0
    assert not (tmp_path / "runs").exists()
    stamps = {path: path.stat().st_ino for path in tmp_path.glob("cache/*/*")}
    assert json.loads((fit(tmp_path, *QUICK) / "metrics.json").read_text())["format_version"] == 1
    assert stamps == {path: path.stat().st_ino for path in tmp_path.glob("cache/*/*")}


def test_the_sweeps_command_line_runs(tmp_path):
    sweep = yaml.safe_load((ROOT / "conf/sweep.yaml").read_text())
    chosen = {
        key: space.get("max") or space["values"][0] for key, space in sweep["parameters"].items()
    }
    *launch, last = sweep["command"]
    assert (launch[:5], last) == (
        ["${env}", "${interpreter}", "-m", "lightning_pefno", "fit"],
        "${args}",
    )
    swept = [f"--{key}={value}" for key, value in chosen.items()]  # as the agent expands ${args}
    assert main(["fit", *launch[5:], *small(tmp_path)[2:], *QUICK, *swept]) == 0
    (run,) = tmp_path.glob("runs/*")
    model = yaml.safe_load((run / "config.yaml").read_text())["model"]["init_args"]
    assert model["learning_rate"] == chosen["model.learning_rate"]
    assert main(["validate", f"--ckpt_path={run}/checkpoints/best.ckpt"]) == 0
    assert sweep["metric"]["name"] in metrics(next(tmp_path.glob("runs/*validate*")))


def test_only_a_failed_allocation_is_called_out_of_memory(tmp_path, monkeypatch, capsys):
    arguments = ["fit", *small(tmp_path), *QUICK]
    monkeypatch.setattr(losses, "data_loss", lambda *_: torch.empty(2**60))
    assert "out of memory" in error_line(capsys, arguments)
    monkeypatch.setattr(losses, "data_loss", lambda *_: torch.ones(1).expand(2).add_(torch.ones(2)))
    with pytest.raises(RuntimeError, match="single memory location"):
        main(arguments)


@pytest.mark.parametrize(
    ("words", "expected"),
    [(["fit", "--data.help", "Polycrystals"], "--data.n_train")],
)
def test_help_on_a_windows_console(words, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert expected in finish(start(words, tmp_path, errors="replace"))
