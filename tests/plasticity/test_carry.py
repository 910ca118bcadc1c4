"""Carrying the flow into the next increment, which makes long time steps accurate."""

import numpy as np
import pytest

from lightning_pefno.errors import InputError
from lightning_pefno.mechanics import cubic
from lightning_pefno.plasticity import (
    IsotropicPlasticity,
    LoadStep,
    PlasticCell,
    coarse_solve,
    simulate,
)
from tests.plasticity.helpers import BACKENDS, difference, polycrystal, tension


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_trapezoidal_rule_is_of_second_order_for_a_maxwell_body(backend):
    """With n = 1, shear at a steady rate gives τ = η γ̇ (1 − exp(−μ t/η))."""
    mu, eta, rate, t = 3e4, 6e4, 1e-5, 4
    law = IsotropicPlasticity(xi_0=2e-3 * eta, h_0=0, n=1, M=1.5**0.5, dot_gamma_0=1e-3)
    cell = PlasticCell(np.zeros((1, 2, 2), int), cubic(3 * mu, mu, mu), law)
    exact = eta * rate * (1 - np.exp(-mu * t / eta))

    def error(increments, carry):
        step = LoadStep(t, increments, dot_F=[[0, rate, 0], [0, 0, 0], [0, 0, 0]])
        P = coarse_solve(cell, step, iterations=8, carry=carry, backend=backend).P
        return abs(float(P[0, 0, 1].mean()) / exact - 1)

    assert 1.8 < error(8, 0) / error(16, 0) < 2.2
    assert 3.4 < error(8, 0.5) / error(16, 0.5) < 4.6


def test_both_paths_come_nearer_to_a_polycrystal_with_short_steps():
    cell = polycrystal()
    exact, long = simulate(cell, tension(0.02, 160)), tension(0.02, 10)
    plain = coarse_solve(cell, long, iterations=12)
    kernel, other = (
        coarse_solve(cell, long, iterations=12, carry=0.4, backend=b) for b in BACKENDS
    )
    for name in "P", "slip", "resistance":
        ours, true = getattr(kernel, name), getattr(exact, name)
        assert difference(getattr(other, name), ours) < 1e-4, name
        assert difference(ours, true) < difference(getattr(plain, name), true) / 2, name


def test_an_unstable_share_is_refused():
    with pytest.raises(InputError, match=r"carry must be from 0 to 0\.5"):
        coarse_solve(polycrystal(), tension(0.01, 4), iterations=3, carry=0.6)
