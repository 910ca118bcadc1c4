"""Ordinary files on which readers have given a confident wrong answer."""

import csv

import h5py
import numpy as np
import pytest
from PIL import Image

from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem, write_result
from lightning_pefno.report.summary import describe_result
from tests.io import helpers as h
from tests.io.helpers import BLOCK, PLANE, assert_same, noted, solved, write

CASES = h.DATA / "cases"


def case(name, material=None, **options):
    return solved(CASES / name, material, None, **options)


def changed(tmp_path, name, *swaps):
    text = (CASES / name).read_text()
    for old, new in swaps:
        assert old in text
        text = text.replace(old, new)
    return write(tmp_path / name, text)


def builtins(path, material=None):
    return [entry.builtin for entry in read_problem(path, material).crystals.materials]


def test_blank_points_are_unindexed():
    result = case("blank_points.ang")
    assert result.P[1, 1].mean() == pytest.approx(816e6, abs=0.5e6)
    assert_same(result.P, case("blank_points_clean.ang").P)


@pytest.mark.parametrize(
    ("row", "filled"),
    [
        ("0 0 0 {} 55 0.0 0", True),
        ("0 0 0 {} 0 0.8 0", True),
        ("NaN NaN NaN {} 80 0.8 0", True),
        ("12.566 12.566 12.566 {} 80 0.8 0", True),
        ("1 1 1 {} 80 0.8 -1", True),
        ("0 0 0 {} 80 0.8 0", False),
        ("1 1 1 {} 80 0.0 0", False),
    ],
)
def test_the_marks_of_a_missing_point(row, filled, tmp_path):
    lines = h.ang_text().splitlines()
    lines[4] = row.format("0 0")
    mask = read_problem(write(tmp_path / "a.ang", "\n".join(lines))).filled
    assert np.flatnonzero(mask).tolist() == [0] * filled


def test_zero_angles_are_a_crystal_where_no_quality_was_recorded(tmp_path):
    euler = h.EULER * [[0], [1], [1], [1]]
    text = h.ctf_text(euler=euler)
    assert (
        read_problem(write(tmp_path / "a.ctf", text.replace("\t8\t0\t", "\t0\t0\t"))).filled is None
    )
    blank = write(tmp_path / "a.ctf", text.replace("\t8\t0\t0.0\t", "\t0\t3\t0.0\t"))
    assert np.array_equal(read_problem(blank).filled, PLANE == 0)


def test_phases_may_count_from_zero():
    result = case("phases_from_zero.ang")
    assert result.P[1, 1].mean() == pytest.approx(1381e6, abs=0.5e6)
    assert_same(result.P, case("phases_from_zero_clean.ang").P)
    assert_same(result.P, case("phases_from_zero.ang", "0=copper,1=tungsten").P)


@pytest.mark.parametrize(
    "swaps",
    [[("Phase 1", "Phase 2"), ("Phase 0", "Phase 1")], [("# Phase 0", "#"), ("# Phase 1", "#")]],
)
def test_numbering_with_two_readings_is_refused_until_it_is_settled(swaps, tmp_path):
    path = changed(tmp_path, "phases_from_zero.ang", *swaps)
    with pytest.raises(InputError, match=r"'Copper'.*'Tungsten'.*--first_phase 0"):
        read_problem(path)
    assert_same(solved(path, None, None, first_phase=0).P, case("phases_from_zero_clean.ang").P)
    assert noted(read_problem(path, first_phase=1), "are unindexed")


def test_a_ctf_that_counts_from_zero_is_refused_too(tmp_path):
    path = changed(tmp_path, "duplex_steel.ctf", ("\n1\t", "\n0\t"), ("\n2\t", "\n1\t"))
    with pytest.raises(InputError, match="--first_phase"):
        read_problem(path)
    assert_same(solved(path, None, None, first_phase=0).P, case("duplex_steel.ctf").P)


def test_radians_in_a_ctf_are_refused_until_they_are_named(pefno):
    assert pefno("solve", CASES / "radians.ctf", "--out", "a.npz").refused("radians", "--angles")
    run = pefno("solve", CASES / "radians.ctf", "--angles", "radians", "--out", "a.npz")
    assert "von Mises stress: mean 422." in run.out
    assert_same(np.load("a.npz")["P"], case("copper_clean.ctf").P, 1e-4)


def test_a_cropped_scan_is_read_from_its_coordinates():
    result = case("stale_counts.ctf")
    assert_same(result.P, case("copper_clean.ctf").P)
    assert noted(result.problem, "promises 63 points, but there are 30")


def test_a_turned_acquisition_surface_must_be_settled(tmp_path):
    turned = h.ctf_text(euler=h.EULER + np.array([40, 0, 0])).replace("Phases", "AcqE1\t40\nPhases")
    with pytest.raises(InputError, match="--scan_frame 0,0,320"):
        read_problem(path := write(tmp_path / "a.ctf", turned))
    assert_same(solved(path, scan_frame="0,0,320").P, solved(h.write_ctf(tmp_path / "b.ctf")).P)


