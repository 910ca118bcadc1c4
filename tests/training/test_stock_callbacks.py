"""Lightning's own callbacks and tuners, as a user would add them."""

import inspect

import pytest
import torch
from lightning.pytorch import callbacks as stock
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner

from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.training import PeFNO
from tests.helpers import error_of, flat, tiny_model, tiny_trainer

pytestmark = pytest.mark.filterwarnings("ignore")


class FreezeInput(stock.BaseFinetuning):
    def freeze_before_training(self, module):
        self.freeze(module.backbone.layers[0])

    def finetune_function(self, module, epoch, optimizer):
        if epoch == 1:
            self.make_trainable(module.backbone.layers[0])


class KeepPredictions(stock.BasePredictionWriter):
    def write_on_batch_end(self, trainer, module, prediction, *_):
        self.last = prediction


CALLBACKS = {
    "BackboneFinetuning": lambda: stock.BackboneFinetuning(unfreeze_backbone_at_epoch=0),
    "BaseFinetuning": FreezeInput,
    "BasePredictionWriter": KeepPredictions,
    "BatchSizeFinder": lambda: stock.BatchSizeFinder(init_val=2, max_trials=1),
    "DeviceStatsMonitor": lambda: stock.DeviceStatsMonitor(cpu_stats=False),
    "EarlyStopping": lambda: stock.EarlyStopping("val/rel_l2"),
    "EMAWeightAveraging": lambda: stock.EMAWeightAveraging(decay=0.8),
    "GradientAccumulationScheduler": lambda: stock.GradientAccumulationScheduler({4: 2}),
    "LambdaCallback": lambda: stock.LambdaCallback(on_train_start=lambda *_: None),
    "LearningRateFinder": lambda: stock.LearningRateFinder(2e-3, 3e-2, num_training_steps=16),
    "LearningRateMonitor": stock.LearningRateMonitor,
    "ModelCheckpoint": lambda: stock.ModelCheckpoint(monitor="val/rel_l2"),
    "ModelPruning": lambda: stock.ModelPruning("l1_unstructured", amount=0.01),
    "ModelSummary": stock.ModelSummary,
    "OnExceptionCheckpoint": lambda: stock.OnExceptionCheckpoint("."),
    "RichModelSummary": stock.RichModelSummary,
    "RichProgressBar": stock.RichProgressBar,
    "SpikeDetection": lambda: stock.SpikeDetection(rtol=10.0),
    "StochasticWeightAveraging": lambda: stock.StochasticWeightAveraging(1e-3, swa_epoch_start=5),
    "ThroughputMonitor": lambda: stock.ThroughputMonitor(lambda batch: len(batch.weight)),
    "Timer": lambda: stock.Timer("00:01:00:00"),
    "TQDMProgressBar": stock.TQDMProgressBar,
    "WeightAveraging": lambda: stock.WeightAveraging(avg_fn=lambda mean, x, n: (mean + x) / 2),
}


def test_no_stock_callback_is_left_out():
    classes = {name for name in stock.__all__ if inspect.isclass(getattr(stock, name))}
    assert classes - CALLBACKS.keys() == {"Callback", "Checkpoint", "ProgressBar"}  # base classes


@pytest.mark.parametrize("name", CALLBACKS)
def test_the_model_learns_and_its_checkpoint_predicts(name, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name.startswith("Rich"):
        pytest.importorskip("rich")
    options = {"enable_progress_bar": "Bar" in name, "enable_model_summary": "Summary" in name}
    options |= {"logger": CSVLogger(tmp_path), "log_every_n_steps": 4}
    callbacks = [CALLBACKS[name](), stock.ModelCheckpoint()]
    model, trainer = tiny_model(), tiny_trainer(tmp_path, callbacks=callbacks, **options)
    trainer.fit(model, data)
    assert error_of(model, data) < 0.25
    batch = data.batch("test", [0, 1, 2, 3])
    P = predict(batch.cell, load_surrogate(trainer.checkpoint_callbacks[-1].best_model_path)).P
    assert (P - batch.P).norm() < 0.25 * batch.P.norm()


def test_the_moving_average_is_what_is_saved_and_scored(data, tmp_path):
    steps = []
    record = stock.LambdaCallback(on_train_batch_end=lambda _, m, *__: steps.append(flat(m)))
    trainer = tiny_trainer(tmp_path, callbacks=[stock.EMAWeightAveraging(decay=0.9), record])
    trainer.fit(model := tiny_model(), data)
    average = steps[0]
    for weights in steps[1:]:
        average = 0.9 * average + 0.1 * weights
    assert (average - steps[-1]).abs().max() > 1e-3
    torch.testing.assert_close(flat(model), average)
    saved = load_surrogate(trainer.checkpoint_callback.best_model_path)
    torch.testing.assert_close(flat(saved), average)


def rates_of(model, data, folder, *callbacks):
    rates = []

    def note(trainer, *_):
        rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    record = stock.LambdaCallback(on_before_optimizer_step=note)
    tiny_trainer(folder, callbacks=[*callbacks, record], max_epochs=2).fit(model, data)
    return rates


def test_the_rate_that_a_finder_suggests_is_the_peak(data, tmp_path):
    finder = stock.LearningRateFinder(1e-3, 1e-1, num_training_steps=20)
    rates = rates_of(tiny_model(learning_rate=1.0), data, tmp_path, finder)
    assert len(rates) == 16
    assert max(rates) == pytest.approx(finder.optimal_lr.suggestion(), rel=0.01)


def test_the_tuner_really_tries_its_rates_and_survives_divergence(data, tmp_path):
    model, trainer = tiny_model(), tiny_trainer(tmp_path)
    found = Tuner(trainer).lr_find(model, datamodule=data, max_lr=1e9, num_training=40)
    losses = found.results["loss"]
    assert losses[5] == pytest.approx(losses[3], rel=0.1)  # at rates of about 1e-6
    assert not losses[-1] < 2 * losses[3]
    model.learning_rate = 8e-3
    trainer.fit(model, data)
    assert error_of(model, data) < 0.25


def test_a_subclass_keeps_its_own_optimiser_and_schedule(data, tmp_path):
    class Stepped(PeFNO):
        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters(), 0.02)
            return [optimizer], [torch.optim.lr_scheduler.StepLR(optimizer, 1, 0.5)]

    assert rates_of(tiny_model(Stepped), data, tmp_path) == [0.02] * 8 + [0.01] * 8


def test_the_monitor_reports_the_rate_that_is_used(data, tmp_path):
    monitor = stock.LearningRateMonitor("step")
    options = {"logger": CSVLogger(tmp_path), "log_every_n_steps": 1, "max_epochs": 2}
    tiny_trainer(tmp_path, callbacks=[monitor], **options).fit(tiny_model(), data)
    assert monitor.lrs["lr-AdamW"] == pytest.approx(rates_of(tiny_model(), data, tmp_path))
