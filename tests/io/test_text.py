"""Materials and loads, typed or in files as people save them."""

import numpy as np
import pytest

from lightning_pefno.crystal.metals import METALS, metal_stiffness
from lightning_pefno.crystal.voigt import isotropic
from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem
from tests.io import helpers as h
from tests.io.helpers import PLANE, assert_same, noted, solved, write

nan = np.nan
SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: f"# Gefüge, 5 µm\n{text}".encode("cp1252"),
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "upper case": str.upper,
}
SPREADSHEETS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "title": lambda text: f"Sample 7, annealed,,,,,\n,,,,,,\n{text},,,,,,\n",
    "units row": lambda text: text.replace(" (GPa)", "").replace("\n", "\n-,GPa,GPa,[GPa],°\n", 1),
    "quotes": lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "rows reversed": lambda text: "\n".join(np.array(text.splitlines())[[0, 4, 3, 2, 1]]),
}


@pytest.fixture
def labels(tmp_path):
    return h.write_npy(tmp_path / "labels.npy")


@pytest.mark.parametrize("way", SAVED | SPREADSHEETS)
def test_a_table_as_people_save_it(way, labels, tmp_path, plane_stress):
    table = write(tmp_path / "t.csv", (SAVED | SPREADSHEETS)[way](h.table_text()))
    assert_same(solved(labels, table).P, plane_stress)


@pytest.mark.parametrize("way", SAVED)
def test_a_damask_material_as_people_save_it(way, labels, tmp_path, plane_stress):
    material = write(tmp_path / "m.yaml", SAVED[way](h.material_text()))
    assert_same(solved(labels, material).P, plane_stress)


@pytest.mark.parametrize("way", [*SAVED, "decimal commas"])
@pytest.mark.parametrize(("name", "text"), [("a.ang", h.ang_text), ("a.ctf", h.ctf_text)])
def test_a_scan_as_people_save_it(way, name, text, tmp_path, plane_stress):
    content = SAVED[way](text()) if way in SAVED else text().replace(".", ",")
    assert_same(solved(write(tmp_path / name, content)).P, plane_stress)


@pytest.mark.parametrize(
    "text",
    [
        "E: 200e9\nnu: 0.3\nunit: Pa",
        "- {E: 200 GPa, nu: '0,3'}",
        "unit: MPa\ngrains:\n" + "".join(f"  {n}: {{E: 2e5, nu: .3}}\n" for n in range(4)),
        "0: &steel {E_GPa: 200, nu: 0.3}\n1: *steel\n2: *steel\n3: {<<: *steel, name: last}",
    ],
)
def test_yaml_numbers_are_numbers_however_written(text, labels, tmp_path):
    problem = read_problem(labels, write(tmp_path / "m.yaml", text))
    assert np.allclose(problem.constants.E, 200e9)
    assert np.allclose(problem.constants.nu, 0.3)
    assert problem.unit == "Pa"


def test_bare_constants_keep_their_unit_unless_it_is_named(labels):
    bare, named = (read_problem(labels, "E=200,nu=0.3", unit=unit) for unit in (None, "gpa"))
    assert (bare.unit, named.unit) == ("", "Pa")
    assert np.allclose(named.constants.E, 1e9 * bare.constants.E)


def test_a_full_matrix_is_taken_in_the_sample_frame(labels, tmp_path):
    C = isotropic(100, 0.3)
    C[0, 5] = C[5, 0] = 7
    problem = read_problem(labels, write(tmp_path / "m.yaml", f"stiffness: {C.tolist()}"))
    assert np.allclose(problem.cell().stiffness.voigt, C)


