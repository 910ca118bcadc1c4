"""One polycrystal in every format with orientations. Nothing here comes from the package.

A crystal is given by where its a, b and c point in the sample. Each writer lays its program's x,
y and z on those vectors, as that program's documents describe, and stores the rotation.
"""

from typing import NamedTuple

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from tests.io.helpers import PLANE

POINTS = PLANE.ravel("F")
Y, X = 0.5 * np.indices(PLANE.shape[::-1]).reshape(2, -1)
RIGHT, SIXFOLD = (90, 90, 90), (90, 90, 120)


class Class(NamedTuple):
    edges: tuple
    angles: tuple
    edax: int
    point_group_id: int
    oxford: int
    dream3d: int
    orix: str
    rotations: str  # scipy's name of the group, with x along a


CLASSES = {
    "-1": Class((8.1, 12.8, 7.2), (94, 116, 87), 1, 101, 1, 4, "-1", "C1"),
    "2/m": Class((9.7, 8.9, 5.3), (90, 106, 90), 20, 104, 2, 5, "121", "C2"),
    "mmm": Class((4.8, 10.2, 6.0), RIGHT, 22, 107, 3, 6, "mmm", "D2"),
    "4/m": Class((5.2, 5.2, 11.4), RIGHT, 4, 110, 4, 7, "4/m", "C4"),
    "4/mmm": Class((5.8, 5.8, 3.2), RIGHT, 42, 114, 5, 8, "4/mmm", "D4"),
    "-3": Class((4.8, 4.8, 16.0), SIXFOLD, 3, 116, 6, 9, "-3", "C3"),
    "-3m": Class((5.0, 5.0, 17.1), SIXFOLD, 32, 119, 7, 10, "-3m", "D3"),
    "6/m": Class((9.4, 9.4, 6.9), SIXFOLD, 6, 122, 8, 2, "6/m", "C6"),
    "6/mmm": Class((2.9, 2.9, 4.7), SIXFOLD, 62, 126, 9, 0, "6/mmm", "D6"),
    "m-3": Class((5.4, 5.4, 5.4), RIGHT, 23, 128, 10, 3, "m-3", "T"),
    "m-3m": Class((3.6, 3.6, 3.6), RIGHT, 43, 131, 11, 1, "m-3m", "O"),
}


def unit(v):
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


class Polycrystal:
    def __init__(self, laue, seed):
        self.laue, self.kind = laue, CLASSES[laue]
        cos_alpha, cos_beta, cos_gamma = np.cos(np.radians(self.kind.angles))
        sin_gamma = np.sqrt(1 - cos_gamma**2)
        across = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
        c = cos_beta, across, np.sqrt(1 - cos_beta**2 - across**2)
        turns = Rotation.random(4, seed)
        self.a, self.b, self.c = map(turns.apply, ([1, 0, 0], [cos_gamma, sin_gamma, 0], c))
        self.cell = (*self.kind.edges, *self.kind.angles)

    def axes(self, x):
        """From crystal to sample, with x along a and z along c*, or x along a* and z along c."""
        pairs = {"a": (self.a, np.cross(self.a, self.b)), "a*": (np.cross(self.b, self.c), self.c)}
        x, z = map(unit, pairs[x])
        return Rotation.from_matrix(np.stack([x, np.cross(z, x), z], axis=-1))

    def edax_axes(self):
        return self.axes("a*" if self.laue == "2/m" else "a")

    def euler(self, axes):
        return (axes.as_euler("ZXZ") % (2 * np.pi))[POINTS]


def block(*columns, delimiter=" "):
    rows = np.column_stack(np.broadcast_arrays(*columns))
    return "".join(delimiter.join(f"{x:.12g}" for x in row) + "\n" for row in rows)


def ang(folder, crystal, code=None):
    header = f"""# Phase 1
# MaterialName Sample
# Formula S
# Symmetry {code or crystal.kind.edax}
# LatticeConstants {" ".join(map(str, crystal.cell))}
#
# GRID: SqrGrid
# XSTEP: 0.5
# YSTEP: 0.5
# NCOLS_ODD: 7
# NCOLS_EVEN: 7
# NROWS: 5
#
"""
    rows = block(*crystal.euler(crystal.edax_axes()).T, X, Y, 90, 0.9, 1, 1, 0.5)
    (path := folder / "a.ang").write_text(header + rows)
    return path


def ang_with_point_group(folder, crystal):
    return ang(folder, crystal, crystal.kind.point_group_id)


def edax_h5(folder, crystal, setting=2):
    half_turn = Rotation.from_rotvec(np.pi * unit(np.array([1.0, -1, 0])))
    angles = crystal.euler(half_turn * crystal.edax_axes()).T
    columns = dict(zip(["Phi1", "Phi", "Phi2"], angles, strict=True))
    columns |= {"X Position": X, "Y Position": Y, "IQ": X + 1, "CI": X + 1, "Phase": 0 * POINTS}
    entries = {"MaterialName": b"Sample", "Symmetry": crystal.kind.edax}
    for key, value in zip(["a", "b", "c", "alpha", "beta", "gamma"], crystal.cell, strict=True):
        entries[f"Lattice Constant {key}"] = value
    with h5py.File(path := folder / "edax.h5", "w") as file:
        file[" Manufacturer"], file["Scan 1/EBSD/Header/Coordinate System/ID"] = (
            [b"EDAX"],
            [setting],
        )
        for name, values in columns.items():
            file[f"Scan 1/EBSD/Data/{name}"] = values
        for name, value in entries.items():
            file[f"Scan 1/EBSD/Header/Phase/1/{name}"] = [value]
    return path


