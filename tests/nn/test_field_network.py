"""Networks of the user's own, the U-Net, and the Coulomb gauge."""

import functools
from pathlib import Path

import numpy as np
import pytest
import torch

from lightning_pefno.cli import main
from lightning_pefno.errors import InputError
from lightning_pefno.inference import load_surrogate, predict
from lightning_pefno.mechanics import Cell, Isotropic, SmallStrain, curl, divergence, solve
from lightning_pefno.mechanics.bound import energy_error
from lightning_pefno.mechanics.iteration import Iteration
from lightning_pefno.nn import (
    FNO,
    CoulombGauge,
    Curl,
    FieldNetwork,
    GreenOperator,
    Physical,
    Projection,
    UNet,
)
from lightning_pefno.training import PeFNO
from tests import helpers
from tests.helpers import NO_PICTURES, NO_WANDB, error_of, network, tiny_data, tiny_trainer
from tests.io.test_docs import blocks, commands
from tests.mechanics.helpers import SCHEMES, crystal_grains, isotropic_grains, willot_difference

pytestmark = pytest.mark.filterwarnings("ignore")


class Mine(torch.nn.Module):
    def __init__(self, in_channels: int, out_channels: int, width: int = 16):
        super().__init__()
        self.first = torch.nn.Conv2d(in_channels, width, 3, padding=1, padding_mode="circular")
        self.norm = torch.nn.Dropout(0.01)
        self.last = torch.nn.Conv2d(width, out_channels, 1)

    def forward(self, x):
        return self.last(self.norm(self.first(x).tanh()))


def relative_divergence(P, cell):
    return float(divergence(P.double(), cell.grid).abs().max() / P.abs().max())


@pytest.mark.parametrize(
    "make",
    [
        lambda cls: FieldNetwork(cls, width=12),
        lambda cls: FieldNetwork(functools.partial(cls, width=12)),
        lambda cls: cls,
    ],
)
def test_a_plain_module_learns_in_equilibrium_and_predicts_from_its_checkpoint(make, tmp_path):
    data, trainer = tiny_data(tmp_path, law=SmallStrain()), tiny_trainer(tmp_path)
    trainer.fit(model := PeFNO(backbone=make(Mine), learning_rate=0.02), data)
    loaded, cell = load_surrogate(trainer.checkpoint_callback.best_model_path), data.draw("test", 0)
    assert error_of(loaded, data) < 0.25
    answer = predict(cell, loaded)
    assert torch.equal(answer.P, predict(cell, model).P)
    assert relative_divergence(answer.P, cell) < 1e-5
    error = energy_error(Iteration(cell), answer.P, solve(cell).P.float())
    assert error <= answer.error_bound < 1.5 * error


def test_a_finished_module_gets_the_head_and_is_passed_again_to_load(tmp_path):
    def layers():
        return torch.nn.Sequential(torch.nn.Conv2d(2, 9, 1))

    data, trainer = tiny_data(tmp_path), tiny_trainer(tmp_path, max_epochs=1)
    trainer.fit(model := PeFNO(backbone=layers()), data)
    path, cell = trainer.checkpoint_callback.best_model_path, data.draw("test", 0)
    assert relative_divergence(model(cell).P.detach(), cell) < 1e-5
    with pytest.raises(InputError, match="pass that argument to load_from_checkpoint"):
        load_surrogate(path)
    assert torch.equal(PeFNO.load_from_checkpoint(path, backbone=layers())(cell).P, model(cell).P)


def test_from_the_manuals_config_under_ddp_to_predict_and_export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(blocks("own-network.md", "python")[0].split("seed_everything(0)")[0])
    Path("mine.yaml").write_text(blocks("own-network.md", "yaml")[0])
    options = [*helpers.small(tmp_path)[2:], "--trainer.devices=2", "--trainer.strategy=ddp"]
    arguments = [*commands("own-network.md")[0], *options, *NO_PICTURES, *NO_WANDB]
    helpers.finish(helpers.start(arguments, tmp_path))
    (path,) = tmp_path.glob("runs/*/checkpoints/last.ckpt")
    assert torch.load(path)["state_dict"]["backbone.layers.first.bias"].shape == (24,)
    C = isotropic_grains((8, 8))
    np.savez("cell.npz", E=C.E[0], nu=C.nu[0])
    command = ["predict", "cell.npz", f"--ckpt_path={path}", "--out=o.npz"]
    assert "--import" in helpers.error_line(capsys, command)
    assert main(commands("own-network.md", path)[1]) == main(command) == 0
    assert main(["export", f"--ckpt_path={path}", f"--out={tmp_path}/model.pt2"]) == 0
    H = torch.diag(torch.tensor([0, 0.004, 0]))[None]
    P, _ = torch.export.load(tmp_path / "model.pt2").module()(C.E.float(), C.nu.float(), H)
    expected = np.load(tmp_path / "o.npz")["P"]
    np.testing.assert_allclose(P[0].detach(), expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (torch.nn.Conv2d(2, 5, 1), r"\(1, 2, 8, 8\) to \(1, 9, 8, 8\), but it gave \(1, 5, 8, 8\)"),
        (torch.nn.Conv2d(2, 9, 3), r"but it gave \(1, 9, 6, 6\)"),
        (torch.nn.Conv2d(3, 9, 1), r"\(1, 2, 8, 8\) to \(1, 9, 8, 8\), but it failed"),
    ],
)
def test_a_wrong_shape_is_named(layer, words):
    with pytest.raises(InputError, match=words):
        PeFNO(backbone=layer)(Cell(isotropic_grains((8, 8))))


