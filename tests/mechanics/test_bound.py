import numpy as np
import pytest
import torch

from lightning_pefno.mechanics import (
    Anisotropic,
    Cell,
    Isotropic,
    Load,
    SmallStrain,
    law_for,
    solve,
)
from lightning_pefno.mechanics.bound import bound_of_pair, energy_error, pair_near, relative_gap
from lightning_pefno.mechanics.iteration import Iteration
from tests.mechanics.helpers import (
    EYE,
    GENERAL_LOAD,
    PAIRS,
    PLANE_LOAD,
    SCHEMES,
    crystal_grains,
    isotropic_grains,
    nan,
    noise,
    relative_error,
    to_voigt,
    uniaxial_stress,
    voxel_tensors,
)

PLANE_MIXED = Load(
    [[nan, nan, 0], [0, 1.004, 0], [0, 0, 1]], [[0, 0.05, nan], [nan] * 3, [nan] * 3]
)
PROBLEMS = {
    "plane": (isotropic_grains, (10, 9), Load(PLANE_LOAD)),
    "plane mixed": (isotropic_grains, (8, 8), PLANE_MIXED),
    "solid": (isotropic_grains, (4, 5, 4), Load(GENERAL_LOAD)),
    "crystal slice": (crystal_grains, (7, 8), Load()),
    "crystal mixed": (crystal_grains, (4, 3, 5), Load(*uniaxial_stress(stress=0.2))),
}
both_precisions = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])


@pytest.fixture(
    scope="module",
    params=[
        (name, scheme, contrast)
        for i, name in enumerate(PROBLEMS)
        for scheme, contrast in zip(np.roll(SCHEMES, i).tolist(), (6, 1000), strict=True)
    ],
    ids=lambda case: "-".join(map(str, case)),
)
def solved(request):
    """Three cells at small strain, whose constants are exact in float32, and their solution."""
    name, scheme, contrast = request.param
    grains, shape, load = PROBLEMS[name]
    cell = Cell(grains(shape, contrast, batch=3), load, derivative=scheme, law=SmallStrain())
    cell = cell.to(torch.float32).to(torch.float64)
    return cell, solve(cell, tolerance=1e-13)


def after(steps, iteration):
    tau = iteration.first_polarization()
    for _ in range(steps - 1):
        tau = iteration.step(tau, iteration.state(tau))
    return iteration.state(tau)


def exact_polarization(iteration, solution):
    m, ndim = iteration.cell.tensor_size, iteration.cell.grid.ndim
    H = solution.F - torch.eye(3).view(3, 3, *[1] * ndim)
    return iteration.polarization(H[:, :m, :m], solution.P[:, :m, :m])


def symmetric(A):
    return (A + A.transpose(1, 2)) / 2


def energy(stress, stiffness):
    """⟨σ : C⁻¹σ⟩ of the first sample."""
    C = [to_voigt(C) for C in voxel_tensors(stiffness).reshape(-1, 3, 3, 3, 3)]
    sigma = stress[0].flatten(2).numpy()[PAIRS].T
    return np.einsum("vi,vij,vj->", sigma, np.linalg.inv(C), sigma) / len(C)


def assert_bounded(bound, P, solved):
    cell, solution = solved
    error = energy_error(Iteration(cell), P.double(), solution.P)
    assert (bound.total >= error).all(), (bound.total, error)


def test_the_prager_synge_identity(solved):
    cell, solution = solved
    iteration, C = Iteration(cell), cell.stiffness
    tau = exact_polarization(iteration, solution)
    state = iteration.state(tau + 0.1 * tau.std() * symmetric(noise(*tau.shape)))
    H = torch.zeros_like(solution.P)
    H[:, : cell.tensor_size, : cell.tensor_size] = state.H
    sigma, hooke = iteration.stress(state), C(symmetric(H))

    gap, error = energy(sigma - hooke, C), energy(sigma - solution.P, C)
    assert relative_error(error + energy(hooke - solution.P, C), gap) < 1e-9
    assert relative_error(relative_gap(iteration, state)[0] ** 2, gap / energy(sigma, C)) < 1e-9
    true_error = energy_error(iteration, sigma, solution.P)[0]
    assert relative_error(true_error**2, error / energy(solution.P, C)) < 1e-9


@both_precisions
def test_the_bound_holds_after_any_number_of_steps(solved, dtype):
    iteration = Iteration(solved[0].to(dtype))
    tau = iteration.first_polarization()
    for step in range(1, 65 if dtype == torch.float32 else 9):
        state = iteration.state(tau)
        if step < 5 or step.bit_count() == 1:
            bound = bound_of_pair(iteration, state)
            assert_bounded(bound, iteration.stress(state), solved)
        tau = iteration.step(tau, state)
    assert bound.total.isfinite().any()


