"""Scans that gave a wrong stress in silence, or that were refused though they are ordinary."""

import h5py
import numpy as np
import pytest

from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem
from tests.io import helpers as h
from tests.io import scan_writers as w
from tests.io.helpers import BLOCK, PLANE, assert_same, noted, solved, write

CASES = h.DATA / "cases" / "scans"


def peak(name, material=None, load="tension_x=0.1%"):
    return solved(CASES / name, material, load).von_mises.max() / 1e6


def changed(tmp_path, name, old, new):
    text = (CASES / name).read_text()
    assert old in text
    return write(tmp_path / name, text.replace(old, new))


@pytest.mark.parametrize("name", ["calcite.ctf", "calcite.ang"])
def test_a_trigonal_crystal_has_one_stress_from_both_makers(name):
    assert peak(name, CASES / "calcite.yaml", "tension_y=0.1%") == pytest.approx(116.5, abs=0.05)


def test_an_older_neper_has_other_hexagonal_axes(pefno):
    for name in "neper49", "same_crystal_neper410":
        argv = "--material", "titanium", "--load", "tension_y=2%", "--out", "a.npz"
        assert "flow stress 735 MPa" in pefno("simulate", CASES / f"{name}.tesr", *argv).out


@pytest.mark.parametrize("name", ["beta_ti_131.ang", "beta_ti_43.ang"])
def test_a_point_group_code_tells_the_symmetry(name):
    assert peak(name) == pytest.approx(125.2, abs=0.05)


def test_a_point_group_code_refuses_another_lattice():
    with pytest.raises(InputError, match="is hexagonal in the input"):
        read_problem(CASES / "hexagonal_126.ang", "copper")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("hexagonal_126.ang", "126", "99"),
        ("hexagonal_126.ang", "126", "138"),
        ("hexagonal_126.ang", "126", "round"),
        ("gold.ctf", "Gold\t11", "Gold\t12"),
        ("neper49.tesr", "hexagonal", "hexgonal"),
    ],
)
def test_a_symmetry_that_is_not_known_is_refused(name, old, new, tmp_path):
    with pytest.raises(InputError, match=r"the symmetry '.*' is not one"):
        read_problem(changed(tmp_path, name, old, new), "copper")


def test_the_short_rows_of_a_hexagonal_grid_are_no_pores(tmp_path):
    problem = read_problem(CASES / "all_indexed.ang", "unindexed=void", "tension_x=0.1%")
    problem.strain = "small"  # as with pores
    stress = h.Result.of(problem, h.solve(problem.cell())).von_mises
    assert stress == pytest.approx(170.3e6, abs=0.05e6)
    last_of_a_short_row = "18.50000      0.86603 150.0 "
    path = changed(
        tmp_path, "all_indexed.ang", last_of_a_short_row + "0.800", last_of_a_short_row + "-1"
    )
    assert np.argwhere(read_problem(path, "unindexed=void").void).tolist() == [[18, 1], [19, 1]]


def test_slices_are_a_volume_once_their_distance_is_given():
    with pytest.raises(InputError, match=r"3 slices.*--voxel_size"):
        read_problem(CASES / "three_slices.h5oina")
    problem = read_problem(CASES / "three_slices.h5oina", voxel_size=[0.5, 0.25, 2])
    assert problem.size == (2, 0.75, 6)
    layers = problem.crystals.orientation[problem.crystals.ids[0, 0]]
    euler = h.Rotation.from_quat(np.roll(layers, -1, axis=1)).as_euler("ZXZ", degrees=True)
    assert np.allclose(euler, [[10, 50, 60], [30, 50, 60], [50, 50, 60]], atol=1e-4)


def test_nepers_own_scans_hold_bunges_rotation():
    q = read_problem(CASES / "map.tesr", "copper").crystals.orientation
    assert np.allclose(q[:, 1:] / q[:, :1], [0.1, 0.2, 0.3])


