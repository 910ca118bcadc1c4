"""Oxford's binary scans, Neper's rasters, plain HDF5, and a reader of the user's own."""

import codecs
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightning_pefno.errors import InputError
from lightning_pefno.io import READERS, read_problem
from tests.io import helpers as h
from tests.io.helpers import BLOCK, PLANE, assert_same, solved, write

ROTATIONS = Rotation.from_euler("ZXZ", h.EULER, degrees=True)
POINTS = PLANE.ravel("F")
PHASE = np.r_[0, np.ones(34)].astype(np.uint8)  # the first point is unindexed
CPR = """[General]
Version=5.0
[Job]
GridDistX=0.5
GridDistY=0.5
xCells=7
yCells=5
[Acquisition Surface]
Euler1=0.0000
[Fields]
Count=6
Field1=3
Field2=4
Field3=5
Field4=7
Field5=101
Field6=10
[Phases]
Count=1
[Phase1]
StructureName=Copper
a=3.61
LaueGroup=11
SpaceGroup=225
"""


def write_crc(folder, header=CPR):
    records = np.zeros(35, "u1,(3,)<f4,u1,<f4,u1")
    records["f0"], records["f1"], records["f4"] = PHASE, np.radians(h.EULER)[POINTS], 8
    records.tofile(folder / "a.crc")
    return write(folder / "a.cpr", header)


def write_h5oina(path):
    with h5py.File(path, "w") as file:
        file["Format Version"] = [b"7.0"]
        file["1/EBSD/Data/Euler"] = np.radians(h.EULER)[POINTS].astype(np.float32)
        file["1/EBSD/Data/Phase"] = PHASE
        entries = {"X Cells": 7, "Y Cells": 5, "X Step": 0.5, "Y Step": 0.5}
        entries |= {"Phases/1/Phase Name": b"Copper", "Phases/1/Laue Group": 11}
        for name, value in entries.items():
            file[f"1/EBSD/Header/{name}"] = [value]
    return path


def rows(values):
    return "\n".join(" ".join(f"{x:.12f}" for x in np.ravel(row)) for row in values)


def tesr(ids=BLOCK + 1, descriptor="rodrigues:passive", values=None, version="2.2", data=None):
    q = h.QUATERNIONS
    head = f"""***tesr
 **format
   {version}
 **general
   {ids.ndim}
   {" ".join(map(str, ids.shape))}
   {"0.25 " * ids.ndim}
 **cell
   4
  *id
   11 12 13 14
  *ori
   {descriptor}
{rows(q[:, 1:] / q[:, :1] if values is None else values)}
  *crysym
   cubic
 **data
"""
    data = data or f"ascii\n{' '.join(map(str, ids.ravel('F')))}".encode()
    return head.encode() + data + b"\n***end\n"


@pytest.mark.parametrize("name", ["a.cpr", "a.crc", "a.h5oina", "a.h5"])
def test_oxfords_binary_scans(name, tmp_path, plane_stress):
    write_h5oina(tmp_path / name) if "h5" in name else write_crc(tmp_path)
    result = solved(tmp_path / name)
    assert_same(result.P, plane_stress, 1e-6)
    assert result.problem.size == (3.5, 2.5)
    assert np.flatnonzero(result.problem.filled).tolist() == [0]


def test_a_cleaned_h5oina_map_is_preferred(tmp_path):
    with h5py.File(path := write_h5oina(tmp_path / "a.h5oina"), "r+") as file:
        file["1/Data Processing/Data/Euler"] = file["1/EBSD/Data/Euler"][()]
        file["1/Data Processing/Data/Phase"] = np.ones(35, np.uint8)
    assert read_problem(path).filled is None


def test_a_crc_must_match_its_header(tmp_path):
    with pytest.raises(InputError, match=r"has 665 bytes, but the \.cpr file describes 798"):
        read_problem(write_crc(tmp_path, CPR.replace("yCells=5", "yCells=6")))
    (tmp_path / "a.cpr").unlink()
    with pytest.raises(InputError, match=r"a\.cpr is missing"):
        read_problem(tmp_path / "a.crc")


