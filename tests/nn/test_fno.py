import numpy as np
import pytest
import torch

from lightning_pefno.mechanics import Cell, Grid, Isotropic, Load, SmallStrain, divergence, solve
from lightning_pefno.nn import FNO, Beltrami, Constants, Curl, Direct, Physical, Projection
from lightning_pefno.nn.scales import Scales
from tests.helpers import network
from tests.mechanics.helpers import (
    EYE,
    GENERAL_LOAD,
    SCHEMES,
    crystal_grains,
    isotropic_grains,
    mean,
    noise,
    uniaxial_stress,
    willot_difference,
)

GRIDS = [(16, 16), (63, 63), (33, 48), (12, 20), (6, 6, 6), (5, 7, 9), (4, 7, 10)]


def small_fno(features):
    return FNO(hidden_channels=4, n_layers=1, features=features)


def rms_divergence(P, grid):
    return divergence(P.double(), grid).square().mean().sqrt() / P.square().mean().sqrt()


@pytest.mark.parametrize("derivative", SCHEMES)
@pytest.mark.parametrize("shape", GRIDS)
@pytest.mark.parametrize("head", [Curl(), Beltrami(), Projection()])
def test_float32_divergence_is_ten_thousand_times_below_the_direct_heads(head, shape, derivative):
    cell = Cell(isotropic_grains(shape, batch=2), derivative=derivative).to(torch.float32)
    encoded, guided = (network(cell, h)(cell).P for h in (head, Direct()))
    assert encoded.dtype == torch.float32
    assert rms_divergence(encoded, cell.grid) < 1e-4 * rms_divergence(guided, cell.grid)


@pytest.mark.parametrize("shape", GRIDS)
@pytest.mark.parametrize("head", [Curl(), Beltrami(), Projection()])
def test_equilibrium_holds_by_independent_finite_differences(head, shape):
    grid = Grid(shape, [1.0, 0.7, 1.9][: len(shape)])
    A = noise(2, 3, 3, *shape)
    P = head(A, grid)
    div = sum(willot_difference(P[:, :, j].numpy(), j, grid.spacing, -1) for j in range(grid.ndim))
    assert np.abs(div).max() < 1e-11 * P.abs().max()
    if isinstance(head, Beltrami):
        assert torch.equal(P, P.transpose(1, 2))
        A = (A + A.transpose(1, 2)) / 2
    np.testing.assert_allclose(mean(P), mean(A), atol=1e-13)


def test_the_plane_curl_is_the_papers():
    grid, A = Grid((9, 11)), noise(1, 3, 3, 9, 11)
    A -= A.mean((3, 4), keepdim=True)
    P, A = Curl()(A, grid)[0].numpy(), Curl().potential(A)[0].numpy()

    def d(field, axis):
        return willot_difference(field, axis, grid.spacing)

    np.testing.assert_allclose(P[:2, 0], d(A[:2, 2], 1), atol=1e-12)
    np.testing.assert_allclose(P[:2, 1], -d(A[:2, 2], 0), atol=1e-12)
    np.testing.assert_allclose(P[2, 2], d(A[2, 1], 0) - d(A[2, 0], 1), atol=1e-12)


def test_the_plane_beltrami_stress_is_airys():
    x, y = np.meshgrid(*[np.arange(9) * 2 * np.pi / 9] * 2, indexing="ij")
    wave, A = np.cos(x + 2 * y), torch.zeros(1, 3, 3, 9, 9).double()
    A[0, 2, 2] = torch.from_numpy(5 * wave)  # |k|² times Airy's function
    T = Beltrami()(A, Grid((9, 9), derivative="spectral"))[0, :2, :2]
    np.testing.assert_allclose(T, np.multiply.outer([[-4, 2], [2, -1]], wave), atol=1e-12)


