"""A large scan's stiffness, kept as materials and orientations, is that of its rotated matrices."""

import numpy as np
import pytest
import torch

from lightning_pefno.crystal.metals import metal_stiffness
from lightning_pefno.crystal.rotations import random_orientations
from lightning_pefno.inference import predict
from lightning_pefno.io.constants import CrystalGrid
from lightning_pefno.mechanics import Anisotropic, Cell, maps, oriented, solve


@pytest.mark.parametrize("metals", [["Cu"], ["Cu", "Ti", "W"]])
def test_both_forms_give_the_same_answers(metals, monkeypatch):
    rng = np.random.default_rng(0)
    matrices = np.array([metal_stiffness(name) for name in rng.choice(metals, 40)])
    grid = CrystalGrid(rng.integers(0, 40, (9, 8)), matrices, random_orientations(40, 0))
    plain = grid.as_stiffness(torch.float64)
    monkeypatch.setattr(maps, "_MOST_STORED_VOXELS", 10)
    monkeypatch.setattr(oriented, "_VOXELS_AT_A_TIME", 32)
    compact = grid.as_stiffness(torch.float64)
    assert (type(plain), type(compact)) == (Anisotropic, oriented.Oriented)

    for ours, theirs in zip(
        *((*C.lame(), C.mandel(), C.voigt) for C in (compact, plain)), strict=True
    ):
        assert torch.allclose(ours, theirs, rtol=1e-10, atol=1)
    assert torch.allclose(*(solve(Cell(C)).P for C in (compact, plain)), rtol=1e-8, atol=1)
    ours, theirs = (predict(Cell(C).to(torch.float32)) for C in (compact, plain))
    assert torch.allclose(ours.P, theirs.P, atol=1e-5 * float(theirs.P.abs().max()))
    assert float(ours.error_bound) == pytest.approx(float(theirs.error_bound), rel=1e-2)
