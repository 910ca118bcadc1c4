"""What the callbacks draw, when they draw it, and who gets it."""

import io
import time
from unittest.mock import Mock, create_autospec

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback, loggers
from lightning.pytorch.callbacks import EarlyStopping
from PIL import Image
from torch.utils.data import DataLoader

from lightning_pefno import callbacks
from lightning_pefno.mechanics import Grid, project_equilibrium
from lightning_pefno.report import fields
from lightning_pefno.training import PgFNO, WandbRun
from tests.helpers import tiny_data, tiny_model, tiny_trainer, wandb_history

pytestmark = pytest.mark.filterwarnings("ignore")


class Dot(callbacks.SamplePictures):
    """A picture of a user's own, which takes no time."""

    def draw(self, batch, output, caption):
        Image.new("RGB", (2, 2)).save(png := io.BytesIO(), "png")
        return {"own/dot": png.getvalue()}


def plain_loader(data, split):
    batch = data.batch(split, list(range(data.length(split))))
    C = batch.cell.stiffness
    cells = [{"E": E, "nu": nu, "P": P} for E, nu, P in zip(C.E, C.nu, batch.P, strict=True)]
    return DataLoader(cells, batch_size=2)


def drawn(folder):
    return sorted(path.stem for path in folder.glob("figures/*.png"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_epochs": 9, "check_val_every_n_epoch": 2}, ["002", "006", "008"]),
        ({"max_epochs": 6}, ["001", "005", "006"]),
        ({"callbacks": [EarlyStopping("val/rel_l2", 9, patience=2)]}, ["001", "003"]),
        ({"max_epochs": 1, "val_check_interval": 0.5}, ["001", "001_step000001"]),
    ],
)
def test_the_first_and_the_last_validation_are_drawn(options, expected, data, tmp_path):
    options = options | {"callbacks": [Dot(), *options.get("callbacks", [])]}
    trainer = tiny_trainer(tmp_path, limit_train_batches=2, num_sanity_val_steps=1, **options)
    trainer.fit(tiny_model(), data)
    assert drawn(tmp_path) == [f"val_own_dot_epoch{when}" for when in expected]


def test_plain_loaders_each_get_their_pictures_and_their_bound(data, tmp_path):
    every = [Dot(), callbacks.ErrorBound(), callbacks.WorstSamples(1), callbacks.RunSummary()]
    model, trainer = tiny_model(), tiny_trainer(tmp_path, max_epochs=1, callbacks=every)
    two = [plain_loader(data, split) for split in ("val", "test")]
    trainer.fit(model, plain_loader(data, "train"), two)
    logged = dict(trainer.callback_metrics)
    trainer.test(model, two, verbose=False)
    for name in "val_own_dot", "test_own_dot", "test_worst_1", "val_error_bound_maps":
        own = [stem.removesuffix("_epoch001") for stem in drawn(tmp_path) if name in stem]
        assert sorted(own) == [name, f"{name}_dataloader_idx_1"]
    (alone,) = trainer.validate(model, two[1], verbose=False)
    assert logged["val/error_bound/dataloader_idx_1"] == alone["val/error_bound"]
    assert logged["val/error_bound"] != alone["val/error_bound"]
    assert logged["cost/cells_per_second"] > 0


@pytest.mark.parametrize("plain", [False, True])
def test_the_worst_samples_are_the_worst(plain, tmp_path, monkeypatch):
    (data := tiny_data(tmp_path, n_train=4, n_test=7)).setup("test")
    captions, model = [], tiny_model(PgFNO, domain=data.domain)
    monkeypatch.setattr(
        "lightning_pefno.callbacks.worst.draw_panels",
        lambda rows, grid, caption, *_: captions.append(caption) or b"",
    )
    trainer = tiny_trainer(tmp_path, callbacks=[callbacks.WorstSamples(3)])
    trainer.test(model, plain_loader(data, "test") if plain else data, verbose=False)
    batch = data.batch("test", list(range(7)))
    errors = (model(batch.cell).P - batch.P).flatten(1).norm(dim=1) / batch.P.flatten(1).norm(dim=1)
    for caption, k in zip(captions, errors.argsort(descending=True)[:3], strict=True):
        assert caption.endswith(f"sample {k}, relative error {100 * errors[k]:.3g} %")


