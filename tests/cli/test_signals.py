"""SLURM's signals, sent to the process group of two ranks and their loaders' workers.

PEFNO_TEST_MOMENTS=20 tries that many seeded moments.
"""

import json
import multiprocessing
import os
import random
import signal
import socket
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import LambdaCallback

from lightning_pefno.cli import main
from lightning_pefno.data_modules import Polycrystals
from tests.helpers import (
    NO_WANDB,
    flat,
    metrics,
    small,
    tiny_data,
    tiny_model,
    tiny_trainer,
    wandb_history,
    weights,
)

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs on Linux"),
    pytest.mark.filterwarnings("ignore"),
]
MOMENTS = int(os.environ.get("PEFNO_TEST_MOMENTS", 2))
STEPS, PATIENCE = 12, 180
JOB = {"JOB_ID": "41", "JOB_NAME": "fit", "NODEID": "0", "NODELIST": "127.0.0.1"}
#: Jobs are forked from a process that has imported all this, which saves seconds for each rank.
LAUNCHER = multiprocessing.get_context("forkserver")
LAUNCHER.set_forkserver_preload([__name__, "lightning_pefno.cli.config", "wandb"])


@pytest.fixture
def scontrol(tmp_path, monkeypatch):
    """A job of one task, and the file in which a mock ``scontrol`` notes its calls."""
    (program := tmp_path / "scontrol").write_text(f'#!/bin/sh\necho "$@" >> "{tmp_path}/calls"\n')
    program.chmod(0o755)
    (tmp_path / "calls").touch()
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for key, value in (JOB | {"NTASKS": "1", "PROCID": "0", "LOCALID": "0"}).items():
        monkeypatch.setenv(f"SLURM_{key}", value)
    return tmp_path / "calls"


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it hangs"
        time.sleep(0.001)


class Progress(Callback):
    """Tells the test of each step, and keeps the run from ending before its signal is sent."""

    def on_train_batch_end(self, trainer, *_):
        if trainer.is_global_zero:
            Path(f"step{trainer.global_step}").touch()
        if trainer.global_step == STEPS - 1:
            wait_for(Path("sent").exists)


def task(rank, arguments):
    os.environ.update(SLURM_PROCID=str(rank), SLURM_LOCALID=str(rank))
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    sys.exit(main(arguments))


def srun(folder, arguments, environment):
    """Run two tasks in a new process group, and note how they ended."""
    os.setsid()
    os.chdir(folder)
    os.environ.update(environment)
    multiprocessing.set_start_method("fork", force=True)
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    tasks = [multiprocessing.Process(target=task, args=(rank, arguments)) for rank in range(2)]
    for process in tasks:
        process.start()
    for process in tasks:
        process.join()
    Path("statuses").write_text(json.dumps([process.exitcode for process in tasks]))


@contextmanager
def job(folder, cache, *options, restarts=0):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        environment = dict(os.environ, MASTER_PORT=str(probe.getsockname()[1]))
    slurm = JOB | {"NTASKS": "2", "NTASKS_PER_NODE": "2", "RESTART_COUNT": str(restarts)}
    environment |= {f"SLURM_{key}": value for key, value in slurm.items()}
    arguments = ["fit", *small(folder, grid="[4,4]"), f"--data.cache_dir={cache}", *options]
    arguments += ["--model.backbone.hidden_channels=2", "--model.backbone.n_layers=1"]
    arguments += ["--data.num_workers=1", "--data.augment=true", "--trainer.max_epochs=3"]
    arguments += ["--trainer.devices=2", "--trainer.strategy=ddp", "--trainer.log_every_n_steps=1"]
    arguments += [f"--trainer.callbacks=[{__name__}.Progress]"]
    (process := LAUNCHER.Process(target=srun, args=(folder, arguments, environment))).start()
    try:
        yield process
        wait_for(lambda: not process.is_alive())
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def statuses(folder):
    return json.loads((folder / "statuses").read_text())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "sent").touch()
    with job(folder, folder / "cache"):
        pass
    assert statuses(folder) == [0, 0]
    return next(folder.glob("runs/*"))


