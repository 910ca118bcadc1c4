"""Every shipped config on a fake GPU, and on eight ranks."""

import warnings
from functools import partial

import numpy as np
import pytest
import torch
import yaml
from lightning.pytorch import Callback
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy

from lightning_pefno.callbacks import fields
from lightning_pefno.cli import main
from lightning_pefno.data_modules import PlasticPolycrystals, Polycrystals
from lightning_pefno.training import losses, metrics
from tests.helpers import NO_WANDB, ROOT, small
from tests.surrogates.test_paths import write_results as write_paths
from tests.training.fake_gpu import GPU, FakeGPU, WrongDevice

pytestmark = pytest.mark.filterwarnings("ignore")
CONFIGS = {path.stem: yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("conf/*.yaml"))}
del CONFIGS["sweep"]


class Witness(Callback):
    def on_train_batch_end(self, trainer, module, outputs, *_):
        assert outputs["loss"].is_cuda and next(module.parameters()).is_cuda
        Witness.logged = set(trainer.callback_metrics)


@pytest.fixture
def fit_on_gpu(tmp_path, monkeypatch):
    """``fit`` from the making of data to the last picture, which is only not painted."""
    monkeypatch.setattr(SingleDeviceStrategy, "root_device", GPU)
    monkeypatch.setattr(CPUAccelerator, "setup_device", lambda *_: None)
    monkeypatch.setattr("lightning_pefno.report.fields.Figure", lambda *_, **__: Blank())
    monkeypatch.setattr("lightning_pefno.callbacks.paths.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("lightning_pefno.data_modules.synthetic._SHARD_SAMPLES", 2)
    monkeypatch.setattr("lightning_pefno.data_modules.plastic._SHARD_SAMPLES", 2)
    solve_plastic_cells = PlasticPolycrystals._complete

    def on_cpu(*args):  # they would take minutes
        with monkeypatch.context() as patch, torch._C.DisableTorchFunction():
            patch.setattr(SingleDeviceStrategy, "root_device", torch.device("cpu"))
            solve_plastic_cells(*args)

    monkeypatch.setattr(PlasticPolycrystals, "_complete", on_cpu)

    def fit(config):
        data = CONFIGS[config]["data"]
        grid = "[4,4,3]" if len(data["init_args"].get("grid", ())) == 3 else "[4,5]"
        options = [f"--data.n_{split}=2" for split in ("train", "val", "test")]
        options += ["--trainer.max_epochs=1", "--trainer.check_val_every_n_epoch=1", *NO_WANDB]
        options += [
            f"--trainer.callbacks+={__name__}.Witness",
            "--trainer.enable_checkpointing=false",
        ]
        if "Plastic" in data["class_path"]:
            options += ["--data.loading.increments=4", "--data.n_calibration=2"]
            options += ["--data.tolerance=0.01"]
        if "repeats" in data["init_args"]:
            options += ["--data.repeats=1", "--model.backbone.n_layers=1"]
        if data["init_args"].get("paths"):
            grid, scales = "[8,8]", [0.8, 0.9, 1.0, 1.1, 1.2, 1.3]
            options += [f"--data.path={write_paths(tmp_path / 'results', scales, (5, 10, 15))}"]
        elif "ResultFiles" in data["class_path"]:
            options += [f"--data.path={write_results(tmp_path)}"]
        with FakeGPU():
            assert main(["fit", *small(tmp_path, config, grid), *options]) == 0
        return next(tmp_path.glob("runs/*"))

    return fit


class Blank:
    """A figure that takes every call, and is saved as nothing."""

    vmin = vmax = 1

    def __getattr__(self, name):
        return self

    def __call__(self, *args, **kwargs):
        return self


def write_results(folder):
    (results := folder / "results").mkdir()
    data = Polycrystals((4, 5), n_train=6, n_val=0, n_test=0, cache_dir=str(folder / "solved"))
    data.setup()
    for k in range(6):
        sample = {key: x[0].numpy() for key, x in data.read("train", k).items()}
        np.savez(results / f"{k}.npz", **{key: sample[key] for key in ("E", "nu", "P")}, unit="MPa")
    return results


@pytest.mark.parametrize("config", CONFIGS)
def test_no_tensor_is_left_on_the_wrong_device(config, fit_on_gpu):
    Witness.logged = set()
    run = fit_on_gpu(config)
    assert Witness.logged >= {"train/loss", "train/learning_rate"}
    assert any(run.glob("figures/val_*")) and any(run.glob("figures/test_*"))


@pytest.mark.parametrize(
    ("place", "name", "slip"),
    [
        (losses, "data_loss", lambda make, *args: make(*args) * torch.ones(2)),
        (metrics, "boundary_voxels", lambda make, cell: make(cell).cpu()),
        (fields, "error_panels", lambda make, P, *rest: make(P.cpu(), *rest)),
        (fields, "error_panels", lambda make, P, *rest: P.numpy()),
    ],
    ids=["a loss", "a metric", "a picture", "NumPy"],
)
def test_the_fake_gpu_finds_such_a_tensor(place, name, slip, fit_on_gpu, monkeypatch):
    monkeypatch.setattr(place, name, partial(slip, getattr(place, name)))
    with pytest.raises(WrongDevice):
        fit_on_gpu("pefno")


def idle_ranks(batch_size, n_train, monkeypatch):
    """How many of eight ranks get no sample of the first batch, and the warnings."""
    monkeypatch.setattr(torch.distributed, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.distributed, "get_world_size", lambda: 8)
    data, idle = Polycrystals((4, 4), n_train, batch_size=batch_size, labels=False), 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for rank in range(8):
            monkeypatch.setattr(torch.distributed, "get_rank", lambda rank=rank: rank)
            idle += next(iter(data.train_dataloader().sampler)).weight == 0
    return idle, {str(warning.message) for warning in caught}


@pytest.mark.parametrize("config", CONFIGS)
def test_eight_ranks_are_busy_or_a_warning_names_the_remedy(config, monkeypatch):
    own = {"batch_size": 8, "n_train": 1000} | CONFIGS[config]["data"]["init_args"]
    idle, said = idle_ranks(own["batch_size"], own["n_train"], monkeypatch)
    assert len(said) == (idle > 0)
    assert all(f"{idle} of 8" in words and "--data.batch_size 8" in words for words in said)
    shared = (
        own
        | yaml.safe_load((ROOT / "conf/cluster/multi_gpu.yaml").read_text())["data"]["init_args"]
    )
    assert idle_ranks(shared["batch_size"], shared["n_train"], monkeypatch) == (0, set())
