"""Where each quantity lies in the kernel's arrays.

Slip systems come in triples, since every family has a multiple of three, and a triple shares its
constants. The isotropic law uses the first place of one triple.
"""

from itertools import accumulate


def _starts(*sizes: int) -> list[int]:
    return [0, *accumulate(sizes)]


#: A block's rows. What an iteration uses lies together at the end, with a group for each triple.
(
    H, S, P, P_NEXT, SLIP, PLASTIC_STRAIN, D_F, D_P,
    G, FE, EE, WEIGHT, NEW_S, NEW_P, NEW_L, NEW_SLIP, TRIPLES,
) = _starts(9, 6, 9, 9, 1, 1, 9, 9, 9, 9, 6, 1, 6, 9, 9, 1)  # fmt: skip
XI, D_XI, NEW_XI, TRIPLE_ROWS = _starts(3, 3, 3)

#: A material's columns: C⁻¹, one group for each triple, and then h_αβ in 3×3 tiles.
COMPLIANCE, CONSTANTS = _starts(36)
(
    MANDEL, SCHMID, EXPONENT, LOG_RATE, INVERSE_XI_INF, H_0, A, MEAN_LATENT, TRIPLE_COLUMNS,
) = _starts(18, 27, 1, 1, 1, 1, 1, 1)  # fmt: skip

#: The rows of a triple's scratch space.
TAU, GAMMA, SLOPE, SOFTENING, XI_STEP, MODULUS, SCRATCH_ROWS = _starts(3, 3, 3, 3, 3, 3)

#: The columns of the table of blocks, and the kinds of material.
CELL, MATERIAL, KIND, N_TRIPLES = range(4)
VOID, ELASTIC, CRYSTAL, ISOTROPIC = range(4)
#: The stages of the compiled function.
PREDICT, ITERATE, COMMIT = range(3)
