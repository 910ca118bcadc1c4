"""The picture of what was read."""

import runpy

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightning_pefno.io import Result, read_problem
from lightning_pefno.report.ipf import ipf_colours
from lightning_pefno.report.overview import overview
from tests.io import helpers as h
from tests.io.helpers import solved, write

RED, GREEN, BLUE = np.eye(3)


def panels_in(result):
    return {axes.get_title(): axes for axes in overview(result, "a").axes}


def panels_of(path, *arguments, **options):
    return panels_in(solved(path, *arguments, **options))


def colours_of(axes):
    return axes.images[0].to_rgba(axes.images[0].get_array(), bytes=True).reshape(-1, 4)


def test_round_off_makes_no_pattern():
    result = solved(h.DATA / "cases/scans/laminate.ctf", "copper", None)
    assert 0 < np.ptp(result.P[1, 1]) < 1e-6 * result.P[1, 1].mean()
    panels = panels_in(result)
    assert [len(np.unique(colours_of(panels[t]), axis=0)) for t in ("P₂₂", "P₁₂", "P₁₁")] == [
        1,
        1,
        4,
    ]


def test_one_hot_voxel_does_not_wash_out_a_map(tmp_path):
    P = np.zeros((3, 3, 7, 5))
    P[1, 1] = np.linspace(100, 200, 35).reshape(7, 5)
    P[1, 1, 3, 2] = 1e4
    image = panels_in(Result(read_problem(h.write_moduli(tmp_path / "a.npz")), P))["P₂₂"].images[0]
    assert image.get_clim() == pytest.approx((100, 200), abs=0.1)
    assert image.colorbar.extend == "max"


def test_a_scan_shows_its_unit_a_scale_bar_and_its_frame(tmp_path):
    path = h.write_ang(tmp_path / "a.ang")
    panels = panels_of(path)
    assert panels["grains, and load"].get_xlabel() == "x₁ / µm"
    stress = panels["von Mises stress"]
    assert (np.ptp(stress.lines[0].get_xdata()), stress.texts[0].get_text()) == (1, " 1 µm")
    assert "Euler angles: map (assumed)" in stress.figure.get_suptitle()
    assert "Euler angles: edax2" in overview(solved(path, scan_frame="edax2"), "a").get_suptitle()


@pytest.mark.parametrize(
    ("load", "at_the_far_side"),
    [("tension_x=0.1%", [1, 0]), ("compression_y=50MPa", [0, -1]), ("shear_xy=0.1%", [1, 0])],
)
def test_arrows_show_the_load(load, at_the_far_side, tmp_path):
    axes = panels_of(h.write_ctf(tmp_path / "a.ctf"), None, load)["grains, and load"]
    near, far = (path.vertices for path in axes.collections[0].get_paths())
    assert near.sum() < far.sum()
    for outline, sign in (near, -1), (far, 1):
        direction = outline[3] - (outline[0] + outline[6]) / 2
        assert np.allclose(direction / np.linalg.norm(direction), sign * np.array(at_the_far_side))


def test_a_volume_is_cut_three_ways_through_its_peak_and_coloured_as_its_table_orients_it(tmp_path):
    material = write(tmp_path / "m.yaml", h.material_text())
    result = solved(h.write_vti(tmp_path / "a.vti", h.BLOCK), material)
    panels, stress = panels_in(result), result.von_mises / 1e6
    i, j, k = np.unravel_index(stress.argmax(), stress.shape)
    cuts = stress[:, :, k].T, stress[i], stress[:, j].T
    for image, expected in zip(panels["von Mises stress"].images, cuts, strict=True):
        assert np.allclose(image.get_array(), expected)
    image = panels["crystal direction along x₃, and load"].images[0]
    assert np.allclose(image.get_array(), ipf_colours(h.QUATERNIONS, "cubic")[h.BLOCK[..., k].T])


def test_the_corners_have_their_colours_and_filled_points_are_black(tmp_path):
    euler = np.array([[10, 0, 0], [20, 45, 90], [30, 54.7356, 45], [40, 90, 0]])
    panels = panels_of(write(tmp_path / "a.ctf", h.ctf_text(unindexed=[(0, 0)], euler=euler)))
    colours, marks = (i.get_array() for i in panels["crystal direction along x₃"].images)
    assert np.allclose(colours, np.array([RED, GREEN, BLUE, RED])[h.PLANE.T], atol=0.01)
    for title in "phases", "von Mises stress":
        assert np.argwhere(panels[title].images[1].get_array()[..., 3]).tolist() == [[0, 0]]
    assert marks[0, 0].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(("name", "colour"), [("a.ang", GREEN), ("a.ctf", BLUE)])
def test_a_hexagonal_x_axis_is_a_for_edax_and_a_star_for_oxford(
    name, colour, tmp_path, monkeypatch
):
    monkeypatch.setattr(h, "EULER", euler := np.tile([0.0, 90, 90], (4, 1)))
    text = h.ang_text().replace("  43", " 62") if name == "a.ang" else h.ctf_text(euler=euler)
    text = text.replace("Copper", "Titanium").replace("11\t225", "9\t194")
    image = panels_of(write(tmp_path / name, text))["crystal direction along x₃"].images[0]
    assert np.allclose(image.get_array(), colour, atol=0.01)


@pytest.mark.parametrize(
    ("symmetry", "group"),
    [("cubic", "O"), ("hexagonal", "D6"), ("trigonal", "D3"), ("tetragonal", "D4")],
)
def test_symmetric_copies_share_a_colour(symmetry, group):
    for seed in range(10):
        copies = Rotation.random(1, seed)[0] * Rotation.create_group(group)
        colours = ipf_colours(np.roll(copies.as_quat(), 1, axis=1), symmetry)
        assert np.ptp(colours, axis=0).max() < 1e-6


def test_the_example_ends_in_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(h.DATA.parents[1] / "examples/scan_to_stress.py"))["result"]
    assert (tmp_path / "scan.png").stat().st_size > 100_000
    assert result.P[0, 0].mean() == pytest.approx(210e6, rel=0.1)


@h.needs_public
def test_the_colours_are_those_that_dream3d_stored():
    path = h.PUBLIC / "2phase_irregularGrid_v8.dream3d"
    source = read_problem(path, "1=copper,2=titanium").grain_map
    with h5py.File(path) as file:
        stored = file["DataStructure/SyntheticVolumeDataContainer/CellData/IPFColor"][()] / 255
    quaternions, index = source.orientations
    cubic = source.phase_ids == 1
    colours = ipf_colours(quaternions[index[cubic]], "cubic")
    assert np.abs(colours - stored.swapaxes(0, 2)[cubic]).max() < 0.15
