"""The modules under a Trainer of the user's own."""

import copy

import pytest
import torch
from lightning.pytorch.callbacks import EMAWeightAveraging, LambdaCallback, ModelCheckpoint
from torch.utils.data import DataLoader

import lightning_pefno
from lightning_pefno.data_modules import Crystals, RandomLoad
from lightning_pefno.errors import ConvergenceError, InputError
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.nn import Backbone, Output, Projection
from lightning_pefno.training import PeFNO, PgFNO, PiFNO, StressModule
from tests.helpers import error_of, flat, tiny_data, tiny_model, tiny_trainer

pytestmark = pytest.mark.filterwarnings("ignore")


def fitted(model, data, folder, **options):
    """The path of the last checkpoint."""
    trainer = tiny_trainer(folder, **{"max_epochs": 1} | options)
    trainer.fit(model, data)
    return trainer.checkpoint_callback.best_model_path


@pytest.mark.parametrize("options", [{}, {"grid": (4, 5, 6), "materials": Crystals()}])
def test_parameters_exist_at_once_and_stay_the_same_objects(options, tmp_path):
    model = tiny_model()
    before = list(model.parameters())
    assert len(before) == 11
    path = fitted(model, data := tiny_data(tmp_path, n_train=4, **options), tmp_path)
    tiny_trainer(tmp_path, max_epochs=2).fit(model, data, ckpt_path=path)
    assert all(a is b for a, b in zip(before, model.parameters(), strict=True))
    assert model.backbone.domain == data.domain


def test_weights_that_the_user_set_survive_fit(data, tmp_path):
    model = tiny_model(domain=data.domain, learning_rate=0)
    torch.nn.init.constant_(model.backbone.layers[0].weight, 0.25)
    fitted(model, data, tmp_path)
    assert (model.backbone.layers[0].weight == 0.25).all()


def test_a_domain_that_does_not_suit_the_data_is_refused(data, tmp_path):
    crystals = tiny_data(tmp_path, n_train=4, materials=Crystals())
    with pytest.raises(InputError, match=r"21 input channels.*domain=data\.domain"):
        fitted(tiny_model(domain=data.domain), crystals, tmp_path)


class Uniform(Backbone):
    """It takes 3D data alone, and has a weight for each voxel."""

    def build(self, domain, head):
        super().build(domain, head)
        assert len(domain.grid) == 3
        self.field = torch.nn.Parameter(torch.zeros(1, 3, 3, *domain.grid))

    def forward(self, cell):
        A = 1e3 * self.field.expand(cell.stiffness.shape[0], -1, -1, -1, -1, -1)
        return Output(self.head(A, cell.grid.normalized()))


def test_a_backbone_with_its_own_build_and_a_head_that_a_subclass_assigns(tmp_path):
    class Projected(StressModule):
        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            self.head = Projection()

    model, data = (
        Projected(backbone=Uniform(), learning_rate=0.1),
        tiny_data(tmp_path, grid=(3, 4, 5)),
    )
    path = fitted(model, data, tmp_path, max_epochs=4)
    assert error_of(load_surrogate(path), data) == error_of(model, data) < 0.5
    assert isinstance(load_surrogate(path).head, Projection)


class Scaled(Projection, torch.nn.Module):
    def __init__(self):
        torch.nn.Module.__init__(self)
        self.gain = torch.nn.Parameter(torch.ones(()))

    def __call__(self, A, grid):
        return self.gain * Projection.__call__(self, A, grid)


def test_a_head_with_weights_is_applied_and_trained(data, tmp_path):
    path = fitted(model := tiny_model(head=Scaled()), data, tmp_path)
    assert load_surrogate(path).head.gain == model.head.gain != 1


def test_a_callback_is_set_up_once_and_with_the_layers_that_are_trained(tmp_path):
    seen = []
    record = LambdaCallback(setup=lambda _, module, stage: seen.append(module.backbone.layers))
    data = tiny_data(tmp_path, n_train=4, materials=Crystals())
    fitted(model := tiny_model(), data, tmp_path, callbacks=[record])
    assert seen == [model.backbone.layers]


class PerColumn(torch.nn.Module):
    def __init__(self, in_channels, out_channels, grid):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.ones(grid[0], out_channels, in_channels))

    def forward(self, x):
        return torch.einsum("oi,bi...->bo...", self.weight.mean(0), x)


class WithCallbacks(PeFNO):
    def configure_callbacks(self):
        return [EMAWeightAveraging(decay=0.5)]


def test_averaging_follows_the_sizes_of_the_data_and_of_a_checkpoint(data, tmp_path):
    path = fitted(WithCallbacks(backbone=PerColumn), data, tmp_path)
    model, finer = WithCallbacks(backbone=PerColumn), tiny_data(tmp_path, grid=(6, 6))
    tiny_trainer(tmp_path, max_epochs=2).fit(model, finer, ckpt_path=path)
    assert model.backbone.layers.weight.shape == (8, 9, 2)


def test_loaders_without_their_datamodule(data, tmp_path):
    reference, twin = tiny_model(domain=data.domain), tiny_model()
    model = copy.deepcopy(reference)
    paused = tiny_trainer(tmp_path, max_steps=11)
    paused.fit(model, data.train_dataloader(), data.val_dataloader())
    path = paused.checkpoint_callback.best_model_path
    tiny_trainer(tmp_path).fit(model, data.train_dataloader(), ckpt_path=path)
    tiny_trainer(tmp_path).fit(reference, data)
    assert torch.equal(flat(model), flat(reference))
    plain = [{k: v[0] for k, v in data.read("train", i).items()} for i in range(32)]
    loader = DataLoader([{key: row[key] for key in ("E", "nu", "P")} for row in plain], 4, True)
    tiny_trainer(tmp_path, max_epochs=9).fit(twin, loader)
    assert error_of(twin, data) < 0.25
    assert twin.backbone.domain.grid == (8, 8)


