"""The stages of an increment for one block of voxels, in compiled code."""

from ..engine import PREDICTED_SLIP, RELAXATION
from . import flow
from . import layout as at
from .algebra import (
    cofactor,
    determinant,
    deviator,
    larger,
    mandel,
    matrix,
    number,
    plus_identity,
    plus_isotropic,
    plus_squares,
    solve,
    sqrt,
    tensor,
    total,
    trace,
    transpose,
    triple,
    vector,
    zero,
)
from .lanes import Local, Locals, Record, accumulate, call, inlined, reader, uniform, write
from .layout import Block

six_by_six = reader(6, 6)


@inlined
def call_law(block: Block, stage: int) -> None:
    """One stage of the function that is compiled from the block's law."""
    entry = block.entry
    call(entry.function, stage, entry.systems, block.state, block.material, block.scratch)


@inlined
def reference_stress(dF: Local, controls: Record) -> Local:
    """𝔸 : ΔF = (C⁰ : sym(ΔF R)) Rᵀ."""
    R, shear = uniform(controls, "R"), uniform(controls, "shear")
    f = dF @ R
    lame = uniform(controls, "bulk") - (2 / 3) * shear
    return plus_identity(shear * (f + transpose(f)), lame * trace(f)) @ transpose(R)


@inlined
def elastic_state(block: Block, dF: Local, L: Local) -> Locals:
    """Fe, G and Ee after an increment ΔF with the plastic step L = Δt Lp.

    Ee is built from changes alone, so its round-off is relative to them and not to 1.
    """
    G, Fe = matrix(block.state, at.G), matrix(block.state, at.FE)
    change = dF @ G
    change = change - (Fe + change) @ L
    Ee = vector(block.state, at.EE) + mandel(transpose(Fe + 0.5 * change) @ change)
    return Fe + change, G - G @ L, Ee


@inlined
def pulled_back(P: Local, Fe: Local, G: Local) -> Local:
    """sym(Fe⁻¹ P G⁻ᵀ)."""
    inverse_volume = 1 / (determinant(Fe) * determinant(G))
    return mandel(transpose(cofactor(Fe)) @ P @ cofactor(G)) * inverse_volume


@inlined
def newton_step(block: Block, dF: Local, P: Local) -> Locals:
    """One step on C⁻¹S − Ee + C⁰⁻¹(S − S_eq) = 0 and on the hardening.

    Returns the law's P, the mean square of ξ's steps and the trace of the plastic compliance.
    """
    S = vector(block.state, at.NEW_S)
    a = 0.5 / uniform(block.controls, "shear")  # C⁰⁻¹ = a 𝕀 + b I⊗I
    b = (1 / 9) / uniform(block.controls, "bulk") - a * (1 / 3)
    compliance = six_by_six(block.material, at.COMPLIANCE)
    J = plus_isotropic(compliance, a, b)
    L, normal, strain_drop = zero(P), zero(S), zero(S)
    slopes = slip_drop = feedback = squares = zero(a)
    if block.kind == at.CRYSTAL:
        L, J, normal, slopes = flow.crystal_slip(block, J)
        strain_drop, slip_drop, feedback = flow.crystal_hardening(block)
    elif block.kind == at.ISOTROPIC:
        L, J, normal, slopes = flow.isotropic_slip(block, J)
        strain_drop, slip_drop, feedback = flow.isotropic_hardening(block)
    elif block.kind == at.LAW:
        write(block.scratch, at.DT, uniform(block.controls, "dt"))
        call_law(block, at.LAW_FLOW)
        L = matrix(block.scratch, at.FLOW)
    Fe, G, Ee = elastic_state(block, dF, L)
    S_gap = pulled_back(P, Fe, G) - S
    if block.kind == at.LAW:
        write(block.scratch, at.SHEAR, a)
        write(block.scratch, at.COUPLING, b)
        write(block.scratch, at.VOLUME, determinant(G))
        write(block.scratch, at.STRAIN, plus_identity(Ee + a * S_gap, b * trace(S_gap)))
        call_law(block, at.LAW_STEP)
        P_law = Fe @ tensor(vector(block.state, at.NEW_S)) @ transpose(G)
        return P_law, number(block.scratch, at.SQUARES), number(block.scratch, at.SLOPES)
    residual = plus_identity(Ee - compliance @ S + a * S_gap, b * trace(S_gap))
    damping = 1 / (1 + feedback)
    coupling = feedback * damping / larger(slopes, 1e-30)
    J = plus_squares(J, -coupling, normal)
    dS = solve(J, residual + strain_drop - coupling * slip_drop * normal)
    more_slip = (normal @ dS - slip_drop) * damping
    log_rate = flow.log_allowed_rate(block, sqrt(residual @ residual))
    if block.kind == at.CRYSTAL:
        S, squares = flow.crystal_update(block, dS, more_slip, log_rate)
    elif block.kind == at.ISOTROPIC:
        S, squares = flow.isotropic_update(block, dS, more_slip, log_rate)
    else:
        S = S + dS
    write(block.state, at.NEW_S, S)
    return Fe @ tensor(S) @ transpose(G), squares, slopes


@inlined
def iterate(block: Block, dF: Local, T: Local, sums: Record) -> Local:
    """The next polarisation, from the last one and its compatible ΔF."""
    shear, weight = uniform(block.controls, "shear"), number(block.state, at.WEIGHT)
    P = T + reference_stress(dF, block.controls)
    write(block.state, at.NEW_P, P)
    gap, squares, slopes = -P, zero(shear), zero(shear)
    if block.kind != at.VOID:
        P_law, squares, slopes = newton_step(block, dF, P)
        gap = P_law - P
    accumulate(sums, "gap_squared", weight * (total(gap * gap) + squares))
    accumulate(sums, "P_squared", weight * total(P * P))
    accumulate(sums, "compliance", weight * slopes)
    R = uniform(block.controls, "R")
    softer = 2 * (shear - uniform(block.controls, "next_shear"))
    turned = uniform(block.controls, "F") @ transpose(gap) * (0.5 * RELAXATION - 0.5)
    turned = turned + tensor(softer * deviator(mandel(dF @ R)))
    return T + (0.5 * RELAXATION + 0.5) * gap + turned @ transpose(R)


