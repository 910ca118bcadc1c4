"""``pefno simulate`` on files."""

import csv
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from PIL import Image

from lightning_pefno.cli import main
from lightning_pefno.io.materials.plastic_metals import EXAMPLES
from lightning_pefno.io.plastic import read_plastic_problem
from lightning_pefno.io.pores import spans_the_cell
from lightning_pefno.plasticity import IsotropicPlasticity, Simulation, simulate
from lightning_pefno.report.poles import poles
from tests.plasticity.helpers import FILES, REFERENCES, STIFFNESS, difference, grains

DAMASK = "grid.vti --material material.yaml --load load.yaml --numerics numerics.yaml"
LABELS = "labels.npy --material aluminium --load tension_x=0.2%"
PHASE = "material.yaml phase phase0"
PLASTIC = f"{PHASE} mechanical plastic"
STEP = "load.yaml loadstep 0"


@pytest.fixture(autouse=True)
def _in_a_folder_of_inputs(tmp_path, monkeypatch):
    shutil.copytree(REFERENCES / "aluminium_tension", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    np.save("labels.npy", grains(np.random.default_rng(0), (8, 6), 5))


def run(words):
    return main(["simulate", *words.split()])


def put(place, value):
    """Set one entry of a YAML file; ``place`` is the file and then the keys."""
    name, *keys = (int(word) if word.isdigit() else word for word in place.split())
    entry = tree = yaml.safe_load(Path(name).read_text())
    for key in keys[:-1]:
        entry = entry.setdefault(key, {}) if isinstance(entry, dict) else entry[key]
    entry[keys[-1]] = value
    Path(name).write_text(yaml.safe_dump(tree))


def test_damasks_files_give_damasks_answer_in_every_format(capsys):
    assert run(f"{DAMASK} --out out/ --series out/run.pvd --every 20") == 0
    assert "spectral derivative" in capsys.readouterr().out
    found, damask = np.load("out/grid.npz"), np.load("damask.npz")
    for key in damask:
        assert found[key].shape == damask[key].shape
        assert difference(found[key], damask[key]) < 1e-3, key
    assert found["complete"] and found["format_version"] == 1
    with Path("out/grid.csv").open() as stream:
        last = [*csv.DictReader(stream)][-1]
    assert float(last["P11_MPa"]) == pytest.approx(found["P_curve"][-1, 0, 0] / 1e6)
    assert float(last["von_mises_MPa"]) == pytest.approx(1.1 * float(last["P11_MPa"]), rel=0.02)
    assert float(last["equivalent_strain"]) == pytest.approx(np.log(1.1), rel=0.02)
    assert np.array(Image.open("out/grid.png")).std() > 20
    frames = [x.attrib for x in ElementTree.parse("out/run.pvd").iter("DataSet")]
    assert [float(x["timestep"]) for x in frames] == found["time"][[19, 39, 41]].tolist()
    assert Path("out", frames[-1]["file"]).read_bytes() == Path("out/grid.vti").read_bytes()
    grid = pytest.importorskip("damask").VTK.load("out/grid.vti")
    np.testing.assert_array_equal(grid.get("slip"), found["slip"].ravel("F"))


@pytest.mark.parametrize(
    ("place", "value", "named"),
    [
        (f"{PLASTIC} N_tw", [12], "lacks xi_0_tw"),
        (f"{PLASTIC} a_non-Schmid", [[0.1, 0.2]], "a_non-Schmid"),
        (f"{PLASTIC} a_nonSchmid", [0.1], "a_nonSchmid"),
        (f"{PLASTIC} h_int", [0.5], "h_int"),
        (f"{PLASTIC} dilatation", True, "dilatation"),
        (f"{PLASTIC} type", "nonlocal", "nonlocal"),
        (f"{PLASTIC} chi_inf", [1e6], "chi_inf"),
        (f"{PLASTIC} N_sl", [13], "N_sl"),
        (f"{PLASTIC} n_sl", [20, 20], "n_sl has 2 values"),
        (f"{PLASTIC} a_sl", None, "lacks a_sl"),
        (f"{PLASTIC} h_sl-sl", [1, 1, 1, 1, 1], "h_sl-sl"),
        (f"{PHASE} damage", {"type": "isobrittle"}, "damage"),
        (f"{PHASE} mechanical eigen", [{"type": "swelling"}], "eigen"),
        (f"{PHASE} mechanical elastic C_11,T", -1e6, "C_11,T needs T_ref"),
        ("material.yaml homogenization SX damage", {"type": "pass"}, "damage"),
        ("material.yaml homogenization SX mechanical type", "RGC", "RGC"),
        ("material.yaml material 3 constituents 0 V_e", [1.01, 1, 1], "V_e"),
        ("load.yaml solver thermal", "spectral", "thermal"),
        ("load.yaml solver mechanical", "mesh", "mesh"),
        (f"{STEP} boundary_conditions mechanical R", [0, 0, 30], "R: "),
        (f"{STEP} boundary_conditions temperature", {"T": 400}, "temperature"),
        (f"{STEP} discretization N", 0, "load step 1"),
        (f"{STEP} discretization N", 1e12, "increments"),
        ("numerics.yaml solver grid FFT derivative", "forward", "forward"),
        ("numerics.yaml phase mechanical plastic integrator_state", "RK4", "integrator_state"),
    ],
)
def test_what_would_change_the_answer_is_refused_by_name(place, value, named, capsys):
    put(place, value)
    assert run(f"{DAMASK} --out out.npz") == 1
    [message] = capsys.readouterr().err.splitlines()
    assert named in message and place.split()[0] in message
    assert not Path("out.npz").exists()


def test_what_changes_nothing_is_accepted_and_so_are_newer_and_older_spellings():
    before = read_plastic_problem(*FILES)
    for key, value in {"N_tw": [0], "xi_0_tw": [1e6], "h_int": [0.0], "n_sl": 20}.items():
        put(f"{PLASTIC} {key}", value)
    for name, old, new in [
        ("material.yaml", "dot_gamma_0", "gamma_dot_0"),
        ("load.yaml", "dot_F", "F_dot"),
        ("load.yaml", "boundary_conditions", "boundary_condition"),
    ]:
        Path(name).write_text(Path(name).read_text().replace(old, new))
    after = read_plastic_problem(*FILES)
    assert difference(*(simulate(x.cell(), x.steps[0]).P for x in (before, after))) == 0


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("labels.npy --material aluminium", "give --load"),
        ("labels.npy --material tungsten --load tension_x=1%", "no built-in plastic constants"),
        ("labels.npy --material E=70GPa,nu=0.3 --load tension_x=1%", "pefno solve"),
        ("labels.npy --material copper --load tension_x=9MPa --rate 1", "--duration"),
        (f"{LABELS} --rate -1", "--rate must be positive"),
        (f"{LABELS} --edges pad", "mirror"),
        (f"{LABELS} --tolerance 0", "tolerance"),
        (f"{LABELS} --series run.vti", ".pvd"),
        (f"{DAMASK} --increments 5", "own times"),
        (f"{DAMASK} --out grid.vti", "would be overwritten"),
        ("grid.vti --material material.yaml --load material.yaml", "belongs to --material"),
    ],
)
def test_bad_options_get_one_message(words, named, capsys):
    assert run(f"{words} --out out.npz") == 1
    assert named in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("metal", EXAMPLES)
