import ast
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from lightning_pefno import mechanics
from lightning_pefno.errors import InputError
from lightning_pefno.mechanics import Anisotropic, Cell, Grid, Isotropic, Load, law_for, solve
from tests.mechanics.helpers import COPPER, EYE, crystal_grains, nan, to_voigt, uniaxial_stress

ONES = np.ones((1, 4, 5))
IDS = np.arange(20).reshape(1, 4, 5) % 3
TABLE = np.array([to_voigt(COPPER)] * 3)


def refused(*words):
    return pytest.raises(InputError, match=".*".join(map(re.escape, words)))


def changed(array, index, value):
    array = np.array(array, dtype=float)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("name", "value"),
    [("E", x) for x in (-5, 0, nan, np.inf)] + [("nu", x) for x in (0.5, 0.7, -1, nan)],
)
def test_bad_isotropic_constants(name, value):
    constants = {"E": np.ones((3, 4, 5)), "nu": np.full((3, 4, 5), 0.3)}
    constants[name][1, 2, 3] = value
    with refused(f"{name} is {value:g} at voxel (2, 3) in sample 1"):
        solve(Cell(Isotropic(**constants)))


@pytest.mark.parametrize(
    ("index", "value", "words"),
    [
        ((2, 3, 3), -7, ("is -7 at grain 2", "positive definite")),
        ((1, 5, 5), 0, ("is 0 at grain 1", "positive definite")),
        ((1, 0, 3), 9, ("is 9 at grain 1", "symmetric")),
        ((2, 0, 0), nan, ("is nan at grain 2", "finite")),
    ],
)
def test_bad_stiffness(index, value, words):
    with refused(*words):
        solve(Cell(Anisotropic(IDS, changed(TABLE, index, value))))


@pytest.mark.parametrize("value", [-1, 3, 1.5, nan])
def test_bad_grain_ids(value):
    with refused(f"grain id is {value:g} at voxel (2, 1)"):
        solve(Cell(Anisotropic(changed(IDS, (0, 2, 1), value), TABLE)))


F_MIXED, P_MIXED = uniaxial_stress(stress=0.1)


@pytest.mark.parametrize(
    ("F_mean", "P_mean", "words"),
    [
        (np.diag([1, -2, 1]), None, ["det F_mean is -2"]),
        (np.diag([1, 0, 1]), None, ["det F_mean is 0"]),
        ([EYE, -EYE], None, ["det F_mean is -1 in sample 1"]),
        (changed(EYE, (0, 1), nan), None, ["F_mean is nan at index (0, 1)"]),
        (changed(EYE, (2, 1), np.inf), None, ["F_mean is inf at index (2, 1)"]),
        (F_MIXED, changed(P_MIXED, (1, 1), nan), ["F_mean is nan at index (1, 1)"]),
        (F_MIXED, changed(P_MIXED, (0, 1), 3), ["P_mean is 3 at index (0, 1)"]),
        (F_MIXED, changed(P_MIXED, (0, 0), np.inf), ["P_mean is inf at index (0, 0)"]),
        (changed(F_MIXED, (0, 1), nan), changed(P_MIXED, (0, 1), 0), ["(0, 1)", "free to rotate"]),
        (np.eye(2), None, ["F_mean must have shape (3, 3), not (2, 2)"]),
        ([EYE] * 3, None, ["3 loads for 2 cells"]),
        ([F_MIXED] * 2, [P_MIXED] * 3, ["2 F_mean", "3 P_mean"]),
    ],
)
def test_bad_loads(F_mean, P_mean, words):
    with refused(*words):
        solve(Cell(Isotropic(np.ones((2, 4, 5)), 0.3), Load(F_mean, P_mean)))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Isotropic(ONES[0], 0.3), ["(4, 5)", "E[None]"]),
        (lambda: Isotropic(ONES, 0.3 * ONES[:, :2]), ["(1, 4, 5) and (1, 2, 5)"]),
        (lambda: Isotropic(ONES, "soft"), ["real numbers", "soft"]),
        (lambda: Isotropic(ONES + 1j, 0.3), ["real numbers", "complex"]),
        (lambda: Load([[1, 0, 0], [0, 1], [0, 0, 1]]), ["real numbers", "[0, 1]"]),
        (lambda: solve(Cell(Isotropic(ONES[:0], 0.3))), ["at least one cell"]),
        (lambda: Anisotropic(IDS, TABLE[0]), ["(1, 4, 5) and (6, 6)"]),
        (lambda: Anisotropic(IDS, [TABLE, TABLE]), ["(1, 4, 5) and (2, 3, 6, 6)"]),
        (lambda: Grid((4,)), ["two or three", "(4,)"]),
        (lambda: Grid((4, 0)), ["positive", "(4, 0)"]),
        (lambda: Grid((4, 5), (1, 1, 1)), ["2 positive edge lengths", "(1.0, 1.0, 1.0)"]),
        (lambda: Grid((4, 5), (1, nan)), ["positive edge lengths", "nan"]),
        (lambda: Grid((4, 5), derivative="forward"), ["willot or spectral", "forward"]),
        (lambda: law_for("large"), ["finite or small", "large"]),
        (lambda: solve(Cell(Isotropic(ONES, 0.3)), tolerance=0), ["tolerance", "not 0"]),
        (lambda: solve(Cell(Isotropic(ONES, 0.3)), tolerance=nan), ["tolerance", "not nan"]),
    ],
)
def test_bad_shapes_and_options(make, words):
    with refused(*words):
        make()


@pytest.mark.parametrize(
    "stored",
    [
        lambda x: x.tolist(),
        lambda x: x.astype(np.uint16),
        lambda x: x.astype(">i4"),
        lambda x: x.astype(">f8"),
        lambda x: x[:, ::-1].copy()[:, ::-1],
        lambda x: np.broadcast_to(x, x.shape),
        np.asfortranarray,
        torch.tensor,
    ],
)
def test_arrays_are_taken_however_they_are_stored(stored):
    assert (Isotropic(stored(IDS + 1), 0.3).E.numpy() == IDS + 1).all()
    assert (Anisotropic(stored(IDS), TABLE).grain_ids.numpy() == IDS).all()


def test_mechanics_imports_only_errors_and_numerical_libraries():
    imported = set()
    for path in Path(mechanics.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add("." * node.level + (node.module or "").split(".")[0])
    imported -= {*sys.stdlib_module_names, "typing_extensions"}
    assert imported == {
        "..accuracy",
        "..crystal",
        "..errors",
        "..support",
        "numba",
        "numpy",
        "torch",
    }


def test_a_long_table_is_worked_on_in_parts(monkeypatch):
    C = crystal_grains((6, 5), batch=2)
    whole = solve(Cell(C))
    monkeypatch.setattr("lightning_pefno.mechanics.stiffness._GRAINS_AT_A_TIME", 2)
    in_parts = solve(Cell(Anisotropic(C.grain_ids, C.voigt)))
    assert in_parts.iterations == whole.iterations
    torch.testing.assert_close(in_parts.P, whole.P)
