"""The two built-in laws in compiled code: each one's slip, tangent and Newton update.

``block`` holds the voxels' state, ``material`` their constants, and ``controls`` their cell's
(see `layout`). `lightning_pefno.plasticity.point` states the same steps in torch.
"""

from ..engine import DT, GROWTH
from . import layout as at
from .algebra import (
    copysign,
    deviator,
    exp2,
    larger,
    largest,
    log2,
    matrix,
    number,
    plus_combination,
    plus_isotropic,
    plus_squares,
    sqrt,
    tensor,
    total,
    triple,
    vector,
    zero,
)
from .lanes import Local, Rows, inlined
from .memory import reader, write

_TINY = 1e-18
mandel_triple, schmid_triple = reader(3, 6), reader(3, 3, 3)


@inlined
def places(i: int) -> tuple[int, int, int]:
    """Where triple ``i`` starts among a block's rows, a material's columns and the scratch rows."""
    return (
        at.TRIPLES + i * at.TRIPLE_ROWS,
        at.CONSTANTS + i * at.TRIPLE_COLUMNS,
        i * at.SCRATCH_ROWS,
    )


@inlined
def power_law(tau: Local, xi: Local, n: Local, log_reference: Local) -> tuple[Local, ...]:
    """For τ ≥ 0: Δγ = Δt γ̇₀ (τ/ξ)ⁿ, ∂Δγ/∂τ and −∂Δγ/∂ξ."""
    inverse = 1 / xi
    ratio = larger(tau * inverse, _TINY)
    gamma = exp2(n * log2(ratio) + log_reference)
    softening = n * gamma * inverse
    return gamma, softening / ratio, softening


@inlined
def saturation(
    xi: Local,
    xi_start: Local,
    latent: Local,
    h_0: Local,
    a: Local,
    inverse_xi_inf: Local,
    mean_latent: Local,
) -> tuple[Local, ...]:
    """Newton's step of ξ at fixed slip, and what each further unit of total slip adds to it."""
    x = 1 - xi * inverse_xi_inf
    size = larger(abs(x), 1e-6)
    h = h_0 * exp2(a * log2(size))
    damping = size / (size + h * a * latent * inverse_xi_inf)
    h = h * x / size
    return (xi_start - xi + h * latent) * damping, larger(h, 0) * mean_latent * damping


@inlined
def log_allowed_rate(strain: Local, controls: Rows) -> Local:
    """The base-2 logarithm of the slip rate that would take up ``strain``."""
    return log2(larger(strain, _TINY)) - log2(number(controls, DT))


@inlined
def allowed(tau: Local, xi: Local, n: Local, log_ratio: Local) -> Local:
    """The most that |τ| may become; ``log_ratio`` is that of the allowed slip rate to γ̇₀."""
    inverse = 1 / n
    return larger(tau * (1 + GROWTH * inverse), larger(xi * exp2(log_ratio * inverse), _TINY))


@inlined
def capped(S: Local, worst: Local) -> Local:
    """S with its deviator scaled down so that no system is in excess."""
    return S + deviator(S) * (1 / larger(worst, 1) - 1)


@inlined
def crystal_slip(
    block: Rows, material: Rows, controls: Rows, scratch: Rows, triples: int, J: Local
) -> tuple[Local, ...]:
    """Δt Lp, J plus Σ g m⊗m, Σ g m sgn τ and Σ g, with g = ∂Δγ/∂τ."""
    S, log_dt = _stress(block), log2(number(controls, DT))
    L, normal, slopes = zero(tensor(S)), zero(S), zero(log_dt)
    for i in range(triples):
        row, column, spare = places(i)
        m = mandel_triple(material, column + at.MANDEL)
        tau = m @ S
        gamma, slope, softening = power_law(
            abs(tau),
            triple(block, row + at.NEW_XI),
            number(material, column + at.EXPONENT),
            number(material, column + at.LOG_RATE) + log_dt,
        )
        write(scratch, spare + at.TAU, tau)
        write(scratch, spare + at.GAMMA, gamma)
        write(scratch, spare + at.SLOPE, slope)
        write(scratch, spare + at.SOFTENING, softening)
    # Each sum has a loop of its own, so that it stays in the processor's registers.
    for i in range(triples):
        _, column, spare = places(i)
        gamma = copysign(triple(scratch, spare + at.GAMMA), triple(scratch, spare + at.TAU))
        L = plus_combination(L, gamma, schmid_triple(material, column + at.SCHMID))
    for i in range(triples):
        _, column, spare = places(i)
        slope, tau = triple(scratch, spare + at.SLOPE), triple(scratch, spare + at.TAU)
        m = mandel_triple(material, column + at.MANDEL)
        normal, slopes = plus_combination(normal, copysign(slope, tau), m), slopes + total(slope)
    for i in range(triples):
        _, column, spare = places(i)
        m = mandel_triple(material, column + at.MANDEL)
        J = plus_squares(J, triple(scratch, spare + at.SLOPE), m)
    return L, J, normal, slopes


