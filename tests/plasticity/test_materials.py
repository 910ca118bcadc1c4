"""DAMASK's material files: its answers to them, older spellings, and the way back."""

import shutil

import numpy as np
import pytest
import yaml

from benchmarks.plastic_sweep import differences
from lightning_pefno.cli import main
from lightning_pefno.errors import InputError
from lightning_pefno.inference import load_surrogate, packaged_checkpoint, predict
from lightning_pefno.io import read_problem, write_damask_input
from lightning_pefno.io.damask.keys import modern
from lightning_pefno.plasticity import simulate
from tests.plasticity.helpers import FILES, ROOT, difference

JOBS, LAWS = ROOT / "tests/data/cases/jobs", ROOT / "tests/data/reference/laws"
EACH_LAW = sorted(path.name for path in LAWS.iterdir() if path.is_dir())
ON_TORCH = "twinning_hP", "air_beside_crystals", "dislotwin_cF", "kinehardening"


def test_a_section_that_is_given_twice_is_named():
    with pytest.raises(InputError, match="plastic is given twice, also under its older name plast"):
        modern({"phase": {"A": {"elasticity": {}, "plasticity": {}, "plastic": {}}}})


def problem_of(folder):
    grid, material, load, numerics = (folder / name for name in FILES)
    return read_problem(grid, material, load, numerics=numerics, plastic=True)


def changed(folder, copy, *pairs):
    """The problem after some replacements in its material file."""
    shutil.copytree(folder, copy, dirs_exist_ok=True)
    text = (folder / "material.yaml").read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (copy / "material.yaml").write_text(text)
    return problem_of(copy)


def assert_same_law(law, other):
    assert type(law) is type(other)
    for name, values in law.constants.items() if law else ():
        np.testing.assert_allclose(
            *np.broadcast_arrays(values, other.constants[name]), err_msg=name
        )
    for name in "interaction", "schmid", "_by_slip", "_by_twins", "omit_dipoles", "isotropic_bound":
        np.testing.assert_array_equal(getattr(law, name, 0), getattr(other, name, 0), name)


@pytest.mark.parametrize(
    "job",
    "temperature_keys eigen_inactive initial_stretch partial_family per_system_xi "  # noqa: SIM905
    "bcc_interactions".split(),
)
def test_a_job_gives_damasks_answer(job):
    problem, damask = problem_of(JOBS / job), np.load(JOBS / job / "damask.npz")
    found = simulate(problem.cell(), problem.steps)
    for key in "P", "P_curve":
        assert difference(found.array(key), damask[key]) < 1e-3, key
    assert abs(found.array("slip")[0] - damask["slip"]).max() <= 3e-3 * damask["slip"].max()
    assert abs(found.array("orientation")[0] - damask["orientation_final"]).max() < 5e-5


def test_soft_copper_takes_whole_increments_where_damask_does():
    folder = JOBS / "annealed_copper"
    found, run = differences(folder, np.load(folder / "damask.npz"))
    assert run.cutbacks == 0 and max(found["P"], found["curve"]) < 1e-3


def test_solve_takes_the_stiffness_at_room_temperature(tmp_path):
    grid, material, load, _ = (str(JOBS / "solve_T_ref" / name) for name in FILES)
    options = "--material", material, "--load", load, "--derivative=spectral"
    assert main(["solve", grid, *options, f"--out={tmp_path}/out.npz"]) == 0
    damask = np.load(JOBS / "solve_T_ref/damask.npz")
    assert difference(np.load(tmp_path / "out.npz")["P"], damask["P"]) < 1e-3


@pytest.mark.parametrize(
    ("job", "backend"), [*((x, "numba") for x in EACH_LAW), *((x, "torch") for x in ON_TORCH)]
)
def test_every_output_of_a_law_is_that_of_damask(job, backend):
    found, run = differences(LAWS / job, np.load(LAWS / job / "damask.npz"), backend=backend)
    assert run.cutbacks == 0 and len(found) > 10
    for name, error in found.items():
        assert error < (5e-3 if name in ("L_p", "L_i") else 1e-3), name


@pytest.mark.parametrize(
    "folder",
    [*(LAWS / x for x in EACH_LAW), JOBS / "initial_stretch", JOBS / "per_system_xi"],
    ids=lambda path: path.name,
)
def test_a_written_job_has_the_laws_that_were_read(folder, tmp_path):
    write_damask_input(tmp_path, before := problem_of(folder))
    after = problem_of(tmp_path)
    for law, other in zip(before.laws, after.laws, strict=True):
        assert_same_law(law, other)
    np.testing.assert_array_equal(before.cell().stretch, after.cell().stretch)


