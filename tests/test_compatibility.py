"""What users wrote and stored with format version 1 must go on working."""

import importlib
import inspect
import json
import shutil

import numpy as np
import pytest
import torch

from lightning_pefno.cli import main
from lightning_pefno.data_modules.samples import cell_of
from lightning_pefno.inference import load_surrogate
from lightning_pefno.mechanics import law_for
from lightning_pefno.training import StressModule
from tests.helpers import NO_PICTURES, NO_WANDB, ROOT, small, weights

STORED = ROOT / "tests/data/stored"
INTERFACE = json.loads((STORED / "interface_v1.json").read_text())


def test_every_public_name_still_takes_its_arguments():
    for path, arguments in INTERFACE["names"].items():
        package, name, *member = path.split(".")
        thing = owner = getattr(importlib.import_module(f"lightning_pefno.{package}"), name)
        if member and member[0] not in getattr(owner, "__dataclass_fields__", ()):
            thing = getattr(owner, member[0])
        if arguments is None or arguments[:1] == ["*args"]:
            continue
        now = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
        old = [word for word in arguments if not word.startswith("*")]
        by_place = [p.name for p in now if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert by_place[: len(old)] == [w.rstrip("=") for w in old[: len(by_place)]], path
        assert {word.rstrip("=") for word in old} <= {p.name for p in now}, path
        needed = {p.name for p in now if p.default is p.empty and "*" not in str(p)}
        assert needed <= set(old), path


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_flag_is_still_offered(command, capsys):
    with pytest.raises(SystemExit):
        raise SystemExit(main([command, "--help"]))
    text = capsys.readouterr().out
    assert [flag for flag in INTERFACE["flags"][command] if flag not in text] == []


@pytest.mark.parametrize("path", sorted(STORED.glob("models_v1/*.ckpt")), ids=lambda p: p.stem)
def test_a_checkpoint_of_each_backbone_and_head_predicts_as_it_did(path):
    stored = np.load(STORED / "models_v1/expected.npz").items()
    sample = {
        k.split("/")[1]: torch.from_numpy(v) for k, v in stored if k.split("/")[0] == path.stem
    }
    network = load_surrogate(path)
    cell = cell_of(sample, law=law_for(network.domain.strain))
    for model in (network, StressModule.load_from_checkpoint(path).eval()):
        torch.testing.assert_close(model(cell).P, sample["P"], atol=2e-3, rtol=1e-5)


def test_a_stopped_run_ends_as_it_would_have(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = shutil.copytree(STORED / "run_v1", tmp_path / "runs/run_v1")
    assert main(["fit", "--ckpt_path", str(run / "checkpoints/last.ckpt"), *NO_WANDB]) == 0
    assert list(tmp_path.glob("runs/*")) == [run]
    np.testing.assert_allclose(
        weights(run), np.load(STORED / "run_v1_final_weights.npy"), atol=1e-4
    )


def test_the_configs_are_still_understood(tmp_path, capsys):
    for path in STORED.glob("conf_v1/*.yaml"):
        with pytest.raises(SystemExit) as stop:
            main(
                ["fit", "--config", str(path), *small(tmp_path)[4:], *NO_PICTURES, "--print_config"]
            )
        assert (stop.value.code, "n_train: 10" in capsys.readouterr().out) == (0, True)