def test_each_built_in_metal_yields_and_says_that_it_is_an_example(metal, capsys):
    assert run(f"labels.npy --material {metal} --load tension_y=3% --out out.npz") == 0
    said, found = capsys.readouterr(), np.load("out.npz")
    assert "not those of your alloy" in said.err and "0.001/s" in said.out
    assert found["time"][-1] == pytest.approx(30) and found["F_curve"][-1, 1, 1] == pytest.approx(
        1.03
    )
    assert 0.015 < found["plastic_strain"].mean() < 0.05
    assert abs(found["P_curve"][:, 0, 0]).max() < 1e-6 * found["P_curve"][-1, 1, 1]


def test_a_micrograph_gets_the_isotropic_law_and_pores():
    picture = np.full((12, 12), 255, np.uint8)
    picture[4:7, 4:8] = 0
    Image.fromarray(picture).save("pore.png")
    words = "pore.png --material dark=void,bright=iron --load tension_x=1% --increments 5"
    assert run(f"{words} --edges mirror --out out.npz --out out.png") == 0
    found = np.load("out.npz")
    assert found["P"].shape == (3, 3, 12, 12)
    assert abs(found["P"][..., found["void"]]).max() < 1e-3 * found["P"].max()
    void, iron = read_plastic_problem("pore.png", words.split()[2], "tension_x=1%").laws
    assert void is None and isinstance(iron, IsotropicPlasticity)


