"""The estimate of the grid's error, against closed forms and against solves on split grids."""

import numpy as np
import pytest
import torch

from lightning_pefno.accuracy.grid import grid_error, refined_error, share_left
from lightning_pefno.accuracy.splitting import average, split
from lightning_pefno.crystal.rotations import random_orientations
from lightning_pefno.errors import InputError
from lightning_pefno.mechanics import (
    Anisotropic,
    Cell,
    Isotropic,
    Load,
    SmallStrain,
    metal_stiffness,
    rotate_stiffness,
    solve,
)
from lightning_pefno.plasticity import LoadStep, Phenopowerlaw, PlasticCell, simulate

SCHEMES = ["willot", "spectral"]


def distance(P, truth):
    return np.linalg.norm(P - truth) / np.linalg.norm(truth)


def grains(shape, count, seed=0):
    seeds = np.random.default_rng(seed).random((count, len(shape))) * shape
    points = np.moveaxis(np.indices(shape), 0, -1)[..., None, :]
    return np.linalg.norm(points - seeds, axis=-1).argmin(-1)


def copper(ids, times=1, derivative="willot", void=None):
    C = rotate_stiffness(metal_stiffness("copper"), random_orientations(ids.max() + 1, 1))
    if void is not None:
        C[void] *= 1e-8
    stiffness = Anisotropic(split(ids, ids.shape, times)[None], C)
    cell = Cell(stiffness, derivative=derivative, law=SmallStrain())
    return average(solve(cell, 1e-7).P[0].numpy(), ids.shape)


def aluminium(ids, times):
    law = Phenopowerlaw(lattice="cF", N_sl=[12], xi_0=31e6, xi_inf=63e6, h_0=75e6, a=2.25)
    orientation = random_orientations(ids.max() + 1, 2)
    fine = split(ids, ids.shape, times)[None]
    cell = PlasticCell(fine, metal_stiffness("aluminium"), law, orientation=orientation)
    step = LoadStep(10, 6, dot_F=np.diag([1e-3, -1e-3, 0]))
    return average(simulate(cell, step, tolerance=1e-3).P[0].numpy(), ids.shape)


@pytest.mark.parametrize("shape", [(7, 4), (3, 4, 9)])
@pytest.mark.parametrize("derivative", SCHEMES)
def test_a_laminate_along_the_axes_has_no_grid_error(shape, derivative):
    ids = np.indices(shape)[np.argmax(shape)] // 2
    P = copper(ids, 1, derivative)
    assert P.std(axis=tuple(range(2, P.ndim))).max() > 0.01 * np.abs(P).max()
    assert distance(P, copper(ids, 3, derivative)) < 1e-6
    assert grid_error(P, plastic=False).voxels < 1e-6


def test_a_round_inclusion_approaches_eshelbys_answer():
    """Under a dilatation the stress inside is uniform. The cell is a composite cylinder."""
    E, nu, strain, misses = np.array([1.0, 5.0]), 0.3, 1e-3, []
    bulk, shear = E / (2 * (1 + nu) * (1 - 2 * nu)), E[0] / (2 + 2 * nu)
    for n, times in (32, 1), (32, 2), (128, 1), (128, 2):
        inside = np.hypot(*(np.indices((n, n)) + 0.5 - n / 2)) < n / 8
        share = inside.mean()
        gain = (bulk[0] + shear) / (bulk[1] + shear + share * (bulk[0] - bulk[1]))
        exact = 2 * bulk[1] * gain * strain * np.eye(2)[..., None]
        moduli = torch.from_numpy(E[split(inside, (n, n), times).astype(int)])[None]
        load = Load(np.diag([1 + strain, 1 + strain, 1]))
        P = solve(Cell(Isotropic(moduli, nu), load, law=SmallStrain()), 1e-5).P[0].numpy()
        found = average(P, (n, n))[:2, :2, inside]
        misses.append(distance(found, np.broadcast_to(exact, found.shape)))
    coarse, coarse_split, fine, fine_split = misses
    assert coarse_split < coarse and fine_split < fine
    # A split keeps the staircase, which only a finer picture of the circle removes.
    assert fine < 0.7 * coarse and fine_split < 0.7 * coarse_split
    assert distance(found.mean(2), exact[..., 0]) < 0.01


