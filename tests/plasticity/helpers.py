from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from lightning_pefno.crystal.voigt import cubic
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell

ROOT = Path(__file__).parents[2]
REFERENCES = ROOT / "tests/data/reference/plastic"
FILES = "grid.vti", "material.yaml", "load.yaml", "numerics.yaml"
BACKENDS = "numba", "torch"
X = np.nan
STIFFNESS = cubic(106.75e9, 60.41e9, 28.34e9)
ALUMINIUM = {"xi_0": 31e6, "xi_inf": 63e6, "h_0": 75e6, "a": 2.25, "h_sl_sl": [1, 1, *[1.4] * 5]}
UNIAXIAL = np.array([[1, 0, 0], [0, X, 0], [0, 0, X]])
FREE_SIDES = np.where(np.isnan(UNIAXIAL), 0, X)


def difference(a, b):
    a, b = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    return np.linalg.norm(a - b.reshape(a.shape)) / np.linalg.norm(b)


def quaternions(random, *shape):
    q = random.normal(size=(*shape, 4))
    return q / np.linalg.norm(q, axis=-1, keepdims=True)


def grains(random, shape, count):
    points = np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij"), -1)
    return cKDTree(random.random((count, len(shape))), boxsize=1).query(points)[1]


def polycrystal(law=None, shape=(8, 7), seed=0, **options):
    random = np.random.default_rng(seed)
    ids, orientation = grains(random, shape, 6), quaternions(random, 6)
    law = law or Phenopowerlaw(**ALUMINIUM)
    return PlasticCell(ids[None], STIFFNESS, law, **{"orientation": orientation} | options)


def tension(strain, increments, rate=1e-3):
    t = abs(strain) / rate
    return LoadStep(t, increments, dot_F=strain / t * UNIAXIAL, P=FREE_SIDES)