@pytest.mark.parametrize(
    ("version", "descriptor", "values"),
    [
        ("2.2", "rodrigues:passive", None),
        ("2.1", "rodrigues:active", None),
        ("2.1", "euler-bunge", h.EULER),
        ("2.2", "quaternion:active", h.QUATERNIONS * [1, -1, -1, -1]),
        ("2.1", "quaternion:passive", h.QUATERNIONS * [1, -1, -1, -1]),
        ("2.2", "rotmat", ROTATIONS.inv().as_matrix()),
        (
            "2.2",
            "axis-angle",
            np.c_[
                ROTATIONS.as_rotvec() / ROTATIONS.magnitude()[:, None],
                np.degrees(ROTATIONS.magnitude()),
            ],
        ),
    ],
)
def test_nepers_orientations(version, descriptor, values, tmp_path, block_stress):
    path = write(tmp_path / "a.tesr", tesr(BLOCK + 1, descriptor, values, version))
    result = solved(path, "copper")
    assert_same(result.P, block_stress)
    assert np.array_equal(result.problem.grain_ids, BLOCK + 11)


@pytest.mark.parametrize(("form", "kind"), [("binary8", "u1"), ("binary16_big", ">u2")])
def test_nepers_binary_data(form, kind, tmp_path, block_stress):
    content = (BLOCK + 1).astype(kind).tobytes("F")
    write(tmp_path / "Data.raw", content)
    for data in content, b"  *file Data.raw":
        path = write(tmp_path / "a.tesr", tesr(data=f"{form}\n".encode() + data))
        assert_same(solved(path, "copper").P, block_stress)


def test_nepers_empty_cell_is_a_pore(tmp_path):
    ids = np.where(PLANE == 0, 0, PLANE + 1)
    for material in "copper", "12=copper,13=copper,14=copper":
        problem = read_problem(write(tmp_path / "a.tesr", tesr(ids)), material)
        assert np.array_equal(problem.void, PLANE == 0)


def test_a_scan_as_a_raster(tmp_path, plane_stress):
    text = f"""***tesr **format 2.2 **general 2 7 5 1 1 **oridata euler-bunge:passive ascii
{rows(h.EULER[POINTS] * PHASE[:, None])} **oridef ascii {" ".join(map(str, PHASE))} ***end"""
    assert_same(solved(write(tmp_path / "a.tesr", text), "copper").P, plane_stress)
    old = text.replace("2.2", "2.1", 1).replace("passive", "active")
    assert_same(solved(write(tmp_path / "a.tesr", old), "copper").P, plane_stress)
    with pytest.raises(InputError, match="Bunge's rotation or its inverse"):
        read_problem(write(tmp_path / "a.tesr", text.replace("2.2", "2.1", 1)), "copper")


RETYPED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.encode("utf-16"),
    "capitals": lambda text: text.upper().encode(),
    "spaced": lambda text: text.replace("\n", " \n\n").replace("=", " = ").encode(),
    "commas": lambda text: text.replace("0.", "0,").encode(),
}


@pytest.mark.parametrize("retype", RETYPED.values(), ids=RETYPED)
def test_retyped_text_reads_the_same(retype, tmp_path, plane_stress):
    assert_same(solved(write_crc(tmp_path, retype(CPR))).P, plane_stress, 1e-6)
    path = write(tmp_path / "a.tesr", retype(tesr(PLANE + 1).decode()))
    assert_same(solved(path, "copper").P, plane_stress)


def test_a_raster_that_is_cut_off_is_refused(tmp_path):
    whole = tesr()
    for end in range(1, len(whole) - 1, 7):
        with pytest.raises(InputError):
            read_problem(write(tmp_path / "a.tesr", whole[:end]), "copper")


def test_a_named_array_of_any_hdf5_file(tmp_path):
    with h5py.File(path := tmp_path / "a.nxs", "w") as file:
        file["entry/labels"], file["entry/stack"] = BLOCK, BLOCK.T[..., None]
    for options in {"array": "/entry/labels"}, {"array": "stack", "axes": "zyx"}:
        assert np.array_equal(read_problem(path, "copper", **options).grain_ids, BLOCK)
    with pytest.raises(InputError, match=r"no arrays are named 'label'.*'entry/labels'"):
        read_problem(path, "copper", array="label")


@pytest.mark.parametrize(("suffix", "words"), [("osc", "EDAX.*as .ang"), ("tess", "-format tesr")])
def test_other_formats_are_refused_by_name(suffix, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read_problem(write(tmp_path / f"a.{suffix}", "content"))


def test_a_reader_of_ones_own(tmp_path, monkeypatch):
    monkeypatch.setitem(READERS, ".labels", lambda path, reading: np.loadtxt(path))
    np.savetxt(tmp_path / "a.labels", PLANE)
    assert np.array_equal(read_problem(tmp_path / "a.labels", "copper").grain_ids, PLANE)


def test_the_text_decoder_needs_no_torch():
    code = "import sys, lightning_pefno.io.parsing.text; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=h.DATA.parents[1]).returncode == 0
