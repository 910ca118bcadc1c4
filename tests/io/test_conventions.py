"""Every format and every Laue class gives the stress of the polycrystal that was written."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem
from tests.io import helpers as h
from tests.io import scan_writers as w
from tests.io.helpers import PLANE, assert_same, solved, write

VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
ROW, COLUMN = np.array([[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]])


def turned(stiffness, rotations):
    R, C = rotations.as_matrix(), stiffness[VOIGT[:, :, None, None], VOIGT]
    tensors = np.einsum("nia,njb,nkc,nld,abcd->nijkl", R, R, R, R, C, optimize=True)
    return tensors[:, ROW[:, None], COLUMN[:, None], ROW, COLUMN]


def group_of(laue):
    return Rotation.create_group(w.CLASSES[laue].rotations, axis="Y" if laue == "2/m" else "Z")


def material_of(laue, seed, folder):
    """A stiffness with all the constants that the class allows, and its file."""
    root = np.random.default_rng(seed).normal(size=(6, 6))
    stiffness = turned(20 * root @ root.T + 50 * np.eye(6), group_of(laue)).mean(0)
    stiffness = ((stiffness + stiffness.T) / 2).round(10)
    table = {"unit": "GPa", "stiffness": stiffness.tolist()}
    return 1e9 * stiffness, write(folder / "crystal.yaml", json.dumps(table))


def lattices(path, material, **options):
    crystals = read_problem(path, material, **options).crystals
    return Rotation.from_quat(np.roll(crystals.orientation[crystals.ids.ravel("F")], -1, axis=1))


@pytest.mark.parametrize(("seed", "laue"), list(enumerate(w.CLASSES)))
def test_every_format_gives_the_same_stress(seed, laue, tmp_path):
    crystal, (stiffness, material) = w.Polycrystal(laue, seed), material_of(laue, seed, tmp_path)
    in_sample = turned(stiffness, crystal.edax_axes())
    expected = solved(h.write_npz(tmp_path / "a.npz", stiffness=in_sample, orientation=None)).P
    writers = dict.fromkeys(w.ANY_CLASS)
    square = crystal.kind.angles == w.RIGHT
    writers[w.dream3d] = None if square or laue == "6/mmm" else "edax"
    if laue in ("m-3m", "6/mmm"):
        writers |= dict.fromkeys([w.tesr, w.old_tesr])
    if laue in ("m-3m", "m-3", "4/mmm", "6/m", "6/mmm"):  # which the stiffness shows
        writers[w.mtex] = None if square else "oxford"
    for writer, axes in writers.items():
        path = writer(tmp_path, crystal)
        if axes:
            with pytest.raises(InputError, match="--crystal_axes"):
                read_problem(path, material)
        assert_same(solved(path, material, crystal_axes=axes).P, expected, 2e-6)
        # Slip tells apart what the elastic stress of a hexagonal crystal does not.
        off = lattices(path, material, crystal_axes=axes).inv() * crystal.edax_axes()[w.POINTS]
        assert off.magnitude().max() < 1e-5, writer.__name__


@pytest.mark.parametrize("laue", w.CLASSES)
@pytest.mark.parametrize("writer", [w.ang, w.ctf])
def test_symmetric_copies_make_one_grain_and_other_turns_do_not(laue, writer, tmp_path):
    crystal, group = w.Polycrystal(laue, 0), group_of(laue)
    ours = crystal.edax_axes()[0]
    turns = [Rotation.identity(), group[len(group) // 2], group[-1]]
    turns.append(Rotation.from_rotvec([0, 0, np.pi / 3 if "3" in laue else np.pi / 6]))
    in_sample = ours * Rotation.concatenate(turns) * ours.inv()
    crystal.a, crystal.b, crystal.c = (
        in_sample.apply(v[0]) for v in (crystal.a, crystal.b, crystal.c)
    )
    found = read_problem(writer(tmp_path, crystal), "E=1,nu=0.3").grain_ids
    assert np.array_equal(found == found[0, 0], PLANE < 3)


def test_axes_that_are_not_known_are_refused_only_where_they_matter(tmp_path):
    crystal, material = w.Polycrystal("-3m", 0), material_of("-3m", 0, tmp_path)[1]
    path = w.ctf(tmp_path, crystal)
    write(path, path.read_text().replace("90;90;120", "46.1;46.1;46.1"))
    with pytest.raises(InputError, match="rhombohedral"):
        read_problem(path, material)
    assert read_problem(path, "E=1,nu=0.3").shape == PLANE.shape


@pytest.mark.parametrize(
    ("writer", "said"),
    [(w.ctf, ("Sample\t9", "Sample\t0")), (w.old_tesr, ("hexagonal", "triclinic"))],
)
def test_the_material_tells_the_class_where_the_file_does_not(writer, said, tmp_path):
    crystal = w.Polycrystal("6/mmm", 0)
    path = writer(tmp_path, crystal)
    write(path, path.read_text().replace(*said))
    off = lattices(path, "titanium").inv() * crystal.axes("a")[w.POINTS]
    assert off.magnitude().max() < 1e-6


@pytest.mark.parametrize("laue", ["-1", "2/m", "-3m", "6/mmm", "m-3m"])
def test_orix_finds_the_same_lattice_vectors(laue, tmp_path):
    """It reads what we wrote, and we read what it wrote."""
    io, vector = pytest.importorskip("orix.io"), pytest.importorskip("orix.vector")
    crystal, material = w.Polycrystal(laue, 1), material_of(laue, 1, tmp_path)[1]
    if laue == "2/m":  # orix lays its own axes on EDAX's angles
        crystal.edax_axes = lambda: crystal.axes("a")
    theirs = io.load(w.ang(tmp_path, crystal))
    io.save(tmp_path / "orix.h5", theirs)
    ours = lattices(tmp_path / "orix.h5", material)
    written = w.Polycrystal(laue, 1).edax_axes()[0].inv()
    for uvw, vectors in zip(np.eye(3), (crystal.a, crystal.b, crystal.c), strict=True):
        direction = vector.Miller(uvw=uvw, phase=theirs.phases[theirs.phases.ids[-1]])
        found = w.unit((~theirs.rotations * vector.Vector3d(direction.data)).data)
        assert np.allclose(found, ours.apply(written.apply(vectors[0])), atol=1e-6)


def test_orix_reads_the_same_angles_from_a_ctf(tmp_path):
    io = pytest.importorskip("orix.io")
    path = w.ctf(tmp_path, w.Polycrystal("m-3m", 2))
    theirs = Rotation.from_matrix((~io.load(path).rotations).to_matrix())
    assert (lattices(path, "copper").inv() * theirs).magnitude().max() < 1e-6


@pytest.mark.parametrize(
    ("writer", "kind"), [(w.ctf, "OxfordText"), (w.crc, "OxfordBinary")], ids=["ctf", "crc"]
)
def test_defdap_finds_the_same_hexagonal_axes(writer, kind, tmp_path):
    ebsd, utils = pytest.importorskip("defdap.ebsd"), pytest.importorskip("defdap.crystal_utils")
    crystal = w.Polycrystal("6/mmm", 3)
    path = writer(tmp_path, crystal)
    scan = ebsd.Map(path, data_type=kind)
    a = utils.create_l_matrix(*scan.primary_phase.lattice_params)[:, 0]
    theirs = [q.conjugate.transform_vector(a) for q in scan.data.orientation.ravel()]
    assert np.allclose(
        w.unit(np.array(theirs)), lattices(path, "titanium").apply([1, 0, 0]), atol=1e-5
    )
