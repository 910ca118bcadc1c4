"""The estimate of the time steps' error."""

import numpy as np
import pytest

from lightning_pefno.accuracy.increments import STAND_IN_TOLERANCE, stand_in, time_error
from lightning_pefno.crystal.rotations import random_orientations
from lightning_pefno.errors import ConvergenceError
from lightning_pefno.mechanics import metal_stiffness
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, simulate

x = np.nan
PULL = np.array([[1, 0, 0], [0, x, 0], [0, 0, x]])
FREE = np.array([[x, x, x], [x, 0, x], [x, x, 0]])


def run(ids, steps, tolerance=STAND_IN_TOLERANCE):
    law = Phenopowerlaw(lattice="cF", N_sl=[12], xi_0=40e6, xi_inf=90e6, h_0=300e6, a=2)
    orientation = random_orientations(12, 0)
    cell = PlasticCell(ids[None], metal_stiffness("nickel"), law, orientation=orientation)
    result = simulate(cell, steps, tolerance=tolerance)
    return [field[0].numpy() for field in (result.P, result.P_curve, result.F_curve)]


def relax(steps):
    """Backward Euler for dP/dt = 1 − P."""
    stress, curve = 0.0, []
    for dt in np.concatenate([np.diff(step.ends(), prepend=0) for step in steps]):
        curve.append(stress := (stress + dt) / (1 + dt))
    P = np.multiply.outer(curve, np.eye(3))
    return P[-1, ..., None, None], P, np.broadcast_to(np.eye(3), P.shape)


@pytest.mark.parametrize(("N", "r"), [(10, 1), (20, 1.1), (2000, 1)])
def test_backward_eulers_error_against_a_closed_form(N, r):
    step = LoadStep(4, N, dot_F=np.zeros((3, 3)), r=r)
    _, P, F = relax([step])
    exact = 1 - np.exp(-step.ends())
    counts = []
    estimate = time_error(lambda steps: counts.append(len(steps)) or relax(steps), [step], P, F)
    assert estimate.curve == pytest.approx(np.abs(P[:, 0, 0] - exact).max() / exact[-1], rel=0.3)
    assert max(counts) <= 24


@pytest.mark.parametrize(
    "steps",
    [
        [LoadStep(20, 4, dot_F=1e-3 * PULL, P=FREE)],
        [LoadStep(4, 16, F=np.eye(3) + s * PULL, P=FREE) for s in (0.004, -0.002)],
    ],
    ids=["long increments", "a cycle"],
)
def test_the_estimate_against_much_shorter_increments(steps):
    ids = (
        np.random.default_rng(0).integers(12, size=(3, 3, 3)).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    )
    _, P, F = run(ids, steps, 1e-4)
    truth = run(ids, [step.refined(8) for step in steps], 1e-4)[1][7::8]
    estimate = time_error(lambda some: run(stand_in(ids), some), steps, P, F)
    assert 0.5 < estimate.curve / (np.abs(P - truth).max() / np.abs(truth).max()) < 2


def test_the_pressure_that_long_increments_of_L_cause_is_found():
    """Each increment loses a volume of (L Δt)², and the error is more than the true stress."""
    ids, steps = np.arange(8).reshape(2, 2, 2), [LoadStep(160, 40, L=np.diag([0, 1e-3, -1e-3]))]
    _, P, F = run(ids, steps)
    truth = run(ids, [steps[0].refined(16)])[1][15::16]
    error = np.abs(P - truth).max() / np.abs(truth).max()
    assert error > 0.7
    assert 0.7 < time_error(lambda some: run(ids, some), steps, P, F).curve / error < 2


def test_a_run_that_ended_early_is_followed_only_as_far_as_it_came():
    steps, durations = [LoadStep(4, 8, dot_F=np.zeros((3, 3)))] * 2, []
    _, P, F = relax(steps)
    time_error(lambda s: durations.append(sum(x.t for x in s)) or relax(s), steps, P[:5], F[:5])
    assert durations == pytest.approx([2.5, 2.5])


def test_a_stand_in_that_fails_leaves_the_error_unknown():
    def fail(steps):
        raise ConvergenceError("no convergence")

    steps = [LoadStep(4, 8, dot_F=np.zeros((3, 3)))]
    estimate = time_error(fail, steps, *relax(steps)[1:])
    assert np.isnan(estimate.curve) and "converge" in estimate.unknown


@pytest.mark.parametrize(
    ("shape", "tiny"), [((40, 30), (8, 8)), ((20, 1, 30), (8, 1, 8)), ((12, 9, 9), (4, 4, 4))]
)
def test_the_stand_in_keeps_the_shares_of_the_phases(shape, tiny):
    sample = stand_in((np.indices(shape)[0] < shape[0] / 4).astype(int))
    assert sample.shape == tiny
    assert sample.mean() == pytest.approx(0.25, abs=0.03)
