"""Virtual tests of sheets, against closed forms."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import yaml

from lightning_pefno.calibration import anisotropy
from lightning_pefno.calibration.yield_functions import YieldFunction, hill_1948, r_value, yld2000
from lightning_pefno.crystal.rotations import from_euler, rotation_matrices
from lightning_pefno.errors import InputError
from lightning_pefno.io.texture import read_texture
from lightning_pefno.plasticity import Phenopowerlaw
from tests.calibration.test_fit import write_material
from tests.io.helpers import write_ctf


def test_von_mises_flow_gives_von_mises_ellipse(pefno):
    material = write_material(Path("m.yaml"), h_0=0.0)
    run = pefno(
        "anisotropy",
        "random",
        "--material",
        material,
        "--out",
        "s",
        "--grid",
        4,
        "--plastic_strain",
        "1%",
    )
    assert run.code == 0, run.err
    directions = np.genfromtxt("s/directions.csv", delimiter=",", names=True)
    strength = 90 * 1.5 ** (0.5 / 20)
    assert np.allclose(directions["yield_stress_MPa"], strength, rtol=0.004)
    assert np.allclose(directions["r_value"], 1, atol=0.003)
    x, y, shear = np.loadtxt("s/locus.csv", delimiter=",", skiprows=1).T
    assert np.allclose(np.sqrt(x * x - x * y + y * y + 3 * shear**2), strength, rtol=0.006)
    facts = json.loads(Path("s/fit.json").read_text())
    hill = {"F": 0.5, "G": 0.5, "H": 0.5, "N": 1.5}
    assert facts["hill48"]["coefficients"] == pytest.approx(hill, rel=0.01)
    assert facts["plastic_work_MPa"] == pytest.approx(0.01 * strength, rel=0.03)


def test_a_single_crystal_follows_schmids_law(tmp_path):
    """A rigid, viscous crystal shears on each system as its Schmid factor to the n."""
    angles, n = np.array([20.0, 35, 10]), 5
    slip = {"type": "phenopowerlaw", "N_sl": [12], "xi_0_sl": [10e6], "xi_inf_sl": [20e6]}
    slip |= {
        "h_0_sl-sl": [0],
        "a_sl": [1],
        "n_sl": [n],
        "dot_gamma_0_sl": [1e-3],
        "h_sl-sl": [1] * 7,
    }
    tree = yaml.safe_load((material := write_material(tmp_path / "m.yaml")).read_text())
    tree["phase"]["Al"]["mechanical"]["plastic"] = slip
    material.write_text(yaml.safe_dump(tree))
    (tmp_path / "one.csv").write_text("phi1,Phi,phi2\n20,35,10\n")
    sheet = anisotropy(tmp_path / "one.csv", material, grid=4)
    R = rotation_matrices(from_euler(np.radians(angles)))
    systems = R @ Phenopowerlaw(xi_0=1).schmid @ R.T
    for angle, stress, r in zip(
        np.radians(sheet.angles), sheet.yield_stress, sheet.r_value, strict=True
    ):
        along, across = [np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]
        factors = systems @ along @ along
        flow = np.tensordot(factors**n, systems, 1)
        assert stress == pytest.approx(10 * (flow @ along @ along) ** (-1 / n), rel=0.005)
        assert r / (1 + r) == pytest.approx(
            -(flow @ across @ across) / (flow @ along @ along), abs=0.01
        )


def test_yld2000_gives_the_published_sheet():
    """AA2090-T3, with the coefficients and the measurements of Barlat et al. (2003)."""
    alpha = np.array([0.4865, 1.3783, 0.7536, 1.0246, 1.0363, 0.9036, 1.2321, 1.4858])
    function = YieldFunction(partial(yld2000, exponent=8), (), alpha, 1.0)
    strength, contraction = function.uniaxial(np.array([0.0, 45, 90]))
    assert np.allclose(strength, [1, 0.811, 0.910], atol=0.002)
    assert np.allclose(r_value(contraction), [0.21, 1.58, 0.69], atol=0.01)


def test_hills_coefficients_are_found_again():
    truth = YieldFunction(hill_1948, tuple("FGHN"), np.array([0.3, 0.4, 0.6, 1.9]), 200.0)
    angles, rays = np.array([0.0, 45, 90]), np.random.default_rng(0).normal(size=(9, 3))
    contraction = truth.uniaxial(angles)[1]
    assert np.allclose(r_value(contraction), [0.6 / 0.4, 1.9 / 0.7 - 0.5, 0.6 / 0.3])
    start = truth._replace(coefficients=np.ones(4))
    found = start.fitted(rays * truth.radius(rays)[:, None], angles, contraction)
    assert np.allclose(found.coefficients, truth.coefficients, atol=1e-3)


def test_a_cell_holds_a_lists_weights_and_a_scans_grains(tmp_path):
    (path := tmp_path / "list.csv").write_text("weight;phi1;Phi;phi2\n3;0;0;0\n1;35;45;0\n")
    orientations = read_texture(path, "copper").cell(4, 1).crystals.orientation
    assert (orientations[:, 0] == 1).sum() == 48
    scan = read_texture(write_ctf(tmp_path / "scan.ctf"), "copper")
    drawn = scan.cell(4, 2)
    assert drawn.shape == (8, 8, 8)
    assert set(map(tuple, drawn.crystals.orientation)) == set(
        map(tuple, scan.problem.crystals.orientation)
    )


def test_small_angles_need_their_unit(tmp_path):
    (path := tmp_path / "list.txt").write_text("0.5 1 2\n1 2 3\n")
    with pytest.raises(InputError, match="--angles"):
        read_texture(path, "copper")
    found = read_texture(path, "copper", angles="radians").problem.crystals.orientation
    assert np.allclose(found, from_euler([[0.5, 1, 2], [1, 2, 3]]))


def test_a_few_grains_stand_for_a_random_texture():
    """The mean of Σ cos⁴ is 3/5 along any axis. Among 216 grains drawn blindly it errs by 0.012."""
    R = rotation_matrices(read_texture(None, "copper").cell(6, 1).crystals.orientation)
    assert np.allclose((R**4).sum(2).mean(0), 0.6, atol=0.006)


def write_scan_table(path):
    rows = [f"{'0 0 0 0' if x else '35 45 10 1'} {x} {y}\n" for y in range(3) for x in range(3)]
    path.write_text("phi1 Phi phi2 phase x y\n" + "".join(rows))
    return path


def test_the_unindexed_points_of_a_scans_table_are_no_texture(tmp_path):
    texture = read_texture(write_scan_table(tmp_path / "scan.txt"), "copper")
    assert np.allclose(texture.problem.crystals.orientation, from_euler(np.radians([35, 45, 10])))


@pytest.mark.parametrize("option", [{"scan_frame": "x180"}, {"crystal_axes": "oxford"}])
def test_a_list_does_not_pass_over_the_options_of_a_scan(option, tmp_path):
    (path := tmp_path / "list.txt").write_text("35 45 10\n")
    with pytest.raises(InputError, match=f"--{next(iter(option))} is for a scan"):
        read_texture(path, "titanium", **option)


def test_the_option_that_a_scan_asks_for_is_taken(pefno):
    words = "anisotropy", write_scan_table(Path("scan.txt")), "--material=titanium", "--out=s"
    assert pefno(*words).refused("--crystal_axes")
    assert pefno(*words, "--crystal_axes=edax", "--grid=4").code == 0


@pytest.mark.parametrize(
    ("picture", "words"),
    [("fit.png", ["anisotropy", "random"]), ("anisotropy.png", ["calibrate", "curve.csv"])],
)
def test_neither_command_replaces_the_others_fit(picture, words, pefno):
    for name in "fit.json", picture:
        Path(name).write_text("kept")
    assert pefno(*words, "--material=aluminium", "--grid=4", "--out=.").refused("another --out")
    assert Path("fit.json").read_text() == "kept"