@pytest.mark.parametrize("fill_missing", [False, True])
def test_a_file_that_is_cut_in_its_first_row_or_layer_is_refused(fill_missing, tmp_path):
    one_layer = "\n".join(h.ctf_text(BLOCK).splitlines()[:-40])
    one_row = "\n".join((CASES / "calcite.ang").read_text().splitlines()[:-12])
    paths = write(tmp_path / "a.ctf", one_layer), write(tmp_path / "a.ang", one_row)
    for path in CASES / "first_row.ctf", *paths:
        with pytest.raises(InputError, match=r"one row or one layer; the file is cut off"):
            read_problem(path, fill_missing=fill_missing)


def test_a_scan_that_was_stopped_can_be_filled_but_has_no_pores(pefno):
    argv = "solve", CASES / "stopped.ctf", "--out", "a.npz"
    assert pefno(*argv).refused("cut off", "--fill_missing")
    assert pefno(*argv, "--fill_missing", "--material", "unindexed=void").code == 0
    stored = np.load("a.npz")
    assert np.argwhere(stored["filled"]).tolist() == [[n, 11] for n in range(7, 12)]
    assert "void" not in stored


@pytest.mark.parametrize(
    ("name", "space_group", "expected"),
    [
        ("Gold", 225, "gold"),
        ("Gold (old)", 225, "gold"),
        ("Copper (Cu)", 225, "copper"),
        ("Al - Aluminium", 225, "aluminium"),
        ("Austenite, fcc (New)", 225, "austenite"),
        ("Ferrite, bcc (New)", 229, "iron"),
        ("Iron (Fe), gamma", 0, "austenite"),
        ("Copper (Ni)", 225, None),
        ("Ni Al", 221, None),
        ("Iron oxide (new)", 225, None),
    ],
)
def test_names_as_the_makers_write_them(name, space_group, expected, tmp_path):
    path = changed(tmp_path, "gold.ctf", "Gold\t11\t225", f"{name}\t11\t{space_group}")
    if expected is None:
        with pytest.raises(InputError, match="no built-in material"):
            read_problem(path)
    else:
        assert read_problem(path).crystals.materials[0].builtin == expected


@pytest.mark.parametrize("metal", [None, "nickel", "tungsten", "magnesium", "zirconium", "steel"])
def test_a_metal_without_plastic_constants_gets_a_template(metal, tmp_path):
    path = CASES / "steel.ctf" if metal is None else h.write_npy(tmp_path / "a.npy")
    with pytest.raises(InputError, match="pefno calibrate") as refusal:
        read_problem(path, metal, "tension_x=1%", plastic=True)
    template = write(tmp_path / "m.yaml", str(refusal.value).partition("guesses: ")[2])
    problem = read_problem(path, template, "tension_x=1%", plastic=True)
    assert all(problem.laws)
    assert np.allclose(
        problem.crystals.stiffness, read_problem(path, metal).crystals.stiffness, 1e-5
    )


def test_the_frame_of_an_edax_scan_gets_a_warning_of_its_own(pefno):
    argv = "solve", CASES / "beta_ti_43.ang", "--out", "a.npz"
    (line,) = (line for line in pefno(*argv).err.splitlines() if "--scan_frame" in line)
    assert line.startswith("warning: the Euler angles")
    assert any("edax2" in note for note in np.load("a.npz")["notes"])
    assert "Euler angles" not in pefno(*argv, "--scan_frame", "map").err


def test_one_of_several_scans_must_be_named(tmp_path):
    path = w.edax_h5(tmp_path, w.Polycrystal("m-3m", 0))
    expected = solved(path, "copper").P
    with h5py.File(path, "r+") as file:
        file.copy("Scan 1", "Scan 2")
        raster = {"Grid Type": b"SqrGrid", "nRows": 5, "nColumns": 7, "Step X": 1.0, "Step Y": 1.0}
        file["Scan 2/EBSD/Header"].update({name: [value] for name, value in raster.items()})
        file["Scan 2/EBSD/Data/Y Position"][...] = 0
        file["Scan 1/EBSD/Data/Phi"][...] = 1
        file["Scan 1/EBSD/Data/X Position"][3] = -1111111
    with pytest.raises(InputError, match=r"'Scan 1', 'Scan 2'.*--array"):
        read_problem(path, "copper")
    assert_same(solved(path, "copper", array="Scan 2").P, expected)
    assert read_problem(path, "copper", array="Scan 1").filled.sum() == 1


