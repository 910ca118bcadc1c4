"""The picture of what was read."""

import runpy

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightning_pefno.io import read_problem
from lightning_pefno.report.ipf import ipf_colours
from lightning_pefno.report.overview import overview
from tests.io import helpers as h
from tests.io.helpers import solved, write

RED, GREEN, BLUE = np.eye(3)


def panels_of(path):
    return {axes.get_title(): axes for axes in overview(solved(path), "a").axes}


def test_the_corners_have_their_colours_and_filled_points_are_black(tmp_path):
    euler = np.array([[10, 0, 0], [20, 45, 90], [30, 54.7356, 45], [40, 90, 0]])
    panels = panels_of(write(tmp_path / "a.ctf", h.ctf_text(unindexed=[(0, 0)], euler=euler)))
    colours, marks = (i.get_array() for i in panels["crystal direction along $x_3$"].images)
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
    image = panels_of(write(tmp_path / name, text))["crystal direction along $x_3$"].images[0]
    assert np.allclose(image.get_array(), colour, atol=0.01)


@pytest.mark.parametrize(("symmetry", "group"), [("cubic", "O"), ("hexagonal", "D6")])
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
