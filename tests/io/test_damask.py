"""Agreement with DAMASK: its stresses, and its Python package as a reader of our files."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightning_pefno.crystal.rotations import from_euler
from lightning_pefno.io import read_problem, write_damask_input
from lightning_pefno.io.damask.writer import problem_of_cell
from lightning_pefno.mechanics import metal_stiffness, rotate_stiffness
from tests.io import helpers as h
from tests.io.helpers import BLOCK, REFERENCE, assert_same, solved


@pytest.fixture(scope="module")
def damask():
    return pytest.importorskip("damask")


def test_damasks_own_input_files_give_its_stress(pefno):
    case = REFERENCE / "copper_12x10x9"
    files = "--material", case / "material.yaml", "--load", case / "load.yaml"
    assert pefno("solve", case / "grid.vti", *files, "--out", "a.npz").code == 0
    assert_same(np.load("a.npz")["P"], np.load(case.with_suffix(".npz"))["P_damask"], 1e-6)


@pytest.mark.parametrize("case", ["large_shear_33x48", "titanium_uniaxial_stress_12x10x9"])
def test_a_cell_written_for_damask_gives_damasks_stress(case, pefno):
    reference = REFERENCE / f"{case}.npz"
    run = pefno("to-damask", reference, "--unit", "Pa", "--out", ".")
    suggested = run.out.splitlines()[-1].split()[1:]
    assert pefno(*suggested, "--formats", "npz").code == 0
    assert_same(np.load("ours/grid.npz")["P"], np.load(reference)["P_damask"], 1e-6)


def test_a_generated_cell_is_written_in_pascals(pefno):
    options = "--config", "conf/pefno.yaml", "--data.grid", "[9,8]", "--index", 3
    assert pefno("to-damask", *options, "--out", "cell").code == 0
    problem = read_problem("cell/grid.vti", load="cell/load.yaml")
    assert problem.shape == (9, 8)
    assert 50e9 <= problem.constants.E.min() < problem.constants.E.max() <= 300e9
    assert np.allclose(problem.load.F_mean[0], np.diag([1, 1.004, 1]))


def test_damask_files_are_replaced_only_on_request(pefno, tmp_path):
    source = h.write_npz(tmp_path / "a.npz", unit="Pa")
    earlier = h.write(tmp_path / "material.yaml", "mine")
    assert pefno("to-damask", source, "--out", ".").refused("material.yaml exists", "--overwrite")
    assert earlier.read_text() == "mine"
    assert pefno("to-damask", source, "--out", ".", "--overwrite").code == 0
    assert pefno("to-damask", h.write_npz(source), "--out", "b").refused("--unit")


@pytest.mark.parametrize("metal", ["copper", "titanium"])
def test_the_damask_package_reads_our_files_and_finds_our_stiffness(metal, damask, tmp_path):
    """The cell has only its sample-frame stiffness, so lattice and orientation are recovered."""
    C = metal_stiffness(metal)
    cell = read_problem(h.write_npz(tmp_path / "a.npz", BLOCK, stiffness=C, size=[5, 8, 3])).cell()
    write_damask_input(tmp_path, problem_of_cell(cell, "Pa"))
    grid = damask.GeomGrid.load(tmp_path / "grid.vti")
    assert np.array_equal(grid.material, BLOCK)
    assert np.allclose(grid.size / grid.size[0], [1, 1.6, 0.6])
    assert damask.LoadcaseGrid.load(tmp_path / "load.yaml")["loadstep"][0]["f_out"] == 1
    config = damask.ConfigMaterial.load(tmp_path / "material.yaml")
    assert config.is_valid
    assert config.is_complete
    (phase,) = config["phase"].values()
    assert phase["mechanical"]["elastic"]["C_44"] == pytest.approx(C[3, 3])
    voigt = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    for entry, ours in zip(config["material"], rotate_stiffness(C, h.QUATERNIONS), strict=True):
        to_sample = ~damask.Rotation.from_quaternion(entry["constituents"][0]["O"])
        assert_same(to_sample @ C[voigt][..., voigt], ours[voigt][..., voigt])


def test_euler_angles_give_damasks_quaternions(damask):
    angles = np.radians(h.EULER)
    ours, theirs = from_euler(angles), damask.Rotation.from_Euler_angles(angles)
    assert np.allclose(np.abs((ours * theirs.as_quaternion()).sum(1)), 1)
    crystal_to_sample = Rotation.from_quat(np.roll(ours, -1, axis=1)).as_matrix()
    assert np.allclose(crystal_to_sample, theirs.as_matrix().swapaxes(1, 2))


@h.needs_public
def test_dream3d_gives_the_stress_of_damasks_conversion(damask, tmp_path):
    path = h.PUBLIC / "2phase_irregularGrid_v8.dream3d"
    damask.GeomGrid.load_DREAM3D(path).save(tmp_path / "grid.vti")
    config = damask.ConfigMaterial.load_DREAM3D(path)
    elastic = {"type": "Hooke", "C_11": 168.3e9, "C_12": 121.2e9, "C_44": 75.7e9}
    for name, factor in ("Primary", 1), ("Precipitate", 2):
        scaled = {key: value * factor if key != "type" else value for key, value in elastic.items()}
        config["phase"][name] = {"lattice": "cF", "mechanical": {"elastic": scaled}}
    config.save(tmp_path / "material.yaml")
    assert_same(solved(path, tmp_path / "material.yaml").P, solved(tmp_path / "grid.vti").P, 1e-5)
