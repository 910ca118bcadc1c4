"""The two plain power laws, tuned by hand: each one's slip, tangent and Newton update.

`lightning_pefno.plasticity.newton` states the same steps for any law.
"""

from ..engine import GROWTH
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
from .lanes import Local, Locals, inlined, reader, write
from .layout import Block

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
def constant(block: Block, i: int, column: int) -> Local:
    """One of the constants that the systems of triple ``i`` share."""
    return number(block.material, places(i)[1] + column)


@inlined
def log_allowed_rate(block: Block, strain: Local) -> Local:
    """The base-2 logarithm of the slip rate that would take up ``strain``."""
    return log2(larger(strain, _TINY)) - block.log_dt


@inlined
def power_law(block: Block, i: int, tau: Local, xi: Local) -> Locals:
    """For τ ≥ 0 in triple ``i``: Δγ = Δt γ̇₀ (τ/ξ)ⁿ and ∂Δγ/∂τ. Also notes them, and −∂Δγ/∂ξ."""
    n, inverse, spare = constant(block, i, at.EXPONENT), 1 / xi, i * at.SCRATCH_ROWS
    log_reference = constant(block, i, at.LOG_RATE) + block.log_dt
    ratio = larger(tau * inverse, _TINY)
    gamma = exp2(n * log2(ratio) + log_reference)
    softening = n * gamma * inverse
    write(block.scratch, spare + at.GAMMA, gamma)
    write(block.scratch, spare + at.SLOPE, softening / ratio)
    write(block.scratch, spare + at.SOFTENING, softening)
    return gamma, softening / ratio


@inlined
def saturation(block: Block, i: int, xi: Local, xi_start: Local, latent: Local) -> Locals:
    """Newton's step of ξ at fixed slip, and what each further unit of total slip adds to it."""
    a, inverse_xi_inf = constant(block, i, at.A), constant(block, i, at.INVERSE_XI_INF)
    x = 1 - xi * inverse_xi_inf
    size = larger(abs(x), 1e-6)
    h = constant(block, i, at.H_0) * exp2(a * log2(size))
    damping = size / (size + h * a * latent * inverse_xi_inf)
    h = h * x / size
    step = (xi_start - xi + h * latent) * damping
    modulus = larger(h, 0) * constant(block, i, at.MEAN_LATENT) * damping
    write(block.scratch, i * at.SCRATCH_ROWS + at.XI_STEP, step)
    write(block.scratch, i * at.SCRATCH_ROWS + at.MODULUS, modulus)
    return step, modulus


@inlined
def allowed(block: Block, i: int, tau: Local, xi: Local, log_rate: Local) -> Local:
    """The most that |τ| may become; ``log_rate`` is log₂ of the slip rate that is allowed."""
    inverse = 1 / constant(block, i, at.EXPONENT)
    log_ratio = log_rate - constant(block, i, at.LOG_RATE)
    return larger(tau * (1 + GROWTH * inverse), larger(xi * exp2(log_ratio * inverse), _TINY))


@inlined
def capped(S: Local, worst: Local) -> Local:
    """S with its deviator scaled down so that no system is in excess."""
    return S + deviator(S) * (1 / larger(worst, 1) - 1)


@inlined
def crystal_slip(block: Block, J: Local) -> Locals:
    """Δt Lp, J plus Σ g m⊗m, Σ g m sgn τ and Σ g, with g = ∂Δγ/∂τ."""
    S = _stress(block)
    L, normal, slopes = zero(tensor(S)), zero(S), zero(total(S))
    for i in range(block.triples):
        row, column, spare = places(i)
        tau = mandel_triple(block.material, column + at.MANDEL) @ S
        write(block.scratch, spare + at.TAU, tau)
        power_law(block, i, abs(tau), triple(block.state, row + at.NEW_XI))
    # Each sum has a loop of its own, so that it stays in the processor's registers.
    for i in range(block.triples):
        _, column, spare = places(i)
        tau = triple(block.scratch, spare + at.TAU)
        gamma = copysign(triple(block.scratch, spare + at.GAMMA), tau)
        L = plus_combination(L, gamma, schmid_triple(block.material, column + at.SCHMID))
    for i in range(block.triples):
        _, column, spare = places(i)
        slope = triple(block.scratch, spare + at.SLOPE)
        tau = triple(block.scratch, spare + at.TAU)
        m = mandel_triple(block.material, column + at.MANDEL)
        normal, slopes = plus_combination(normal, copysign(slope, tau), m), slopes + total(slope)
    for i in range(block.triples):
        _, column, spare = places(i)
        m = mandel_triple(block.material, column + at.MANDEL)
        J = plus_squares(J, triple(block.scratch, spare + at.SLOPE), m)
    return L, J, normal, slopes


@inlined
def crystal_hardening(block: Block) -> Locals:
    """The plastic strain and the slip that the steps of ξ take away, and the slip's feedback."""
    strain = zero(_stress(block))
    slip_drop = feedback = zero(number(block.state, at.SLIP))
    tiles = at.CONSTANTS + block.triples * at.TRIPLE_COLUMNS
    for i in range(block.triples):
        row, column, spare = places(i)
        xi = triple(block.state, row + at.NEW_XI)
        latent = zero(xi)
        for j in range(block.triples):
            gamma = triple(block.scratch, j * at.SCRATCH_ROWS + at.GAMMA)
            latent = latent + matrix(block.material, tiles + 9 * (i * block.triples + j)) @ gamma
        step, modulus = saturation(block, i, xi, triple(block.state, row + at.XI), latent)
        softening = triple(block.scratch, spare + at.SOFTENING)
        drops = softening * step
        signed = copysign(1, triple(block.scratch, spare + at.TAU)) * drops
        m = mandel_triple(block.material, column + at.MANDEL)
        strain = plus_combination(strain, signed, m)
        slip_drop, feedback = slip_drop + total(drops), feedback + softening @ modulus
    return strain, slip_drop, feedback


