"""The compiled loops over blocks of voxels and of Fourier modes.

The fields on the grid, T and ΔF, are stored transposed, so that a 2D grid uses their first rows.
"""

from .. import engine as cell
from . import layout as at
from .algebra import gather_matrix, gather_triple, larger, matrix, number, transpose, triple, zero
from .lanes import Rows, inlined
from .memory import accumulate, scatter
from .stages import commit, iterate, predict


@inlined
def green(spectrum: Rows, directions: Rows, controls: Rows, modes: Rows) -> None:
    """Overwrite the spectrum of T by that of −Γ⁰T, from the acoustic tensor along κ = Rᵀk."""
    traction = zero(triple(controls, 0))
    for j in range(len(spectrum) // 3):
        traction = traction + gather_triple(spectrum, 3 * j, modes) * number(directions, j)
    kappa = triple(directions, 0) @ matrix(controls, cell.INVERSE)
    inverse = 1 / larger(kappa @ kappa, 1e-12)
    bulk, shear = number(controls, cell.BULK), number(controls, cell.SHEAR)
    along = (bulk + shear * (1 / 3)) / (bulk + shear * (4 / 3)) * (kappa @ traction) * inverse
    u = (along * kappa - traction) * (inverse / shear)
    for j in range(len(spectrum) // 3):
        scatter(spectrum, 3 * j, modes, u * number(directions, j))


@inlined
def run_blocks(
    stage: int,
    first: int,
    last: int,
    blocks: Rows,
    voxels: Rows,
    state: Rows,
    materials: Rows,
    controls: Rows,
    T: Rows,
    dF: Rows,
    scratch: Rows,
    sums: Rows,
) -> None:
    """One stage for the blocks from ``first`` to ``last``."""
    for i in range(first, last):
        block, material, own = state[i], materials[blocks[i, at.MATERIAL]], blocks[i, at.CELL]
        kind, triples = blocks[i, at.KIND], blocks[i, at.N_TRIPLES]
        if stage == at.PREDICT:
            polarisation = predict(block, material, controls[own], kind, triples)
        else:
            polarisation = transpose(gather_matrix(T, 0, voxels[i]))
            change = transpose(gather_matrix(dF, 0, voxels[i])) + matrix(controls[own], cell.MEAN)
            if stage == at.COMMIT:
                commit(
                    block, material, controls[own], kind, triples, change, polarisation, sums[own]
                )
                continue
            polarisation = iterate(
                block,
                material,
                controls[own],
                scratch,
                kind,
                triples,
                change,
                polarisation,
                sums[own],
            )
        scatter(T, 0, voxels[i], transpose(polarisation))
        accumulate(sums[own], cell.SUM_T, number(block, at.WEIGHT) * polarisation)


@inlined
def run_modes(
    first: int, last: int, modes: Rows, directions: Rows, controls: Rows, spectrum: Rows
) -> None:
    """The Green operator for the blocks of modes from ``first`` to ``last``, cell after cell."""
    for i in range(first, last):
        own, index = divmod(i, len(directions))
        green(spectrum, directions[index], controls[own], modes[i])