def kikuchipy_h5(folder, crystal):
    columns = dict(zip(["phi1", "Phi", "phi2"], crystal.euler(crystal.axes("a")).T, strict=True))
    columns |= {"x": X, "y": Y, "z": [0], "phase_id": 0 * POINTS, "is_in_data": X >= 0}
    with h5py.File(path := folder / "kikuchipy.h5", "w") as file:
        file["manufacturer"] = [b"kikuchipy"]
        scan = file.create_group("Scan 1/EBSD/CrystalMap/crystal_map")
        for name, values in columns.items():
            scan[f"data/{name}"] = values
        phase = scan.create_group("header/phases/0")
        phase["name"], phase["space_group"] = [b"Sample"], [b"None"]
        phase["point_group"] = [crystal.kind.orix.encode()]
        phase["structure/lattice/abcABG"] = crystal.cell
    return path


def ctf(folder, crystal):
    edges, angles = (";".join(map(str, x)) for x in (crystal.kind.edges, crystal.kind.angles))
    header = f"""Channel Text File
Prj\tmade up
JobMode\tGrid
XCells\t7
YCells\t5
XStep\t0.5
YStep\t0.5
AcqE1\t0
AcqE2\t0
AcqE3\t0
Phases\t1
{edges}\t{angles}\tSample\t{crystal.kind.oxford}\t0
Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS
"""
    euler = np.degrees(crystal.euler(crystal.axes("a*")))
    rows = block(1, X, Y, 8, 0, *euler.T, 0.5, 100, 100, delimiter="\t")
    (path := folder / "a.ctf").write_text(header + rows)
    return path


def crc(folder, crystal):
    keys = "a", "b", "c", "alpha", "beta", "gamma"
    cell = "".join(f"{key}={value}\n" for key, value in zip(keys, crystal.cell, strict=True))
    fields = "".join(f"Field{n}={k}\n" for n, k in enumerate([3, 4, 5, 6, 7, 8, 10, 11], 1))
    (path := folder / "a.cpr").write_text(
        "[Job]\nGridDistX=0.5\nGridDistY=0.5\nxCells=7\nyCells=5\n"
        "[Acquisition Surface]\nEuler1=0\nEuler2=0\nEuler3=0\n"
        f"[Fields]\nCount=8\n{fields}[Phases]\nCount=1\n"
        f"[Phase1]\nStructureName=Sample\n{cell}LaueGroup={crystal.kind.oxford}\nSpaceGroup=0\n"
    )
    records = np.ones(len(POINTS), "u1,(3,)<f4,<f4,(4,)u1")
    records["f1"] = crystal.euler(crystal.axes("a*"))
    records.tofile(folder / "a.crc")
    return path


def h5oina(folder, crystal):
    entries = {"X Cells": 7, "Y Cells": 5, "X Step": 0.5, "Y Step": 0.5}
    entries |= {"Phases/1/Phase Name": b"Sample", "Phases/1/Laue Group": crystal.kind.oxford}
    entries["Phases/1/Lattice Dimensions"] = crystal.kind.edges
    entries["Phases/1/Lattice Angles"] = np.radians(crystal.kind.angles).astype("f4")
    with h5py.File(path := folder / "a.h5oina", "w") as file:
        file["1/EBSD/Data/Euler"] = crystal.euler(crystal.axes("a*")).astype("f4")
        file["1/EBSD/Data/Phase"] = np.ones(len(POINTS), "u1")
        for name, value in entries.items():
            file[f"1/EBSD/Header/{name}"] = [value]
    return path


def dream3d(folder, crystal):
    """As imported from EDAX."""
    with h5py.File(path := folder / "a.dream3d", "w") as file:
        volume = file.create_group("DataStructure/Volume")
        volume.attrs.update(_DIMENSIONS=(7, 5, 1), _SPACING=(0.5,) * 3, _ORIGIN=(0.0,) * 3)
        volume["Cells/EulerAngles"] = crystal.euler(crystal.edax_axes()).reshape(1, 5, 7, 3)
        volume["Phases/CrystalStructures"] = [[999], [crystal.kind.dream3d]]
        volume["Phases/LatticeConstants"] = [(0,) * 6, crystal.cell]
    return path


def mtex(folder, crystal):
    """As imported from Oxford."""
    rows = block(*np.degrees(crystal.euler(crystal.axes("a*"))).T, 1, 0.5, X, Y)
    (path := folder / "a.txt").write_text("  phi1   Phi  phi2 phase mad x y\n" + rows)
    return path


def tesr(folder, crystal, version="2.2", convention="passive", x="a"):
    euler = np.degrees(crystal.axes(x).as_euler("ZXZ"))
    (path := folder / "a.tesr").write_text(
        f"***tesr\n**format\n{version}\n**general\n2\n7 5\n0.5 0.5\n**cell\n4\n*id\n1 2 3 4\n"
        f"*ori\neuler-bunge:{convention}\n{block(*euler.T)}"
        f"*crysym\n{'cubic' if crystal.laue == 'm-3m' else 'hexagonal'}\n"
        f"**data\nascii\n{block(POINTS + 1)}***end\n"
    )
    return path


def old_tesr(folder, crystal):
    return tesr(folder, crystal, "2.1", "active", "a*")


ANY_CLASS = ang, ang_with_point_group, edax_h5, kikuchipy_h5, ctf, crc, h5oina
