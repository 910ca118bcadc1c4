"""The two paths against each other, batches, budgets, cutbacks, restarts and laws of one's own."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

from lightning_pefno.errors import ConvergenceError, InputError
from lightning_pefno.mechanics import cubic, divergence, hexagonal
from lightning_pefno.plasticity import (
    IsotropicPlasticity,
    LoadStep,
    Phenopowerlaw,
    PlasticCell,
    Simulation,
    coarse_solve,
    simulate,
)
from lightning_pefno.plasticity.stepper import Stepper
from tests.plasticity.helpers import (
    ALUMINIUM,
    BACKENDS,
    FREE_SIDES,
    ROOT,
    STIFFNESS,
    UNIAXIAL,
    X,
    difference,
    grains,
    polycrystal,
    quaternions,
    tension,
)

SHEAR = np.diag([-1e-3, 1e-3, 0])
FAMILIES = {
    "cF": [[12], [12, 6]],
    "cI": [[12], [12, 12], [12, 12, 24]],
    "hP": [[3, 3], [3, 3, 0, 12], [3, 3, 6, 12, 6], [3, 3, 0, 0, 6]],
}


def random_problem(seed):
    """One or two phases and perhaps a pore, under one of four kinds of load."""
    random = np.random.default_rng(seed)

    def between(low, high, size=None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    def one_of(options):
        return options[random.integers(len(options))]

    laws, stiffness, rate = [], [], between(1e-5, 1)
    for phase in range(random.integers(1, 3)):
        kind, xi = one_of([*FAMILIES, "isotropic", *["elastic"] * phase]), between(2e7, 5e8)
        constants = {
            "n": between(2, 100),
            "a": random.uniform(0.7, 3),
            "h_0": between(0.1, 30) * xi,
        }
        constants["dot_gamma_0"] = rate * between(1e-3, 30)
        crystal = (
            hexagonal(162, 92, 69, 181, 47) if kind == "hP" else cubic(168, 121, between(20, 120))
        )
        stiffness.append(crystal * between(0.4e9, 2.5e9))
        if kind in FAMILIES:
            N_sl, h = one_of(FAMILIES[kind]), np.full(69, random.uniform(0, 2))
            h[[0, 4, 12, 29, 56] if kind == "hP" else 0] = 1
            xi = xi * between(1, 4, len(N_sl))
            constants |= {"lattice": kind, "N_sl": N_sl, "c_over_a": 1.6, "h_sl_sl": h}
            laws.append(Phenopowerlaw(xi_0=xi, xi_inf=xi * between(0.9, 5), **constants))
        elif kind == "isotropic":
            laws.append(IsotropicPlasticity(xi_0=xi, xi_inf=xi * between(0.9, 5), M=3, **constants))
        else:
            laws.append(None)
    phase, void = np.arange(8) % len(laws), (np.arange(8) == 7) & (random.random() < 0.2)
    cell = PlasticCell(
        grains(random, one_of([(10, 10), (5, 5, 5), (7, 12), (4, 5, 6)]), 8)[None],
        np.array(stiffness)[phase],
        laws,
        phase=phase,
        orientation=quaternions(random, 8),
        void=void,
        derivative="willot" if void.any() else one_of(["willot", "spectral"]),
    )
    strain, N = between(0.003, 0.1), int(random.integers(4, 15))
    A, t = random.normal(size=(3, 3)), strain / rate
    A -= np.trace(A) / 3 * np.eye(3)
    A *= rate / np.linalg.norm(A)
    histories = [
        [LoadStep(t, N, L=A)],
        [tension(strain, N, rate)],
        [tension(strain, N, rate), tension(-strain, N, rate)],
        [LoadStep(t, N, dot_F=A), LoadStep(10 * t, 3, dot_F=0 * A)],
    ]
    return cell, one_of(histories)


@pytest.mark.parametrize("seed", range(40))
def test_random_constants_and_loads_converge(seed):
    cell, steps = random_problem(seed)
    found = simulate(cell, steps)
    assert len(found.time) == sum(step.N for step in steps)
    peak = found.P_curve.flatten(2).norm(dim=2).max() * found.slip.numel() ** 0.5
    assert found.gap.norm() < 1e-3 * max(found.P.norm(), peak / 100)


@pytest.mark.parametrize("seed", range(100, 108))
def test_the_paths_take_the_same_steps(seed):
    cell, [step, *_] = random_problem(seed)
    step.t, step.N = step.t / step.N, 3
    kernel, plain = (coarse_solve(cell, step, iterations=5, backend=name) for name in BACKENDS)
    for name in "P", "P_curve", "plastic_strain", "resistance", "orientation":
        ours = getattr(kernel, name)
        assert (getattr(plain, name) - ours).norm() <= 2e-3 * ours.norm() + 1e-9, name


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_batch_with_constants_for_each_grain_equals_its_cells(backend):
    random = np.random.default_rng(1)
    ids = np.stack([grains(random, (6, 9), 4) for _ in range(3)])
    xi_0, stiffness = (
        random.uniform(2e7, 9e7, (3, 4)),
        random.uniform(1, 2, (3, 4, 1, 1)) * STIFFNESS,
    )
    rates = SHEAR * random.uniform(0.5, 1, (3, 1, 1))

    def solved(i):
        laws = IsotropicPlasticity(xi_0=xi_0[i], h_0=1e9, M=3), Phenopowerlaw(xi_0=xi_0[i, :, None])
        cell = PlasticCell(ids[i], stiffness[i], laws, phase=[0, 1, 0, 1])
        return coarse_solve(cell, LoadStep(4, 2, dot_F=rates[i]), iterations=4, backend=backend)

    whole = solved(slice(3))
    for i in range(3):
        assert difference(whole.P[i], solved(slice(i, i + 1)).P) < 1e-4


def assert_independent_of_the_batch(steps, backend, **budget):
    """``steps(cells)`` is the history of a slice of two equal cells."""
    one = polycrystal()
    two = PlasticCell(one.grain_ids.repeat(2, 0), STIFFNESS, one.laws, orientation=one.orientation)
    whole = coarse_solve(two, steps(slice(2)), backend=backend, **budget)
    for i in range(2):
        alone = coarse_solve(one, steps(slice(i, i + 1)), backend=backend, **budget)
        for name in "P", "P_curve", "plastic_strain":
            assert difference(getattr(whole, name)[i], getattr(alone, name)) < 1e-4, (i, name)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("first, second", [([1, 1], [1, -1]), ([1, 0.02], [1, -0.02])])
def test_a_cell_ignores_whether_its_neighbours_load_turns(backend, first, second):
    rates = SHEAR * np.array([first, second])[..., None, None]
    assert_independent_of_the_batch(
        lambda cells: [LoadStep(4, 2, dot_F=rate[cells]) for rate in rates], backend, iterations=3
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_cell_ignores_that_its_neighbour_is_retried_and_cut_back(backend, monkeypatch):
    """Any stretch of over 0.3 % in one increment is made to diverge."""
    prepare = Stepper._prepare

    def poisoned(stepper, load):
        inside_out = prepare(stepper, load)
        stepper.engine.controls["dF"][np.abs(load.dF).max((1, 2)) > 3e-3] = np.nan
        return inside_out

    monkeypatch.setattr(Stepper, "_prepare", poisoned)
    rates = SHEAR * np.array([1, 4])[:, None, None]
    assert_independent_of_the_batch(
        lambda cells: LoadStep(4, 2, dot_F=rates[cells]), backend, iterations=3
    )
    run = Simulation(polycrystal(), LoadStep(4, 2, dot_F=rates[1]), budget=3, backend=backend)
    assert run.run().P.isfinite().all() and run.cutbacks == 6


def test_a_small_budget_is_stable_and_in_equilibrium_and_more_is_better():
    cell, step = polycrystal(shape=(16, 16)), LoadStep(20, 4, dot_F=SHEAR)
    exact, errors = simulate(cell, step), []
    for iterations in 1, 2, 4, 8, 40:
        rough = coarse_solve(cell, step, iterations=iterations)
        assert rough.iterations == 4 * iterations
        assert divergence(rough.P, cell.grid).abs().max() < 1e-5 * 16 * rough.P.abs().max()
        errors.append(difference(rough.P, exact.P))
        assert rough.gap.norm() / rough.P.norm() > errors[-1] / 20
    assert errors == sorted(errors, reverse=True)
    assert errors[0] < 1 and errors[-1] < 0.01


def test_threads_do_not_change_the_answer():
    cell, step = polycrystal(shape=(27, 26, 25)), tension(0.002, 2)
    one = coarse_solve(cell, step, iterations=3)
    try:
        torch.set_num_threads(2)
        two = coarse_solve(cell, step, iterations=3)
    finally:
        torch.set_num_threads(1)
    assert difference(two.P, one.P) < 1e-5


def test_a_third_axis_of_one_voxel_changes_nothing():
    flat = polycrystal(shape=(6, 8))
    thin = PlasticCell(
        flat.grain_ids[..., None], STIFFNESS, flat.laws, orientation=flat.orientation
    )
    assert difference(*(simulate(cell, tension(0.002, 3)).P for cell in (flat, thin))) < 1e-5


def test_an_increment_that_fails_is_halved_and_not_listed():
    run = Simulation(polycrystal(), tension(0.004, 1), max_iterations=16)
    found = run.run()
    assert run.cutbacks > 0 and found.time.tolist() == [4]
    assert found.F_curve[0, 0, 0, 0] == pytest.approx(1.004)
    assert difference(found.P, simulate(polycrystal(), tension(0.004, 8)).P) < 0.05


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_load_that_cannot_be_carried_fails_and_keeps_what_was_solved(backend):
    law = IsotropicPlasticity(xi_0=10e6, M=3, n=100)
    cell = PlasticCell(np.zeros((1, 2, 2), int), STIFFNESS, law)
    load = {
        "dot_F": np.where(np.eye(3), X, 0),
        "dot_P": np.where(np.eye(3), np.diag([12e6, 0, 0]), X),
    }
    run = Simulation(
        cell, LoadStep(4, 4, **load), max_cutbacks=2, max_iterations=40, backend=backend
    )
    with pytest.raises(ConvergenceError, match=r"increment 3 of 4, at t = 2\.\d+ s: the residual"):
        run.run()
    kept = run.solution()
    assert kept.time.tolist() == [1, 2]
    assert difference(kept.P[0, 0, 0], np.full((2, 2), 24e6)) < 1e-4


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_restored_run_ends_like_an_unbroken_one(backend):
    unload = LoadStep(1, 2, dot_F=np.where(np.eye(3), X, 0), P=np.where(np.eye(3), 0, X))
    steps = [tension(0.002, 3), unload]
    first, second = (Simulation(polycrystal(), steps, backend=backend) for _ in range(2))
    next(time for time in first if time > 2.1)
    second.restore(first.state())
    unbroken = simulate(polycrystal(), steps, backend=backend)
    assert difference(second.run().P, unbroken.P) < 1e-6
    assert unbroken.P_curve[0, -1].diagonal().abs().max() < 1


@dataclass(frozen=True, kw_only=True)
class Sinh(IsotropicPlasticity):
    """A flow law and a hardening law that the solver has never seen."""

    recovery: float

    def slip_rate(self, tau, xi):
        return self.dot_gamma_0 * torch.sinh(tau / xi) ** self.n

    def hardening_rate(self, xi, slip_rate):
        return self.h_0 * slip_rate - self.recovery * (xi - self.xi_0)


def test_a_law_of_ones_own_reaches_its_steady_state():
    law = Sinh(xi_0=1e6, h_0=1e9, recovery=5.0, n=3, M=1, dot_gamma_0=1e-4)
    cell = PlasticCell(np.zeros((1, 2, 2), int), STIFFNESS, law)
    found = simulate(cell, LoadStep(3, 15, L=1e-3 * UNIAXIAL, P=FREE_SIDES))
    rate = 1.5**0.5 * 1e-3
    xi = 1e6 + 1e9 * rate / 5
    stress = 1.5**0.5 * xi * np.arcsinh((rate / 1e-4) ** (1 / 3))
    assert found.P_curve[0, -1, 0, 0] * found.F_curve[0, -1, 0, 0] == pytest.approx(stress, 1e-3)
    with pytest.raises(InputError, match="only the built-in laws"):
        simulate(cell, tension(0.001, 1), backend="numba")


def test_a_restated_flow_law_gives_the_built_in_answer():
    class Restated(Phenopowerlaw):
        def slip_rate(self, tau, xi):
            return 1e-3 * torch.exp(20 * torch.log(tau / xi))

    own, built_in = (
        simulate(polycrystal(kind(**ALUMINIUM), (4, 4)), tension(0.003, 3))
        for kind in (Restated, Phenopowerlaw)
    )
    assert difference(own.P, built_in.P) < 1e-3


def test_the_manuals_law_recovers_during_a_hold():
    page = (ROOT / "docs/plasticity.md").read_text()
    code, names = page.split("```python\n")[2].split("```")[0], {"__name__": __name__}
    exec(code, names)
    cell = PlasticCell(np.zeros((1, 2, 2), int), STIFFNESS, names["law"])
    unload = LoadStep(0.1, 2, F=np.where(np.eye(3), X, 0), P=np.where(np.eye(3), 0, X))
    rest = LoadStep(10, 2, F=unload.deformation, P=unload.stress)
    before, after = (
        simulate(cell, [tension(0.004, 4), unload, *more]).resistance.mean() - 31e6
        for more in ([], [rest])
    )
    assert after / before == pytest.approx(1 / 1.5**2, rel=1e-3)