def test_a_duplex_steel_needs_no_material():
    table = "1=316L,2=ferrite"
    assert_same(case("duplex_steel.ctf").P, case("duplex_steel.ctf", table).P)
    assert builtins(CASES / "duplex_steel.ctf") == ["austenite", "iron"]


@pytest.mark.parametrize("material", ["iron", "1=ferrite,2=austenite", "titanium"])
def test_a_material_of_another_lattice_is_refused(material):
    with pytest.raises(InputError, match=r"'Iron fcc'\) is (fcc|cubic) in the input, but its mat"):
        read_problem(CASES / "duplex_steel.ctf", material)


@pytest.mark.parametrize(
    ("edge", "phase", "expected"),
    [
        (3.6, "Austenite\t11\t0", "austenite"),
        (1.0, "Ferrite\t11\t0", "iron"),
        (1.0, "Iron\t11\t225", "austenite"),
        (3.6, "Iron\t11\t0", "austenite"),
        (2.9, "Iron bcc (old)\t11\t229", "iron"),
        (1.0, "γ-Fe\t11\t0", "austenite"),
        (3.2, "Zirc-alloy4\t9\t0", "zirconium"),
        (2.9, "Ti-Hex\t9\t194", "titanium"),
        (2.9, "Ti-6Al-4V\t9\t194", "titanium"),
        (3.2, "Titanium cubic\t11\t229", "beta_titanium"),
        (3.2, "Titanium (Beta)\t11\t0", "beta_titanium"),
        (3.6, "Ni-superalloy\t11\t225", "nickel_superalloy"),
        (1.0, "Iron\t11\t0", "!may be ferrite or austenite"),
        (3.6, "Ferrite\t11\t225", "!but the built-in iron is bcc"),
        (2.9, "Iron fcc\t11\t229", "!both bcc and fcc"),
        (3.5, "Cobalt\t11\t225", "!but the built-in cobalt is hcp"),
        (3.6, "Zirconium (Beta)\t11\t0", "!but the built-in zirconium is hcp"),
        (5.1, "Fe3C\t3\t62", "!no built-in material"),
        (4.2, "Titanium nitride\t11\t225", "!no built-in material"),
    ],
)
def test_a_name_is_resolved_together_with_its_lattice(edge, phase, expected, tmp_path):
    swaps = ("Copper\t11\t225", phase), ("3.61;3.61", f"{edge};{edge}")
    path = changed(tmp_path, "copper_clean.ctf", *swaps)
    if expected.startswith("!"):
        with pytest.raises(InputError, match=expected[1:]):
            read_problem(path)
    else:
        assert builtins(path) == [expected]


@pytest.mark.parametrize(("planes", "expected"), [("1 -1 0", "iron"), ("1 1 1", "austenite")])
def test_the_reflections_of_an_ang_header_tell_the_lattice(planes, expected, tmp_path):
    text = h.ang_text().replace("Copper", f"Iron\n# hklFamilies {planes} 1\n# hklFamilies 2 0 0 1")
    assert builtins(write(tmp_path / "a.ang", text)) == [expected]


@pytest.mark.parametrize("symbol", ["m-3m", "m3m", "432", "Fm-3m", "Cubic (Oh) [m-3m]"])
def test_a_symmetry_may_be_a_symbol(symbol, tmp_path, monkeypatch):
    monkeypatch.setattr(h, "EULER", np.array([[10, 25, 300], [10, 26, 210], *h.EULER[2:]]))
    path = write(tmp_path / "a.ang", h.ang_text().replace("Symmetry  43", f"Symmetry {symbol}"))
    assert len(np.unique(read_problem(path).grain_ids)) == 3
    with pytest.raises(InputError, match="is cubic in the input"):
        read_problem(path, "titanium")


@pytest.mark.parametrize(("array", "mark"), [("EulerAngles", 4 * np.pi), ("FeatureIds", 0)])
def test_dream3d_marks_of_unindexed_cells(array, mark, tmp_path, block_stress):
    with h5py.File(path := h.write_dream3d(tmp_path / "a.dream3d", BLOCK), "r+") as file:
        cells = file["DataStructure/Volume/CellData"]
        cells["EulerAngles"][0, 0, 0] = 0
        cells[array][0, 0, 0] = mark
    result = solved(path, "copper")
    assert_same(result.P, block_stress)
    assert result.problem.filled.sum() == 1


def test_dream3d_in_degrees_is_refused_until_they_are_named(tmp_path, block_stress):
    with h5py.File(path := h.write_dream3d(tmp_path / "a.dream3d", BLOCK), "r+") as file:
        file["DataStructure/Volume/CellData/EulerAngles"][...] *= 180 / np.pi
    with pytest.raises(InputError, match="--angles degrees"):
        read_problem(path, "copper")
    assert_same(solved(path, "copper", angles="degrees").P, block_stress)