@inlined
def crystal_hardening(
    block: Rows, material: Rows, scratch: Rows, triples: int
) -> tuple[Local, ...]:
    """The plastic strain and the slip that the steps of ξ take away, and the slip's feedback."""
    strain = zero(_stress(block))
    lost = feedback = zero(number(block, at.SLIP))
    tiles = at.CONSTANTS + triples * at.TRIPLE_COLUMNS
    for i in range(triples):
        row, column, spare = places(i)
        xi = triple(block, row + at.NEW_XI)
        latent = zero(xi)
        for j in range(triples):
            gamma = triple(scratch, j * at.SCRATCH_ROWS + at.GAMMA)
            latent = latent + matrix(material, tiles + 9 * (i * triples + j)) @ gamma
        step, modulus = saturation(
            xi,
            triple(block, row + at.XI),
            latent,
            number(material, column + at.H_0),
            number(material, column + at.A),
            number(material, column + at.INVERSE_XI_INF),
            number(material, column + at.MEAN_LATENT),
        )
        write(scratch, spare + at.XI_STEP, step)
        write(scratch, spare + at.MODULUS, modulus)
        softening = triple(scratch, spare + at.SOFTENING)
        less = softening * step
        signed = copysign(1, triple(scratch, spare + at.TAU)) * less
        strain = plus_combination(strain, signed, mandel_triple(material, column + at.MANDEL))
        lost, feedback = lost + total(less), feedback + softening @ modulus
    return strain, lost, feedback


@inlined
def crystal_update(
    block: Rows,
    material: Rows,
    scratch: Rows,
    triples: int,
    dS: Local,
    more_slip: Local,
    log_rate: Local,
) -> tuple[Local, ...]:
    """Step ξ and the slip. Returns S after the allowed part of dS, and ξ's mean square step."""
    L = zero(tensor(dS))
    slip = worst = squares = zero(more_slip)
    for i in range(triples):
        row, column, spare = places(i)
        tau, xi = triple(scratch, spare + at.TAU), triple(block, row + at.NEW_XI)
        d_tau = mandel_triple(material, column + at.MANDEL) @ dS
        step = triple(scratch, spare + at.XI_STEP) + triple(scratch, spare + at.MODULUS) * more_slip
        step = larger(step, -0.5 * xi)
        gamma = triple(scratch, spare + at.GAMMA) - triple(scratch, spare + at.SOFTENING) * step
        gamma = copysign(1, tau) * gamma + triple(scratch, spare + at.SLOPE) * d_tau
        write(block, row + at.NEW_XI, xi + step)
        L = plus_combination(L, gamma, schmid_triple(material, column + at.SCHMID))
        slip, squares = slip + total(abs(gamma)), squares + step @ step
        n = number(material, column + at.EXPONENT)
        log_ratio = log_rate - number(material, column + at.LOG_RATE)
        room = allowed(abs(tau), xi, n, log_ratio) - copysign(1, d_tau) * tau
        worst = larger(worst, largest(abs(d_tau) / room))
    write(block, at.NEW_L, L)
    write(block, at.NEW_SLIP, slip)
    return _stress(block) + capped(dS, worst), squares * (1 / (3 * triples))


