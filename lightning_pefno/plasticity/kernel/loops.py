"""The compiled loops over blocks of voxels and of Fourier modes.

The fields on the grid, T and ΔF, are stored transposed, so that a 2D grid uses their first rows.
"""

from typing import Any

import numba

from . import layout as at
from .algebra import gather_matrix, gather_triple, larger, log2, number, transpose, triple, zero
from .lanes import OPTIONS, Record, Rows, accumulate, inlined, scatter, uniform
from .layout import Arrays, Block
from .stages import commit, iterate, predict


@inlined
def green(spectrum: Rows, directions: Rows, controls: Record, modes: Rows) -> None:
    """Overwrite the spectrum of T by that of −Γ⁰T, from the acoustic tensor along κ = Rᵀk."""
    kappa = triple(directions, 0) @ uniform(controls, "R")
    traction = zero(kappa)
    for j in range(len(spectrum) // 3):
        traction = traction + gather_triple(spectrum, 3 * j, modes) * number(directions, j)
    inverse = 1 / larger(kappa @ kappa, 1e-12)
    bulk, shear = uniform(controls, "bulk"), uniform(controls, "shear")
    along = (bulk + shear * (1 / 3)) / (bulk + shear * (4 / 3)) * (kappa @ traction) * inverse
    u = (along * kappa - traction) * (inverse / shear)
    for j in range(len(spectrum) // 3):
        scatter(spectrum, 3 * j, modes, u * number(directions, j))


@inlined
def run_blocks(arrays: Arrays, stage: int, thread: int, dF: Rows) -> None:
    """One stage for a thread's blocks."""
    for i in range(arrays.block_cuts[thread], arrays.block_cuts[thread + 1]):
        entry, voxels, scratch = arrays.blocks[i], arrays.voxels[i], arrays.scratch[thread]
        controls, sums = arrays.controls[entry.cell], arrays.sums[thread, entry.cell]
        state, material = arrays.state[i], arrays.materials[entry.material]
        log_dt = log2(uniform(controls, "dt"))
        block = Block(state, material, controls, scratch, log_dt, entry.kind, entry.triples, entry)
        if stage == at.PREDICT:
            T = predict(block)
        else:
            T = transpose(gather_matrix(arrays.T, 0, voxels))
            change = transpose(gather_matrix(dF, 0, voxels)) + uniform(controls, "dF")
            if stage == at.COMMIT:
                if controls.commits:
                    commit(block, change, T, sums)
                continue
            T = iterate(block, change, T, sums)
        scatter(arrays.T, 0, voxels, transpose(T))
        accumulate(sums, "T", number(state, at.WEIGHT) * T)


def run(to_arrays: Any, stage: int, thread: int, to_field: Any) -> None:
    """A thread's share of a stage. The field is the spectrum of T for `GREEN`, and else ΔF."""
    arrays, field = to_arrays[0], to_field[0]
    if stage != at.GREEN:
        run_blocks(arrays, stage, thread, field)
        return
    for i in range(arrays.mode_cuts[thread], arrays.mode_cuts[thread + 1]):
        cell, index = divmod(i, len(arrays.directions))
        green(field, arrays.directions[index], arrays.controls[cell], arrays.modes[i])


def translate(arrays: Arrays) -> tuple[str, str]:
    """`run` as a C function for arrays like these: its LLVM module, and its name there."""
    to_arrays, to_field = (numba.types.CPointer(numba.typeof(x)) for x in (arrays, arrays.T))
    signature = numba.void(to_arrays, numba.int64, numba.int64, to_field)
    function = numba.cfunc(signature, **OPTIONS)(run)
    return function.inspect_llvm(), function.native_name