def test_the_names_of_early_versions_mean_the_same(tmp_path):
    older = [("h_0_sl-sl", "h_0_sl_sl"), ("lattice: cF", "lattice: fcc"), ("v: 1", "fraction: 1")]
    older += [("h_sl-sl: [1, 1, 5.123, 0.574, 1.123, 1.123", "h_sl_sl: [1, 1, 5.123, 0.574, 1.123")]
    older += [("mechanical:\n", "mechanics:\n"), ("elastic:", "elasticity:")]
    older += [("plastic:", "plasticity:"), ("mechanical: {type: pass}", "mech: {type: none}")]
    folder = JOBS / "temperature_keys"
    assert_same_law(problem_of(folder).laws[0], changed(folder, tmp_path, *older).laws[0])


def test_six_weights_for_bcc_have_their_old_order(tmp_path):
    folder = JOBS / "bcc_interactions"
    pair = "h_sl-sl: [", "h_sl_sl: [1, 2, 3, 4, 4, 4] # "
    law = changed(folder, tmp_path, pair).laws[0]
    coplanar, collinear = (
        abs(x @ x.T) > 0.999 for x in (law.systems.normal, law.systems.direction)
    )
    np.testing.assert_array_equal(law.interaction, 4 - 2 * coplanar - collinear)


@pytest.mark.parametrize(
    ("job", "keys", "named"),
    [
        ("dislotwin_cF", {"N_tw": [12]}, "N_tw .twinning"),
        ("dislotwin_cF", {"N_tr": [12]}, "transformation"),
        ("dislotwin_cF", {"gamma_0_sb": 1e3}, "shear bands"),
        ("dislotwin_cF", {"D": [1e-5]}, "D must be one number"),
        ("dislotwin_cF", {"isotropic_bound": "Hill"}, "isostrain or isostress"),
        ("dislotwin_cF", {"h_sl-sl": [-1] * 13}, "must not be negative"),
        ("dislotwin_cF", {"type": "dislotungsten"}, "dislotungsten"),
        ("kinehardening", {"chi_inf": None}, "lacks chi_inf"),
        ("kinehardening", {"h_sl_sl": [1] * 69}, "given twice"),
        ("twinning_hP", {"N_sl": [3, 3, 0, 6, 0, 6]}, "6 families"),
        ("twinning_hP", {"h_sl-sl": None, "h_sl_sl": [1] * 69}, "early DAMASK 3"),
        ("twinning_hP", {"h_tw-sl": [1]}, "h_tw-sl has 1 values"),
        ("twinning_hP", {"N_sl": [0] * 5}, "needs slip systems"),
        ("dilatation", {"h_ln": 1e6}, "h_ln"),
    ],
)
def test_what_a_law_lacks_is_refused_by_name(job, keys, named, tmp_path):
    shutil.copytree(LAWS / job, tmp_path, dirs_exist_ok=True)
    tree = yaml.safe_load((tmp_path / "material.yaml").read_text())
    plastic = tree["phase"]["first"]["mechanical"]["plastic"]
    plastic |= keys
    for key in (key for key, value in keys.items() if value is None):
        del plastic[key]
    (tmp_path / "material.yaml").write_text(yaml.safe_dump(tree))
    with pytest.raises(InputError, match=named):
        problem_of(tmp_path)


@pytest.mark.parametrize(
    ("folder", "named"),
    [
        (JOBS / "initial_stretch", "V_e"),
        (JOBS / "partial_family", "part of a family"),
        (JOBS / "per_system_xi", "each slip system"),
        (LAWS / "tin", "tI"),
        (LAWS / "twinning_hP", "part of a family"),
        (LAWS / "dilatation", "DilatantPlasticity"),
        (LAWS / "dislotwin_cF", "Dislotwin"),
        (LAWS / "kinehardening", "Kinehardening"),
    ],
)
def test_a_surrogate_refuses_what_it_does_not_see(folder, named):
    problem = problem_of(folder)
    model = load_surrogate(packaged_checkpoint().with_name("local_crystals.ckpt"))
    with pytest.raises(InputError, match=named):
        predict(problem.cell(), model, steps=problem.steps)
