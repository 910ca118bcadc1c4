"""Plain loaders, several of them, and ``torch.compile``."""

import pytest
import torch

from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.nn import Backbone, Output
from lightning_pefno.training import PgFNO
from tests.helpers import flat, tiny_model, tiny_trainer

pytestmark = pytest.mark.filterwarnings("ignore")


def test_trainer_predict_takes_a_loader_of_the_datamodule(data, tmp_path):
    model, trainer = tiny_model(), tiny_trainer(tmp_path, max_epochs=1)
    trainer.fit(model, data)
    (prediction,) = trainer.predict(model, data.test_dataloader())
    assert len(trainer.predict(model, [data.test_dataloader()] * 2)) == 2
    assert trainer.test(model, data.test_dataloader(), verbose=False)[0]["test/rel_l2"] < 1
    expected = predict(data.batch("test", [0, 1, 2, 3]).cell, model)
    torch.testing.assert_close(prediction.P, expected.P)


def test_each_of_two_loaders_is_scored_alone(data, tmp_path):
    model, trainer = tiny_model(), tiny_trainer(tmp_path, max_epochs=1, num_sanity_val_steps=1)
    loaders = [data.val_dataloader(), data.test_dataloader()]
    trainer.fit(model, data.train_dataloader(), loaders)
    logged = dict(trainer.callback_metrics)
    first, second = (trainer.test(model, one, verbose=False)[0]["test/rel_l2"] for one in loaders)
    assert first != second
    assert (logged["val/rel_l2"], logged["val/rel_l2/dataloader_idx_1"]) == (first, second)
    assert trainer.test(model, loaders, verbose=False)[1]["test/rel_l2/dataloader_idx_1"] == second


def compile_part(model, part, backend):
    if part == "in place":
        model.backbone.compile(backend=backend)
    elif part == "layers":
        model.backbone.layers = torch.compile(model.backbone.layers, backend=backend)
    elif part == "backbone":
        model.backbone = torch.compile(model.backbone, backend=backend)
    return torch.compile(model, backend=backend) if part == "module" else model


class Pointwise(Backbone):
    """It takes a moment to compile, where an FNO takes seconds."""

    def __init__(self):
        super().__init__()
        self.layers = torch.nn.Sequential(torch.nn.Conv2d(1, 9, 1), torch.nn.Tanh())

    def forward(self, cell):
        return Output(1e3 * self.layers(cell.stiffness.nu[:, None]).unflatten(1, (3, 3)))


class Squared(PgFNO):
    def loss(self, output, batch):
        return (output.P - batch.P).square().flatten(1).mean(1)


@pytest.mark.parametrize("part", ["in place", "layers", "backbone", "module"])
def test_a_compiled_model_trains_and_its_checkpoint_loads_either_way(part, data, tmp_path):
    def run(part, epochs, path=None):
        torch.manual_seed(0)
        model = Squared(backbone=Pointwise(), domain=data.domain)
        trainer = tiny_trainer(tmp_path, max_epochs=epochs, limit_train_batches=2)
        trainer.fit(compile_part(model, part, count), data, ckpt_path=path)
        return flat(model), trainer.checkpoint_callback.best_model_path

    def count(graph, inputs):
        graphs.append(graph)
        return graph.forward

    graphs = []
    torch.compiler.reset()
    (compiled, path), (plain, plain_path) = run(part, 1), run(None, 1)
    assert graphs
    torch.testing.assert_close(compiled, plain)
    assert torch.equal(flat(load_surrogate(path)), compiled)
    assert torch.equal(flat(PgFNO.load_from_checkpoint(path)), compiled)
    torch.testing.assert_close(run(part, 2, plain_path)[0], run(None, 2, path)[0])
