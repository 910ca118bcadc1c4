"""EBSD scans: gaps, grids, frames and edges."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem
from tests.io import helpers as h
from tests.io.helpers import PLANE, assert_same, noted, solved, write

SCANS = {"a.ang": h.ang_text, "a.ctf": h.ctf_text}


@pytest.mark.parametrize("name", SCANS)
def test_unindexed_points_are_filled_and_counted(name, tmp_path, plane_stress):
    result = solved(write(tmp_path / name, SCANS[name](unindexed=[(0, 0), (0, 4)])))
    assert_same(result.P, plane_stress)
    assert noted(result.problem, "2 of 35 points (5.7%)")


def test_a_hexagonal_grid_is_resampled(tmp_path):
    result = solved(write(tmp_path / "a.ang", h.ang_text(hexagonal=True)))
    assert_same(result.P, solved(h.write_npz(tmp_path / "a.npz", size=[3.5, 5 * 0.433])).P)
    assert noted(result.problem, "hexagonal scan grid was resampled: 40%")


def test_the_order_of_points_does_not_matter(tmp_path, plane_stress):
    lines = h.ang_text().splitlines()
    assert_same(
        solved(write(tmp_path / "a.ang", "\n".join(lines[:4] + lines[:3:-1]))).P, plane_stress
    )


def test_grains_are_found_across_symmetric_copies_of_an_orientation(tmp_path):
    euler = h.EULER.copy()
    euler[1] = euler[0] + [0, 1, -90]
    found = read_problem(write(tmp_path / "a.ctf", h.ctf_text(euler=euler))).grain_ids
    assert len(np.unique(found)) == 3
    assert len(np.unique(found[PLANE <= 1])) == 1


@pytest.mark.parametrize(
    ("frame", "axis"), [("edax1", [1, 1, 0]), ("edax2", [1, -1, 0]), ("x180", [1, 0, 0])]
)
def test_the_sample_frame_is_stated_and_can_be_set(frame, axis, tmp_path, plane_stress):
    half_turn = Rotation.from_rotvec(np.pi * np.array(axis) / np.linalg.norm(axis))
    turned = half_turn * Rotation.from_euler("ZXZ", h.EULER, degrees=True)
    path = write(tmp_path / "a.ctf", h.ctf_text(euler=turned.as_euler("ZXZ", degrees=True) % 360))
    assert_same(solved(path, scan_frame=frame).P, plane_stress)
    assert noted(read_problem(path), "--scan_frame")


def test_mirroring_solves_the_mirrored_grid_and_returns_the_scan(tmp_path):
    path = h.write_ctf(tmp_path / "a.ctf")
    whole = np.block([[PLANE, PLANE[:, ::-1]], [PLANE[::-1], PLANE[::-1, ::-1]]])
    result = solved(path, edges="mirror")
    assert_same(result.P, solved(h.write_npz(tmp_path / "a.npz", whole)).P[..., :7, :5])
    assert noted(read_problem(path), "not periodic")
    assert not noted(result.problem, "not periodic")


@pytest.mark.parametrize("material", ["copper", "E=100,nu=0.3"])
def test_padding_leaves_a_single_crystal_uniform(material, tmp_path):
    path = h.write_ctf(tmp_path / "a.ctf", 0 * PLANE)
    padded = solved(path, material, edges="pad")
    assert padded.problem.cell().grid.shape == (10, 7)
    assert_same(padded.P, solved(path, material).P)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.ang", h.ang_text().replace("0.174532925", "10.0"), "radians, not degrees"),
        ("a.ang", h.ang_text()[:-20], "line 39 has .* cut off"),
        ("a.ang", h.ang_text().replace("80.5", "8O.5"), "8O.5"),
        ("a.ang", h.ang_text() + h.ang_text().splitlines()[-1], "two points fall on one place"),
        ("a.ang", h.ang_text().replace("0.8  0", "-1  0"), "no point is indexed"),
        (
            "a.ctf",
            "\n".join(h.ctf_text().splitlines()[:-5]),
            "promises 35 points, but there are 30.* cut off",
        ),
        ("a.ctf", h.ctf_text().replace("Euler2", "Tilt"), "lacks the columns 'euler2'"),
        ("a.ctf", h.ctf_text().replace("\n1\t", "\n2\t"), "phase 2, which the header does not"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_scan_is_refused_with_the_cause(name, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_problem(write(tmp_path / name, text), "copper")


def test_a_scan_whose_orientations_all_differ_is_not_searched_for_equal_ones(tmp_path, monkeypatch):
    ids, euler = np.arange(35).reshape(7, 5), np.random.default_rng(0).uniform(0, 180, (35, 3))
    path = write(tmp_path / "a.ctf", h.ctf_text(ids, [(3, 3)], euler))
    expected = solved(path)
    monkeypatch.setattr("lightning_pefno.io.orientations._ALL_DISTINCT", 10)
    result = solved(path)
    assert [len(r.problem.crystals.orientation) for r in (expected, result)] == [34, 35]
    assert_same(result.P, expected.P)
