"""Pores, and what is said of a region that was cut from a larger cell."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

from lightning_pefno.errors import InputError
from lightning_pefno.inference import predict
from lightning_pefno.io import Result, read_problem
from lightning_pefno.mechanics import solve
from lightning_pefno.nn import Direct, GreenOperator
from tests.helpers import network
from tests.io import helpers as h
from tests.io.helpers import PLANE, assert_same, solved, write

POROUS = "0=aluminium_alloy,1=void"


def hole(path, n, radius):
    x, y = np.indices((n, n)) - (n - 1) / 2
    return h.write_npy(path, 1 * (np.hypot(x, y) < radius)), np.hypot(x, y), np.arctan2(y, x)


def error_in_energy(problem, P, exact):
    S = problem.constants.as_stiffness(torch.float64).compliance(3)
    error, exact = (torch.from_numpy(x.astype(np.float64))[None] for x in (P - exact, exact))
    return float(((S(error) * error).sum() / (S(exact) * exact).sum()).sqrt())


def test_the_stress_around_a_hole_is_kirschs(tmp_path):
    path, r, angle = hole(tmp_path / "a.npy", 192, 10)
    P = solved(path, POROUS, "P11=10MPa,P22=0").P / 10e6
    k = (10 / r) ** 2
    kirsch = 1 - k * (1.5 * np.cos(2 * angle) + np.cos(4 * angle)) + 1.5 * k**2 * np.cos(4 * angle)
    ring = (r > 12) & (r < 30)
    assert np.sqrt(np.mean((P[0, 0] - kirsch)[ring] ** 2)) < 0.03
    assert P[0, 0].max() == pytest.approx(3, rel=0.15)
    assert np.abs(P[..., r < 10]).max() < 1e-6


@pytest.mark.parametrize("options", [[], ["--tolerance", "1e-5", "--edges", "pad"]])
def test_predict_reaches_its_tolerance_with_pores(options, tmp_path, pefno):
    path = hole(tmp_path / "a.npy", 24, 5)[0]
    common = [path, "--material", POROUS, "--strain", "small", *options[2:]]
    assert pefno("predict", *common, *options[:2], "--out", "a.npz").code == 0
    assert pefno("solve", *common, "--tolerance", "1e-13", "--out", "b.npz").code == 0
    found, exact = np.load("a.npz"), np.load("b.npz")
    error = error_in_energy(read_problem(path, POROUS), found["P"], exact["P"])
    assert error <= found["error_bound"] <= (1e-5 if options else 1e-3)


def test_solve_converges_where_a_quarter_is_pores(tmp_path):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(48, 48)), 2, mode="wrap")
    void = noise > np.quantile(noise, 0.75)
    P = solved(h.write_npy(tmp_path / "a.npy", 1 * void), POROUS, "compression_x=0.2%").P
    assert np.abs(P[..., void]).max() < 1e-6 * np.abs(P).max()
    assert 0 < -P[0, 0].mean() < 0.75 * 68.9e9 * 0.002  # Voigt's bound


def test_unindexed_points_may_be_pores_and_stay_so_in_a_result(tmp_path, pefno):
    path = write(tmp_path / "a.ctf", h.ctf_text(unindexed=[(3, 2), (3, 3)]))
    run = pefno("solve", path, "--material", "unindexed=void", "--out", "a.npz")
    assert "filled" not in run.err
    stored = np.load("a.npz")
    assert np.argwhere(stored["void"]).tolist() == [[3, 2], [3, 3]]
    assert np.abs(stored["P"][..., 3, 2]).max() < 1e-6 * stored["P"].max()
    assert_same(solved("a.npz", load=None).P, stored["P"])


def test_what_pores_rule_out_is_refused(tmp_path, pefno):
    slit = h.write_npy(tmp_path / "a.npy", 1 * (np.indices((9, 7))[0] == 4))
    solve = "solve", slit, "--out", "a.npz", "--material"
    assert pefno(*solve, "void").refused("every voxel is void")
    assert pefno(*solve, POROUS, "--derivative", "spectral").refused("--derivative willot")
    assert pefno(*solve, POROUS, "--load", "P11=1MPa", "--strain", "small").refused("pores")
    assert pefno(*solve, POROUS, "--load", "tension_x=0.1%").refused("pores")
    assert pefno(*solve, POROUS, "--load", "F22=1.001").code == 0
    assert pefno("to-damask", slit, "--material", POROUS, "--out", "d").refused("pores")
    with pytest.raises(InputError, match="void must be a boolean array"):
        read_problem(h.write_moduli(tmp_path / "b.npz", void=PLANE))


@pytest.mark.parametrize("seed", range(24))
def test_the_bound_holds_for_the_returned_field(seed, tmp_path):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(4, 9, 3) if seed % 4 == 3 else rng.integers(6, 16, 2))
    ids, path = rng.integers(0, 4, shape), tmp_path / "a.npz"
    if rng.random() < 0.5:
        h.write_npz(path, ids)
    else:
        np.savez(path, E=(10 ** rng.uniform(-3, 9) * rng.uniform(1, 10, 4))[ids], nu=0.3)
    problem = read_problem(
        path,
        load=rng.choice([h.LOAD, "tension_x=0.1%", "shear_xy=0.1%"]),
        edges=["pad", "mirror", "periodic"][seed % 3],
        voxel_size=10 ** rng.uniform(-6, 3) * rng.uniform(1, 2, len(shape)),
    )
    problem.strain, problem.derivative = "small", rng.choice(["willot", "spectral"])
    exact = Result.of(problem, solve(problem.cell(), 1e-12)).P
    cell = problem.cell(torch.float32)
    for model in None, network(cell, Direct(), GreenOperator(4, 4), 0.02):
        result = Result.of(problem, predict(cell, model))
        assert result.guaranteed
        assert error_in_energy(problem, result.P, exact) <= result.error_bound < 1


@pytest.mark.parametrize("edges", ["pad", "mirror"])
def test_the_stiffness_is_that_of_the_returned_region(edges, tmp_path, pefno):
    """The reference is the mean stress and strain of the region under six loads."""
    path = h.write_npz(tmp_path / "a.npz", strain="small")
    assert pefno("stiffness", path, "--edges", edges, "--out", "C.npz").code == 0
    i, j = [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]
    stresses, strains = [], []
    for a, b in zip(i, j, strict=True):
        result = solved(path, load=f"F{a + 1}{b + 1}={0.001 + (a == b)}", edges=edges)
        H = result.F.mean((2, 3)) - np.eye(3)
        stresses.append(result.P.mean((2, 3))[i, j])
        strains.append((H + H.T)[i, j] / [2, 2, 2, 1, 1, 1])
    C = np.linalg.solve(strains, stresses)
    assert_same(np.load("C.npz")["effective_stiffness"], (C + C.T) / 2)
