"""No test may reach the network: W&B stays offline and DDP on loopback."""

import os
from pathlib import Path

import pytest
import torch

ISOLATION = {
    "WANDB_MODE": "offline",
    "WANDB_ERROR_REPORTING": "false",
    "WANDB__DISABLE_STATS": "true",
    "WANDB__DISABLE_META": "true",
    "WANDB__DISABLE_MACHINE_INFO": "true",
    "GLOO_SOCKET_IFNAME": "lo" if os.uname().sysname == "Linux" else "lo0",
    "MASTER_ADDR": "127.0.0.1",
    "OMP_NUM_THREADS": "1",
}
os.environ.update(ISOLATION)
torch.set_num_threads(1)

STARTUP = str(Path(__file__).with_name("startup"))  # its sitecustomize.py says why
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))


@pytest.fixture(autouse=True)
def _seeded_and_isolated():
    before = dict(os.environ)
    torch.manual_seed(0)
    yield
    for key in os.environ.keys() - before.keys():
        if key.startswith("PL_"):
            del os.environ[key]
    os.environ.update(ISOLATION)