def interrupt(number, seed, unbroken, folder, *options):
    """Signal a job at a seeded moment, start it again, and compare it with the unbroken one."""
    rng, cache = random.Random(seed), unbroken.parent.parent / "cache"
    with job(folder, cache, *options) as process:
        wait_for((folder / f"step{rng.randint(1, STEPS - 2)}").exists)
        time.sleep(rng.uniform(0, 0.04))
        reached = len(list(folder.glob("step*")))
        os.killpg(process.pid, number)
        (folder / "sent").touch()
    assert statuses(folder) == [128 + number] * 2
    (run,) = folder.glob("runs/*")
    for path in (run / "hpc_ckpt_1.ckpt", run / "checkpoints/last.ckpt"):
        assert reached <= torch.load(path)["global_step"] < STEPS
    with job(folder, cache, *options, restarts=1):
        pass
    assert statuses(folder) == [0, 0]
    assert list(folder.glob("runs/*")) == [run]
    assert torch.equal(weights(run), weights(unbroken))
    assert metrics(run) == metrics(unbroken)
    return run


def losses(run):
    rows = [row for part in sorted(run.glob("wandb/offline-*")) for row in wandb_history(part)]
    return [(row["trainer/global_step"], row["train/loss"]) for row in rows if "train/loss" in row]


@pytest.mark.parametrize("seed", range(MOMENTS))
def test_the_signal_to_requeue_loses_nothing(seed, unbroken, scontrol, tmp_path):
    logged = seed % 2 == 0
    run = interrupt(signal.SIGUSR1, seed, unbroken, tmp_path, *[] if logged else NO_WANDB)
    assert scontrol.read_text() == "requeue 41\n"
    assert losses(run) == (losses(unbroken) if logged else [])


@pytest.mark.parametrize("seed", range(100, 100 + max(1, MOMENTS // 4)))
def test_sigterm_loses_nothing_and_asks_for_no_requeue(seed, unbroken, scontrol, tmp_path):
    interrupt(signal.SIGTERM, seed, unbroken, tmp_path, *NO_WANDB * (seed % 2))
    assert scontrol.read_text() == ""


def test_the_loss_of_two_ranks_is_that_of_the_whole_batch(unbroken, tmp_path):
    """Each epoch ends with a batch of one, and the others are shared unevenly."""
    alone = ["--trainer.devices=1", "--trainer.strategy=auto", "--trainer.callbacks=[]"]
    alone += [f"--trainer.default_root_dir={tmp_path}", "--data.num_workers=0"]
    assert main(["fit", f"--config={unbroken}/config.yaml", *alone, "--trainer.max_steps=4"]) == 0
    expected = [loss for _, loss in losses(next(tmp_path.iterdir()))]
    assert [loss for _, loss in losses(unbroken)[:4]] == pytest.approx(expected, rel=1e-3)


def test_a_job_that_is_still_making_its_data_is_requeued_at_once(scontrol, tmp_path, monkeypatch):
    def setup(self, stage):
        assert callable(signal.getsignal(signal.SIGUSR1))
        signal.raise_signal(signal.SIGUSR1)
        raise SystemExit(scontrol.read_text())

    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "40")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
    monkeypatch.setattr(Polycrystals, "setup", setup)
    with pytest.raises(SystemExit, match="requeue 40_1"):
        main(["fit", *small(tmp_path), *NO_WANDB])


class Terminate(Callback):
    def on_train_batch_end(self, trainer, *_):
        if trainer.global_step == int(os.environ["TERMINATE_AT"]):
            signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("step", [3, 8])
def test_sigterm_leaves_a_current_checkpoint_without_slurm_too(step, tmp_path, monkeypatch):
    monkeypatch.setenv("TERMINATE_AT", str(step))
    with pytest.raises(SystemExit, match="143"):
        main(["fit", *small(tmp_path), *NO_WANDB, f"--trainer.callbacks=[{__name__}.Terminate]"])
    (path,) = tmp_path.glob("runs/*/checkpoints/last.ckpt")
    assert torch.load(path)["global_step"] == step


def test_a_trainer_of_the_users_stops_between_accumulated_steps(scontrol, tmp_path):
    def send(trainer, *_):
        if trainer.fit_loop.total_batch_idx == 10 and not trainer.ckpt_path:
            signal.raise_signal(signal.SIGUSR1)

    def run(folder, *callbacks):
        torch.manual_seed(0)
        options = {"max_epochs": 2, "accumulate_grad_batches": 2, "callbacks": list(callbacks)}
        tiny_trainer(folder, **options).fit(model := tiny_model(), tiny_data(tmp_path))
        return flat(model)

    before = [signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGTERM)]
    with pytest.raises(SystemExit):
        run(tmp_path / "run", LambdaCallback(on_after_backward=send))
    assert [signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGTERM)] == before
    assert scontrol.read_text() == "requeue 41\n"
    assert torch.load(tmp_path / "run/hpc_ckpt_1.ckpt")["global_step"] == 6
    assert torch.equal(run(tmp_path / "run"), run(tmp_path / "unbroken"))
