"""The cases that score the estimate of the grid's error. None of them served to fit it."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lightning_pefno.io import read_problem
from lightning_pefno.plasticity import LoadStep

from .grid_error_cells import LAWS, Job, Shape, balls, blobs, films, make_job, voronoi

_PLANE, _SOLID = (26, 23), (9, 8, 10)
#: The kind of cell, its grid, metal, load, plastic strain and derivative scheme.
_MADE = [
    ("grains", _PLANE, "nickel", "tension", 0, "willot"),
    ("grains", (48, 48), "magnesium", "shear", 0, "spectral"),
    ("grains", (14, 12, 13), "tantalum", "rolling", 0, "willot"),
    ("twins", _PLANE, "austenite", "stretch", 0, "willot"),
    ("twins", _SOLID, "zirconium", "tension", 0, "spectral"),
    ("bimodal", _PLANE, "beta_titanium", "shear", 0, "spectral"),
    ("bimodal", _SOLID, "gold", "tension", 0, "willot"),
    ("points", _PLANE, "cobalt", "tension", 0, "willot"),
    ("points", _SOLID, "niobium", "stretch", 0, "spectral"),
    ("bent", _PLANE, "nickel", "shear", 0, "willot"),
    ("bent", _SOLID, "iron", "tension", 0, "spectral"),
    ("sponge", _PLANE, "titanium", "tension", 0, "willot"),
    ("sponge", _SOLID, "nickel", "shear", 0, "willot"),
    ("slits", _PLANE, "iron", "tension", 0, "willot"),
    ("needles", _PLANE, "magnesium", "tension", 0, "spectral"),
    ("needles", _SOLID, "lead", "rolling", 0, "willot"),
    ("films", _PLANE, "tungsten", "tension", 0, "spectral"),
    ("sections", _SOLID, "silver", "shear", 0, "willot"),
    ("sections", _PLANE, "tantalum", "tension", 0, "spectral"),
    ("foil", (16, 14, 2), "nickel", "tension", 0, "willot"),
    ("points", (3, 2, 4), "gold", "tension", 0, "willot"),
    ("grains", _PLANE, "nickel", "tension", 0.04, "willot"),
    ("grains", (40, 40), "tantalum", "shear", 0.015, "spectral"),
    ("grains", _SOLID, "magnesium", "tension", 0.015, "willot"),
    ("grains", _SOLID, "nickel", "rolling", 0.01, "spectral"),
    ("twins", _PLANE, "copper", "tension", 0.05, "spectral"),
    ("twins", _SOLID, "titanium", "tension", 0.025, "willot"),
    ("bimodal", _PLANE, "tantalum", "tension", 0.03, "willot"),
    ("bimodal", _SOLID, "iron", "shear", 0.01, "spectral"),
    ("points", _PLANE, "magnesium", "shear", 0.005, "willot"),
    ("points", (6, 7, 6), "tantalum", "tension", 0.01, "willot"),
    ("bent", _PLANE, "titanium", "tension", 0.015, "spectral"),
    ("bent", _SOLID, "nickel", "tension", 0.01, "willot"),
    ("sponge", _PLANE, "nickel", "tension", 0.005, "willot"),
    ("sponge", _SOLID, "tantalum", "tension", 0.005, "willot"),
    ("slits", _PLANE, "aluminium_alloy", "tension", 0.003, "willot"),
    ("needles", _PLANE, "nickel", "shear", 0.01, "willot"),
    ("needles", _SOLID, "iron", "tension", 0.01, "spectral"),
    ("films", _PLANE, "nickel", "tension", 0.01, "spectral"),
    ("sections", _SOLID, "copper", "shear", 0.02, "willot"),
    ("foil", (14, 12, 2), "tantalum", "tension", 0.02, "willot"),
    ("cycle", _PLANE, "nickel", "tension", 0.008, "willot"),
    ("cycle", _SOLID, "tantalum", "shear", 0.004, "spectral"),
]
#: The file, its materials, the law of each stiffness, and the plastic strain.
_PUBLIC = [
    ("20grains16x16x16.vti", None, ["aluminium"], 0.05),
    ("2phase_irregularGrid_v8.dream3d", "1=iron,2=Ti", ["titanium", "iron"], 0.015),
    ("Test_US_1.ctf", "zirconium", ["titanium"], 0.02),
    ("ACOM.ang", "palladium", ["copper"], 0.02),
]


def cases(public: Path | None) -> Iterator[tuple[str, Job]]:
    """Each case and its name. The public files are left out if there is no folder of them."""
    for kind, shape, metal, load, strain, derivative in _MADE:
        name = f"{kind}-{'x'.join(map(str, shape))}-{metal}-{strain:g}-{derivative}"
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        grains, options = _geometry(kind, rng, shape)
        job = make_job(rng, grains, metal, load, strain=strain, derivative=derivative, **options)
        if kind == "cycle":
            [out] = job.steps
            job.steps = [out, LoadStep(1.5 * out.t, 15, dot_F=-out.deformation, P=out.stress)]
        yield name, job
    if public is not None:
        yield from _public(public)


def _geometry(kind: str, rng: np.random.Generator, shape: Shape) -> tuple[np.ndarray, Any]:
    grains = voronoi(rng, shape, max(shape) / (4 if len(shape) == 2 else 2.2))
    others = [0.6] * (len(shape) - 1)
    if kind == "twins":
        normals = rng.normal(size=(grains.max() + 1, len(shape)))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        height = (np.moveaxis(np.indices(shape), 0, -1) * normals[grains]).sum(-1)
        grains = 2 * grains + (height % 5 < 1.5)
    elif kind == "bimodal":
        small = grains.max() + 1 + voronoi(rng, shape, 1.6)
        grains = np.where(balls(rng, shape, min(shape) / 3, 2), grains, small)
    elif kind == "points":
        grains = np.arange(grains.size).reshape(shape)
    options = {
        "bent": {"scatter": 0.3, "bend": 3},
        "sponge": {"second": (blobs(rng, shape, 1.2, 0.1), "void")},
        "slits": {"second": (blobs(rng, shape, [*others, 2.5], 0.04), "void")},
        "needles": {"second": (blobs(rng, shape, [2.5, *others], 0.08), "molybdenum")},
        "films": {"second": (films(grains), "aluminium")},
        "sections": {"voxel": [1, *[1.5] * (len(shape) - 2), 4]},
    }
    return grains, options.get(kind, {})


def _public(folder: Path) -> Iterator[tuple[str, Job]]:
    rng = np.random.default_rng(0)
    for file, material, metals, strain in _PUBLIC:
        problem = read_problem(folder / file, material)
        ids, stiffness, orientation = problem.constants
        phase = np.unique(stiffness[:, 0, 0], return_inverse=True)[1]
        grains = np.unique(problem.grain_ids, return_inverse=True)[1].reshape(ids.shape)
        job = make_job(rng, grains, metals[0], "tension", strain=strain, increments=16)
        job = replace(job, ids=ids, stiffness=stiffness, orientation=orientation, phase=phase)
        job.void, job.laws = np.zeros(len(phase), bool), [LAWS[metal] for metal in metals]
        job.size = np.divide(problem.size, problem.size[0]).tolist()
        yield f"{file}-plastic-willot", job
        yield f"{file}-elastic-willot", replace(job, steps=())
        yield f"{file}-elastic-spectral", replace(job, steps=(), derivative="spectral")
    image = read_problem(folder / "aluminum_micro.png", "dark=iron,bright=aluminium")
    dark = (image.constants.E.mean() < image.constants.E)[40:80, 40:80]
    for other, strain in ("structural_steel", 0), ("lead", 0), ("structural_steel", 0.01):
        options = {"strain": strain, "second": (dark, other)}
        job = make_job(rng, np.zeros(dark.shape, int), "aluminium_alloy", "tension", **options)
        yield f"aluminum_micro.png-{other}-{strain:g}", job
