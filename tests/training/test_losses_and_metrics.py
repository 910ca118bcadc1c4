import numpy as np
import pytest
import torch

from lightning_pefno.mechanics import Cell, Grid, Isotropic, curl, solve
from lightning_pefno.mechanics.operators import inverse_curl
from lightning_pefno.training import losses
from lightning_pefno.training.batch import Batch
from lightning_pefno.training.metrics import StressErrors, boundary_voxels
from lightning_pefno.training.schedule import one_cycle
from tests.mechanics.helpers import isotropic_grains, noise, willot_difference

GRID = Grid((64, 4), (2e-6, 1e-6), "spectral")
ANGLE = (torch.arange(64).double() * 2 * torch.pi / 64).view(1, 1, 64, 1).expand(1, 1, 64, 4)


def test_the_weights_and_losses_of_a_sine_wave():
    P = 300 * ANGLE.sin()
    W = losses.gradient_weights(P, GRID)
    torch.testing.assert_close(W, 1 + 2 * torch.pi * ANGLE.cos().abs(), rtol=2e-3, atol=1e-9)
    assert float(losses.data_loss(P + 2, P, GRID)) == pytest.approx(2 * (1 + 4), rel=3e-3)
    assert float(losses.stress_gradient_loss(2 * P, P, GRID)) == pytest.approx(4 * 300)
    field = torch.zeros(1, 3, 3, 64, 4).double()
    field[:, 1, 0] = P[:, 0]
    assert float(losses.divergence_loss(field, GRID)) == pytest.approx(4 * 300, rel=2e-3)
    weights = losses.divergence_weights(P, GRID)
    expected = 300 * (4 + 2 * torch.pi**2) / 5
    assert float(losses.divergence_loss(field, GRID, weights)) == pytest.approx(expected, rel=3e-3)


def test_a_component_of_round_off_gets_no_weight():
    P = torch.cat(
        [torch.ones(1, 1, 64, 4), 1e-12 * noise(1, 1, 64, 4), torch.zeros(1, 1, 64, 4)], 1
    )
    assert losses.gradient_weights(P, GRID).max() < 1.001


def test_the_gauge_loss_tells_potentials_of_one_stress_apart():
    grid, A = Grid((7, 9)), noise(1, 3, 3, 7, 9)
    P = curl(A, grid)
    assert losses.gauge_loss(inverse_curl(P, grid) + 5, P, grid) < 1e-13
    assert losses.gauge_loss(A, P, grid) > 1


def test_the_metrics_match_numpy_and_skip_stand_ins():
    cell = Cell(isotropic_grains((10, 12), batch=5))
    P_dat = solve(cell).P
    P = P_dat + 0.01 * noise(*P_dat.shape) * torch.arange(1, 6).view(5, 1, 1, 1, 1)
    errors, weight = StressErrors(), torch.tensor([1, 1, 1, 1, 0])
    for part in (slice(0, 1), slice(1, 5)):
        errors.update(
            P[part], Batch(cell.select(part), P_dat[part], weight[part], torch.arange(5)[part])
        )
    values, P, P_dat = errors.compute(), P[:4].numpy(), P_dat[:4].numpy()
    relative = [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(P, P_dat, strict=True)]
    div = sum(willot_difference(P[:, :, j], j, (0.1, 0.1), -1) for j in range(2))
    expected = {
        "rel_l2": np.mean(relative),
        "mae_MPa/P21": np.abs(P - P_dat)[:, 1, 0].mean(),
        "max_error_MPa/P22": np.median(np.abs(P - P_dat)[:, 1, 1].max((1, 2))),
        "div_rms": np.sqrt(np.square(div).sum(1).mean((1, 2))).mean(),
    }
    assert {key: float(values[key]) for key in expected} == pytest.approx(expected)
    assert "mae_MPa/P13" not in values
    assert [index for index, _ in errors.ranking] == np.argsort(relative)[::-1].tolist()


def test_the_boundary_voxels_of_a_laminate():
    E = np.repeat([1.0, 2.0], 4)[None, :, None] * np.ones((1, 8, 3))
    assert boundary_voxels(Cell(Isotropic(E, 0.3)))[0, :, 1].tolist() == [1, 0, 0, 1, 1, 0, 0, 1]


def test_the_schedule_rises_to_one_and_falls_to_zero():
    rates = np.array([one_cycle(step, 1000) for step in range(1000)])
    assert rates.argmax() == 200
    assert rates[[0, 200, 600, 999]] == pytest.approx([0, 1, 0.5, 0], abs=3e-3)
