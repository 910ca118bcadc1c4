"""Every format of a grid gives the same stress."""

import sys
from functools import partial

import numpy as np
import pytest
from PIL import Image

from lightning_pefno.errors import InputError
from lightning_pefno.io import read_problem
from tests.io import helpers as h
from tests.io.helpers import BLOCK, PLANE, assert_same, noted, solved, write

FORMATS = {  # the writer, and the file that completes it
    "table.vti": (h.write_vti, "grains.csv"),
    "damask.vti": (h.write_vti, "material.yaml"),
    "labels.npy": (h.write_npy, "grains.csv"),
    "labels.npz": (partial(h.write_npz, stiffness=None), "copper"),
    "labels.tif": (h.write_image, "grains.csv"),
    "new.dream3d": (h.write_dream3d, "copper"),
    "old.dream3d": (partial(h.write_dream3d, version=7), "material.yaml"),
    "degrees.ctf": (h.write_ctf, "copper"),
    "result.hdf5": (h.write_damask_result, None),
}
PLANE_FORMATS = FORMATS | {
    "labels.png": (h.write_image, "grains.csv"),
    "RADIANS.ANG": (h.write_ang, None),
}


@pytest.fixture(autouse=True)
def material_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "grains.csv", h.table_text())
    write(tmp_path / "material.yaml", h.material_text())


@pytest.mark.parametrize("name", FORMATS)
def test_one_3d_microstructure_gives_one_stress(name, tmp_path, block_stress):
    writer, material = FORMATS[name]
    assert_same(solved(writer(tmp_path / name, BLOCK), material).P, block_stress)


@pytest.mark.parametrize("name", PLANE_FORMATS)
def test_one_2d_microstructure_gives_one_stress(name, tmp_path, plane_stress):
    writer, material = PLANE_FORMATS[name]
    assert_same(solved(writer(tmp_path / name, PLANE), material).P, plane_stress)


def test_oblong_voxels_are_read_or_typed(tmp_path, block_stress):
    expected = solved(h.write_npz(tmp_path / "a.npz", BLOCK, size=[5, 8, 1.5])).P
    assert np.abs(expected - block_stress).max() > 0.01 * np.abs(expected).max()
    assert_same(solved(write(tmp_path / "a.vti", h.vti_text(BLOCK, "1 2 0.5"))).P, expected)
    dream3d = h.write_dream3d(tmp_path / "a.dream3d", BLOCK, spacing=(2e-6, 4e-6, 1e-6))
    assert_same(solved(dream3d, "copper").P, expected)
    labels = h.write_npy(tmp_path / "a.npy", BLOCK)
    assert_same(solved(labels, "grains.csv", voxel_size=[1, 2, 0.5]).P, expected)


def write_with_vtk(path, ids, settings):
    vtk_io = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData

    image, array = vtkImageData(), numpy_to_vtk(ids.ravel("F"), deep=True)
    image.SetDimensions(*(n + 1 for n in ids.shape))
    array.SetName("material")
    image.GetCellData().AddArray(array)
    writer = vtk_io.vtkXMLImageDataWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.SetBlockSize(200)  # several blocks, the last of them partly filled
    for setting in settings:
        getattr(writer, setting)()
    writer.Write()
    return path


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA", "LZ4"])
@pytest.mark.parametrize(
    "form",
    [
        ["SetDataModeToAscii"],
        ["SetDataModeToBinary"],
        ["SetDataModeToBinary", "SetHeaderTypeToUInt64", "SetByteOrderToBigEndian"],
        ["SetDataModeToAppended", "EncodeAppendedDataOn"],
        ["SetDataModeToAppended", "EncodeAppendedDataOff"],
    ],
    ids="+".join,
)
def test_every_form_that_vtk_writes_gives_the_same_grid(form, compressor, tmp_path):
    path = write_with_vtk(tmp_path / "a.vti", BLOCK, [*form, f"SetCompressorTypeTo{compressor}"])
    assert np.array_equal(read_problem(path).grain_ids, BLOCK)