@inlined
def predict(block: Block) -> Local:
    """Extrapolate ξ, cap S, and return the polarisation of the extrapolated P and ΔF."""
    momentum = uniform(block.controls, "momentum")
    dF = momentum * matrix(block.state, at.D_F) + uniform(block.controls, "dF")
    dP = uniform(block.controls, "stress_momentum") * matrix(block.state, at.D_P)
    for i in range(block.triples):
        row = flow.places(i)[0]
        xi = triple(block.state, row + at.XI)
        ahead = xi + momentum * triple(block.state, row + at.D_XI)
        write(block.state, row + at.NEW_XI, larger(ahead, 0.5 * xi))
    S, Ee = vector(block.state, at.S), vector(block.state, at.EE)
    strain = PREDICTED_SLIP[0] * sqrt(total(dF * dF)) + PREDICTED_SLIP[1] * sqrt(Ee @ Ee)
    log_rate, worst = flow.log_allowed_rate(block, strain), zero(strain)
    if block.kind == at.CRYSTAL:
        worst = flow.crystal_excess(block, S, log_rate)
    elif block.kind == at.ISOTROPIC:
        worst = flow.isotropic_excess(block, S, worst, log_rate)
    write(block.state, at.NEW_S, flow.capped(S, worst))
    if block.kind == at.LAW:
        write(block.scratch, at.MOMENTUM, momentum)
        write(block.scratch, at.RATE, strain / uniform(block.controls, "dt"))
        call_law(block, at.LAW_PREDICT)
    return matrix(block.state, at.P_NEXT) + dP - reference_stress(dF, block.controls)


@inlined
def commit(block: Block, dF: Local, T: Local, sums: Record) -> None:
    """Advance the state, with Fp scaled to determinant 1, and remember the changes."""
    write(block.state, at.H, matrix(block.state, at.H) + dF)
    P_next = T + reference_stress(dF, block.controls)
    write(block.state, at.D_F, dF)
    write(block.state, at.D_P, P_next - matrix(block.state, at.P_NEXT))
    write(block.state, at.P_NEXT, P_next)
    write(block.state, at.P, matrix(block.state, at.NEW_P))
    write(block.state, at.S, vector(block.state, at.NEW_S))
    carry = uniform(block.controls, "carry")
    if block.kind == at.LAW:
        write(block.scratch, at.CARRY, carry)
        call_law(block, at.LAW_COMMIT)
    for i in range(block.triples * (1 + block.entry.keeps)):
        row = flow.places(i)[0]
        xi = triple(block.state, row + at.NEW_XI)
        change = xi - triple(block.state, row + at.XI)
        write(block.state, row + at.D_XI, change)
        write(block.state, row + at.XI, larger(xi + carry * change, 0.5 * xi))
    if block.kind != at.VOID:
        L = matrix(block.state, at.NEW_L)
        if block.kind != at.ELASTIC and block.controls.absorbs:
            L = L + _left_over(block, dF, L)
        if block.controls.carry:
            L = L + carry * L
            L = L - 0.5 * plus_identity(L @ L, trace(L @ L) * (-1 / 3))
        slip = (1 + carry) * number(block.state, at.NEW_SLIP)
        write(block.state, at.SLIP, number(block.state, at.SLIP) + slip)
        _commit_flow(block, dF, L)
        F = plus_identity(matrix(block.state, at.H), 1)
        off = plus_identity(F @ uniform(block.controls, "R"), -1)
        square = larger(total(off * off), 1e-8)
        fourth = square * square
        accumulate(sums, "distortion", number(block.state, at.WEIGHT) * fourth * fourth)


@inlined
def _left_over(block: Block, dF: Local, L: Local) -> Local:
    elastic = six_by_six(block.material, at.COMPLIANCE) @ vector(block.state, at.S)
    left = deviator(elastic_state(block, dF, L)[2] - elastic)
    size = sqrt(larger(left @ left, 1e-30))
    return tensor(left * larger(1 - sqrt(elastic @ elastic) / size, 0))


@inlined
def _commit_flow(block: Block, dF: Local, L: Local) -> None:
    Fe, G, Ee = elastic_state(block, dF, L)
    swelling = trace(L) * (1 / 3)  # I − L = (1 − swelling)(I − Δt Lp)
    L = plus_identity(L, -swelling) * (1 / (1 - swelling))
    if block.entry.keeps:
        write(block.state, at.LP, plus_identity(L, swelling) / uniform(block.controls, "dt"))
    # det(I − L) = 1 + x, as L has no trace; then (1 + x)^(−1/3) = 1 + growth.
    x = -0.5 * trace(L @ L) - determinant(L)
    growth = x * (-1 / 3 + x * (2 / 9 - x * (14 / 81)))
    squared = growth * (2 + growth)
    write(block.state, at.G, G + growth * G)
    write(block.state, at.FE, Fe + growth * Fe)
    write(block.state, at.EE, plus_identity(Ee + squared * Ee, 0.5 * squared))
    strain = sqrt((2 / 3) * (mandel(L) @ mandel(L)))
    write(block.state, at.PLASTIC_STRAIN, number(block.state, at.PLASTIC_STRAIN) + strain)
