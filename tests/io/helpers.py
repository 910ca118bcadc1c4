"""One small polycrystal, and writers of each format that share no code with the package."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from PIL import Image
from scipy.spatial.transform import Rotation

from lightning_pefno.io import Result, read_problem
from lightning_pefno.mechanics import cubic, solve

DATA = Path(__file__).parents[1] / "data"
REFERENCE = DATA / "reference"
PUBLIC = Path(__file__).parents[3] / "shared" / "public"
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's sample files")

COPPER = cubic(168.3e9, 121.2e9, 75.7e9)
LOAD = "F11=0.999,F22=1.003,F12=0.002,F31=0.001"
#: Bunge's angles of four grains, in degrees.
EULER = np.array([[10.0, 25, 300], [95, 70, 40], [200, 130, 15], [310, 45, 170]])
QUATERNIONS = np.roll(Rotation.from_euler("ZXZ", EULER, degrees=True).as_quat(True), 1, axis=1)


def grains(*shape):
    """The Voronoi cells of four points, without any symmetry."""
    points = np.array([[0.1, 0.2, 0.1], [0.8, 0.1, 0.6], [0.3, 0.9, 0.9], [0.9, 0.7, 0.2]])
    centres = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape
    return np.square(centres[..., None, :] - points[:, : len(shape)]).sum(-1).argmin(-1)


PLANE, BLOCK = grains(7, 5), grains(5, 4, 3)


def solved(path, material=None, load=LOAD, **options):
    problem = read_problem(path, material, load, **options)
    return Result.of(problem, solve(problem.cell()))


def assert_same(P, expected, tolerance=1e-7):
    assert P.shape == expected.shape
    assert np.abs(P - expected).max() <= tolerance * np.abs(expected).max()


def noted(problem, words):
    return any(words in note for note in problem.notes)


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def write_npz(path, ids=PLANE, **changes):
    arrays = {"grain_ids": ids, "stiffness": COPPER, "orientation": QUATERNIONS} | changes
    np.savez(path, **{key: value for key, value in arrays.items() if value is not None})
    return path


def write_moduli(path, **changes):
    E, nu = np.array([50.0, 120, 200, 300]), np.array([0.2, 0.4, 0.3, 0.25])
    np.savez(path, **{"E": E[PLANE], "nu": nu[PLANE]} | changes)
    return path


def write_npy(path, ids=PLANE):
    np.save(path, ids)
    return path


def write_image(path, ids=PLANE):
    first, *others = map(Image.fromarray, np.atleast_3d(ids).T.astype(np.uint8))
    first.save(path, **({"save_all": True, "append_images": others} if others else {}))
    return path


def vti_text(ids=PLANE, spacing="1 1 1"):
    extent = " ".join(f"0 {n}" for n in np.atleast_3d(ids).shape)
    return f"""<?xml version="1.0"?>
