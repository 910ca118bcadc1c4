import numpy as np
import pytest
import torch

from lightning_pefno.mechanics import (
    Grid,
    curl,
    divergence,
    fourier,
    gradient,
    project_compatible,
    project_equilibrium,
)
from lightning_pefno.mechanics.operators import inverse_curl
from lightning_pefno.nn.portable import portable_forms
from tests.mechanics.helpers import SCHEMES, noise, relative_error, willot_difference

GRIDS = [
    ((8, 8), None),
    ((7, 7), (3e-6, 3e-6)),
    ((6, 9), (2.0, 0.7)),
    ((9, 6), (100.0, 250.0)),
    ((4, 4, 4), None),
    ((5, 6, 7), (1.0, 2.5, 0.3)),
    ((6, 5, 4), (0.2, 0.1, 0.4)),
    ((6, 5, 1), None),
]
ROUND_OFF = 1e-12


@pytest.fixture(params=GRIDS, ids=lambda case: "x".join(map(str, case[0])))
def geometry(request):
    return request.param


@pytest.fixture(params=SCHEMES)
def grid(request, geometry):
    return Grid(*geometry, request.param)


def tensor_field(grid, seed=0):
    return noise(2, 3, 3, *grid.shape, seed=seed)


def assert_equilibrated(P, grid):
    assert P.abs().max() > 0
    tolerance = 100 * torch.finfo(P.dtype).eps
    assert divergence(P, grid).abs().max() * min(grid.spacing) < tolerance * P.abs().max()


def assert_orthogonal(A, B):
    assert (A * B).sum().abs() < ROUND_OFF * A.norm() * B.norm()


