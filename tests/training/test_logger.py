"""No test here starts an online run: ``wandb.init`` is replaced wherever one would be chosen."""

import json
import os
import socket
from types import SimpleNamespace

import pytest
import wandb
from wandb.sdk.lib.service import service_process

from lightning_pefno.cli import main
from lightning_pefno.training import WandbRun
from tests.helpers import NO_PICTURES, fit, metrics, wandb_records

KEY, OWN_SERVER = "a" * 40, "http://127.0.0.1:9"


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home folder, no mode asked for, and a client that can neither start nor connect."""
    wandb.teardown()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_BASE_URL", "WANDB_CONFIG_DIR", "NETRC"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it connected"))
    monkeypatch.setattr(service_process, "start", lambda *_: pytest.fail("its service started"))
    monkeypatch.setattr(
        wandb, "init", lambda **options: options | {"environment": dict(os.environ)}
    )
    yield tmp_path
    wandb.teardown()


def default_host():
    return wandb.Settings().base_url.partition("//")[2]


@pytest.mark.parametrize(
    ("environment", "netrc", "settings", "mode"),
    [
        ({}, None, "", "offline"),
        ({"WANDB_MODE": "online"}, None, "", "online"),
        ({"WANDB_API_KEY": KEY}, None, "", "online"),
        ({"WANDB_API_KEY": KEY, "WANDB_MODE": "offline"}, None, "", "offline"),
        ({"WANDB_API_KEY": KEY, "WANDB_MODE": "disabled"}, None, "", "disabled"),
        ({"WANDB_API_KEY": KEY}, None, "mode = offline", "offline"),
        ({}, default_host(), "", "online"),
        ({}, "127.0.0.1:9", "", "offline"),
        ({}, "127.0.0.1:9", f"base_url = {OWN_SERVER}", "online"),
        ({"WANDB_BASE_URL": OWN_SERVER}, "127.0.0.1:9", "", "online"),
    ],
)
def test_online_wherever_the_client_would_be(environment, netrc, settings, mode, home, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    if netrc:
        (home / ".netrc").write_text(f"machine {netrc} login user password {KEY}")
        (home / ".netrc").chmod(0o600)
    (home / ".config/wandb").mkdir(parents=True)
    (home / ".config/wandb/settings").write_text(f"[default]\n{settings}\n")
    assert WandbRun().mode == mode
    assert WandbRun(offline=True).mode != "online"


def test_an_offline_run_silences_the_client_and_leaves_the_next_run_free(home, monkeypatch):
    monkeypatch.delenv("WANDB_ERROR_REPORTING")
    before, started = dict(os.environ), WandbRun().experiment
    assert dict(os.environ) == before
    assert (started["mode"], started["environment"]["WANDB_ERROR_REPORTING"]) == (
        "offline",
        "false",
    )
    settings = wandb.Settings(**started["settings"])
    assert settings.x_disable_stats and settings.x_disable_meta and settings.x_disable_machine_info
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    assert WandbRun().experiment["mode"] == "online"


def test_only_an_online_run_names_the_dashboard_and_only_once(home, monkeypatch, capsys):
    run = SimpleNamespace(project="my steel", entity="lab")
    monkeypatch.setattr(wandb, "init", lambda **_: run)
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    for logger in [WandbRun(offline=True), WandbRun()] * 2:
        assert logger.experiment is run
    (line,) = capsys.readouterr().out.splitlines()
    assert line.endswith(": pefno dashboard --project 'my steel' --entity lab")


def test_a_server_that_is_down_means_offline(home, monkeypatch, capsys):
    def init(mode, **options):
        if mode == "online":
            raise wandb.errors.CommError("timed out")
        return mode

    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    assert WandbRun().experiment == "offline"
    assert "logged offline" in capsys.readouterr().err


def test_a_sweeps_run_is_resumed_as_itself_and_all_its_parts_are_synced(
    tmp_path, monkeypatch, capsys
):
    wandb.teardown()
    with monkeypatch.context() as agent:  # which names the run through the environment
        for name, value in {"SWEEP_ID": "sweep", "RUN_ID": "chosen", "PROJECT": "theirs"}.items():
            agent.setenv(f"WANDB_{name}", value)
        run = fit(tmp_path, *NO_PICTURES)
    assert json.loads((run / "run.json").read_text())["id"] == "chosen"
    assert main(["fit", f"--ckpt_path={run}/checkpoints/last.ckpt", "--trainer.max_epochs=3"]) == 0
    parts = sorted(run.glob("wandb/offline-run-*"))
    named = [r.run for part in parts for r in wandb_records(part) if r.HasField("run")]
    assert {(r.run_id, r.project) for r in named} == {("chosen", "theirs")}
    assert (
        f"one history: wandb login && wandb sync {parts[0]} {parts[1]}" in capsys.readouterr().out
    )


@pytest.mark.parametrize("place", ["wandb.init", "wandb.sdk.wandb_run.Run.log"])
def test_a_failing_client_costs_no_result(place, monkeypatch, tmp_path, capsys):
    def fail(*args, **kwargs):
        raise RuntimeError("the service died")

    monkeypatch.setattr(place, fail)
    run = fit(tmp_path, "--trainer.callbacks=[lightning_pefno.callbacks.DivergenceMaps]")
    assert capsys.readouterr().err.count("W&B failed (the service died)") == 1
    assert 0 < metrics(run)["test/rel_l2"] < 0.6
    assert (run / "figures/test_divergence_maps.png").exists()
    assert (run / "checkpoints/last.ckpt").exists()
