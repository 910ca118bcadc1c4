"""The Eyre–Milton iteration's loops for isotropic plane strain, compiled by numba.

A 2×2 field A is stored as two complex fields, Zⱼ = A₁ⱼ + i A₂ⱼ, which halves the FFTs. Here such a
field is a real array (batch, j, 2 · voxels) whose last axis alternates between the rows.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: Any = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}


def _compiled(function: Function) -> Function:
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder takes the cache
        return numba.njit(function, **_OPTIONS)


@_compiled
def green(Z: Any, n: Any, medium: Any, out: Any) -> None:
    """−Γ⁰τ on a spectrum of shape (batch, j, rows, 2 · columns): Ĥ = −(I − κ n⊗n) τ̂ n ⊗ n / μ.

    The two rows of τ are told apart with the help of the mode −k. The table ``n`` holds n₁, n₂
    and the two parts of (n₁ + i n₂)² n(k)·n(−k), each twice, to match the layout of a spectrum.
    """
    rows, width = Z.shape[2:]
    traction, mirrored = np.empty((rows, width + 2), Z.dtype), np.empty(width, Z.dtype)
    for b in range(len(Z)):
        own, other = medium[b, 2], medium[b, 3]
        for r in range(rows):
            t, Z1, Z2, n1, n2 = traction[r], Z[b, 0, r], Z[b, 1, r], n[0, r], n[1, r]
            for x in range(width):
                t[x] = n1[x] * Z1[x] + n2[x] * Z2[x]
            t[width], t[width + 1] = t[0], t[1]
        for r in range(rows):
            t, opposite, a, c = traction[r], traction[-r], n[2, r], n[3, r]
            last = np.uint64(width + 1)
            for x in range(width):  # which also swaps the real and the imaginary part
                mirrored[x] = opposite[last - np.uint64(x)]
            for k in range(width // 2):
                x, y = 2 * k, 2 * k + 1
                real, imag = mirrored[y], mirrored[x]
                mirrored[x], mirrored[y] = a[x] * real + c[x] * imag, c[x] * real - a[x] * imag
            H1, H2, n1, n2 = out[b, 0, r], out[b, 1, r], n[0, r], n[1, r]
            for x in range(width):
                u = own * t[x] + other * mirrored[x]
                H1[x], H2[x] = n1[x] * u, n2[x] * u


@_compiled
def advance(tau: Any, length: Any, change: Any) -> None:
    """τ ← τ + length · change."""
    values, step = tau.reshape(-1), change.reshape(-1)
    for k in range(len(values)):
        values[k] += length * step[k]


@_compiled
def sum_of_squares(field: Any) -> Any:
    """Over all entries."""
    values, total = field.reshape(-1), 0.0
    for k in range(len(values)):
        total += values[k] * values[k]
    return total


@_compiled
def follow(response: Any, relax: Any, medium: Any, change: Any) -> None:
    """``Iteration.follow``, in place: change ← (I − relax)(change + 2C⁰ : response)."""
    for b in range(len(change)):
        mu, lam = medium[b, 0] + medium[b, 0], medium[b, 1] + medium[b, 1]
        H1, H2, A1, A2 = response[b, 0], response[b, 1], change[b, 0], change[b, 1]
        shear, coupling = relax[0][b], relax[1][b]
        for v in range(len(shear)):
            x, y = 2 * v, 2 * v + 1
            pressure, off = lam * (H1[x] + H2[y]), mu * (H1[y] + H2[x])
            a11, a22 = (
                A1[x] + mu * (H1[x] + H1[x]) + pressure,
                A2[y] + mu * (H2[y] + H2[y]) + pressure,
            )
            a21, a12, s = A1[y] + off, A2[x] + off, shear[v]
            spherical = coupling[v] * (a11 + a22)
            A1[x], A2[y] = a11 - s * a11 - spherical, a22 - s * a22 - spherical
            A1[y], A2[x] = a21 - s * a21, a12 - s * a12


@_compiled
def unpack_pair(response: Any, tau: Any, H_mean: Any, medium: Any, H: Any, P: Any) -> None:
    """H = H̄ + response and P = τ + C⁰ : H, into arrays of shape (batch, 4, voxels)."""
    for b in range(len(tau)):
        mu, lam, mean = medium[b, 0], medium[b, 1], H_mean[b]
        m11, m12, m21, m22 = mean[0], mean[1], mean[2], mean[3]
        R1, R2, T1, T2, h, p = response[b, 0], response[b, 1], tau[b, 0], tau[b, 1], H[b], P[b]
        for v in range(h.shape[1]):
            h[0, v], h[2, v] = R1[2 * v] + m11, R1[2 * v + 1] + m21
        for v in range(h.shape[1]):
            h[1, v], h[3, v] = R2[2 * v] + m12, R2[2 * v + 1] + m22
        for v in range(h.shape[1]):
            p[0, v] = T1[2 * v] + mu * (h[0, v] + h[0, v]) + lam * (h[0, v] + h[3, v])
            p[2, v] = T1[2 * v + 1] + mu * (h[1, v] + h[2, v])
        for v in range(h.shape[1]):
            p[1, v] = T2[2 * v] + mu * (h[1, v] + h[2, v])
            p[3, v] = T2[2 * v + 1] + mu * (h[3, v] + h[3, v]) + lam * (h[0, v] + h[3, v])


@_compiled
def law_gap(H: Any, P: Any, moduli: Any, finite: Any, gap: Any) -> None:
    """The gap F (C : E) − P. ``finite`` is 1 for that law, and 0 for Hooke's."""
    half = H.dtype.type(0.5)
    for b in range(len(H)):
        h, p, g, mu, lam = H[b], P[b], gap[b], moduli[0][b], moduli[1][b]
        for v in range(len(mu)):
            h11, h12, h21, h22 = h[0, v], h[1, v], h[2, v], h[3, v]
            f11, f12, f21, f22 = finite * h11, finite * h12, finite * h21, finite * h22
            e11 = h11 + h11 + f11 * h11 + f21 * h21  # twice the Green strain
            e22 = h22 + h22 + f12 * h12 + f22 * h22
            pressure = half * lam[v] * (e11 + e22)
            s11, s22 = mu[v] * e11 + pressure, mu[v] * e22 + pressure
            s12 = mu[v] * (h12 + h21 + f11 * h12 + f21 * h22)
            g[0, v], g[1, v] = s11 + f11 * s11 + f12 * s12, s12 + f11 * s12 + f12 * s22
            g[2, v], g[3, v] = s12 + f21 * s11 + f22 * s12, s22 + f21 * s12 + f22 * s22
        stress, difference = p.reshape(-1), g.reshape(-1)
        for k in range(len(stress)):  # in a loop of its own, so that both are vectorised
            difference[k] -= stress[k]


@_compiled
def relax_gap(gap: Any, relax: Any, change: Any) -> None:
    """The change of τ that a gap calls for, 2C⁰(C + C⁰)⁻¹ gap."""
    for b in range(len(gap)):
        g, A1, A2, shear, coupling = gap[b], change[b, 0], change[b, 1], relax[0][b], relax[1][b]
        for v in range(len(shear)):
            spherical = coupling[v] * (g[0, v] + g[3, v])
            A1[2 * v], A1[2 * v + 1] = shear[v] * g[0, v] + spherical, shear[v] * g[2, v]
            A2[2 * v], A2[2 * v + 1] = shear[v] * g[1, v], shear[v] * g[3, v] + spherical