@pytest.mark.parametrize(
    ("ids", "options"),
    [
        (grains((14, 11), 6), {}),
        (grains((14, 11), 6), {"derivative": "spectral"}),
        (grains((6, 5, 6), 5), {}),
        (np.arange(72).reshape(8, 9), {}),
        (grains((14, 14), 14), {"void": 3}),
    ],
    ids=["grains", "spectral", "solid", "single voxels", "pore"],
)
def test_the_elastic_estimates_are_near_the_true_errors(ids, options):
    P, halved, truth = (copper(ids, times, **options) for times in (1, 2, 6))
    estimate = grid_error(P, plastic=False)
    assert 0.8 < estimate.voxels / distance(P, truth) < 2
    assert (
        np.corrcoef(estimate.map.ravel(), np.linalg.norm(P - truth, axis=(0, 1)).ravel())[0, 1]
        > 0.3
    )
    scheme = options.get("derivative", "willot")
    left = share_left(2, plastic=False, derivative=scheme, pores="void" in options)
    before, after = refined_error(P, halved, left)
    assert before.voxels == pytest.approx(distance(P, truth), rel=0.15)
    assert 0.8 < after.voxels / distance(halved, truth) < 2


def test_the_plastic_estimate_is_near_the_true_error():
    ids = grains((12, 12), 7)
    P, truth = aluminium(ids, 1), aluminium(ids, 6)
    assert 0.8 < grid_error(P, plastic=True).voxels / distance(P, truth) < 2


def test_grains_that_a_split_reorders_were_too_close_to_call():
    def mean_von_mises(P):
        deviator = P - np.eye(3)[..., None, None] * np.trace(P) / 3
        values = np.sqrt(1.5) * np.linalg.norm(deviator, axis=(0, 1))
        return np.bincount(ids.ravel(), values.ravel()) / np.bincount(ids.ravel())

    ids = np.unique(grains((20, 20), 40), return_inverse=True)[1].reshape(20, 20)
    P = copper(ids)
    found, true = mean_von_mises(P), mean_von_mises(copper(ids, 4))
    errors = grid_error(P, plastic=False).grains(P, ids)
    pairs = np.argwhere(found[:, None] > found)
    close = np.array([errors.too_close(a, b, found[a] - found[b]) for a, b in pairs])
    swapped = true[pairs[:, 0]] < true[pairs[:, 1]]
    assert swapped.any() and close[swapped].all()
    assert close.mean() < 0.3


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_map_adds_up_to_the_estimate_in_any_unit(unit):
    ids = grains((10, 9), 8)
    P = copper(ids, void=2)
    estimate = grid_error(unit * P, plastic=False, void=ids == 2)
    assert estimate.voxels == pytest.approx(grid_error(P, plastic=False).voxels, rel=1e-5)
    assert np.linalg.norm(estimate.map / unit) / np.linalg.norm(P) == pytest.approx(estimate.voxels)
    assert not estimate.map[ids == 2].any()


def test_a_region_sees_its_true_neighbours_and_not_its_own_far_edge():
    P = np.ones((3, 3, 12, 4))
    P[0, 0] += np.minimum(np.arange(12), 8)[:, None] * 0.01
    P[0, 0, -1] = 0.99
    assert grid_error(P, plastic=False, region=(6, 4)).voxels < 1e-6
    assert grid_error(P[:, :, :6], plastic=False).voxels > 1e-3


def test_what_cannot_be_estimated_says_why():
    noise = np.random.default_rng(0).normal(size=(3, 3, 6, 6, 6))
    assert "too coarse" in grid_error(noise, plastic=True).unknown
    assert "not finite" in grid_error(noise * np.nan, plastic=True).unknown
    unloaded = grid_error(0 * noise, plastic=True)
    assert (unloaded.voxels, unloaded.unknown, unloaded.map.any()) == (0, "", False)
    with pytest.raises(InputError, match="shape"):
        grid_error(noise[None], plastic=False)
