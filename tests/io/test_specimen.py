"""A microstructure with its materials, before any load."""

import numpy as np

from lightning_pefno.io import read_problem
from lightning_pefno.io.assignment import Assignment
from tests.io import helpers as h
from tests.io.helpers import PLANE, noted, write


def test_a_damask_material_keeps_its_entries(tmp_path):
    material = write(tmp_path / "m.yaml", h.material_text(plastic={"type": "phenopowerlaw"}))
    grid = h.write_vti(tmp_path / "g.vti")
    crystals = read_problem(grid, material).crystals
    assert np.allclose(crystals.orientation[crystals.ids], h.QUATERNIONS[PLANE])
    assert np.allclose(crystals.stiffness, h.COPPER)
    first = crystals.materials[0]
    assert (first.name, first.lattice, first.void) == ("Cu", "cF", False)
    assert first.damask.phase["mechanical"]["plastic"] == {"type": "phenopowerlaw"}
    assert first.damask.material["constituents"][0]["v"] == "1.0"
    assert noted(read_problem(grid, material), "pefno simulate")


def test_a_built_in_name_brings_its_lattice(tmp_path):
    (material,) = read_problem(h.write_npy(tmp_path / "g.npy"), "Ti").crystals.materials
    assert (material.builtin, material.lattice, material.c_over_a) == ("titanium", "hP", 1.587)


def test_bare_constants_become_crystals(tmp_path):
    crystals = Assignment.of(read_problem(h.write_npz(tmp_path / "a.npz")).constants)
    assert np.allclose(crystals.orientation[crystals.ids], h.QUATERNIONS[PLANE])
    assert len(crystals.materials) == 1