<VTKFile type="ImageData" version="0.1" byte_order="LittleEndian">
<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}">
<Piece Extent="{extent}"><CellData>
<DataArray type="Int32" Name="material" format="ascii">
{" ".join(map(str, ids.ravel("F")))}
</DataArray>
</CellData></Piece></ImageData></VTKFile>
"""


def write_vti(path, ids=PLANE):
    return write(path, vti_text(ids))


def write_dream3d(path, ids=PLANE, version=8, spacing=(1.0, 1.0, 1.0), phases=None):
    zyx = np.atleast_3d(ids).T
    geometry = {"DIMENSIONS": zyx.shape[::-1], "SPACING": spacing, "ORIGIN": (0.0, 0.0, 0.0)}
    with h5py.File(path, "w") as file:
        volume = file.create_group("DataStructure/Volume" if version == 8 else "DataContainers/V")
        for key, value in geometry.items():
            if version == 8:
                volume.attrs[f"_{key}"] = value
            else:
                volume[f"_SIMPL_GEOMETRY/{key}"] = value
        volume["CellData/FeatureIds"] = zyx[..., None] + 1
        volume["CellData/Phases"] = np.array(phases or [1] * 4)[zyx][..., None]
        angles = np.radians(EULER)
        if version == 8:
            volume["CellData/EulerAngles"] = angles[zyx]
        else:
            volume["Grain Data/AvgEulerAngles"] = np.vstack([np.zeros(3), angles])
        volume["CellEnsembleData/PhaseName"] = [b"Unknown", b"Matrix", b"Particle"]
    return path


def ang_text(ids=PLANE, unindexed=(), hexagonal=False):
    lines = ["# Phase 1", "# MaterialName  Copper", "# Symmetry  43", "#"]
    for j, i in np.ndindex(ids.shape[::-1]):
        x, y = (0.5 * i + 0.25 * (j % 2), 0.433 * j) if hexagonal else (0.5 * i, 0.5 * j)
        failed = (i, j) in unindexed
        angles = [12.56637] * 3 if failed else np.radians(EULER[ids[i, j]])
        row = [*(f"{angle:.9f}" for angle in angles), f"{x:.5f}", f"{y:.5f}", "80.5"]
        lines.append("  ".join([*row, "-1.0" if failed else "0.8", "0"]))
    return "\n".join(lines) + "\n"


def write_ang(path, ids=PLANE):
    return write(path, ang_text(ids))


def ctf_text(ids=PLANE, unindexed=(), euler=EULER):
    axes = "XYZ"[: ids.ndim]
    rows = [
        ["Channel Text File"],
        *([f"{a}Cells", n] for a, n in zip(axes, ids.shape, strict=True)),
    ]
    rows += [["Phases", 1], ["3.61;3.61;3.61", "90;90;90", "Copper", 11, 225]]
    rows.append(["Phase", *axes, "Bands", "Error", "Euler1", "Euler2", "Euler3", "MAD"])
    for backwards in np.ndindex(ids.shape[::-1]):
        voxel = backwards[::-1]
        phase, angles = (0, [0.0] * 3) if voxel in unindexed else (1, euler[ids[voxel]])
        rows.append([phase, *(0.5 * n for n in voxel), 8, 0, *angles, 0.6])
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def write_ctf(path, ids=PLANE):
    return write(path, ctf_text(ids))


def table_text(first=0):
    rows = [f"{n},168.3,121.2,75.7,{a},{b},{c}\n" for n, (a, b, c) in enumerate(EULER, first)]
    return "grain,C11 (GPa),C12 (GPa),C44 (GPa),phi1,Phi,phi2\n" + "".join(rows)


def material_text(**mechanical):
    elastic = {"type": "Hooke", "C_11": "168.3e9", "C_12": "121.2e9", "C_44": "75.7e9"}
    entries = [{"constituents": [{"phase": "Cu", "v": 1.0, "O": q}]} for q in QUATERNIONS.tolist()]
    phase = {"lattice": "cF", "mechanical": {"elastic": elastic} | mechanical}
    return yaml.safe_dump({"phase": {"Cu": phase}, "material": entries}, default_flow_style=None)


def load_text(conditions="dot_F: [[1e-3, 0, 0], [0, 0, 0], [0, 0, 0]]", steps=1):
    step = f"- boundary_conditions: {{mechanical: {{{conditions}}}}}\n  discretization: {{t: 2}}\n"
    return "solver: {mechanical: spectral_basic}\nloadstep:\n" + step * steps


def write_damask_result(path, ids=BLOCK, increments=()):
    """A DADF5 file, with a pair (F_mean, P) for each increment after the unloaded one."""
    path.parent.mkdir(exist_ok=True)
    cells = np.array(np.atleast_3d(ids).shape)
    nodes = np.indices(cells + 1).reshape(3, -1, order="F").T
    with h5py.File(path, "w") as file:
        file.attrs.update(DADF5_version_major=1, DADF5_version_minor=0)
        file.create_group("geometry").attrs.update(cells=cells, size=cells * 1.0)
        inputs = {"g.vti": vti_text(ids), "m.yaml": material_text(), "l.yaml": load_text()}
        for name, text in inputs.items():
            file[f"setup/{name}"] = np.array([text.encode()])
        mapping = [[(b"Cu", n)] for n in range(ids.size)]
        file["cell_to/phase"] = np.array(mapping, [("label", "S2"), ("entry", "i8")])
        file.create_group("increment_0")
        for number, (F, P) in enumerate(increments, 1):
            by_voxel = P.reshape(9, -1, order="F").T.reshape(-1, 3, 3, order="F")
            file[f"increment_{number}/phase/Cu/mechanical/P"] = by_voxel
            file[f"increment_{number}/geometry/u_n"] = nodes @ (F - np.eye(3)).T
    return path
