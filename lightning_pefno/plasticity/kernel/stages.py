"""The stages of an increment for one block of voxels, in compiled code."""

from .. import engine as cell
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
from .lanes import Local, Rows, inlined
from .memory import accumulate, reader, write

six_by_six = reader(6, 6)


@inlined
def reference_stress(dF: Local, controls: Rows, shear: Local) -> Local:
    """𝔸 : ΔF = (C⁰ : sym(ΔF R)) Rᵀ."""
    R = matrix(controls, cell.INVERSE)
    f = dF @ R
    lame = number(controls, cell.BULK) - (2 / 3) * shear
    return plus_identity(shear * (f + transpose(f)), lame * trace(f)) @ transpose(R)


@inlined
def reference_compliance(controls: Rows) -> tuple[Local, ...]:
    """The two parts of C⁰⁻¹ = a 𝕀 + b I⊗I."""
    a = 0.5 / number(controls, cell.SHEAR)
    return a, (1 / 9) / number(controls, cell.BULK) - a * (1 / 3)


@inlined
def elastic_state(block: Rows, dF: Local, L: Local) -> tuple[Local, ...]:
    """Fe, G and Ee after an increment ΔF with the plastic step L = Δt Lp.

    Ee is built from changes alone, so its round-off is relative to them and not to 1.
    """
    G, Fe = matrix(block, at.G), matrix(block, at.FE)
    change = dF @ G
    change = change - (Fe + change) @ L
    Ee = vector(block, at.EE) + mandel(transpose(Fe + 0.5 * change) @ change)
    return Fe + change, G - G @ L, Ee


@inlined
def pulled_back(P: Local, Fe: Local, G: Local) -> Local:
    """sym(Fe⁻¹ P G⁻ᵀ)."""
    return mandel(transpose(cofactor(Fe)) @ P @ cofactor(G)) * (
        1 / (determinant(Fe) * determinant(G))
    )


@inlined
def newton_step(
    block: Rows,
    material: Rows,
    controls: Rows,
    scratch: Rows,
    kind: int,
    triples: int,
    dF: Local,
    P: Local,
) -> tuple[Local, ...]:
    """One step on C⁻¹S − Ee + C⁰⁻¹(S − S_eq) = 0 and on the hardening.

    Returns the law's P, the mean square of ξ's steps and the trace of the plastic compliance.
    """
    S = vector(block, at.NEW_S)
    a, b = reference_compliance(controls)
    compliance = six_by_six(material, at.COMPLIANCE)
    J = plus_isotropic(compliance, a, b)
    L, normal, relief = zero(P), zero(S), zero(S)
    slopes = lost = feedback = squares = zero(a)
    if kind == at.CRYSTAL:
        L, J, normal, slopes = flow.crystal_slip(block, material, controls, scratch, triples, J)
        relief, lost, feedback = flow.crystal_hardening(block, material, scratch, triples)
    elif kind == at.ISOTROPIC:
        L, J, normal, slopes = flow.isotropic_slip(block, material, controls, scratch, J)
        relief, lost, feedback = flow.isotropic_hardening(block, material, scratch)
    Fe, G, Ee = elastic_state(block, dF, L)
    lacking = pulled_back(P, Fe, G) - S
    residual = plus_identity(Ee - compliance @ S + a * lacking, b * trace(lacking))
    damping = 1 / (1 + feedback)
    coupling = feedback * damping / larger(slopes, 1e-30)
    J = plus_squares(J, -coupling, normal)
    dS = solve(J, residual + relief - coupling * lost * normal)
    more_slip = (normal @ dS - lost) * damping
    log_rate = flow.log_allowed_rate(sqrt(residual @ residual), controls)
    if kind == at.CRYSTAL:
        S, squares = flow.crystal_update(block, material, scratch, triples, dS, more_slip, log_rate)
    elif kind == at.ISOTROPIC:
        S, squares = flow.isotropic_update(block, material, scratch, dS, more_slip, log_rate)
    else:
        S = S + dS
    write(block, at.NEW_S, S)
    return Fe @ tensor(S) @ transpose(G), squares, slopes


@inlined
def iterate(
    block: Rows,
    material: Rows,
    controls: Rows,
    scratch: Rows,
    kind: int,
    triples: int,
    dF: Local,
    T: Local,
    sums: Rows,
) -> Local:
    """The next polarisation, from the last one and its compatible ΔF."""
    shear, weight = number(controls, cell.SHEAR), number(block, at.WEIGHT)
    P = T + reference_stress(dF, controls, shear)
    write(block, at.NEW_P, P)
    gap, squares, slopes = -P, zero(shear), zero(shear)
    if kind != at.VOID:
        P_law, squares, slopes = newton_step(
            block, material, controls, scratch, kind, triples, dF, P
        )
        gap = P_law - P
    accumulate(sums, cell.SUM_GAP, weight * (total(gap * gap) + squares))
    accumulate(sums, cell.SUM_P, weight * total(P * P))
    accumulate(sums, cell.SUM_COMPLIANCE, weight * slopes)
    R = matrix(controls, cell.INVERSE)
    softer = 2 * (shear - number(controls, cell.NEXT_SHEAR))
    turned = matrix(controls, cell.FRAME) @ transpose(gap) * (0.5 * cell.RELAXATION - 0.5)
    turned = turned + tensor(softer * deviator(mandel(dF @ R)))
    return T + (0.5 * cell.RELAXATION + 0.5) * gap + turned @ transpose(R)


