from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import root

from lightning_pefno.mechanics import (
    Anisotropic,
    Cell,
    Isotropic,
    Load,
    SmallStrain,
    effective_stiffness,
    law_for,
    rotate_stiffness,
    solve,
)
from tests.mechanics.helpers import (
    COPPER,
    EYE,
    GENERAL_LOAD,
    PAIRS,
    PLANE_LOAD,
    SCHEMES,
    crystal_grains,
    indices_last,
    isotropic_grains,
    isotropic_tensor,
    law_stress,
    mean,
    relative_error,
    rotated,
    rotation,
    to_voigt,
    uniaxial_stress,
    voronoi,
    voxel_tensors,
)

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
DAMASK_CASES = [
    "paper_64x64_willot",
    "paper_64x64_spectral",
    "large_shear_33x48",
    "copper_slice_24x20",
    "copper_12x10x9",
    "titanium_uniaxial_stress_12x10x9",
]
LAMINATES = [((6, 5), 0), ((5, 7), 1), ((7, 2, 3), 0), ((3, 6, 2), 1), ((2, 3, 6), 2)]

both_strains = pytest.mark.parametrize("strain", ["small", "finite"])
both_schemes = pytest.mark.parametrize("scheme", SCHEMES)


def laminate(stresses, fraction, F_mean, axis):
    """P and F of two layers: F jumps by a ⊗ n, and the traction P n is continuous."""

    def deformations(a):
        jump = np.outer(a, EYE[axis])
        return F_mean + (1 - fraction) * jump, F_mean - fraction * jump

    def layers(a):
        return np.array([stress(F) for stress, F in zip(stresses, deformations(a), strict=True)])

    a = root(lambda a: np.subtract(*layers(a))[:, axis], np.zeros(3), tol=1e-14).x
    return layers(a), np.array(deformations(a))


def layer_ids(shape, axis):
    """Two voxels of layer 0: an even thickness has no Nyquist mode, which `spectral` drops."""
    return (np.indices(shape)[axis] >= 2).astype(int)


@both_strains
@pytest.mark.parametrize("shape", [(1, 1), (4, 5), (3, 4, 2)])
@pytest.mark.parametrize("F_mean", [PLANE_LOAD, GENERAL_LOAD, EYE + 20 * (GENERAL_LOAD - EYE)])
def test_one_grain_has_the_laws_stress(shape, F_mean, strain):
    C = rotated(COPPER, rotation(np.random.default_rng(0)))
    for stiffness, tensor in [
        (Isotropic(np.full((1, *shape), 200e9), 0.3), isotropic_tensor(200e9, 0.3)),
        (Anisotropic(np.zeros((1, *shape), int), to_voigt(C)[None]), C),
    ]:
        solution = solve(Cell(stiffness, Load(F_mean), law=law_for(strain)))
        assert solution.P.shape == solution.F.shape == (1, 3, 3, *shape)
        assert (
            relative_error(indices_last(solution.P[0]), law_stress(tensor, F_mean, strain)) < 1e-8
        )
        assert relative_error(indices_last(solution.F[0]) - EYE, F_mean - EYE) < 1e-8


@both_strains
@both_schemes
@pytest.mark.parametrize(("shape", "axis"), LAMINATES)
@pytest.mark.parametrize("material", ["plane", "isotropic", "contrast 1000", "crystals"])
def test_laminate(material, shape, axis, scheme, strain):
    ids = layer_ids(shape, axis)
    F_mean = PLANE_LOAD if material == "plane" else GENERAL_LOAD
    if material == "crystals":
        rng = np.random.default_rng(1)
        tensors = [rotated(COPPER, rotation(rng)) for _ in range(2)]
        stiffness = Anisotropic(ids[None], np.array([to_voigt(C) for C in tensors]))
    else:
        E, nu = np.array([50, 5e4 if material == "contrast 1000" else 300]), np.array([0.4, 0.2])
        tensors = list(map(isotropic_tensor, E, nu))
        stiffness = Isotropic(E[ids][None], nu[ids][None])
    stresses = [lambda F, C=C: law_stress(C, F, strain) for C in tensors]
    P, F = laminate(stresses, 2 / shape[axis], F_mean, axis)

    size = (1.0, 0.4, 2.0)[: len(shape)]
    solution = solve(
        Cell(stiffness, Load(F_mean), size=size, derivative=scheme, law=law_for(strain))
    )
    assert relative_error(indices_last(solution.P[0]), P[ids]) < 1e-8
    assert relative_error(indices_last(solution.F[0]) - EYE, F[ids] - EYE) < 1e-8