def test_lz4_without_vtk_gives_the_install_command(tmp_path, monkeypatch):
    path = write_with_vtk(tmp_path / "a.vti", BLOCK, ["SetCompressorTypeToLZ4"])
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkIOCore", None)
    with pytest.raises(InputError, match="pip install vtk"):
        read_problem(path)


def test_grains_counted_from_one_give_the_same_stress(tmp_path, block_stress):
    path = h.write_vti(tmp_path / "a.vti", BLOCK + 1)
    result = solved(path, "material.yaml")
    assert_same(result.P, block_stress)
    assert noted(result.problem, "count from 1")
    assert_same(solved(path, write(tmp_path / "t.csv", h.table_text(first=1))).P, block_stress)
    with pytest.raises(InputError, match="no material is given for label 4"):
        read_problem(path, "grains.csv")


def test_dream3d_phases_are_found_by_name_or_number(tmp_path):
    path = h.write_dream3d(tmp_path / "a.dream3d", BLOCK, phases=[1, 2, 2, 1])
    for material in "matrix=Cu,particle=W", "1=copper,2=tungsten":
        constants = read_problem(path, material).constants
        C11 = constants.stiffness[constants.ids][..., 0, 0]
        assert np.allclose(C11, np.array([168.3e9, 522.39e9, 522.39e9, 168.3e9])[BLOCK])
    with pytest.raises(InputError, match=r"--material.*1 \('Matrix'\), 2 \('Particle'\)"):
        read_problem(path)


def test_a_micrograph_is_cut_into_phases_whose_regions_are_grains(tmp_path):
    dark = np.zeros((30, 20), bool)
    dark[10:14] = True
    shades = np.where(dark, 40, 200) + np.random.default_rng(0).integers(-9, 10, dark.shape)
    path = h.write_image(tmp_path / "a.png", shades)
    table = write(tmp_path / "t.csv", "phase,E,nu\ndark,10,0.3\nbright,70,0.3\n")
    problem = read_problem(path, table)
    assert np.allclose(problem.constants.E, np.where(dark, 10, 70))
    assert len(np.unique(problem.grain_ids)) == 3
    assert noted(problem, "cut into two tones")
    assert np.array_equal(read_problem(path, "copper", threshold="none").grain_ids, shades)


def test_scattered_labels_with_a_table_are_not_taken_for_shades(tmp_path):
    labels = np.random.default_rng(0).integers(12, size=(20, 15))
    table = "grain,E,nu\n" + "".join(f"{n},{n + 1},0.3\n" for n in range(12))
    problem = read_problem(h.write_image(tmp_path / "a.png", labels), write(tmp_path / "t", table))
    assert np.allclose(problem.constants.E, labels + 1)


def test_colours_and_16_bit_values_are_labels(tmp_path):
    colours = np.array([[255, 0, 0], [0, 255, 0], [0, 0, 255], [9, 9, 9]], np.uint8)
    Image.fromarray(colours[PLANE.T]).save("rgb.png")
    table = "colour,E,nu\n#ff0000,1,.3\n#00FF00,2,.3\n#0000ff,3,.3\n#090909,4,.3\n"
    assert np.allclose(read_problem("rgb.png", write(tmp_path / "t", table)).constants.E, PLANE + 1)
    Image.fromarray((1000 * PLANE.T).astype(np.uint16)).save("deep.png")
    assert np.array_equal(read_problem("deep.png", "copper").grain_ids, 1000 * PLANE)


def test_grains_without_orientations_get_seeded_ones(tmp_path):
    path = h.write_npy(tmp_path / "a.npy")
    first, again, other = (solved(path, "copper", seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.P, again.P)
    assert not np.allclose(first.P, other.P, rtol=0.01)
    assert noted(first.problem, "4 grains have no orientation")