def test_an_unknown_option_is_named():
    with pytest.raises(InputError, match="widht"):
        PeFNO(backbone=FieldNetwork(Mine, widht=3))


def test_neuraloperators_fno_as_a_backbone(tmp_path):
    theirs = pytest.importorskip("neuralop.models").FNO
    backbone = FieldNetwork(theirs, n_modes=(8, 8), hidden_channels=8, n_layers=2)
    data, trainer = tiny_data(tmp_path), tiny_trainer(tmp_path)
    trainer.fit(PeFNO(Projection(), backbone=backbone, learning_rate=0.03), data)
    loaded, cell = load_surrogate(trainer.checkpoint_callback.best_model_path), data.draw("test", 0)
    assert error_of(loaded, data) < 0.3
    assert relative_divergence(predict(cell, loaded).P, cell) < 1e-5


@pytest.mark.parametrize("shape", [(22, 13), (1, 5), (2, 2), (5, 7, 4)])
def test_the_unet_takes_any_grid(shape):
    cell = Cell(Isotropic(1 + torch.rand(2, *shape).double(), 0.3))
    P = network(cell, Projection(), UNet(4))(cell).P
    assert P.shape == (2, 3, 3, *shape)
    assert relative_divergence(P, cell) < 1e-12


def test_the_unet_is_periodic():
    C = isotropic_grains((16, 8))
    model = network(Cell(C), Curl(), UNet(4, 3))
    shifted = Isotropic(C.E.roll((4, 4), (1, 2)), C.nu.roll((4, 4), (1, 2)))
    torch.testing.assert_close(model(Cell(shifted)).P, model(Cell(C)).P.roll((4, 4), (3, 4)))


@pytest.mark.parametrize("shape", [(7, 10), (4, 3, 5)])
@pytest.mark.parametrize(
    "make",
    [
        lambda: FNO(2, 3, 1),
        lambda: FNO(9, 3, 1, Physical()),
        lambda: UNet(3, 2),
        lambda: GreenOperator(3),
    ],
)
def test_torch_func_grad_agrees_with_autograd(make, shape):
    C = isotropic_grains(shape)
    model = network(Cell(isotropic_grains((3,) * len(shape))), Curl(), make())

    def energy(E, weights):
        return (
            torch.func.functional_call(model, weights, Cell(Isotropic(E, C.nu))).P.square().mean()
        )

    E, weights = C.E.clone(), {k: v.detach().clone() for k, v in model.named_parameters()}
    of_E, of_weights = torch.func.grad(energy, argnums=(0, 1))(E, weights)
    inputs = [x.requires_grad_() for x in (E, *weights.values())]
    expected = torch.autograd.grad(energy(E, weights), inputs)
    torch.testing.assert_close([of_E, *of_weights.values()], list(expected))
    assert of_E.abs().max() > 0


@pytest.mark.parametrize("derivative", SCHEMES)
@pytest.mark.parametrize("shape", [(9, 11), (5, 7, 9)])
@pytest.mark.parametrize("backbone", [lambda: FNO(4, 4, 1), lambda: UNet(4, 2, Physical())])
def test_the_coulomb_potential_has_no_divergence_and_gives_the_stress(backbone, shape, derivative):
    cell = Cell(crystal_grains(shape), derivative=derivative)
    P, A, _ = network(cell, CoulombGauge(), backbone())(cell)
    fluctuation = P - P.mean(tuple(range(3, P.ndim)), keepdim=True)
    torch.testing.assert_close(curl(A, cell.grid), fluctuation)
    assert divergence(A, cell.grid).abs().max() < 1e-12 * fluctuation.abs().max()
    if derivative == "willot":  # and by finite differences, from the corners where A lies
        h, rows = cell.grid.spacing, A.numpy()
        div = sum(willot_difference(rows[:, :, j], j, h) for j in range(len(shape)))
        assert np.abs(div).max() < 1e-12 * fluctuation.abs().max()


def test_the_length_of_the_curl_scales_the_fluctuation_alone():
    A, grid = torch.randn(1, 3, 3, 5, 7).double(), Cell(isotropic_grains((5, 7))).grid
    mean = A.mean((3, 4), keepdim=True)
    torch.testing.assert_close(Curl(0.25)(A, grid) - mean, 4 * (Curl()(A, grid) - mean))