@pytest.mark.parametrize("shift", [0, 3])
def test_a_solid_in_loose_pieces_is_refused(shift, capsys):
    island, stairs = np.pad(np.ones((3, 4), int), 2), np.eye(6, dtype=int)[::-1]
    assert spans_the_cell(np.roll(stairs, shift, 0) == 1)
    assert spans_the_cell(np.roll(island, shift, (0, 1))[..., None].repeat(2, 2) == 1)
    np.save("island.npy", np.roll(island, shift, (0, 1)))
    assert run("island.npy --material 0=void,1=iron --load tension_x=1% --out out.npz") == 1
    assert "loose pieces" in capsys.readouterr().err
    np.save("solid.npy", 1 - island)
    assert run("solid.npy island.npy --material 0=void,1=iron --load F11=1.001 --out both") == 1
    assert "error: island.npy: the pores cut" in capsys.readouterr().err


def test_an_input_with_its_own_stiffness_takes_the_law_alone():
    own = {"grain_ids": np.load("labels.npy"), "orientation": np.tile([1.0, 0, 0, 0], (5, 1))}
    np.savez("own.npz", stiffness=2 * STIFFNESS, **own)
    words = "own.npz --material material.yaml --load tension_x=1% --out out.npz"
    assert run(words) == 1
    assert run(f"{words} --unit Pa") == 0
    found = np.load("out.npz")
    modulus = found["P_curve"][0, 0, 0] / (found["F_curve"][0, 0, 0] - 1)
    assert modulus == pytest.approx(2 / np.linalg.inv(STIFFNESS)[0, 0], rel=1e-3)
    assert found["slip"].min() > 0.01


def test_a_failure_keeps_the_solved_increments_and_says_so(capsys):
    words = "labels.npy --material gold --load tension_x=200MPa --increments 8 --max_cutbacks 1"
    assert run(f"{words} --max_iterations 60 --out out.npz") == 1
    message, found = capsys.readouterr().err.splitlines()[-1], np.load("out.npz")
    solved = len(found["time"])
    assert f"increment {solved + 1} of 8, at t = " in message and "residual" in message
    assert not found["complete"] and 0 < solved < 8
    assert found["P"][0, 0].mean() == pytest.approx(25e6 * solved, rel=1e-4)
    assert run(f"{LABELS} --max_iterations 1 --max_cutbacks 0 --out none.npz") == 1
    assert not Path("none.npz").exists()


def test_an_interrupted_run_continues_only_the_same_problem(monkeypatch, capsys):
    assert run(f"{LABELS} --out whole.npz") == 0
    solve = Simulation._solve

    def interrupted(simulation, load):
        if simulation.solved == 25:
            raise KeyboardInterrupt
        solve(simulation, load)

    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "_solve", interrupted)
        assert run(f"{LABELS} --out out.npz --save_every 0") == 130
    saved = Path("out.restart.npz").read_bytes()
    for content, change, said in [
        (saved, "--seed 1", "another problem"),
        (saved, "--rate 1", "another problem"),
        (saved[:999], "", "damaged"),
        (saved, "", "after increment 25"),
    ]:
        Path("out.restart.npz").write_bytes(content)
        assert run(f"{LABELS} --out out.npz {change}") == 0
        assert said in capsys.readouterr().err
    assert difference(np.load("out.npz")["P"], np.load("whole.npz")["P"]) < 1e-6
    assert not Path("out.restart.npz").exists()


def test_poles_lie_where_the_projection_puts_them():
    cube = poles(np.array([[1.0, 0, 0, 0]]), "cF")
    np.testing.assert_allclose(abs(cube), np.full((4, 2), 1 / (1 + 3**0.5)))
    about_y = np.array([[np.cos(0.3), 0, np.sin(0.3), 0]])  # tilts c towards x by 0.6
    np.testing.assert_allclose(poles(about_y, "hP"), [[np.tan(0.3), 0]], atol=1e-12)
