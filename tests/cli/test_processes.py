"""Real processes: DDP, two nodes, kills, and real offline W&B runs."""

import json
import os
import random
import signal
import socket
import time
from functools import reduce
from operator import getitem

import numpy as np
import pytest
import torch
from PIL import Image

from lightning_pefno.cli import main
from tests import helpers
from tests.helpers import NO_PICTURES, NO_WANDB, finish, fit, metrics, small, start, weights

SHARED = ["--data.augment=true", "--data.n_train=70", "--data.batch_size=23"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("single"), *SHARED, *NO_PICTURES, *NO_WANDB)


@pytest.fixture(scope="module")
def ddp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ddp")
    (folder / "callbacks.py").write_text("raise SystemExit('the module of the user was imported')")
    options = ["--trainer.devices=2", "--trainer.strategy=ddp", "--trainer.logger.log_model=true"]
    options += ["--trainer.logger.group=study", "--trainer.check_val_every_n_epoch=2"]
    options += ["--trainer.log_every_n_steps=4"]
    output = finish(start(["fit", *small(folder), *SHARED, *options], folder))
    (run,) = folder.glob("runs/*")
    (wandb_run,) = run.glob("wandb/offline-run-*")
    return run, wandb_run, output


def assert_same_result(run, single):
    expected = {k: v for k, v in metrics(single).items() if k != "test/div_rms"}
    assert {key: metrics(run)[key] for key in expected} == pytest.approx(expected, rel=2e-3)
    assert (weights(run) - weights(single)).abs().median() < 1e-6


def test_two_ranks_train_and_score_as_one_process(ddp, single, tmp_path):
    run, wandb_run, output = ddp
    assert_same_result(run, single)
    assert output.count("wandb sync") == 1
    assert sorted(path.name for path in run.parent.parent.iterdir()) == [
        "cache",
        "callbacks.py",
        "runs",
    ]
    alone = ["--trainer.devices=1", "--trainer.strategy=auto", *NO_WANDB, *NO_PICTURES]
    root = f"--trainer.default_root_dir={tmp_path}"
    assert main(["validate", f"--ckpt_path={run}/checkpoints/last.ckpt", root, *alone]) == 0
    (logged,) = (row for row in helpers.wandb_history(wandb_run) if "val/rel_l2" in row)
    for key in ("val/rel_l2", "val/max_error_MPa/P22", "val/mae_MPa/P11"):
        assert logged[key] == pytest.approx(metrics(next(tmp_path.iterdir()))[key], rel=1e-5)


def test_each_picture_is_in_the_wandb_run_once_and_on_disk(ddp):
    run, wandb_run, _ = ddp
    history = helpers.wandb_history(wandb_run)
    pictures = [(k[:-5], v) for row in history for k, v in row.items() if str(v).endswith(".png")]
    names = [f"error_fields/{{}}_{P}" for P in ("P11", "P12", "P21", "P22", "P33")]
    names += ["divergence/{}_maps", "error_bound/{}_maps"]
    expected = [name.format(split) for name in names for split in ("val", "test")]
    assert sorted(key for key, _ in pictures) == sorted(expected)
    for key, path in pictures:
        section, split, name = key.replace("/", " ").replace("l_", "l ").replace("t_", "t ").split()
        (saved,) = run.glob(f"figures/{split}_{section}_{name}*.png")
        image = np.asarray(Image.open(wandb_run / "files" / path).convert("RGB"))
        assert np.array_equal(image, Image.open(saved).convert("RGB"))
        assert (image < 250).any(axis=2).mean() > 0.3  # fields, not only text


@pytest.mark.filterwarnings("ignore:Pydantic V1")
def test_each_key_of_the_dashboard_is_in_the_wandb_run(ddp, tmp_path):
    assert main(["dashboard", "--out", str(tmp_path / "view.json")]) == 0
    keys, options = helpers.dashboard_keys(tmp_path / "view.json")
    assert (len(keys), len(options)) == (16, 5)
    logged = {key.split(".")[0] for row in helpers.wandb_history(ddp[1]) for key in row}
    assert keys - logged == set()
    updates = [item for record in helpers.wandb_records(ddp[1]) for item in record.config.update]
    config = {item.key: json.loads(item.value_json) for item in updates}
    for option in options:
        assert isinstance(reduce(getitem, option.split("."), config), str | int | float)