@pytest.mark.parametrize("name", DAMASK_CASES)
def test_damask(name):
    case = dict(np.load(REFERENCE / f"{name}.npz"))
    if "E" in case:
        stiffness = Isotropic(case["E"][None], case["nu"][None])
    else:
        table = rotate_stiffness(case["stiffness"], case["orientation"])
        stiffness = Anisotropic(case["grain_ids"][None], table)
    load = Load(case.get("F_mean"), case.get("P_mean"))
    cell = Cell(stiffness, load, size=case.get("size"), derivative=str(case["derivative"]))
    assert relative_error(solve(cell).P[0], case["P_damask"]) < 1e-6


def test_a_rotated_crystal_under_uniaxial_stress():
    R = rotation(np.random.default_rng(2))
    C = to_voigt(rotated(COPPER, R))
    stiffness = Anisotropic(np.zeros((1, 3, 2, 4), int), C[None])
    S, (a, b, c) = np.linalg.inv(to_voigt(COPPER)), R[0] ** 2
    young = 1 / (S[0, 0] - (2 * S[0, 0] - 2 * S[0, 1] - S[3, 3]) * (a * b + b * c + c * a))

    for load in uniaxial_stress(stress=0.1), uniaxial_stress(stretch=1 + 0.1 / young):
        solution = solve(Cell(stiffness, Load(*load), law=SmallStrain()))
        H = mean(solution.F)[0] - EYE
        assert relative_error(indices_last(solution.P[0]), np.diag([0.1, 0, 0])) < 1e-8
        assert relative_error(H[0, 0], 0.1 / young) < 1e-8
        strains = (H + H.T - np.diag(H.diagonal()))[PAIRS]
        assert relative_error(strains, 0.1 * np.linalg.inv(C)[:, 0]) < 1e-8


@pytest.mark.parametrize("stretch", [0.95, 1.004, 1.2])
def test_uniaxial_stress_at_finite_strain(stretch):
    cell = Cell(Isotropic(np.full((1, 2, 3), 200.0), 0.3), Load(*uniaxial_stress(stretch=stretch)))
    solution, green_strain = solve(cell), (stretch**2 - 1) / 2
    lateral = np.sqrt(1 - 2 * 0.3 * green_strain)
    assert relative_error(mean(solution.P)[0], np.diag([stretch * 200 * green_strain, 0, 0])) < 1e-8
    assert relative_error(mean(solution.F)[0], np.diag([stretch, lateral, lateral])) < 1e-8


@pytest.mark.parametrize("contrast", [6, 1000])
@both_schemes
def test_a_composite_with_one_shear_modulus_has_hills_bulk_modulus(scheme, contrast):
    ids, mu = voronoi((5, 7, 5), 4, np.random.default_rng(3)), 30.0
    K = (40 * contrast ** np.linspace(0, 1, 4))[ids][None]
    stiffness = Isotropic(9 * K * mu / (3 * K + mu), (3 * K - 2 * mu) / (6 * K + 2 * mu))
    bulk = 1 / np.mean(1 / (K + 4 * mu / 3)) - 4 * mu / 3
    expected = isotropic_tensor(
        9 * bulk * mu / (3 * bulk + mu), (3 * bulk - 2 * mu) / (6 * bulk + 2 * mu)
    )
    actual = effective_stiffness(Cell(stiffness, derivative=scheme))[0]
    assert relative_error(actual, to_voigt(expected)) < 1e-8


@pytest.mark.parametrize("grains", [isotropic_grains, crystal_grains])
@pytest.mark.parametrize("shape", [(8, 9), (4, 5, 4)])
def test_the_effective_stiffness_lies_between_reuss_and_voigt(grains, shape):
    stiffness = grains(shape, batch=2)
    for sample, C in enumerate(effective_stiffness(Cell(stiffness)).numpy()):
        tensors = voxel_tensors(stiffness, sample).reshape(-1, 3, 3, 3, 3)
        voxels = np.array([to_voigt(tensor) for tensor in tensors])
        voigt, reuss = voxels.mean(0), np.linalg.inv(np.linalg.inv(voxels).mean(0))
        assert relative_error(C.T, C) < 1e-8
        for margin in voigt - C, C - reuss:
            eigenvalues = np.linalg.eigvalsh(margin) / C.max()
            assert eigenvalues[0] > -1e-8 and eigenvalues[-1] > 1e-3