@inlined
def crystal_excess(block: Rows, material: Rows, triples: int, S: Local, log_rate: Local) -> Local:
    """The worst excess of a predicted stress."""
    worst = zero(log_rate)
    for i in range(triples):
        row, column, _ = places(i)
        tau = mandel_triple(material, column + at.MANDEL) @ S
        xi, n = triple(block, row + at.NEW_XI), number(material, column + at.EXPONENT)
        log_ratio = log_rate - number(material, column + at.LOG_RATE)
        worst = larger(worst, largest(abs(tau) / allowed(zero(tau), xi, n, log_ratio)))
    return worst


@inlined
def isotropic_slip(
    block: Rows, material: Rows, controls: Rows, scratch: Rows, J: Local
) -> tuple[Local, ...]:
    """As `crystal_slip`, for one system along S_dev, which also gives way across that direction."""
    tau, m = _flow_direction(_stress(block))
    gamma, slope, softening = power_law(
        tau,
        number(block, at.TRIPLES + at.NEW_XI),
        _constant(material, at.EXPONENT),
        _constant(material, at.LOG_RATE) + log2(number(controls, DT)),
    )
    write(scratch, at.GAMMA, gamma)
    write(scratch, at.SLOPE, slope)
    write(scratch, at.SOFTENING, softening)
    across = gamma / tau
    J = plus_isotropic(plus_squares(J, slope - across, m), across, across * (-1 / 3))
    return tensor(gamma * m), J, slope * m, slope


@inlined
def isotropic_hardening(block: Rows, material: Rows, scratch: Rows) -> tuple[Local, ...]:
    """As `crystal_hardening`."""
    h, softening = _constant(material, at.MEAN_LATENT), number(scratch, at.SOFTENING)
    step, modulus = saturation(
        number(block, at.TRIPLES + at.NEW_XI),
        number(block, at.TRIPLES + at.XI),
        h * number(scratch, at.GAMMA),
        _constant(material, at.H_0),
        _constant(material, at.A),
        _constant(material, at.INVERSE_XI_INF),
        h,
    )
    write(scratch, at.XI_STEP, step)
    write(scratch, at.MODULUS, modulus)
    lost = softening * step
    return lost * _flow_direction(_stress(block))[1], lost, softening * modulus


@inlined
def isotropic_update(
    block: Rows, material: Rows, scratch: Rows, dS: Local, more_slip: Local, log_rate: Local
) -> tuple[Local, ...]:
    """As `crystal_update`. The law has no slip systems, so it adds nothing to the slip."""
    S, xi = _stress(block), number(block, at.TRIPLES + at.NEW_XI)
    tau, m = _flow_direction(S)
    step = number(scratch, at.XI_STEP) + number(scratch, at.MODULUS) * more_slip
    step = larger(step, -0.5 * xi)
    write(block, at.TRIPLES + at.NEW_XI, xi + step)
    gamma, d_tau = number(scratch, at.GAMMA), m @ dS
    along = gamma + number(scratch, at.SLOPE) * d_tau - number(scratch, at.SOFTENING) * step
    write(block, at.NEW_L, tensor(along * m + gamma / tau * (deviator(dS) - d_tau * m)))
    return capped(S + dS, isotropic_excess(block, material, S + dS, tau, log_rate)), step * step


@inlined
def isotropic_excess(
    block: Rows, material: Rows, S: Local, tau_before: Local, log_rate: Local
) -> Local:
    """The excess of a stress."""
    xi, n = number(block, at.TRIPLES + at.NEW_XI), _constant(material, at.EXPONENT)
    log_ratio = log_rate - _constant(material, at.LOG_RATE)
    return _flow_direction(S)[0] / allowed(tau_before, xi, n, log_ratio)


@inlined
def _flow_direction(S: Local) -> tuple[Local, ...]:
    S = deviator(S)
    tau = sqrt(larger(S @ S, _TINY * _TINY))
    return tau, S * (1 / tau)


@inlined
def _constant(material: Rows, column: int) -> Local:
    return number(material, at.CONSTANTS + column)


@inlined
def _stress(block: Rows) -> Local:
    return vector(block, at.NEW_S)
