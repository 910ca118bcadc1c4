"""Fits to curves whose constants are known."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from lightning_pefno.calibration import calibrate
from lightning_pefno.calibration.uncertainty import Uncertainty
from lightning_pefno.calibration.unknowns import default_unknowns, named_unknowns, with_back_stress
from lightning_pefno.data_modules import MaterialFile, PlasticPolycrystals
from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem
from lightning_pefno.plasticity import Phenopowerlaw, simulate
from lightning_pefno.support.description import describe
from tests.calibration.test_curves import PLAIN, STRAIN, STRESS, table

YOUNG = 70e3
ISOTROPIC = {"type": "isotropic", "xi_0": 30e6, "xi_inf": 90e6, "h_0": 200e6, "a": 1.0, "M": 3.0}
ISOTROPIC |= {"h": 1.0, "n": 20.0, "dot_gamma_0": 1e-3}


def write_material(path, **changes):
    elastic = {"type": "Hooke", "C_11": 94.231e9, "C_12": 40.385e9, "C_44": 26.923e9}
    mechanical = {"elastic": elastic, "plastic": ISOTROPIC | changes}
    path.write_text(yaml.safe_dump({"phase": {"Al": {"lattice": "cF", "mechanical": mechanical}}}))
    return path


def closed_form(sign, rate, xi_0=40, xi_inf=70, h_0=400, n=12):
    """Voce's curve: the isotropic law with a = 1 in steady flow, where γ = √1.5 |ε|."""
    plastic = np.linspace(0, 0.12, 121)
    xi = xi_inf - (xi_inf - xi_0) * np.exp(-h_0 * 1.5**0.5 * plastic / xi_inf)
    modulus = 3 * h_0 * 1.5**0.5 * (1 - xi / xi_inf)
    flow = rate * np.exp(-sign * plastic) * YOUNG / (YOUNG + modulus)
    S = 3 * xi * (1.5**0.5 * flow / 1e-3) ** (1 / n)  # the second Piola–Kirchhoff stress
    squared_stretch = 1 + 2 * sign * S / YOUNG
    strain, stress = np.append(0, plastic + sign * np.log(squared_stretch) / 2), S * squared_stretch
    return table("true strain (-),true stress (MPa)\n", sign * strain, sign * np.append(0, stress))


def test_two_rates_and_compression_give_back_a_closed_form(tmp_path):
    paths = [tmp_path / "slow.csv", tmp_path / "fast.csv"]
    for path, text in zip(paths, [closed_form(1, 1e-3), closed_form(-1, 0.1)], strict=True):
        path.write_text(text)
    found = calibrate(paths, write_material(tmp_path / "m.yaml"), rate=[1e-3, 0.1], grid=4)
    values = {key: estimate.value for key, estimate in found.constants.items()}
    truth = {"xi_0": 40e6, "xi_inf": 70e6, "h_0": 400e6, "a": 1, "n": 12}
    assert values.keys() == truth.keys()
    assert (values["xi_0"], values["n"]) == pytest.approx((40e6, 12), rel=0.003)
    # Without noise, only the time steps move the constants, and the intervals must show how far.
    for key, (value, low, high, *_) in found.constants.items():
        assert abs(value - truth[key]) < high - low < 0.25 * value
    assert found.rms_MPa < 0.05
    assert not found.warnings


def test_the_command_writes_a_job_that_gives_the_measured_curve(pefno):
    Path("test.csv").write_text(table(PLAIN, STRAIN[:120], STRESS[:120]))
    run = pefno("calibrate", "test.csv", "--material", "aluminium", "--out", "fit", "--grid", 4)
    assert run.code == 0, run.err
    assert "not fitted: n_sl" in run.err
    facts = json.loads(Path("fit/fit.json").read_text())
    assert list(facts["constants"]) == ["xi_0_sl", "xi_inf_sl", "h_0_sl-sl", "a_sl"]
    assert all(x["low"] < x["value"] < x["high"] for x in facts["constants"].values())
    assert {"xi_inf_sl", "a_sl"} <= set(facts["trade_offs"][0])
    assert "compression" in facts["further_test"]
    problem = read_problem("fit/grid.vti", "fit/material.yaml", "fit/load.yaml", plastic=True)
    solution = simulate(problem.cell(), problem.steps)
    P, F = (solution.array(name)[0, :, 0, 0] for name in ("P_curve", "F_curve"))
    misses = np.interp(STRAIN[21:120], F - 1, P / 1e6) - STRESS[21:120]
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(facts["rms_MPa"], abs=0.03)
    assert facts["rms_MPa"] < 0.5
    assert Path("fit/fit.png").stat().st_size > 10_000

    again = pefno("calibrate", "test.csv", "--material", "fit/material.yaml", "--out", "fit")
    assert again.refused("would be overwritten")

    metal = MaterialFile("fit/material.yaml", {"xi_0_sl": (0.5, 0.6)})
    cell, _ = PlasticPolycrystals((4, 4), materials=metal).problem("train", 0)
    fitted = {key: x["value"] / 1e6 for key, x in facts["constants"].items()}
    assert 0.5 < cell.laws[0].xi_0.item() / fitted["xi_0_sl"] < 0.6
    assert cell.laws[0].h_0.item() == pytest.approx(fitted["h_0_sl-sl"])
    assert 1e5 < cell.stiffness[0, 0, 0] < 1.1e5
    key = describe(metal, as_key=True)
    Path("fit/material.yaml").write_text("another fit")
    assert describe(metal, as_key=True) != key


