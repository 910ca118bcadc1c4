"""What follows from a law's declarations, closed forms of the newer laws, and hard cells."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

from lightning_pefno.crystal.voigt import cubic, hexagonal
from lightning_pefno.errors import InputError
from lightning_pefno.plasticity import (
    DilatantPlasticity,
    Dislotwin,
    IsotropicPlasticity,
    Kinehardening,
    LoadStep,
    Phenopowerlaw,
    PlasticCell,
    Simulation,
    Twinning,
    simulate,
)
from lightning_pefno.plasticity.laws import CrystalLaw, Variable, constant
from tests.plasticity.helpers import (
    ALUMINIUM,
    BACKENDS,
    STIFFNESS,
    difference,
    grains,
    polycrystal,
    quaternions,
    tension,
)

CYCLIC = {"xi_0": 4e7, "xi_inf": 2e7, "h_0_xi": 1e8, "h_inf_xi": 4e7}
CYCLIC |= {"chi_inf": 3e7, "h_0_chi": 2e10, "h_inf_chi": 1e9}
#: Nearly independent of the rate, and its density grows tenfold in the first increments.
STEEP = {"b_sl": 2.5e-10, "rho_mob_0": 5e10, "rho_dip_0": 5e10, "v_0": 1e-2, "Q_sl": 3.5e-19}
STEEP |= {"tau_0": 1.2e8, "p_sl": 1, "q_sl": 1.15, "i_sl": 30, "B": 1e-3, "D": 5e-5, "D_a": 2}
STEEP |= {"Q_cl": 3e-19, "h_sl_sl": [0.122, 0.122, 0.625, 0.07, 0.137, 0.137, 0.122]}
#: Its resistance doubles within 0.1 % of strain.
ANNEALED = {"xi_0": 1.5e6, "xi_inf": 1e8, "h_0": 4e8, "h_sl_sl": [1, 1, 5, 0.6, 1.1, 1.1, 1]}
AIR = DilatantPlasticity(xi_0=3e5, xi_inf=6e5, a=2, h_0=1e6, M=1, h=1)


def crystal(law, stiffness=STIFFNESS):
    return PlasticCell(np.zeros((1, 2, 2), int), stiffness, law)


def simple_shear(law, strain, increments):
    """Along the one system of a law."""
    return LoadStep(abs(strain) / 1e-3, increments, L=np.sign(strain) * 1e-3 * law.schmid[0])


@dataclass(frozen=True, kw_only=True, eq=False)
class Ageing(CrystalLaw):
    """A law in one piece: each system grows stronger with a clock of its own."""

    strength: float = constant("Pa", above=0)
    ageing: float = constant("Pa/s")

    compiled = True
    variables: ClassVar = {"xi": Variable("Pa", "resistance"), "age": Variable("s", "age")}

    def initial_state(self):
        return {"xi": self.strength}

    def flow(self, point):
        return 1e-3 * (point.tau / point.xi) ** 5

    def rates(self, point, slip_rate):
        return {"xi": self.ageing + 0 * slip_rate, "age": 1 + 0 * slip_rate}


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_new_law_needs_only_its_declarations(backend):
    law = Ageing(N_sl=[1], strength=1e7, ageing=1e5)
    run = Simulation(crystal(law), simple_shear(law, 0.005, 10), backend=backend)
    run.run()
    assert law.outputs == {"xi": ("Pa", "resistance"), "age": ("s", "age")}
    np.testing.assert_allclose(run.output("age"), np.full((4, 1), 5), 1e-5)
    np.testing.assert_allclose((run.output("S") * law.schmid).sum((1, 2)), 1.05e7, 2e-3)
    with pytest.raises(InputError, match="strength is -1"):
        Ageing(strength=-1, ageing=0)


def test_a_twin_shears_in_one_sense_and_no_further_than_its_own_shear():
    law = Twinning(lattice="hP", c_over_a=1.624, N_sl=[0], N_tw=[1], xi_0=1, xi_0_tw=2e7)
    cell = crystal(law, hexagonal(59e9, 26e9, 21e9, 62e9, 16e9))
    for strain, expected in (-0.01, 0), (0.16, (3 - 1.624**2) / (3**0.5 * 1.624)):
        run = Simulation(cell, simple_shear(law, strain, 40))
        assert not run.run().array("slip").any()
        np.testing.assert_allclose(run.output("gamma_tw"), expected, 1e-3, 1e-9)


def test_the_back_stress_follows_its_voce_curve():
    law = Kinehardening(N_sl=[1], **CYCLIC)
    run = Simulation(crystal(law), simple_shear(law, 0.01, 400))
    run.run()
    gamma = run.output("gamma")
    voce = (3e7 + 1e9 * gamma) * (1 - np.exp(-2e10 * gamma / 3e7))
    np.testing.assert_allclose(run.output("chi"), voce, 1e-2)


def test_air_swells_at_its_closed_form_pressure():
    law = DilatantPlasticity(xi_0=1e6, M=2, n=4)
    run = Simulation(crystal(law), LoadStep(10, 20, L=2e-3 * np.eye(3)), outputs=["L_i"])
    run.run()
    F_i, rate = run.output("F_i")[:, 0, 0], 2e-3 / (1 + 1e-3)
    np.testing.assert_allclose(run.output("L_i")[:, 0, 0], rate, 1e-3)
    np.testing.assert_allclose(F_i**2 * run.output("S")[:, 0, 0], 2e6 * (rate / 1e-3) ** 0.25, 1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_phases_with_different_variables_are_saved_and_restored(backend):
    random = np.random.default_rng(0)
    laws = Phenopowerlaw(**ALUMINIUM), Kinehardening(N_sl=[12, 6], **CYCLIC), None
    ids, options = grains(random, (4, 4), 6)[None], {"orientation": quaternions(random, 6)}
    cell = PlasticCell(ids, STIFFNESS, laws, phase=np.arange(6) % 3, **options)
    steps, options = [tension(0.002, 4), tension(-0.002, 4)], {"outputs": ["gamma_sl"]}
    first, second = (Simulation(cell, steps, backend=backend, **options) for _ in range(2))
    next(time for time in first if time > 2.6)
    second.restore(first.state())
    found = [run.run() for run in (first, second)]
    for name, phase in ("gamma_sl", 0), ("xi_sl", 0), ("chi", 1), ("gamma_flip", 1), ("P", 2):
        assert difference(second.output(name, phase), first.output(name, phase)) < 1e-6
    slip = found[0].array("slip").ravel()[cell.phase[cell.rows] == 0]
    assert difference(first.output("gamma_sl").sum(1), slip) < 1e-3


def test_an_output_that_is_not_kept_or_not_known_is_refused():
    run = Simulation(polycrystal(), tension(0.001, 1))
    for name, message in ("gamma_sl", "outputs"), ("L_p", "outputs"), ("rho_mob", "only .*xi_sl"):
        with pytest.raises(InputError, match=message):
            run.output(name)
    with pytest.raises(InputError, match="lacks"):
        Simulation(polycrystal(), tension(0.001, 1), outputs=["L_p"]).restore(run.state())


def test_the_tuned_code_and_the_compiled_law_agree():
    """Differing constants within a triple take the law off the tuned code."""
    laws = (Phenopowerlaw(**ALUMINIUM | {"a": a}) for a in (2.25, 2.25 + 1e-9 * np.arange(12)))
    tuned, compiled = (simulate(polycrystal(law), tension(0.004, 4)) for law in laws)
    assert 0 < difference(compiled.array("P"), tuned.array("P")) < 2e-4


@pytest.mark.parametrize(
    "law", [Dislotwin(**STEEP), Phenopowerlaw(**ANNEALED)], ids=["glide", "soft"]
)
def test_a_steep_law_needs_no_cutback(law):
    run = Simulation(polycrystal(law, (6, 6, 6)), [tension(0.002, 4), tension(0.008, 8)])
    run.run()
    assert run.cutbacks == 0


@pytest.mark.parametrize(
    ("soft", "stiffness", "derivative"),
    [
        (AIR, cubic(1e10, 0, 5e9), "spectral"),
        (AIR, cubic(1e10, 0, 5e9), "willot"),
        (IsotropicPlasticity(xi_0=1e4, M=1, n=1), STIFFNESS, "willot"),
    ],
    ids=["air, spectral", "air", "liquid"],
)
def test_a_large_soft_inclusion_needs_no_cutback(soft, stiffness, derivative):
    random = np.random.default_rng(0)
    ids, inside = grains(random, (16, 16), 6), np.hypot(*np.indices((16, 16)) - 8) < 5
    phase = np.arange(7) // 6
    cell = PlasticCell(
        np.where(inside, 6, ids)[None],
        np.array([STIFFNESS, stiffness])[phase],
        [Phenopowerlaw(**ALUMINIUM), soft],
        phase=phase,
        orientation=quaternions(random, 7),
        derivative=derivative,
    )
    run = Simulation(cell, [tension(0.002, 4), tension(0.008, 8)])
    P = run.run().array("P")[0]
    assert run.cutbacks == 0
    assert abs(P[0, 1][inside]).max() < 0.03 * abs(P[0, 0]).max()
