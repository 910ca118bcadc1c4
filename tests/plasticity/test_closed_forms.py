"""Problems whose answer is known without a solver."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from lightning_pefno.crystal.voigt import isotropic
from lightning_pefno.mechanics import Anisotropic, Cell, Load, hexagonal, rotate_stiffness, solve
from lightning_pefno.plasticity import (
    IsotropicPlasticity,
    LoadStep,
    Phenopowerlaw,
    PlasticCell,
    simulate,
)
from tests.plasticity.helpers import (
    BACKENDS,
    FREE_SIDES,
    STIFFNESS,
    UNIAXIAL,
    X,
    difference,
    polycrystal,
    tension,
)

pytestmark = pytest.mark.parametrize("backend", BACKENDS)
ONE_GRAIN = np.zeros((1, 2, 2), int)
#: Stresses alone, with just enough of the deformation held to stop a rotation.
NO_SPIN = np.array([[X, X, X], [0, X, X], [0, 0, X]])


def along_x(direction):
    """The orientation that turns a crystal direction into x."""
    return np.roll(Rotation.align_vectors([[1, 0, 0]], [direction])[0].as_quat(), 1)


def uniaxial_stress(value):
    return np.where(np.isnan(NO_SPIN), np.diag([value, 0, 0]), X)


@pytest.mark.parametrize(
    ("lattice", "N_sl", "direction", "factor", "active"),
    [
        ("cF", [12], (1, 0, 0), 6**-0.5, 8),
        ("cF", [12], (1, 1, 1), 2 / 54**0.5, 6),
        ("cF", [0, 6], (1, 0, 0), 0.5, 4),
        ("cI", [12], (1, 0, 0), 6**-0.5, 8),
        ("cI", [0, 12], (1, 0, 0), 2 / 18**0.5, 4),
        ("cI", [0, 0, 24], (1, 0, 0), 3 / 42**0.5, 8),
        ("hP", [3], (1, 0, 1), 0.5, 1),
        ("hP", [0, 3], (1, 0, 0), 3**0.5 / 4, 2),
        ("hP", [0, 0, 6], (1, 0, 0), 3**0.5 / 4 * 1.6 / (0.75 + 1.6**2) ** 0.5, 4),
        ("hP", [0, 0, 0, 12], (0, 0, 1), 1.6 * (0.75 / (1 + 1.6**2) / (0.75 + 1.6**2)) ** 0.5, 12),
        ("hP", [0, 0, 0, 0, 6], (0, 0, 1), 1.6 / (1 + 1.6**2), 6),
    ],
)
def test_a_single_crystal_flows_by_schmids_law(backend, lattice, N_sl, direction, factor, active):
    law = Phenopowerlaw(lattice=lattice, N_sl=N_sl, c_over_a=1.6, xi_0=1e6, n=50)
    cell = PlasticCell(ONE_GRAIN, STIFFNESS, law, orientation=along_x(direction))
    dot_F = np.where(np.eye(3) * [1, 0, 0], 1e-3, NO_SPIN)
    step = LoadStep(0.2, 8, dot_F=dot_F, P=np.where(np.isnan(dot_F), 0, X))
    found = simulate(cell, step, backend=backend)
    expected = 1e6 / factor * (1 / (active * factor)) ** (1 / 50)
    assert found.P_curve[0, -1, 0, 0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("n", [1, 4.5, 12])
def test_creep_runs_at_the_power_laws_rate(backend, n):
    law = IsotropicPlasticity(xi_0=10e6, M=3, n=n, dot_gamma_0=1e-6)
    load = {"dot_F": NO_SPIN, "P": uniaxial_stress(27e6)}
    steps = [LoadStep(1e-3, 1, **load), LoadStep(100, 5, r=1.5, **load)]
    cell = PlasticCell(ONE_GRAIN, isotropic(200e9, 0.3), law)
    found = simulate(cell, steps, tolerance=1e-8, backend=backend)
    rates = found.F_curve[0, :, 0, 0].diff() / found.time.diff()
    np.testing.assert_allclose(rates, (2 / 3) ** 0.5 * 1e-6 * 0.9**n, rtol=5e-3)
    np.testing.assert_allclose(found.time.diff()[1:] / found.time.diff()[:-1], 1.5)
    assert found.plastic_strain.mean() == pytest.approx(100 * rates.mean().item(), rel=5e-3)


def test_a_viscous_solid_relaxes_as_backward_euler_says(backend):
    law = IsotropicPlasticity(xi_0=1e6, M=1.5**0.5, n=1, dot_gamma_0=1e-6)
    shear = np.eye(3) + 1e-5 * np.eye(3, k=2)
    steps = [LoadStep(1e-6, 1, F=shear), LoadStep(20, 10, F=shear)]
    cell = PlasticCell(ONE_GRAIN, isotropic(130e9, 0.3), law)
    found = simulate(cell, steps, tolerance=1e-8, backend=backend)
    decay = 1 + 2 * 100e9 * 1e-6 / 1e6  # 1 + Δt 2μ γ̇₀/ξ
    np.testing.assert_allclose(found.P_curve[0, :, 0, 2], 5e5 / decay ** np.arange(11), rtol=1e-4)


def test_hardening_follows_voces_curve(backend):
    law = IsotropicPlasticity(xi_0=10e6, xi_inf=30e6, h_0=1e9, h=2, M=3)
    found = simulate(PlasticCell(ONE_GRAIN, STIFFNESS, law), tension(0.01, 50), backend=backend)
    gamma = 1.5**0.5 * found.plastic_strain.mean().item()
    assert found.resistance.mean() == pytest.approx(30e6 - 20e6 * np.exp(-2e9 * gamma / 30e6), 3e-3)


def test_a_rigid_rotation_turns_the_stress_and_nothing_else(backend):
    cell, stretch = polycrystal(), np.array([[3, 1, 0], [0, -2, 0.5], [0, 0, -1]]) * 1e-3
    path = [np.eye(3) + k * stretch / 4 for k in range(1, 5)]
    turns = Rotation.from_rotvec(np.outer(range(1, 5), [0.1, -0.15, 0.2])).as_matrix()
    plain, turned = (
        simulate(cell, [LoadStep(1, 1, F=F) for F in Fs], tolerance=1e-7, backend=backend)
        for Fs in (path, turns @ path)
    )
    assert difference(turned.P, np.einsum("ik,bkj...->bij...", turns[-1], plain.P)) < 1e-5
    assert difference(turned.slip, plain.slip) < 1e-5


def test_no_load_and_a_rotation_alone_leave_no_stress(backend):
    turn = Rotation.from_rotvec([0, 0.2, 0.1]).as_matrix()
    steps = [LoadStep(1, 2, F=np.eye(3)), LoadStep(1, 1, F=turn)]
    found = simulate(polycrystal(), steps, backend=backend)
    assert not found.P_curve[0, :2].any()
    assert found.P.abs().max() < 1e-6 * STIFFNESS.max()


@pytest.mark.parametrize("strain", [1e-8, 1e-2])
def test_without_a_law_it_is_the_elastic_solver(backend, strain):
    crystal, cell = hexagonal(162e9, 92e9, 69e9, 181e9, 47e9), polycrystal(shape=(5, 4, 3))
    ids, orientation, size = cell.grain_ids, cell.orientation, (1, 2, 1.5)
    cell = PlasticCell(ids, crystal, None, orientation=orientation, size=size)
    F = np.eye(3) + strain * UNIAXIAL
    found = simulate(cell, LoadStep(1, 2, F=F, P=FREE_SIDES), backend=backend)
    stiffness = Anisotropic(ids, rotate_stiffness(crystal, orientation))
    assert difference(found.P, solve(Cell(stiffness, Load(F, FREE_SIDES), size=size)).P) < 2e-4


def test_layers_along_the_load_share_it_by_their_thickness(backend):
    laws = [IsotropicPlasticity(xi_0=20e6, M=3), None, Phenopowerlaw(xi_0=50e6)]
    layers = np.broadcast_to([0, 0, 3, 3, 1, 3, 3, 2, 2, 2, 3, 3], (1, 2, 12))
    phase, void = [0, 1, 2, 0], [0, 0, 0, 1]
    # Each layer is free across its thickness, and held along x₃.
    dot_F, P = np.diag([1e-3, X, 0]), np.where(np.diag([0, 1, 0]), 0, X)
    step = LoadStep(4, 6, dot_F=np.nan_to_num(dot_F))
    cell = PlasticCell(layers, STIFFNESS, laws, phase=phase, void=void)
    found = simulate(cell, step, backend=backend)
    alone = [
        simulate(PlasticCell(ONE_GRAIN, STIFFNESS, law), LoadStep(4, 6, dot_F=dot_F, P=P)).P_curve
        for law in laws
    ]
    assert difference(found.P_curve, (2 * alone[0] + alone[1] + 3 * alone[2]) / 12) < 1e-3
    assert found.P[..., torch.tensor(layers[0] == 3)].abs().max() < 1e-3 * found.P.abs().max()