@both_precisions
@pytest.mark.parametrize("shape_of_noise", [symmetric, torch.clone])
def test_the_bound_holds_for_any_polarization(solved, shape_of_noise, dtype):
    exact = exact_polarization(Iteration(solved[0]), solved[1])
    iteration = Iteration(solved[0].to(dtype))
    for seed, level in enumerate([10, 1e-1, 1e-3, 1e-6, 1e-9]):
        tau = exact + level * exact.std() * shape_of_noise(noise(*exact.shape, seed=seed))
        state = iteration.state(tau.to(dtype))
        bound = bound_of_pair(iteration, state)
        assert_bounded(bound, iteration.stress(state), solved)
    assert (bound.total < 1e-3).all()


@pytest.mark.parametrize("contrast", [6, 1000])
def test_the_bound_holds_when_a_couple_turns_a_stiff_grain(contrast):
    """The gap alone hardly sees this skew polarisation, which strains the soft matrix."""
    E = torch.ones(1, 12, 12, dtype=torch.float64)
    E[:, 3:9, 3:9] = contrast
    cell = Cell(Isotropic(E, 0.3), law=SmallStrain())
    iteration, solution = Iteration(cell), solve(cell, tolerance=1e-13)
    couple = 1e-4 * torch.tensor([[0, 1], [-1, 0]])[..., None, None] * (E > 1)[:, None, None]
    tau = exact_polarization(iteration, solution) + couple
    for _ in range(300):
        tau = symmetric(iteration.step(tau, iteration.state(tau))) + couple
    state = iteration.state(tau)
    bound = bound_of_pair(iteration, state)
    assert bound.total < 1
    assert_bounded(bound, iteration.stress(state), (cell, solution))


@both_precisions
def test_the_bound_holds_for_any_stress(solved, dtype):
    iteration, exact = Iteration(solved[0].to(dtype)), solved[1].P
    wrong = exact.std() * noise(*exact.shape)
    for P in [0 * exact, 1.1 * exact, wrong, *(exact + x * wrong for x in (0.1, 1e-3, 1e-8))]:
        P = P.to(dtype)
        bound = bound_of_pair(iteration, pair_near(iteration, P)[1], P)
        assert_bounded(bound, P, solved)
    assert (bound.total < 1e-3).all()


@both_precisions
@pytest.mark.parametrize("unit", [2.0**-20, 2.0**30])
@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
def test_the_iteration_and_its_bound_do_not_depend_on_the_unit(grains, unit, dtype):
    C = grains((5, 4, 3))
    if isinstance(C, Isotropic):
        scaled = Isotropic(unit * C.E, C.nu)
    else:
        scaled = Anisotropic(C.grain_ids, unit * C.voigt)
    iterations = [Iteration(Cell(x, law=SmallStrain()).to(dtype)) for x in (C, scaled)]
    expected, actual = (bound_of_pair(x, after(2, x)).total for x in iterations)
    assert relative_error(actual, expected) < 1000 * torch.finfo(dtype).eps


@both_precisions
@pytest.mark.parametrize("strain", ["small", "finite"])
@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
def test_no_load_has_a_bound_of_zero(grains, strain, dtype):
    iteration = Iteration(Cell(grains((6, 5)), Load(EYE), law=law_for(strain)).to(dtype))
    state, zero = after(2, iteration), torch.zeros(1, 3, 3, 6, 5, dtype=dtype)
    for P in None, zero:
        bound = bound_of_pair(iteration, state, P)
        assert not bound.total.any() and not bound.local.any()
    assert energy_error(iteration, zero, zero) == 0
    assert bound_of_pair(iteration, state, zero + 1).total == torch.inf


def test_a_stress_with_a_nan_has_an_infinite_bound():
    iteration = Iteration(Cell(isotropic_grains((6, 5), batch=2), law=SmallStrain()))
    state = after(4, iteration)
    P = iteration.stress(state)
    P[0, 2, 2, 3, 3] = nan
    total = bound_of_pair(iteration, state, P).total
    assert total[0] == torch.inf and total[1] < 0.1


@pytest.mark.parametrize("strain", ["small", "finite"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_bound_is_tight_in_the_papers_range(scheme, strain):
    stiffness = isotropic_grains((16, 16), batch=15, grains=12)
    cell = Cell(stiffness, derivative=scheme, law=law_for(strain))
    iteration, exact = Iteration(cell.to(torch.float32)), solve(cell).P.float()
    state = after(4, iteration)
    bound = bound_of_pair(iteration, state)
    assert 1 < (bound.total / energy_error(iteration, iteration.stress(state), exact)).median() < 2
    assert relative_error(bound.local.square().mean((1, 2)).sqrt(), bound.total) < 0.05

    P = exact + 0.02 * exact.std() * noise(*exact.shape).float()
    bound = bound_of_pair(iteration, pair_near(iteration, P)[1], P)
    assert 1 < (bound.total / energy_error(iteration, P, exact)).median() < 1.2


def test_the_local_map_points_at_the_error():
    cell = Cell(isotropic_grains((10, 9)), law=SmallStrain())
    iteration, P = Iteration(cell), solve(cell).P
    P[0, :, :, 7, 2] *= 1.2
    local = bound_of_pair(iteration, pair_near(iteration, P)[1], P).local[0]
    assert np.unravel_index(int(local.argmax()), local.shape) == (7, 2)