def test_spectral_derivatives_of_a_wave_are_exact(geometry):
    grid = Grid(*geometry, "spectral")
    periods = [sign * ((n - 1) // 2) for sign, n in zip((1, -1, 1), grid.shape, strict=False)]
    angle = 0.3 + 2 * np.pi * np.tensordot(
        np.divide(periods, grid.shape), np.indices(grid.shape), 1
    )
    k = np.pad(2 * np.pi * np.divide(periods, grid.size), (0, 3 - grid.ndim))
    A = noise(3, 3).numpy()
    wave = torch.from_numpy(np.multiply.outer(A, np.sin(angle)))[None]

    for actual, amplitude in [
        (gradient(wave[:, 0], grid), np.outer(A[0], k)),
        (divergence(wave, grid), A @ k),
        (curl(wave, grid), np.cross(k, A)),
    ]:
        assert relative_error(actual[0], np.multiply.outer(amplitude, np.cos(angle))) < ROUND_OFF


@pytest.mark.parametrize("axis", [0, 1])
def test_the_spectral_derivative_of_a_nyquist_wave_is_zero(axis):
    zigzag = torch.from_numpy((-1.0) ** np.indices((6, 8))[axis])[None, None]
    assert gradient(zigzag, Grid((6, 8), derivative="spectral")).abs().max() < ROUND_OFF


def test_willots_scheme_is_a_finite_difference(geometry):
    grid = Grid(*geometry, "willot")
    A = tensor_field(grid)

    def d(field, j, step=1):
        if j >= grid.ndim:
            return np.zeros(field.shape)
        return willot_difference(field.numpy(), j, np.divide(grid.size, grid.shape), step)

    grad = np.stack([d(A[:, 0], j) for j in range(3)], axis=2)
    div = sum(d(A[:, :, j], j, step=-1) for j in range(3))
    rot = np.stack([d(A[:, :, j], i) - d(A[:, :, i], j) for i, j in [(1, 2), (2, 0), (0, 1)]], 2)
    assert relative_error(gradient(A[:, 0], grid), grad) < ROUND_OFF
    assert relative_error(divergence(A, grid), div) < ROUND_OFF
    assert relative_error(curl(A, grid), rot) < ROUND_OFF


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_curl_has_no_divergence(grid, dtype):
    P = curl(tensor_field(grid).to(dtype), grid)
    assert P.dtype == dtype
    assert_equilibrated(P, grid)


def test_divergence_is_minus_the_adjoint_of_gradient(grid):
    P, u = tensor_field(grid), tensor_field(grid, seed=1)[:, 0]
    work = (P * gradient(u, grid)).sum()
    assert relative_error(-(divergence(P, grid) * u).sum(), work) < 1e-10


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_equilibrium_projection_is_orthogonal(grid, symmetric):
    A = tensor_field(grid)
    P = project_equilibrium(A, grid, symmetric=symmetric)
    other = project_equilibrium(tensor_field(grid, seed=1), grid, symmetric=symmetric)
    assert_equilibrated(P, grid)
    assert_orthogonal(A - P, other)
    assert relative_error(project_equilibrium(P, grid, symmetric=symmetric), P) < ROUND_OFF
    kept = (A + A.transpose(1, 2)) / 2 if symmetric else A
    assert relative_error(P.flatten(3).mean(3), kept.flatten(3).mean(3)) < ROUND_OFF
    assert (relative_error(P.transpose(1, 2), P) < ROUND_OFF) == symmetric


def test_the_projections_split_a_gradient_from_a_curl(grid):
    H, P = gradient(tensor_field(grid)[:, 0], grid), curl(tensor_field(grid, seed=1), grid)
    P += noise(2, 3, 3, *[1] * grid.ndim) * P.std()
    assert_orthogonal(H, P)
    assert relative_error(project_compatible(H + P, grid), H) < ROUND_OFF
    assert relative_error(project_equilibrium(H + P, grid), P) < ROUND_OFF


def test_the_symmetric_projection_keeps_a_beltrami_stress(geometry):
    grid = Grid(*geometry, "spectral")
    A = tensor_field(grid)
    beltrami = curl(curl(A + A.transpose(1, 2), grid).transpose(1, 2), grid)
    assert relative_error(project_equilibrium(beltrami, grid, symmetric=True), beltrami) < ROUND_OFF


def test_inverse_curl_finds_the_smallest_potential(grid):
    A = tensor_field(grid)
    P = curl(A, grid)
    potential = inverse_curl(P + P.std(), grid)
    assert relative_error(curl(potential, grid), P) < ROUND_OFF
    assert_orthogonal(A - potential, potential)


def test_a_normalized_grid_measures_lengths_by_the_first_edge():
    grid = Grid((4, 5), (2e-6, 3e-6), "spectral").normalized()
    assert grid.size == pytest.approx((1, 1.5))
    assert grid.derivative == "spectral"
    assert Grid((4, 6, 2)).spacing == pytest.approx((0.25, 0.25, 0.25))


def test_symbols_first_made_in_inference_mode_can_be_trained_through():
    grid = Grid((5, 4), (1.234, 1.0))
    with torch.inference_mode():
        curl(tensor_field(grid), grid)
    A = tensor_field(grid)[:1].requires_grad_()
    assert torch.autograd.gradcheck(lambda x: curl(x, grid), A, fast_mode=True)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 2e-6), (torch.float64, 1e-13)])
def test_the_transforms_used_in_export_equal_the_fft(geometry, dtype, tolerance, monkeypatch):
    shape, ndim = geometry[0], len(geometry[0])
    field = noise(2, 3, *shape).to(dtype)
    expected = np.fft.rfftn(field.double().numpy(), axes=range(-ndim, 0))
    monkeypatch.delattr(torch.fft, "rfftn")
    monkeypatch.delattr(torch.fft, "irfftn")
    with portable_forms():
        spectrum = fourier.fft(field, ndim)
        square, again = fourier.multiply(spectrum, spectrum[:1]), fourier.ifft(spectrum, shape)
    assert relative_error(torch.view_as_complex(spectrum), expected) < tolerance
    assert relative_error(torch.view_as_complex(square), expected * expected[:1]) < tolerance
    assert relative_error(again, field) < tolerance


def test_operators_give_the_same_fields_in_export(grid, monkeypatch):
    A, operators = tensor_field(grid), [curl, divergence, inverse_curl, project_equilibrium]
    expected, before = [operator(A, grid) for operator in operators], fourier.fft
    monkeypatch.delattr(torch.fft, "rfftn")
    with portable_forms():
        for operator, field in zip(operators, expected, strict=True):
            assert relative_error(operator(A, grid), field) < ROUND_OFF
    assert fourier.fft is before