def test_an_interrupted_fit_keeps_its_best(tmp_path):
    (path := tmp_path / "test.csv").write_text(closed_form(1, 1e-3))
    misfits = []

    def progress(line):
        misfits.extend([float(line.split()[1])] if line.startswith("misfit") else [])
        if len(misfits) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(path, write_material(tmp_path / "m.yaml"), tmp_path, grid=4, progress=progress)
    facts = json.loads((tmp_path / "fit.json").read_text())
    assert not facts["complete"]
    assert facts["rms_MPa"] == pytest.approx(min(misfits), rel=0.01)
    law = read_problem(tmp_path / "grid.vti", load="tension_x=1%", plastic=True).laws[0]
    assert law.xi_0 == pytest.approx(facts["constants"]["xi_0"]["value"])


def test_a_plateau_and_constants_that_one_rate_cannot_part_are_named(tmp_path):
    stress = np.where(STRAIN < 0.025, np.minimum(STRESS, 100), STRESS)
    (path := tmp_path / "test.csv").write_text(table(PLAIN, STRAIN, stress))
    found = calibrate(path, write_material(tmp_path / "m.yaml"), fit="xi_0,xi_inf,h_0,n", grid=4)
    assert "yield plateau up to 2.5%" in found.warnings[0]
    assert not found.constants["n"].determined
    assert "times the rate" in found.further_test


@pytest.mark.parametrize("memory", [0, 0.7])
def test_intervals_hold_the_truth_nine_times_in_ten_also_in_correlated_noise(memory):
    rng, jacobian = np.random.default_rng(0), np.vander(np.linspace(0, 1, 300), 3)
    noise = rng.normal(size=(300, 400))
    for k in range(1, 300):
        noise[k] += memory * noise[k - 1]
    errors = np.linalg.lstsq(jacobian, noise, rcond=None)[0]
    residuals = (noise - jacobian @ errors).T
    widths = [Uncertainty(jacobian, some, [0 * some]).half_widths for some in residuals]
    assert 0.84 < (np.abs(errors.T) < widths).mean() < 0.94


def test_families_keep_their_ratio_unless_one_is_named():
    law = Phenopowerlaw(lattice="hP", c_over_a=1.6, N_sl=(3, 3, 0), xi_0=[1, 2, 0.1], h_0=5)
    unknowns = named_unknowns(law, "xi_0, h_0_sl-sl[2]")
    other = unknowns.law_at(np.log([[2, 3], [1, 1]]))
    assert np.allclose(other.xi_0[:, 0, :2], [[2, 4], [1, 2]])
    assert np.allclose(other.h_0[:, 0, :2], [[5, 15], [5, 5]])
    for names, message in ("xi_0[3]", "no family"), ("xi_inf", "infinite"), ("E", "none of"):
        with pytest.raises(InputError, match=message):
            named_unknowns(law, names)


@pytest.mark.parametrize("is_cyclic", [False, True])
def test_a_back_stress_is_fitted_only_to_cycles(is_cyclic):
    curve = type("Curve", (), {"rate": 1e-3, "is_cyclic": is_cyclic})
    keys = default_unknowns(with_back_stress(Phenopowerlaw(xi_0=50)), [curve], []).keys
    assert keys == ["xi_0", "xi_inf", "h_0_xi", *["chi_inf", "h_0_chi", "h_inf_chi"] * is_cyclic]