def test_the_wandb_run_has_its_summary_table_group_and_checkpoints(ddp):
    _, wandb_run, _ = ddp
    records = helpers.wandb_records(wandb_run)
    assert {r.run.run_group for r in records if r.HasField("run")} == {"study"}
    summary = {item.key or item.nested_key[0] for r in records for item in r.summary.update}
    assert "best/val_rel_l2" in summary
    assert "model" in {r.artifact.type for r in records}
    (table,) = (
        row for row in helpers.wandb_history(wandb_run) if "worst/test_samples.nrows" in row
    )
    assert table["worst/test_samples.nrows"] == 4


def test_two_nodes_without_a_shared_disk_train_as_one_process(single, tmp_path):
    port, nodes = free_port(), []
    for rank in range(2):
        (folder := tmp_path / str(rank)).mkdir()
        launcher = ["-m", "torch.distributed.run", "--nnodes=2", f"--node-rank={rank}"]
        launcher += ["--master-addr=127.0.0.1", f"--master-port={port}", "--local-addr=127.0.0.1"]
        options = ["--trainer.num_nodes=2", "--trainer.devices=1", "--trainer.strategy=ddp"]
        arguments = ["fit", *small(folder), "--config", "conf/cluster/multi_gpu.yaml", *SHARED]
        arguments += [*NO_PICTURES, *NO_WANDB, *options, "--data.num_workers=0"]
        nodes.append(start(arguments, folder, launcher))
    for node in nodes:
        finish(node)
    (run,) = tmp_path.glob("*/runs/*")
    assert_same_result(run, single)


def kill_once(process, happened, rng):
    """Kill the process and its children at a random moment soon after something has happened."""
    while not happened():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.005)
    time.sleep(rng.uniform(0, 0.1))
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()


def test_a_run_killed_in_generation_and_in_training_ends_as_an_unbroken_one(tmp_path):
    rng, options = random.Random(0), ["--data.n_train=400", "--data.batch_size=50", *NO_PICTURES]
    options += ["--trainer.max_epochs=6", "--data.augment=true", "--trainer.log_every_n_steps=1"]
    arguments = ["fit", *small(tmp_path), *options]
    kill_once(start(arguments, tmp_path), lambda: any(tmp_path.glob("cache/*/*.h5")), rng)
    last = "runs/*/checkpoints/last.ckpt"
    rival = start(["generate", *arguments[1:]], tmp_path)  # it shares the cache
    kill_once(start(arguments, tmp_path), lambda: any(tmp_path.glob(last)), rng)
    finish(rival)
    (checkpoint,) = tmp_path.glob(last)
    run, step = checkpoint.parent.parent, torch.load(checkpoint, weights_only=True)["global_step"]
    assert step < 48
    assert main([*arguments, "--ckpt_path", str(checkpoint)]) == 0
    assert torch.equal(weights(run), weights(fit(tmp_path / "unbroken", *options, *NO_WANDB)))
    first, second = sorted(run.glob("wandb/offline-run-*"))
    assert first.name.rpartition("-")[2] == second.name.rpartition("-")[2]
    steps = [row["trainer/global_step"] for row in helpers.wandb_history(second)]
    assert steps == sorted(steps)
    assert step - 1 <= steps[0] < steps[-1] == 48


def test_spawned_ranks_and_spawned_workers_train_as_one_process(single, tmp_path):
    """Lightning starts its ranks by spawning here, and so they spawn their workers too."""
    options = ["--trainer.devices=2", "--trainer.strategy=ddp_spawn", "--data.num_workers=1"]
    options += ["--data.n_val=0", *NO_PICTURES]
    finish(start(["fit", *small(tmp_path), *SHARED, *options], tmp_path))
    (run,) = tmp_path.glob("runs/*")
    assert_same_result(run, single)
    (wandb_run,) = run.glob("wandb/offline-run-*")
    assert any("test/rel_l2" in row for row in helpers.wandb_history(wandb_run))


FAILING = """
from lightning.pytorch import Callback
from lightning_pefno.errors import InputError

class Fail(Callback):
    def on_train_batch_end(self, trainer, *_):
        if trainer.global_rank == 1:
            raise InputError("a bad sample")
"""


@pytest.mark.parametrize("strategy", ["ddp", "ddp_spawn"])
def test_an_error_on_one_rank_is_printed_with_that_rank(strategy, tmp_path):
    (tmp_path / "failing.py").write_text(FAILING)
    options = ["--trainer.devices=2", f"--trainer.strategy={strategy}"]
    options += ["--trainer.callbacks=[failing.Fail]"]
    process = start(["fit", *small(tmp_path), *NO_WANDB, *options], tmp_path)
    output = process.communicate(timeout=240)[0]
    assert process.returncode != 0
    assert "error: rank 1: a bad sample" in output
    assert "Traceback" not in output