def test_phases_without_orientations_are_isotropic_averages(tmp_path):
    image = h.write_image(tmp_path / "a.png", 255 * (PLANE > 1))
    labels = h.write_npy(tmp_path / "a.npy", 1 * (PLANE > 1))
    for path, material in (image, "dark=iron,bright=copper"), (labels, "0=iron,1=copper"):
        E, nu = read_problem(path, material).constants
        # By hand for copper: K = 136.9, and G is the mean of 54.84 and 40.14 GPa.
        assert E[PLANE > 1] == pytest.approx(127.7e9, rel=1e-3)
        assert nu[PLANE > 1] == pytest.approx(0.3445, rel=1e-3)
        assert len(np.unique(E)) == 2
    table = "phase,metal,phi1,Phi,phi2\ndark,iron,,,\nbright,copper,10,25,300\n"
    crystals = read_problem(image, write(tmp_path / "t.csv", table)).crystals
    assert np.allclose(crystals.stiffness[crystals.ids[PLANE > 1]], h.COPPER)
    assert np.allclose(np.abs(crystals.orientation[crystals.ids[PLANE > 1]] @ h.QUATERNIONS[0]), 1)


def test_specks_are_not_ranked_and_filled_points_are_marked_everywhere(tmp_path, pefno):
    ids = np.zeros((12, 10), int)
    ids[:, 5:], ids[3, 2] = 1, 2
    euler = np.array([[0.0, 0, 10], [0, 0, 15.5], [0, 54.7, 45]])
    path = write(tmp_path / "a.ctf", h.ctf_text(ids, [(8, 8), (9, 8)], euler))
    result = solved(path, load="tension_z=0.1%")
    speck = result.problem.grain_ids[3, 2]
    assert result.grains.ids[result.grains.mean(result.von_mises).argmax()] == speck
    assert result.most_stressed_grain()[0] != speck
    assert any("1 specks" in line for line in describe_result(result))

    assert pefno("solve", path, "--out", "out").code == 0
    assert np.argwhere(np.load("out/a.npz")["filled"]).tolist() == [[8, 8], [9, 8]]
    assert np.array_equal(read_problem("out/a.npz").filled, result.problem.filled)
    assert b'Name="filled"' in (tmp_path / "out/a.vti").read_bytes()
    with (tmp_path / "out/a.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert sum(float(r["filled_fraction"]) * int(r["voxels"]) for r in rows) == pytest.approx(2)
    assert [r["voxels"] for r in rows if r["speck"] == "1"] == ["1"]
    with Image.open("out/a.png") as picture:
        assert "CRC Handbook" in picture.text["Description"]


def test_a_clean_scan_prints_one_note_and_stores_its_sources(pefno):
    run = pefno("solve", CASES / "duplex_steel.ctf", "--out", "a.npz")
    assert len(run.err.splitlines()) == 1
    assert "Scherer" in np.load("a.npz")["sources"][0]
    write_result("b.npz", solved("a.npz", load=None))
    assert_same(np.load("b.npz")["P"], np.load("a.npz")["P"])


def test_the_newer_load_keys_of_damask(tmp_path):
    older = h.load_text("dot_F: [[1e-3,0,0],[0,x,0],[0,0,0]], dot_P: [[x,x,x],[x,5e6,x],[x,x,x]]")
    newer = older.replace("dot_F", "F_dot").replace("dot_P", "P_dot").replace("ions:", "ion:")
    grid = h.write_npy(tmp_path / "a.npy")
    load = read_problem(grid, "copper", write(tmp_path / "l.yaml", newer)).load
    assert (load.F_mean[0, 0, 0], load.P_mean[0, 1, 1]) == (1.002, 1e7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lattice: cF\nrho: 2700\n", "part of DAMASK's material file: a phase without elastic"),
        ("type: phenopowerlaw\nN_sl: [12]\n", "part of DAMASK's material file: one model"),
        ("phase: {Al: null}\n", "phase 'Al': it is empty"),
        ("material: [{constituents: []}]\n", "'phase' is missing or empty"),
        ("phase:\n  Al:\n\tlattice: cF\n", "line 3 is indented with a tab"),
        (h.load_text(), "load file, which belongs to --load"),
    ],
)
def test_a_material_file_that_is_not_whole_says_what_it_is(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_problem(h.write_npy(tmp_path / "a.npy"), write(tmp_path / "m.yaml", text))


def test_a_part_that_holds_the_elastic_constants_is_enough(tmp_path):
    hooke = "{type: Hooke, references: [a], C_11: 168.3e9, C_12: 121.2e9, C_44: 75.7e9}"
    for text in hooke, f"lattice: cF\nmechanical: {{elastic: {hooke}}}":
        problem = read_problem(h.write_npy(tmp_path / "a.npy"), write(tmp_path / "m.yaml", text))
        assert problem.unit == "Pa"
        assert np.allclose(problem.constants.stiffness, h.COPPER)


def test_another_programs_hdf5_file_says_what_it_is(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["Manufacturer"], file["Scan/grains"] = b"EDAX", PLANE
    with pytest.raises(InputError, match=r"a file of 'EDAX'.*--array.*'Scan/grains'"):
        read_problem(path, "copper")