def test_trainer_predict_gives_what_predict_gives(data, tmp_path):
    fitted(model := tiny_model(), data, tmp_path)
    cell = data.batch("test", [0, 1, 2, 3]).cell
    for source in ({"datamodule": data}, {"dataloaders": DataLoader([cell], batch_size=None)}):
        (prediction,) = tiny_trainer(tmp_path).predict(model, **source)
        torch.testing.assert_close(prediction.P, predict(cell, model).P)
        torch.testing.assert_close(prediction.error_bound, predict(cell, model).error_bound)


def test_overfit_batches_repeats_its_batch(data, tmp_path):
    seen = []
    record = LambdaCallback(on_train_batch_start=lambda t, m, b, i: seen.append(b.sample.tolist()))
    tiny_trainer(tmp_path, overfit_batches=1, callbacks=[record]).fit(tiny_model(), data)
    assert seen == [[0, 1, 2, 3]] * 6


class Mine(PiFNO):
    def __init__(self, start=1.0, **kwargs):
        super().__init__(**kwargs)
        self.scale = torch.nn.Parameter(torch.tensor(start))

    def stress_loss(self, output, batch):
        return super().stress_loss(output, batch) + (self.scale - 3) ** 2


def test_a_subclass_loads_as_itself_with_overrides(data, tmp_path):
    path = fitted(model := tiny_model(Mine, start=2.0, c=0.2), data, tmp_path)
    for cls in (Mine, StressModule):
        loaded = cls.load_from_checkpoint(path, c=0.5)
        assert (type(loaded), loaded.c, loaded.hparams.start) == (Mine, 0.5, 2.0)
        assert torch.equal(flat(loaded), flat(model))
    assert torch.equal(flat(load_surrogate(path)), flat(model.backbone))
    parent = fitted(tiny_model(PiFNO), data, tmp_path / "parent")
    assert type(Mine.load_from_checkpoint(parent, strict=False)) is Mine


def test_a_subclass_with_its_own_forward_is_never_cut_down_to_its_backbone(data, tmp_path):
    class Doubled(PgFNO):
        def forward(self, cell):
            return Output(2 * self.backbone(cell).P)

    path, cell = fitted(model := tiny_model(Doubled), data, tmp_path), data.draw("test", 0)
    with pytest.raises(InputError, match="forward of its own"):
        load_surrogate(path)
    assert torch.equal(predict(cell, Doubled.load_from_checkpoint(path)).P, model(cell).P)


@pytest.mark.parametrize("name", ["planted.Head", "lightning_pefno.planted.Head"])
def test_a_checkpoint_imports_nothing(name, data, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("lightning_pefno.__path__", [*lightning_pefno.__path__, str(tmp_path)])
    content = torch.load(path := fitted(tiny_model(), data, tmp_path))
    planted = {"class_path": name, "init_args": {}}
    instantiator = {"_instantiator": "lightning.pytorch.cli.instantiate_module", "head": planted}
    torch.save(content | {"hyper_parameters": instantiator}, path)
    assert isinstance(PeFNO.load_from_checkpoint(path), PeFNO)
    content["pefno"]["head"] = content["pefno"]["model"]["init_args"]["head"] = planted
    torch.save(content, path)
    for load in (load_surrogate, PeFNO.load_from_checkpoint):
        with pytest.raises(InputError, match="needs the class"):
            load(path)


def test_a_loaded_model_is_fine_tuned_on_another_grid_with_the_new_ranges(data, tmp_path):
    path = fitted(tiny_model(), data, tmp_path, max_epochs=6)
    finer, model = tiny_data(tmp_path, grid=(12, 10), n_train=4), PeFNO.load_from_checkpoint(path)
    model.learning_rate = 1e-4
    tuned = load_surrogate(fitted(model, finer, tmp_path / "tuned"))
    assert 0 < (flat(tuned) - flat(load_surrogate(path))).abs().max() < 1e-3
    assert tuned.domain == finer.domain


@pytest.mark.parametrize(("stop", "workers"), [(3, 0), (8, 0), (11, 1), (16, 1)])
@pytest.mark.parametrize("every", [None, 1])
def test_a_run_stopped_at_any_step_ends_as_an_unbroken_one(stop, workers, every, cache, tmp_path):
    def run(path=None, **options):
        torch.manual_seed(0)
        data = tiny_data(cache, augment=True, num_workers=workers * bool(path))
        saver = ModelCheckpoint(tmp_path, every_n_train_steps=every)
        trainer = tiny_trainer(tmp_path, max_epochs=3, callbacks=[saver], **options)
        trainer.fit(model := tiny_model(), data, ckpt_path=path)
        return flat(model), trainer.global_step, saver.best_model_path

    weights, steps, _ = run(run(max_steps=stop)[2])
    assert steps == 24
    assert torch.equal(weights, run()[0])


def test_lost_weights_stop_a_run_that_saves_nothing(data, tmp_path):
    with pytest.raises(ConvergenceError, match="no longer finite"):
        fitted(tiny_model(learning_rate=1e30), data, tmp_path, enable_checkpointing=False)


def test_a_state_dict_brings_its_sizes(tmp_path):
    data = tiny_data(tmp_path, n_train=4, loading=RandomLoad())
    fitted(model := tiny_model(), data, tmp_path)
    (other := tiny_model()).load_state_dict(model.state_dict())
    assert error_of(other, data) == error_of(model, data)