@pytest.mark.parametrize("features", [Constants(), Physical()])
@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
def test_the_model_is_free_of_units(features, grains):
    cell = Cell(grains((8, 6), batch=2))
    model = network(cell, Curl(), small_fno(features))
    C = cell.stiffness
    C = (
        Isotropic(1e9 * C.E, C.nu)
        if grains is isotropic_grains
        else type(C)(C.grain_ids, 1e9 * C.voigt)
    )
    torch.testing.assert_close(model(Cell(C, size=(8e-6, 6e-6))).P / 1e9, model(cell).P)


@pytest.mark.parametrize("features", [Constants(), Physical(), Physical(steps=2)])
def test_one_grain_gives_a_uniform_stress_and_no_load_gives_none(features):
    cell = Cell(Isotropic(np.full((1, 8, 8), 200.0), 0.3))
    model = network(cell, Curl(), small_fno(features))
    P = model(cell).P
    assert P.std((3, 4)).max() < 1e-12 * P.abs().max()
    assert not model(Cell(isotropic_grains((8, 8)), Load(EYE))).P.any()


def test_plane_data_gives_no_shear_out_of_the_plane():
    cell = Cell(isotropic_grains((8, 8)))
    present = network(cell, Curl())(cell).P[0].flatten(2).any(2)
    assert present.tolist() == [[True, True, False], [True, True, False], [False, False, True]]


def test_a_prescribed_mean_stress_is_met():
    F, P_mean = uniaxial_stress(stress=0.3)
    cell = Cell(crystal_grains((4, 5, 6)), Load(F, P_mean), law=SmallStrain())
    given = ~np.isnan(P_mean)
    np.testing.assert_allclose(
        mean(network(cell, Curl())(cell).P)[0][given], P_mean[given], atol=1e-12
    )


def test_mixed_precision_leaves_the_head_in_float32():
    cell = Cell(isotropic_grains((16, 16))).to(torch.float32)
    model = network(cell, Curl(), small_fno(Physical()))
    with torch.autocast("cpu", torch.bfloat16):
        P = model(cell).P
    assert P.dtype == torch.float32
    assert rms_divergence(P, cell.grid) < 1e-5
    assert not torch.equal(P, model(cell).P)


def test_a_checkpoints_domain_names_what_is_outside_it():
    cell = Cell(isotropic_grains((8, 8)))
    model = network(cell, Curl())
    assert model.cautions(cell) == []
    for other, words in [
        (Cell(isotropic_grains((12, 12))), "grid is 12 x 12, but the model was trained on 8 x 8"),
        (Cell(isotropic_grains((8, 8), contrast=100)), "contrast"),
        (cell.replace(load=Load(np.diag([1, 0.996, 1]))), "F22 = 0.996, outside the trained 1.004"),
        (cell.replace(load=Load(GENERAL_LOAD)), "the load has F12"),
        (Cell(Isotropic(cell.stiffness.E, 0.05)), "Poisson's ratio"),
        (Cell(cell.stiffness, law=SmallStrain()), "strain is small"),
        (Cell(cell.stiffness, derivative="spectral"), "scheme is spectral"),
        (Cell(crystal_grains((8, 8))), "has crystals"),
    ]:
        assert any(words in caution for caution in model.cautions(other)), words


def test_with_physical_features_a_reversed_load_gives_the_reversed_stress():
    cell = Cell(isotropic_grains((8, 8)), Load(GENERAL_LOAD), law=SmallStrain())
    model = network(cell, Projection(), small_fno(Physical()))
    reverse = cell.replace(load=Load(2 * EYE - GENERAL_LOAD))
    torch.testing.assert_close(model(reverse).P, -model(cell).P)


def test_each_step_of_the_physical_features_gives_a_better_guess():
    cell = Cell(isotropic_grains((12, 12)))
    domain, exact = network(cell, Projection()).domain, solve(cell).P
    guesses = (Physical(steps)(cell, Scales.of(cell), domain)[1] for steps in (1, 2, 3))
    first, second, third = ((guess - exact).norm() for guess in guesses)
    assert third < second / 1.5 < first / 1.5**2