def test_patterns_that_were_never_indexed_are_refused(tmp_path):
    with h5py.File(path := w.kikuchipy_h5(tmp_path, w.Polycrystal("m-3m", 0)), "r+") as file:
        scan = file["Scan 1/EBSD/CrystalMap/crystal_map"]
        scan["header/phases/0/point_group"][0] = b"None"
        for name in "phi1", "Phi", "phi2":
            scan[f"data/{name}"][...] = 0
    with pytest.raises(InputError, match="index the patterns"):
        read_problem(path, "copper")


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
def test_a_table_of_mtex(delimiter, tmp_path, plane_stress):
    phase = np.r_[0, np.ones(34)]
    rows = w.block(w.Y, w.X, phase, *(h.EULER[w.POINTS].T * phase), delimiter=delimiter)
    text = delimiter.join(["y", "x", "Phase", "Euler1", "Euler2", "Euler3"]) + "\n" + rows
    result = solved(write(tmp_path / "a.csv", text), "copper")
    assert_same(result.P, plane_stress)
    assert np.flatnonzero(result.problem.filled).tolist() == [0]


def test_a_table_as_a_spreadsheet_saves_it(tmp_path, plane_stress):
    rows = w.block(*h.EULER[w.POINTS].T, 80, w.X, w.Y, delimiter=";").replace(".", ",")
    lines = ["phi1;Phi;phi2;band contrast;x;y", *rows.splitlines()]
    text = "".join('"' + line.replace(";", '";"') + '"\r\n' for line in lines)
    assert_same(solved(write(tmp_path / "a.csv", text), "copper").P, plane_stress)


def test_a_table_whose_phase_zero_has_two_readings_is_refused(tmp_path):
    rows = w.block(*h.EULER[w.POINTS].T, w.POINTS % 2, w.X, w.Y)
    path = write(tmp_path / "a.txt", "phi1 Phi phi2 phase x y\n" + rows)
    with pytest.raises(InputError, match="--first_phase"):
        read_problem(path, "copper")
    assert read_problem(path, "0=copper,1=iron", first_phase=0).filled is None
    assert np.array_equal(read_problem(path, "copper", first_phase=1).filled, PLANE % 2 == 0)


GEOM = "4 header\ngrid a 5 b 4 c 3\nsize x 5 y 4 z 3\norigin x 0 y 0 z 0\nhomogenization 1\n"


def test_a_grid_of_damask_2_counts_from_one(tmp_path, block_stress):
    path = write(tmp_path / "a.geom", GEOM + w.block(*(BLOCK + 1).reshape(5, -1, order="F")))
    spare = h.yaml.safe_load(h.material_text())
    spare["material"].append(spare["material"][0])
    result = solved(path, write(tmp_path / "m.yaml", h.yaml.safe_dump(spare)))
    assert_same(result.P, block_stress)
    assert noted(result.problem, "count from 1")


def test_the_runs_of_a_packed_grid(tmp_path):
    path = write(tmp_path / "a.geom", GEOM + "50 of 7\n1 to 4\n9 to 6 # down\n2 3\n")
    labels = read_problem(path, "copper").grain_ids.ravel("F")
    assert labels.tolist() == [7] * 50 + [1, 2, 3, 4, 9, 8, 7, 6, 2, 3]
    for body, message in ("59 of 1", "cut off"), ("61 of 1", "more labels"), ("1.5", "line 6"):
        with pytest.raises(InputError, match=message):
            read_problem(write(path, GEOM + body), "copper")