@inlined
def crystal_update(block: Block, dS: Local, more_slip: Local, log_rate: Local) -> Locals:
    """Step ξ and the slip. Returns S after the allowed part of dS, and ξ's mean square step."""
    L = zero(tensor(dS))
    slip = worst = squares = zero(more_slip)
    for i in range(block.triples):
        row, column, spare = places(i)
        tau, xi = triple(block.scratch, spare + at.TAU), triple(block.state, row + at.NEW_XI)
        d_tau = mandel_triple(block.material, column + at.MANDEL) @ dS
        hardening = triple(block.scratch, spare + at.MODULUS) * more_slip
        step = larger(triple(block.scratch, spare + at.XI_STEP) + hardening, -0.5 * xi)
        drops = triple(block.scratch, spare + at.SOFTENING) * step
        gamma = triple(block.scratch, spare + at.GAMMA) - drops
        gamma = copysign(1, tau) * gamma + triple(block.scratch, spare + at.SLOPE) * d_tau
        write(block.state, row + at.NEW_XI, xi + step)
        L = plus_combination(L, gamma, schmid_triple(block.material, column + at.SCHMID))
        if block.entry.keeps:
            shear = row + block.triples * at.TRIPLE_ROWS
            write(block.state, shear + at.NEW_XI, triple(block.state, shear + at.XI) + abs(gamma))
        slip, squares = slip + total(abs(gamma)), squares + step @ step
        room = allowed(block, i, abs(tau), xi, log_rate) - copysign(1, d_tau) * tau
        worst = larger(worst, largest(abs(d_tau) / room))
    write(block.state, at.NEW_L, L)
    write(block.state, at.NEW_SLIP, slip)
    return _stress(block) + capped(dS, worst), squares * (1 / (3 * block.triples))


@inlined
def crystal_excess(block: Block, S: Local, log_rate: Local) -> Local:
    """The worst excess of a predicted stress."""
    worst = zero(log_rate)
    for i in range(block.triples):
        row, column, _ = places(i)
        tau = mandel_triple(block.material, column + at.MANDEL) @ S
        most = allowed(block, i, zero(tau), triple(block.state, row + at.NEW_XI), log_rate)
        worst = larger(worst, largest(abs(tau) / most))
    return worst


@inlined
def isotropic_slip(block: Block, J: Local) -> Locals:
    """As `crystal_slip`, for one system along S_dev, which also gives way across that direction."""
    tau, m = _flow_direction(_stress(block))
    gamma, slope = power_law(block, 0, tau, number(block.state, at.TRIPLES + at.NEW_XI))
    across = gamma / tau
    J = plus_isotropic(plus_squares(J, slope - across, m), across, across * (-1 / 3))
    return tensor(gamma * m), J, slope * m, slope


@inlined
def isotropic_hardening(block: Block) -> Locals:
    """As `crystal_hardening`."""
    xi = number(block.state, at.TRIPLES + at.NEW_XI)
    xi_start = number(block.state, at.TRIPLES + at.XI)
    latent = constant(block, 0, at.MEAN_LATENT) * number(block.scratch, at.GAMMA)
    step, modulus = saturation(block, 0, xi, xi_start, latent)
    softening = number(block.scratch, at.SOFTENING)
    slip_drop = softening * step
    return slip_drop * _flow_direction(_stress(block))[1], slip_drop, softening * modulus


@inlined
def isotropic_update(block: Block, dS: Local, more_slip: Local, log_rate: Local) -> Locals:
    """As `crystal_update`. The law has no slip systems, so it adds nothing to the slip."""
    S, xi = _stress(block), number(block.state, at.TRIPLES + at.NEW_XI)
    tau, m = _flow_direction(S)
    step = number(block.scratch, at.XI_STEP) + number(block.scratch, at.MODULUS) * more_slip
    step = larger(step, -0.5 * xi)
    write(block.state, at.TRIPLES + at.NEW_XI, xi + step)
    gamma, d_tau = number(block.scratch, at.GAMMA), m @ dS
    along = gamma + number(block.scratch, at.SLOPE) * d_tau
    along = along - number(block.scratch, at.SOFTENING) * step
    write(block.state, at.NEW_L, tensor(along * m + gamma / tau * (deviator(dS) - d_tau * m)))
    return capped(S + dS, isotropic_excess(block, S + dS, tau, log_rate)), step * step


@inlined
def isotropic_excess(block: Block, S: Local, tau_before: Local, log_rate: Local) -> Local:
    """The excess of a stress."""
    xi = number(block.state, at.TRIPLES + at.NEW_XI)
    return _flow_direction(S)[0] / allowed(block, 0, tau_before, xi, log_rate)


@inlined
def _flow_direction(S: Local) -> Locals:
    S = deviator(deviator(S))  # the round-off of a high pressure would change the volume
    tau = sqrt(larger(S @ S, _TINY * _TINY))
    return tau, S * (1 / tau)


@inlined
def _stress(block: Block) -> Local:
    return vector(block.state, at.NEW_S)
