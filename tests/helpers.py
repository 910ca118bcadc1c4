"""Small networks and small runs."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import torch
from lightning.pytorch import Trainer

from lightning_pefno.cli import main
from lightning_pefno.data_modules import Polycrystals
from lightning_pefno.nn import FNO, Domain
from lightning_pefno.training import PeFNO

ROOT = Path(__file__).parent.parent
NO_PICTURES = ["--trainer.callbacks=[lightning_pefno.callbacks.RunSummary]"]
NO_WANDB = ["--trainer.logger=false"]


def network(cell, head, backbone=None, scatter=0.3):
    """A network with arbitrary weights, far from their initial values."""
    backbone = backbone or FNO(hidden_channels=4, n_layers=2)
    backbone.build(Domain.of([cell]), head)
    for weight in backbone.parameters():
        weight.data += scatter * torch.randn_like(weight)
    return backbone.to(cell.stiffness.like.dtype).eval().requires_grad_(False)


def small(folder, config="pefno", grid="[8,8]"):
    """The arguments of a run that takes a moment."""
    return [
        *("--config", f"conf/{config}.yaml", "--data.grid", grid),
        *("--data.n_train", "10", "--data.n_val", "7", "--data.n_test", "5"),
        *("--data.batch_size", "3", "--data.cache_dir", str(folder / "cache")),
        *("--trainer.max_epochs", "2", "--trainer.default_root_dir", str(folder / "runs")),
        "--trainer.enable_progress_bar=false",
    ]


def fit(folder, *overrides, **options):
    """Run ``fit`` in this process, and return the folder that it made."""
    before = set(folder.glob("runs/*"))
    assert main(["fit", *small(folder, **options), *map(str, overrides)]) == 0
    (run,) = set(folder.glob("runs/*")) - before
    return run


def start(arguments, cwd, launcher=(), **options):
    """Start the command in a process of its own, without a terminal."""
    return subprocess.Popen(
        [sys.executable, *launcher, "-m", "lightning_pefno", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{os.environ['PYTHONPATH']}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        **options,
    )


def finish(process):
    output = process.communicate(timeout=240)[0]
    assert process.returncode == 0, output
    return output


def metrics(run):
    """Those that do not depend on the clock."""
    values = json.loads((run / "metrics.json").read_text())
    return {key: value for key, value in values.items() if "seconds" not in key}


def weights(run):
    state = torch.load(run / "checkpoints/last.ckpt", weights_only=True)["state_dict"]
    return torch.cat([tensor.flatten() for tensor in state.values()])


def error_line(capsys, arguments):
    """The one message of a command that must fail."""
    capsys.readouterr()
    assert main([str(word) for word in arguments]) == 1
    printed = capsys.readouterr().err
    (line,) = [line for line in printed.splitlines() if line.startswith("error: ")]
    assert "Traceback" not in printed
    return line


def wandb_records(folder):
    """The records of an offline run, read from its log in LevelDB's block format."""
    from wandb.proto.wandb_internal_pb2 import Record

    (path,) = folder.glob("*.wandb")
    content, place, pending, records = path.read_bytes(), 7, b"", []
    while place + 7 <= len(content):
        if (left := -place % 2**15) and left < 7:
            place += left
            continue
        length, kind = int.from_bytes(content[place + 4 : place + 6], "little"), content[place + 6]
        pending += content[place + 7 : place + 7 + length]
        place += 7 + length
        if kind in (1, 4) and place <= len(content):  # a whole record, or the last piece of one
            records.append(Record.FromString(pending))
            pending = b""
    return records


def wandb_history(folder):
    """A dict for each call of ``log``."""
    return [
        {
            item.key or ".".join(item.nested_key): json.loads(item.value_json)
            for item in r.history.item
        }
        for r in wandb_records(folder)
        if r.HasField("history")
    ]


def dashboard_keys(path):
    """The logged keys and the config's options that a dashboard's file names."""
    text = path.read_text()
    options = re.findall(r"(\w+)\.value((?:\.\w+)+)", text)
    return set(re.findall(r'[":](\w+/[\w/]+)"', text)), set(map("".join, options))


def tiny_data(folder, **options):
    """Cells on which a small network learns within a second."""
    defaults = {"grid": (8, 8), "n_train": 32, "n_val": 4, "n_test": 4, "batch_size": 4}
    return Polycrystals(**defaults | options, cache_dir=str(folder))


def tiny_model(cls=PeFNO, **options):
    return cls(backbone=FNO(hidden_channels=8, n_layers=1), **options)


def tiny_trainer(folder, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    defaults = quiet | {"max_epochs": 6, "accelerator": "cpu", "num_sanity_val_steps": 0}
    return Trainer(**defaults | options, default_root_dir=folder)


def error_of(model, data):
    """The relative error on the first test cells. An untrained network has 100 %."""
    batch = data.batch("test", [0, 1, 2, 3])
    with torch.no_grad():
        return float((model(batch.cell).P - batch.P).norm() / batch.P.norm())


def flat(model):
    return torch.cat([weight.detach().flatten() for weight in model.parameters()])
