"""Wherever a run stops and however it goes on, it takes the steps of an unbroken one."""

import pytest
import torch
from lightning.pytorch import callbacks as stock
from lightning.pytorch.loggers import Logger

from lightning_pefno.nn import FNO
from lightning_pefno.training import PeFNO
from tests.helpers import flat, tiny_data, tiny_trainer

pytestmark = pytest.mark.filterwarnings("ignore")
SAVERS = {
    "epoch": {"save_on_train_epoch_end": True},
    "step": {"every_n_train_steps": 1},
    "validation": {"save_on_train_epoch_end": False},
}


class Steps(Logger):
    name, version = "steps", 0

    def __init__(self):
        self.rates = []

    def log_hyperparams(self, params):
        pass

    def log_metrics(self, metrics, step):
        if "train/learning_rate" in metrics:
            self.rates.append((step, metrics["train/learning_rate"]))


def train(cache, folder, stops, saver="epoch", extras=list, **options):
    """Four epochs of four batches, in one part for each ``max_steps`` in ``stops``."""
    logger, path = Steps(), None
    for stop in stops:
        torch.manual_seed(0)
        model, data = PeFNO(backbone=FNO(2, 2, 1)), tiny_data(cache, n_train=8, batch_size=2)
        callbacks = [*extras(), saving := stock.ModelCheckpoint(folder, **SAVERS[saver])]
        limits = {"max_epochs": 4, "max_steps": stop, "log_every_n_steps": 1} | options
        trainer = tiny_trainer(folder, callbacks=callbacks, logger=logger, **limits)
        trainer.fit(model, data, ckpt_path=path)
        path = saving.best_model_path
    return flat(model), logger.rates


def assert_same(broken, unbroken):
    assert broken[1] == unbroken[1]
    assert torch.equal(broken[0], unbroken[0])


@pytest.fixture(scope="module")
def unbroken(cache, tmp_path_factory):
    return train(cache, tmp_path_factory.mktemp("unbroken"), [-1])


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("stops", [(8, 16), (4, 8, 99), (4, 6, -1)], ids=str)
def test_pauses_change_neither_the_weights_nor_the_log(stops, saver, unbroken, cache, tmp_path):
    if saver == "validation":  # it saves only after whole epochs
        stops = [stop + 2 * (stop == 6) for stop in stops]
    assert_same(train(cache, tmp_path, stops, saver), unbroken)


def accumulating():
    return [stock.GradientAccumulationScheduler({1: 2, 3: 4})]


def test_the_schedule_is_whole_under_changing_accumulation(cache, tmp_path):
    whole = train(cache, tmp_path, [-1], extras=accumulating)
    plain = train(cache, tmp_path, [-1], max_epochs=9, limit_train_batches=1)
    assert whole[1] == plain[1]  # both take nine steps
    assert_same(train(cache, tmp_path, [5, -1], extras=accumulating), whole)


def test_gradients_that_were_being_accumulated_are_made_again(cache, tmp_path):
    def stop_once(trainer, *_):
        trainer.should_stop = trainer.ckpt_path is None and trainer.global_step == 1 and next(ticks)

    ticks = iter([False, True])  # at the second batch, which steps, and at the third
    extras = lambda: [stock.LambdaCallback(on_train_batch_end=stop_once)]  # noqa: E731
    broken = train(cache, tmp_path, [-1, -1], extras=extras, accumulate_grad_batches=2)
    assert torch.equal(broken[0], train(cache, tmp_path, [-1], accumulate_grad_batches=2)[0])


def test_the_schedule_ends_with_a_run_that_is_resumed_on_fewer_batches(cache, tmp_path):
    logger, model, data = Steps(), PeFNO(backbone=FNO(2, 2, 1)), tiny_data(cache)
    (first := tiny_trainer(tmp_path, max_epochs=4, max_steps=8)).fit(model, data)
    options = {"max_epochs": 4, "limit_train_batches": 4, "log_every_n_steps": 1}
    path = first.checkpoint_callback.best_model_path
    tiny_trainer(tmp_path, logger=logger, **options).fit(model, data, ckpt_path=path)
    step, rate = logger.rates[-1]
    assert step == 19
    assert 0 < rate < 0.005 * model.learning_rate


def test_stochastic_averaging_goes_on_in_the_middle_of_an_epoch(cache, tmp_path):
    extras = lambda: [stock.StochasticWeightAveraging(1e-3, 2, annealing_epochs=3)]  # noqa: E731
    whole = train(cache, tmp_path, [-1], extras=extras)
    assert_same(train(cache, tmp_path, [6, -1], "step", extras), whole)