def test_tensorboard_and_wandb_get_the_same_pictures_at_the_step_of_the_scalars(data, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    board, run = loggers.TensorBoardLogger(tmp_path), WandbRun(save_dir=str(tmp_path))
    pictures = [callbacks.DivergenceMaps(), callbacks.WorstSamples(1)]
    options = {"max_epochs": 5, "check_val_every_n_epoch": 2, "limit_train_batches": 2}
    trainer = tiny_trainer(tmp_path, logger=[board, run], callbacks=pictures, **options)
    trainer.fit(model := tiny_model(), data)
    trainer.test(model, data, verbose=False)
    run.finish()
    read = events.EventAccumulator(board.log_dir).Reload()
    history = wandb_history(next(tmp_path.glob("wandb/offline-run-*")))
    for key, scalar, last in [
        ("divergence/val_maps", "val/div_rms", "val_divergence_maps_epoch004"),
        ("divergence/test_maps", "test/div_rms", "test_divergence_maps"),
        ("worst/test_1", "test/div_rms", "test_worst_1"),
    ]:
        steps = [event.step for event in read.Scalars(scalar)]
        assert [event.step for event in read.Images(key)] == steps
        image = Image.open(io.BytesIO(read.Images(key)[-1].encoded_image_string))
        assert np.array_equal(image, Image.open(tmp_path / f"figures/{last}.png").convert("RGB"))
        name = "worst/test_samples.path" if key == "worst/test_1" else f"{key}.path"
        for logged in name, scalar:
            assert [row["trainer/global_step"] for row in history if logged in row] == steps


def test_the_other_loggers_that_take_images_get_them(data, tmp_path):
    kinds = loggers.MLFlowLogger, loggers.CometLogger, loggers.LitLogger
    mlflow, comet, lit = (create_autospec(kind, instance=True) for kind in kinds)
    own = loggers.CSVLogger(tmp_path)
    own.log_image = Mock()
    every = [own, loggers.CSVLogger(tmp_path, "plain"), mlflow, comet, lit]
    options = {"max_epochs": 1, "enable_checkpointing": False}
    tiny_trainer(tmp_path, logger=every, callbacks=[Dot()], **options).fit(tiny_model(), data)
    calls = [call.kwargs for call in comet.log_metrics.call_args_list]
    (step,) = (call["step"] for call in calls if "val/rel_l2" in call["metrics"])
    key, path = "own/val_dot", str(tmp_path / "figures/val_own_dot_epoch001.png")
    assert mlflow.experiment.log_image.call_args.kwargs == {"key": key, "step": step}
    comet.experiment.log_image.assert_called_once_with(path, name=key, step=step)
    lit.log_file.assert_called_once_with(path)
    own.log_image.assert_called_once_with(key, [path], step)


def test_the_speed_counts_cells_and_tells_fetching_from_all_else(data, tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("lightning_pefno.callbacks.summary.time", clock := Mock(wraps=time))
    clock.perf_counter = lambda: now[0]

    def spend(seconds, result=None):
        now[0] += seconds
        return result

    class Slow(Callback):
        def on_train_batch_start(self, *_):
            spend(3)

        def on_validation_start(self, *_):
            spend(100)

    loader = plain_loader(data, "val")
    collate = loader.collate_fn
    loader.collate_fn = lambda cells: spend(1, collate(cells))
    trainer = tiny_trainer(tmp_path, max_epochs=2, callbacks=[Slow(), callbacks.RunSummary()])
    trainer.fit(tiny_model(), loader, plain_loader(data, "val"))
    assert trainer.callback_metrics["cost/cells_per_second"] == 2 / (1 + 3)
    assert trainer.callback_metrics["cost/data_wait_share"] == 1 / (1 + 3)


@pytest.mark.parametrize("shape", [(8, 8), (64, 48), (256, 256), (16, 16, 16)])
@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_one_scale_shows_both_round_off_and_a_violation(shape, unit):
    grid = Grid(shape)
    P_dat = unit * project_equilibrium(5 + torch.randn(1, 3, 3, *shape), grid)[0]
    stresses = {"exact": P_dat, "off": P_dat * (1 + 0.01 * torch.randn_like(P_dat))}
    exact, off = fields.divergence_panels(stresses, P_dat, grid)
    assert ["round-off" in panel.title for panel in (exact, off)] == [True, False]
    low, high = (panel.norm(float(panel.field.median())) for panel in (exact, off))
    assert 0.05 < low < 0.35 < 0.65 < high < 0.95
    (later,) = fields.divergence_panels({"later": 3 * stresses["off"]}, P_dat, grid)
    assert (later.norm.vmin, later.norm.vmax) == (off.norm.vmin, off.norm.vmax)


def test_the_lines_lie_between_the_grains(monkeypatch):
    monkeypatch.setattr(fields, "png_of", lambda figure: figure.axes[0].collections[0])
    grains = torch.zeros(1, 4, 2)
    grains[0, 3, 1] = 1
    lines = fields.draw_panels([[fields.Panel("", grains[0])]], Grid((4, 2)), grains=grains)
    ends = [line.tolist() for line in lines.get_segments()]
    assert ends == [[[0.75, 0.25], [0.75, 0.5]], [[0.75, 0.25], [1.0, 0.25]]]
