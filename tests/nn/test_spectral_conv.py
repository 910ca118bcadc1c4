import numpy as np
import pytest
import torch

from lightning_pefno.nn.spectral_conv import SpectralConv

CASES = [
    ((4, 4), (8, 8)),
    ((32, 32), (6, 6)),
    ((2, 3), (7, 10)),
    ((3, 3), (4, 5)),
    ((2, 2, 2), (4, 5, 6)),
]


def by_the_definition(layer, x):
    """Re Σ c W x̂ exp(ik·x) / N, mode by mode."""
    shape, M = x.shape[2:], layer.n_modes
    W = torch.view_as_complex(layer.weight.detach()).numpy()
    W = W.reshape(*(2 * m for m in M[:-1]), M[-1] + 1, *W.shape[1:])
    x_hat = np.fft.fftn(x.numpy(), axes=range(2, x.ndim))
    y_hat = np.zeros_like(x_hat)
    for *leading, last in np.ndindex(*shape[:-1], shape[-1] // 2 + 1):
        signed = [round(np.fft.fftfreq(n)[i] * n) for i, n in zip(leading, shape, strict=False)]
        if last <= M[-1] and all(-m <= f < m for f, m in zip(signed, M, strict=False)):
            count = 1 if last == 0 or 2 * last == shape[-1] else 2
            y_hat[..., *leading, last] = count * x_hat[..., *leading, last] @ W[*signed, last]
    return np.fft.ifftn(y_hat, axes=range(2, x.ndim)).real


@pytest.mark.parametrize(("n_modes", "shape"), CASES)
def test_matches_the_definition(n_modes, shape):
    layer, x = SpectralConv(3, n_modes).double(), torch.randn(2, 3, *shape).double()
    matrix = torch.randn(3, 3).double()
    expected = by_the_definition(layer, x) + np.einsum("oi,bi...->bo...", matrix, x)
    np.testing.assert_allclose(layer(x, matrix).detach(), expected, atol=1e-13)


@pytest.mark.parametrize(("n_modes", "shape"), [CASES[0], *CASES[2:]])
def test_the_written_adjoint_matches_finite_differences(n_modes, shape):
    layer, x = SpectralConv(2, n_modes).double(), torch.randn(2, 2, *shape).double()

    def apply(x, weight):
        return torch.func.functional_call(layer, {"weight": weight}, (x,))

    assert torch.autograd.gradcheck(apply, (x.requires_grad_(), layer.weight), fast_mode=True)


@pytest.mark.parametrize("n", [65, 128])
def test_a_smooth_input_gives_the_same_function_on_another_grid(n):
    layer = SpectralConv(1, (32, 32)).double()

    def coefficients(n):
        x, y = torch.meshgrid(*[torch.arange(n).double() * 2 * torch.pi / n] * 2, indexing="ij")
        field = 1 + torch.sin(3 * x - 2 * y) + torch.cos(x) + torch.cos(5 * y + 1)
        spectrum = torch.fft.fft2(layer(field[None, None])[0, 0].detach(), norm="forward")
        low = spectrum.roll((6, 6), (0, 1))[:13, :13]
        assert low.abs().square().sum() == pytest.approx(spectrum.abs().square().sum())
        return low

    torch.testing.assert_close(coefficients(n), coefficients(64))


@pytest.mark.parametrize(("n_modes", "shape"), CASES)
def test_the_backend_gets_only_hermitian_spectra(n_modes, shape, monkeypatch):
    original, seen = torch.fft.irfft, []

    def watched(spectrum, n, norm):
        field = original(spectrum, n, norm=norm)
        torch.testing.assert_close(torch.fft.rfft(field, norm=norm), spectrum)
        seen.append(n)
        return field

    monkeypatch.setattr(torch.fft, "irfft", watched)
    x = torch.randn(2, 3, *shape).double().requires_grad_()
    SpectralConv(3, n_modes).double()(x).square().sum().backward()
    assert len(seen) == 2