@inlined
def predict(block: Rows, material: Rows, controls: Rows, kind: int, triples: int) -> Local:
    """Extrapolate ξ, cap S, and return the polarisation of the extrapolated P and ΔF."""
    momentum = number(controls, cell.MOMENTUM)
    dF = momentum * matrix(block, at.D_F) + matrix(controls, cell.MEAN)
    P = matrix(block, at.P_NEXT) + number(controls, cell.STRESS_MOMENTUM) * matrix(block, at.D_P)
    for i in range(triples):
        row = flow.places(i)[0]
        xi = triple(block, row + at.XI)
        ahead = xi + momentum * triple(block, row + at.D_XI)
        write(block, row + at.NEW_XI, larger(ahead, 0.5 * xi))
    S, Ee = vector(block, at.S), vector(block, at.EE)
    strain = cell.PREDICTED_SLIP[0] * sqrt(total(dF * dF)) + cell.PREDICTED_SLIP[1] * sqrt(Ee @ Ee)
    log_rate, worst = flow.log_allowed_rate(strain, controls), zero(strain)
    if kind == at.CRYSTAL:
        worst = flow.crystal_excess(block, material, triples, S, log_rate)
    elif kind == at.ISOTROPIC:
        worst = flow.isotropic_excess(block, material, S, worst, log_rate)
    write(block, at.NEW_S, flow.capped(S, worst))
    return P - reference_stress(dF, controls, number(controls, cell.SHEAR))


@inlined
def commit(
    block: Rows,
    material: Rows,
    controls: Rows,
    kind: int,
    triples: int,
    dF: Local,
    T: Local,
    sums: Rows,
) -> None:
    """Advance the state, with G scaled to determinant 1, and remember the changes."""
    write(block, at.H, matrix(block, at.H) + dF)
    P_next = T + reference_stress(dF, controls, number(controls, cell.SHEAR))
    write(block, at.D_F, dF)
    write(block, at.D_P, P_next - matrix(block, at.P_NEXT))
    write(block, at.P_NEXT, P_next)
    write(block, at.P, matrix(block, at.NEW_P))
    write(block, at.S, vector(block, at.NEW_S))
    carry = number(controls, cell.CARRY)
    for i in range(triples):
        row = flow.places(i)[0]
        xi = triple(block, row + at.NEW_XI)
        change = xi - triple(block, row + at.XI)
        write(block, row + at.D_XI, change)
        write(block, row + at.XI, larger(xi + carry * change, 0.5 * xi))
    if kind != at.VOID:
        L = matrix(block, at.NEW_L)
        if kind != at.ELASTIC and controls[cell.ABSORB]:
            L = L + _left_over(block, material, dF, L)
        if controls[cell.CARRY]:
            L = L + carry * L
            L = L - 0.5 * plus_identity(L @ L, trace(L @ L) * (-1 / 3))
        write(block, at.SLIP, number(block, at.SLIP) + (1 + carry) * number(block, at.NEW_SLIP))
        _commit_flow(block, dF, L)
        F = plus_identity(matrix(block, at.H), 1)
        off = plus_identity(F @ matrix(controls, cell.INVERSE), -1)
        square = larger(total(off * off), 1e-8)
        fourth = square * square
        accumulate(sums, cell.SUM_DISTORTION, number(block, at.WEIGHT) * fourth * fourth)


@inlined
def _left_over(block: Rows, material: Rows, dF: Local, L: Local) -> Local:
    elastic = six_by_six(material, at.COMPLIANCE) @ vector(block, at.S)
    left = deviator(elastic_state(block, dF, L)[2] - elastic)
    size = sqrt(larger(left @ left, 1e-30))
    return tensor(left * larger(1 - sqrt(elastic @ elastic) / size, 0))


@inlined
def _commit_flow(block: Rows, dF: Local, L: Local) -> None:
    Fe, G, Ee = elastic_state(block, dF, L)
    # det(I − L) = 1 + x, as L has no trace; then (1 + x)^(−1/3) = 1 + growth.
    x = -0.5 * trace(L @ L) - determinant(L)
    growth = x * (-1 / 3 + x * (2 / 9 - x * (14 / 81)))
    squared = growth * (2 + growth)
    write(block, at.G, G + growth * G)
    write(block, at.FE, Fe + growth * Fe)
    write(block, at.EE, plus_identity(Ee + squared * Ee, 0.5 * squared))
    strain = mandel(L)
    write(
        block,
        at.PLASTIC_STRAIN,
        number(block, at.PLASTIC_STRAIN) + sqrt((2 / 3) * (strain @ strain)),
    )
