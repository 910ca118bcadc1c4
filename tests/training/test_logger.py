import os

import pytest
import wandb

from lightning_pefno.training.logger import OFFLINE_ENVIRONMENT, WandbRun, choose_mode
from tests.helpers import fit, metrics


@pytest.mark.parametrize(
    ("environment", "netrc", "mode"),
    [
        ({}, None, "offline"),
        ({"WANDB_MODE": "online"}, None, "offline"),
        ({"WANDB_API_KEY": "key"}, None, "online"),
        ({"WANDB_API_KEY": "key", "WANDB_MODE": "offline"}, None, "offline"),
        ({"WANDB_API_KEY": "key", "WANDB_MODE": "disabled"}, None, "disabled"),
        ({}, "machine api.wandb.ai login user password key", "online"),
        ({}, "machine example.org login user password key", "offline"),
        ({}, "not a netrc", "offline"),
        ({"WANDB_BASE_URL": "https://example.org"}, "machine example.org password key", "online"),
    ],
)
def test_online_only_where_logged_in(environment, netrc, mode, tmp_path):
    if netrc:
        (tmp_path / "netrc").write_text(netrc)
    environment = environment | {"NETRC": str(tmp_path / "netrc")}
    assert choose_mode(False, environment) == mode
    assert choose_mode(True, environment) != "online"


def test_offline_mode_silences_the_client(monkeypatch):
    for key in OFFLINE_ENVIRONMENT:
        monkeypatch.delenv(key)
    WandbRun(offline=True)  # which starts no run
    assert os.environ["WANDB_ERROR_REPORTING"] == "false"
    assert OFFLINE_ENVIRONMENT.items() <= os.environ.items()


def test_a_server_that_is_down_means_offline(monkeypatch, tmp_path, capsys):
    modes = []

    def init(mode="online", **options):
        modes.append(mode)
        if mode == "online":
            raise wandb.errors.CommError("timed out")
        return "a run"

    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setenv("WANDB_MODE", "online")
    monkeypatch.setenv("WANDB_API_KEY", "key")
    assert WandbRun(save_dir=str(tmp_path)).experiment == "a run"
    assert modes == ["online", "offline"]
    assert "logged offline" in capsys.readouterr().err


@pytest.mark.parametrize("place", ["wandb.init", "wandb.sdk.wandb_run.Run.log"])
def test_a_failing_client_costs_no_result(place, monkeypatch, tmp_path, capsys):
    def fail(*args, **kwargs):
        raise RuntimeError("the service died")

    monkeypatch.setattr(place, fail)
    run = fit(tmp_path, "--trainer.callbacks=[lightning_pefno.callbacks.DivergenceMaps]")
    assert capsys.readouterr().err.count("W&B failed (the service died)") == 1
    assert metrics(run)["test/rel_l2"] > 0
    assert (run / "figures/test_divergence_maps.png").exists()
    assert (run / "checkpoints/last.ckpt").exists()
