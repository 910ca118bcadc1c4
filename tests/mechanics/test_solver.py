import re

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from lightning_pefno.errors import ConvergenceError
from lightning_pefno.mechanics import (
    Anisotropic,
    Cell,
    Isotropic,
    Law,
    Load,
    law_for,
    solve,
)
from tests.mechanics.helpers import (
    EYE,
    GENERAL_LOAD,
    PLANE_LOAD,
    SCHEMES,
    crystal_grains,
    indices_last,
    isotropic_grains,
    law_stress,
    mean,
    relative_error,
    uniaxial_stress,
    voxel_tensors,
    willot_difference,
)

both_strains = pytest.mark.parametrize("strain", ["small", "finite"])
both_schemes = pytest.mark.parametrize("scheme", SCHEMES)


def assert_solves(cell, solution, stress_of):
    """Check law, equilibrium, compatibility and load in real space, under Willot's scheme."""
    P, F, h = solution.P[0].numpy(), solution.F[0].numpy(), cell.grid.spacing
    assert relative_error(indices_last(P), stress_of(indices_last(F))) < 1e-7
    div = sum(willot_difference(P[:, j], j, h, step=-1) for j in range(len(h)))
    assert np.abs(div).max() * min(h) < 1e-10 * np.abs(P).max()
    rot = willot_difference(F[:, 0], 1, h) - willot_difference(F[:, 1], 0, h)
    assert np.abs(rot).max() * min(h) < 1e-12
    for field, prescribed in [(solution.F, cell.load.F_mean), (solution.P, cell.load.P_mean)]:
        missed = np.nan_to_num(mean(field) - prescribed.numpy())
        assert np.abs(missed).max() < 1e-10 * field.abs().max()


@pytest.mark.parametrize("angle", [0.01, 0.1, 1.0, np.pi])
@pytest.mark.parametrize(
    ("stiffness", "F_mean", "axis"),
    [
        (isotropic_grains((8, 9)), PLANE_LOAD, (0, 0, 1)),
        (isotropic_grains((8, 9)), PLANE_LOAD, (0.6, 0, 0.8)),
        (crystal_grains((4, 5, 3)), GENERAL_LOAD, (2 / 3, -1 / 3, 2 / 3)),
    ],
)
def test_a_rotated_load_gives_the_rotated_stress(stiffness, F_mean, axis, angle):
    R = Rotation.from_rotvec(angle * np.array(axis)).as_matrix()
    plain, turned = (solve(Cell(stiffness, Load(F))) for F in (F_mean, R @ F_mean))
    assert relative_error(indices_last(turned.P[0]), R @ indices_last(plain.P[0])) < 1e-8
    assert relative_error(indices_last(turned.F[0]), R @ indices_last(plain.F[0])) < 1e-8


@both_strains
@both_schemes
@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
@pytest.mark.parametrize("depth", [2, 3])
def test_an_extruded_plane_problem_gives_the_plane_result(grains, depth, scheme, strain):
    plane = grains((8, 7))
    if isinstance(plane, Isotropic):
        solid = plane.transformed(lambda x: x[..., None].expand(-1, -1, -1, depth))
    else:
        solid = Anisotropic(plane.grain_ids[..., None].expand(-1, -1, -1, depth), plane.voigt)
    flat, thick = (
        solve(Cell(C, Load(PLANE_LOAD), derivative=scheme, law=law_for(strain)))
        for C in (plane, solid)
    )
    assert relative_error(thick.P, flat.P[..., None]) < 1e-8


@both_schemes
@pytest.mark.parametrize("layered", [True, False])
def test_a_transposed_cell_gives_the_transposed_stress(layered, scheme):
    E = np.where(np.indices((1, 12, 20))[1] < 5, 50.0, 300.0)
    stiffness = Isotropic(E, 0.3) if layered else isotropic_grains((12, 20))
    swap = [1, 0, 2]
    P = solve(Cell(stiffness, Load(PLANE_LOAD), derivative=scheme)).P
    mirror = Cell(
        stiffness.transformed(lambda x: x.mT), Load(PLANE_LOAD[swap][:, swap]), derivative=scheme
    )
    assert relative_error(solve(mirror).P[:, swap][:, :, swap].mT, P) < 1e-8


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_stress_and_length_do_not_matter(unit):
    C = isotropic_grains((8, 9))
    scaled = solve(Cell(Isotropic(C.E * unit, C.nu), size=(unit, 2 * unit)))
    assert relative_error(scaled.P / unit, solve(Cell(C, size=(1, 2))).P) < 1e-8


@both_strains
@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
@pytest.mark.parametrize("contrast", [6, 1000])
def test_no_load_gives_no_stress(grains, contrast, strain):
    for load in Load(EYE), Load(*uniaxial_stress(stress=0.0)):
        solution = solve(Cell(grains((6, 5), contrast), load, law=law_for(strain)))
        assert not solution.P.any() and not solution.residual.any()
        assert (indices_last(solution.F[0]) == EYE).all()


@pytest.mark.parametrize("contrast", [6, 1000])
@pytest.mark.parametrize("angle", [0.001, 0.015, 1.0])
def test_a_rigid_rotation_gives_no_stress(angle, contrast):
    stiffness, R = isotropic_grains((8, 9), contrast), Rotation.from_rotvec([0, 0, angle])
    solution = solve(Cell(stiffness, Load(R.as_matrix())))
    assert solution.P.abs().max() < 1e-13 * stiffness.E.max()


