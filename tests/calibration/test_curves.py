"""One made-up tensile test, saved as many machines would save it."""

from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

from lightning_pefno.calibration.measurements import chosen_records, curves_of
from lightning_pefno.errors import InputError

E = 70e3
PLASTIC = np.append(np.zeros(20), np.linspace(0, 0.2, 201)[1:])
STRESS = np.append(np.linspace(0, 100, 20), 200 - 100 * np.exp(-PLASTIC[20:] / 0.08))
STRAIN = PLASTIC + STRESS / E
TRUE = np.log1p(STRAIN), STRESS * (1 + STRAIN)
KSI = 6.894757293
PUBLIC = Path(__file__).parents[3] / "shared" / "public" / "curves"


def table(header, *columns, gap=",", mark="."):
    rows = (
        gap.join(f"{x:.8g}".replace(".", mark) for x in row) for row in zip(*columns, strict=True)
    )
    return header + "\n".join(rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def curves(content, modulus=E, columns=None, tests=None, between=None, **options):
        path, notes = content, []
        if not isinstance(content, Path):
            (path := tmp_path / "test.csv").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        records = chosen_records([path], columns, tests, True, notes.append)
        found = curves_of(records, options, between, lambda _: modulus, notes.append)
        return *found, " ".join(notes)

    return curves


def is_the_test(curve, sign=1, atol=1e-6):
    """All points from 0.2 % of plastic strain on, give or take the one that lies just there."""
    count = len(curve.used)
    strain, stress = sign * curve.strain[curve.used], sign * curve.stress
    same = np.allclose(strain, STRAIN[-count:], 0, atol) and np.allclose(stress, STRESS[-count:])
    return same and count in (198, 199)


PLAIN = "eng. strain,eng. stress (MPa)\n"
FORMS = {
    "plain": (table(PLAIN, STRAIN, STRESS), {}),
    "German": (
        table(
            "Versuch 7\n\ntechn. Spannung;techn. Dehnung\nN/mm²;%\n",
            STRESS,
            100 * STRAIN,
            gap=";",
            mark=",",
        ).encode("cp1252"),
        {},
    ),
    "true, in UTF-16": (
        table("trueStrain\ttrue_stress_GPa\r\n", TRUE[0], TRUE[1] / 1e3, gap="\t").encode("utf-16"),
        {},
    ),
    "spaces": (
        table("# Strain [%] Stress [ksi]\n", 100 * STRAIN, STRESS / KSI, gap=" "),
        {"measure": "engineering"},
    ),
    "no titles": (table("", STRESS, STRAIN), {"columns": "2,1", "measure": "engineering"}),
    "raw numbers": (
        table("", 50 * STRAIN, STRESS / 100),
        {"columns": "1,2", "strain_unit": "mm", "stress_unit": "kN", "area": 10, "gauge": 50},
    ),
    "specimen above": (
        table(
            'Width:,4,mm\nThickness:,"2,5",mm\nGauge length = 50 mm\n'
            "Time,Crosshead,Extensometer,Load,Strain rate\n(s),(mm),(mm),(kN),(1/s)\n",
            *(STRAIN / 0.01, 90 * STRAIN, 3 + 50 * STRAIN, STRESS / 100, STRAIN),
        )
        + "Maximum,1918\n",
        {},
    ),
    "both measures": (
        table(
            "true strain,true stress,nominal strain,nominal stress,transverse strain\n",
            *TRUE,
            STRAIN,
            STRESS,
            -STRAIN / 2,
        ),
        {},
    ),
    "plastic strain": (
        table("eng. plastic strain (-),eng. stress (MPa)\n", PLASTIC[19:], STRESS[19:]),
        {},
    ),
    "tensile in every title": (
        table(
            "Extension,Tensile strain (Extension),Tensile strain (Strain 1),Tensile stress\n"
            "(mm),(mm/mm),(mm/mm),(MPa)\n",
            *(90 * STRAIN, 1.8 * STRAIN, STRAIN, STRESS),
        ),
        {"measure": "engineering"},
    ),
    "a short name for the extensometer": (
        table("Force,Stroke,Ext.1\nN,mm,mm\n", 10 * STRESS, 90 * STRAIN, 50 * STRAIN),
        {"area": 10, "gauge": 50},
    ),
    "a power of ten": (table("eng strain (-),eng stress x10^6 Pa\n", STRAIN, STRESS), {}),
    "a scatter beside the mean": (
        table(PLAIN[:-1] + ",Std eng. stress (MPa)\n", STRAIN, STRESS, STRESS / 50),
        {},
    ),
    "one measure stated": (
        table("Hencky strain (-),Stress (MPa)\n", TRUE[0], STRESS),
        {"measure": "engineering"},
    ),
    "image correlation": (
        table("Lagrange strain (-),Load (N)\n", STRAIN + STRAIN**2 / 2, 10 * STRESS),
        {"area": 10},
    ),
    "other sizes of a flat specimen": (
        table(
            "Grip width,20,mm\nGauge width,4,mm\nGauge thickness,2.5,mm\nGauge length,50,mm\n"
            "Extension (mm),Load (N)\n",
            *(50 * STRAIN, 10 * STRESS),
        ),
        {},
    ),
    "a round specimen": (
        table(
            "Gauge diameter,4,mm\nGauge length,20,mm\nExtension (mm),Load (N)\n",
            *(20 * STRAIN, 4 * np.pi * STRESS),
        ),
        {},
    ),
    "titles repeated on every page": (
        "".join(
            table("Data Acquisition\nExtension,Force\nmm,N\n", 50 * STRAIN[k], 10 * STRESS[k])
            for k in np.split(np.arange(220), [10, 100, 217])
        ),
        {"area": 10, "gauge": 50},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_curve(read, form):
    curve, notes = read(FORMS[form][0], **FORMS[form][1])
    assert is_the_test(curve), notes
    assert curve.rate == (0.01 if form == "specimen above" else 0.001)


@pytest.mark.parametrize("gap", ",;\t")
def test_units_may_stand_in_the_cells(read, gap):
    rows = zip(STRAIN / 0.01, 100 * STRAIN, STRESS, strict=True)
    lines = [f"{t:.8g} s{gap}{strain:.8g}%{gap}{stress:.8g} MPa" for t, strain, stress in rows]
    text = "\n".join([gap.join(["Time", "Eng. strain (%)", "Eng. stress"]), *lines])
    curve, _ = read(text.replace(".", ",") if gap == ";" else text)
    assert is_the_test(curve) and curve.rate == 0.01


def test_a_clock_gives_the_rate(read):
    rows = zip(3590 + STRAIN / 0.01, STRAIN, STRESS, strict=True)
    lines = [f"{t // 3600:.0f}:{t // 60 % 60:02.0f}:{t % 60:06.3f},{x},{y}" for t, x, y in rows]
    curve, _ = read("Time," + PLAIN + "\n".join(lines))
    assert is_the_test(curve) and curve.rate == 0.01


def test_a_workbook_may_keep_the_specimen_on_another_sheet(read, tmp_path):
    book = Workbook()
    for row in ("Name", "S0", "L0"), (None, "mm²", "mm"), ("bar", 8.5, 20):
        book.active.append(row)
    sheet = book.create_sheet("values")
    for row in (
        ("Standard force", "Standard travel"),
        ("N", "mm"),
        *zip(8.5 * STRESS, 20 * STRAIN, strict=True),
    ):
        sheet.append(row)
    book.save(tmp_path / "test.xlsx")
    assert is_the_test(read(tmp_path / "test.xlsx")[0])


def test_tests_side_by_side_are_told_apart(read):
    text = table(
        "90 deg.,,0 deg.,\n" + PLAIN[:-1] + "," + PLAIN, STRAIN, 1.1 * STRESS, STRAIN, STRESS
    )
    text += ",,,\n0.21,211,,\n"
    first, notes = read(text)
    assert is_the_test(first)
    assert "only those at 0°" in notes
    assert [curve.angle for curve in read(text, tests="all")[:-1]] == [90, 0]
    assert read(text, tests="90 deg")[0].stress[-1] == 211
    assert [c.rate for c in read(text, tests="2,1", rate=[1, 2])[:-1]] == [1, 2]


def test_tests_below_each_other_are_told_apart(read):
    first, second, _ = read(FORMS["plain"][0] + table(PLAIN, STRAIN, 1.1 * STRESS))
    assert is_the_test(first)
    assert second.stress[-1] == pytest.approx(1.1 * STRESS[-1])


def test_cyclic_tests_that_end_where_the_next_begins_are_told_apart(read):
    strain = np.interp(np.arange(201), [0, 50, 150, 200], [0, 0.01, -0.01, 0])
    stress = [0.0]
    for step in np.diff(strain):
        stress.append(np.clip(stress[-1] + E * step, -100, 100))
    assert len(read(2 * table(PLAIN, [*strain, 0], [*stress, 0]))[:-1]) == 2


def test_slack_give_neck_and_fracture_are_removed(read):
    toe = 0.004 * np.sqrt(np.minimum(STRESS / 15, 1))
    strain = np.append(STRAIN + STRESS / 40e3 + toe, [*np.linspace(0.215, 0.26, 30), 0.1, 0])
    curve, notes = read(table(PLAIN, strain, [*STRESS, *np.linspace(190, 140, 30), 2, 0]))
    assert is_the_test(curve)
    assert all(words in notes for words in ("25.5 GPa", "0.400%", "necking"))


def test_a_sparse_curve_is_not_taken_for_a_soft_machine(read):
    some = [0, *range(25, 220, 5)]
    curve, _ = read(table(PLAIN, STRAIN[some], STRESS[some]), strain_unit="1")
    assert np.allclose(curve.strain, STRAIN[some])


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_no_neck_no_slack_and_no_reversal(read, seed):
    rng = np.random.default_rng(seed)
    curve, _ = read(table(PLAIN, STRAIN + rng.normal(0, 1e-5, 220), STRESS + rng.normal(0, 1, 220)))
    assert np.allclose(curve.turns, [0, STRAIN[-1]], atol=1e-4)


def test_compression_has_either_sign(read):
    assert is_the_test(read(table(PLAIN, -STRAIN, -STRESS))[0], -1)
    assert is_the_test(read(FORMS["plain"][0], mode="compression")[0], -1)


def test_cycles_keep_their_turns(read):
    strain = np.interp(np.arange(351), [0, 50, 150, 250, 350], [0, 0.01, -0.01, 0.02, 0.019])
    stress = [0.0]
    for step in np.diff(strain):
        stress.append(np.clip(stress[-1] + E * step, -100, 100))
    curve, notes = read(table(PLAIN, strain, stress))
    assert np.allclose(curve.turns, [0, 0.01, -0.01, 0.02]), notes
    assert curve.travel[-1] == pytest.approx(0.06)
    assert np.allclose(
        read(table(PLAIN, strain, stress), between=(0, 0.02))[0].turns, [0, 0.01, 0], atol=3e-4
    )


@pytest.mark.parametrize(
    ("text", "question", "answer"),
    [
        (
            table("eng strain,eng stress\n", STRAIN, STRESS / KSI),
            "--stress_unit ksi",
            {"stress_unit": "ksi"},
        ),
        (table("Strain,Stress\n", STRAIN, STRESS), "--measure", {"measure": "engineering"}),
        (
            table("Load (N),Extension (mm)\n", 2 * STRESS, 5 * STRAIN),
            "--gauge.*--area",
            {"area": 2, "gauge": 5},
        ),
        (
            table("eng strain A,eng strain B,eng stress\n", 2 * STRAIN, STRAIN, STRESS),
            "--columns",
            {"columns": "strain B,3"},
        ),
        (table(PLAIN, 1e3 * STRAIN, STRESS), "--strain_unit", {"strain_unit": "‰"}),
        (
            table("eng strain (-),eng stress 10^3 psi\n", STRAIN, STRESS / KSI),
            "--stress_unit ksi",
            {"stress_unit": "ksi"},
        ),
        (
            table("Stroke (mm),Channel 3 (mm),Load (N)\n", 90 * STRAIN, 50 * STRAIN, STRESS),
            "not clear which columns",
            {"columns": "2,3", "area": 1, "gauge": 50},
        ),
        (
            table("Gauge width,40,mm\nExtension (mm),Load (N)\n", 50 * STRAIN, STRESS),
            "--gauge",
            {"area": 1, "gauge": 50},
        ),
    ],
    ids=["unit", "measure", "specimen", "columns", "per mille", "factor", "channel", "width"],
)
def test_what_is_ambiguous_is_asked_for_and_the_answer_works(read, text, question, answer):
    with pytest.raises(InputError, match=question):
        read(text)
    assert is_the_test(read(text, **answer)[0])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (FORMS["plain"][0], {"stress_unit": "ksi"}, "is in MPa, but"),
        (FORMS["plain"][0], {"measure": "true"}, "holds engineering values"),
        (FORMS["plain"][0], {"rate": [8, 4]}, "2 values"),
        (FORMS["plain"][0], {"rate": float("nan")}, "positive"),
        (FORMS["plain"][0], {"columns": "2,1"}, "the strain's first"),
        (FORMS["plain"][0], {"tests": "7"}, "names 0"),
        (table(PLAIN, STRAIN, STRESS, mark=","), {}, "--columns"),
        (table(PLAIN, STRAIN[:20], STRESS[:20]), {}, "too little plastic flow"),
        (table(PLAIN, STRAIN, -STRESS), {}, "opposite signs"),
        (table("eng strain (-),eng stress (GPa)\n", STRAIN, STRESS), {}, "first slope"),
        (table("eng strain (-),eng stress (Pa)\n", STRAIN, STRESS), {}, "no metal"),
        (table("eng shear strain,eng shear stress (MPa)\n", STRAIN, STRESS), {}, "uniaxial"),
        (table("Flexure strain (%),Flexure load (N)\n", STRAIN, STRESS), {}, "uniaxial"),
        ("just words\n", {}, "no table"),
        (b"PK\x03\x04 cut off", {}, "not a readable workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="needs files of real machines")
@pytest.mark.parametrize(
    ("name", "modulus", "options", "peak", "turns"),
    [
        ("sandia_6061T6_RD.csv", 70e3, {"stress_unit": "ksi"}, 324, 2),
        ("imap_Invar_LT_05_01.txt", 200e3, {}, 1010, 2),
        ("ufmg_1016.tsv", 210e3, {"measure": "engineering"}, 512, 2),
        ("resslab_S355J2_cyclic_1.csv", 210e3, {}, 512, 24),
    ],
)
def test_real_machines(read, name, modulus, options, peak, turns):
    curve, _ = read(PUBLIC / name, modulus, **options)
    assert np.abs(curve.stress).max() == pytest.approx(peak, rel=0.01)
    assert len(curve.turns) == turns