@pytest.mark.parametrize("name", METALS)
def test_every_metal_is_stable_and_has_a_source(name, labels):
    crystals = (problem := read_problem(labels, METALS[name].symbol)).crystals
    assert np.array_equal(crystals.stiffness[0], metal_stiffness(name))
    assert np.linalg.eigvalsh(metal_stiffness(name)).min() > 1e9
    assert problem.sources == [f"{name}: {METALS[name].source}"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.csv", "grain,E,nu\n0,100,0.3\n1,100,0.5", "line 3: nu must lie .* is 0.5"),
        ("t.csv", "grain,E,nu\n0,-100,0.3", "line 2: E must be positive .* -100"),
        ("t.csv", "grain,E,nu\n0,NaN,0.3", "line 2: E: 'NaN' is not a finite number"),
        ("t.csv", "grain,E,nu\n0,100,0,3", "line 2 has 4 cells .* decimal commas"),
        ("t.csv", "grain;E;nu\n0;1,200;0.3", "'1,200' could be a fraction or thousands"),
        ("t.csv", "grain,E,nu\n0,1,0.3\n0,2,0.3", "lists '0' twice"),
        ("t.csv", "grain,E,nu\n0,1 GPa,0.3\n1,2,0.3", "only some elastic constants have a unit"),
        ("t.csv", "grain,E (psi),nu\n0,1,0.3", "'psi' is not one of the units"),
        ("t.csv", "grain,C11,C12,C44\n0,100,150,50", "line 2: .* not positive definite.* -50"),
        ("t.csv", "metal,phi1,Phi,phi2\nCu,1,2,3", "degrees or radians"),
        ("t.csv", "metal,q0,q1,q2,q3\nCu,1,1,0,0", "unit quaternion"),
        ("t.csv", "0,100,0.3", "no line names the columns"),
        ("t.csv", b"PK\3\4\0\0\x08\0workbook", "save a spreadsheet as CSV"),
        ("m.yaml", "E: 1\nE: 2\nnu: 0.3", "'E' is repeated"),
        ("m.yaml", "E: [1\nnu: 0.3", "line 2: not valid YAML"),
        ("m.yaml", h.material_text().replace("C_44", "C_45"), "phase 'Cu': .*'C_44'"),
        ("m.yaml", h.material_text().replace("phase: Cu", "phase: Al", 1), "material 0: .*'Al'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_material_file_is_refused_with_the_cause(name, text, message, labels, tmp_path):
    with pytest.raises(InputError, match=message):
        read_problem(labels, write(tmp_path / name, text))


def test_a_misspelt_metal_gets_a_suggestion(labels):
    with pytest.raises(InputError, match="did you mean copper"):
        read_problem(labels, "coper")


@pytest.mark.parametrize(
    ("load", "F", "P"),
    [
        ("F22=1.002", [1, 1.002, 1], [nan, nan, nan]),
        ("tension_x=0.2%", [1.002, nan, nan], [nan, 0, 0]),
        ("tension_y=0,2 %", [nan, 1.002, nan], [0, nan, 0]),
        ("Compression_Z=100MPa", [nan, nan, nan], [0, 0, -1e8]),
        ("tension_x=0.002, F33=1", [1.002, nan, 1], [nan, 0, nan]),
        ("[[1.002,0,0],[0,x,0],[0,0,1]]", [1.002, nan, 1], [nan, 0, nan]),
    ],
)
def test_typed_loads(load, F, P, labels):
    read = read_problem(labels, "copper", load).load
    np.testing.assert_allclose(read.F_mean[0], np.diag(F))
    np.testing.assert_allclose(read.P_mean[0].diag(), P)


def test_a_typed_stress_is_the_mean_stress_of_the_solution(labels):
    P = solved(labels, "copper", "tension_x=100MPa,shear_xy=0.1%").P
    np.testing.assert_allclose(np.diag(P.mean((2, 3))), [1e8, 0, 0], atol=1)


@pytest.mark.parametrize(
    ("conditions", "F11", "P22"),
    [
        ("F: [[1.002, 0, 0], [0, 1, 0], [0, 0, 1]]", 1.002, nan),
        ("dot_F: [1e-3, 0, 0, 0, 0, 0, 0, 0, 0]", 1.002, nan),
        ("L: [1e-3, 0, 0, 0, x, 0, 0, 0, 0], dot_P: [x,x,x, x,5e6,x, x,x,x]", np.exp(2e-3), 1e7),
    ],
)
def test_a_damask_load_is_the_end_of_its_first_step(conditions, F11, P22, labels, tmp_path):
    load = read_problem(labels, "copper", write(tmp_path / "l.yaml", h.load_text(conditions))).load
    np.testing.assert_allclose([load.F_mean[0, 0, 0], load.P_mean[0, 1, 1]], [F11, P22], 1e-12)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ("F11=-1", "det F_mean is -1"),
        ("F11=1.001,P11=0", "11 is prescribed twice"),
        ("F22=0.4%", "F has no unit"),
        ("P12=0,P21=0", "free to rotate"),
        ("pull=1%", "unknown component"),
        ("tension_x=100MPa", "give --unit"),
        ("missing.yaml", "missing.yaml: no such file"),
    ],
)
def test_a_bad_load_is_refused_with_the_cause(load, message, labels):
    with pytest.raises(InputError, match=message):
        read_problem(labels, "E=200,nu=0.3", load)


def test_what_is_ignored_is_said(labels, tmp_path):
    material = write(tmp_path / "m.yaml", h.material_text(plastic={"type": "phenopowerlaw"}))
    load = write(tmp_path / "l.yaml", h.load_text(steps=3).replace("t: 2", "t: 50"))
    problem = read_problem(labels, material, load)
    assert noted(problem, "ignored: plasticity")
    assert noted(problem, "first of 3 load steps")
    assert noted(problem, "about 5 %, far past the elastic range")
    assert read_problem(labels, write(material, h.material_text())).notes == []
    table = write(tmp_path / "t.csv", "E,nu,yield stress\n1,0.3,5")
    assert noted(read_problem(labels, table), "ignored columns of the material table: 'yield")
    assert np.array_equal(problem.grain_ids, PLANE)