@both_strains
@pytest.mark.parametrize("contrast", [40, 1000])
@pytest.mark.parametrize(
    ("grains", "shape", "load"),
    [
        (isotropic_grains, (16, 15), Load()),
        (isotropic_grains, (12, 12), Load(*uniaxial_stress(stretch=1.004))),
        (isotropic_grains, (6, 5, 6), Load(GENERAL_LOAD)),
        (crystal_grains, (5, 6, 4), Load(*uniaxial_stress(stress=0.2))),
    ],
)
def test_a_polycrystals_solution_meets_every_equation(grains, shape, load, contrast, strain):
    stiffness = grains(shape, contrast)
    cell = Cell(stiffness, load, size=(1, 1.3, 0.8)[: len(shape)], law=law_for(strain))
    solution = solve(cell)
    assert solution.residual <= 1e-9
    assert_solves(cell, solution, lambda F: law_stress(voxel_tensors(stiffness), F, strain))


@pytest.mark.parametrize("nu", [-0.9, 0.0, 0.499])
def test_extreme_poisson_ratios(nu):
    stiffness = Isotropic(isotropic_grains((9, 8)).E, nu)
    cell = Cell(stiffness, Load(PLANE_LOAD))
    assert_solves(cell, solve(cell), lambda F: law_stress(voxel_tensors(stiffness), F, "finite"))


@pytest.mark.parametrize("contrast", [6, 1000])
def test_running_out_of_iterations_raises_with_the_residual(contrast):
    with pytest.raises(ConvergenceError, match="did not converge") as error:
        solve(Cell(isotropic_grains((8, 9), contrast)), max_iterations=4)
    assert 1e-9 < float(re.search(r"residual is (\S+)", str(error.value))[1]) < np.inf


def test_a_tolerance_below_round_off_raises():
    with pytest.raises(ConvergenceError, match=r"residual is \S+e-1\d .* tolerance of 1.00e-20"):
        solve(Cell(isotropic_grains((8, 9))), tolerance=1e-20)


def test_a_load_past_the_stability_limit_raises():
    with pytest.raises(ConvergenceError):
        solve(Cell(isotropic_grains((8, 9)), Load(np.diag([1, 0.4, 1]))))


@both_strains
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_a_sample_does_not_depend_on_its_batch(tolerance, strain):
    samples = [isotropic_grains((8, 9), c, seed=c) for c in (1, 6, 30, 1000, 7, 200, 5, 4)]
    stiffness = Isotropic(torch.cat([C.E for C in samples]), torch.cat([C.nu for C in samples]))
    loads = np.array([EYE + scale * (PLANE_LOAD - EYE) for scale in (1, 2, 1, 0.1, 0, 1, 1, 3)])
    loads[6] = Rotation.from_rotvec([0, 0, 1]).as_matrix() @ PLANE_LOAD
    cell = Cell(stiffness, Load(loads), law=law_for(strain))
    together = solve(cell, tolerance).P
    for i, P in enumerate(together):
        alone = solve(cell.select(slice(i, i + 1)), tolerance).P[0]
        assert (P - alone).abs().max() <= 1e-10 * alone.abs().max(), i


def test_a_batch_in_parts_gives_the_same_solution(monkeypatch):
    loads = np.array([EYE + scale * (GENERAL_LOAD - EYE) for scale in (1, 2, 3)])
    cell = Cell(crystal_grains((5, 4), batch=3), Load(loads))
    whole = solve(cell)
    monkeypatch.setattr("lightning_pefno.mechanics.cell._VOXELS_AT_A_TIME", 40)
    assert len(list(cell.parts())) == 2
    assert relative_error(solve(cell).P, whole.P) < 1e-12


def test_grains_that_are_looked_up_give_the_same_solution(monkeypatch):
    stored = solve(Cell(crystal_grains((5, 4, 3), batch=2)))
    monkeypatch.setattr("lightning_pefno.mechanics.maps._MOST_STORED_VOXELS", 0)
    monkeypatch.setattr("lightning_pefno.mechanics.maps._LOOKUP_VOXELS", 25)
    assert relative_error(solve(Cell(crystal_grains((5, 4, 3), batch=2))).P, stored.P) < 1e-12


def test_float32_constants_are_solved_in_float64():
    cell = Cell(isotropic_grains((8, 9)))
    solution = solve(cell.to(torch.float32))
    assert solution.P.dtype == torch.float64 and solution.residual <= 1e-9
    assert relative_error(solution.P, solve(cell).P) < 1e-6


class NeoHookean(Law):
    def stress(self, C, H):
        lam, mu = C.lame()
        F = H.movedim((1, 2), (-2, -1)) + torch.eye(3)
        log_volume = torch.linalg.det(F).log()[:, None, None]
        F, inverse = (A.movedim((-2, -1), (1, 2)) for A in (F, torch.linalg.inv(F).mT))
        return mu * (F - inverse) + lam * log_volume * inverse


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.inference_mode])
@pytest.mark.parametrize(("contrast", "scale"), [(6, 1), (6, 50), (200, 10)])
def test_a_users_own_law(contrast, scale, mode):
    with mode():
        stiffness = isotropic_grains((8, 7), contrast)
        cell = Cell(stiffness, Load(EYE + scale * (PLANE_LOAD - EYE)), law=NeoHookean())
        solution = solve(cell)
    C = voxel_tensors(stiffness)
    lam, mu = C[..., 0, 0, 1, 1, None, None], C[..., 0, 1, 0, 1, None, None]

    def stress(F):
        inverse = np.linalg.inv(F).swapaxes(-1, -2)
        return mu * (F - inverse) + lam * np.log(np.linalg.det(F))[..., None, None] * inverse

    assert_solves(cell, solution, stress)
