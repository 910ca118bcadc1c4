"""Where each quantity lies in the kernel's arrays.

Systems lie in triples. The two plain power laws have code of their own, in which a triple shares
its constants, and the isotropic law uses the first place of one triple. For any other law the
kernel calls a function that is compiled from the law's own methods.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

#: Voxels in a block.
WIDTH = 16


def _starts(*sizes: int) -> list[int]:
    return [0, *accumulate(sizes)]


#: A block's rows. What an iteration uses lies together at the end, with a group for each triple.
(
    LP, H, S, P, P_NEXT, SLIP, PLASTIC_STRAIN, D_F, D_P,
    G, FE, EE, WEIGHT, NEW_S, NEW_P, NEW_L, NEW_SLIP, TRIPLES,
) = _starts(9, 9, 6, 9, 9, 1, 1, 9, 9, 9, 9, 6, 1, 6, 9, 9, 1)  # fmt: skip
#: A triple's rows. The groups of a law's next variable follow those of all its triples.
XI, D_XI, NEW_XI, TRIPLE_ROWS = _starts(3, 3, 3)

#: A material's columns: C⁻¹, one group for each triple, and then h_αβ in 3×3 tiles.
COMPLIANCE, CONSTANTS = _starts(36)
(
    MANDEL, SCHMID, EXPONENT, LOG_RATE, INVERSE_XI_INF, H_0, A, MEAN_LATENT, TRIPLE_COLUMNS,
) = _starts(18, 27, 1, 1, 1, 1, 1, 1)  # fmt: skip

#: The rows of a triple's scratch space.
TAU, GAMMA, SLOPE, SOFTENING, XI_STEP, MODULUS, SCRATCH_ROWS = _starts(3, 3, 3, 3, 3, 3)

#: The scratch rows through which the kernel and a law's function talk. C⁰⁻¹ is SHEAR 𝕀 +
#: COUPLING I⊗I, FLOW is Δt Lp, and STRAIN is what C⁻¹S should be.
(
    DT, MOMENTUM, RATE, CARRY, SHEAR, COUPLING, VOLUME, STRAIN, FLOW, SQUARES, SLOPES, LAW_ROWS,
) = _starts(1, 1, 1, 1, 1, 1, 1, 6, 9, 1, 1)  # fmt: skip

#: The kinds of material, and the stages of the kernel and of a law's function.
VOID, ELASTIC, CRYSTAL, ISOTROPIC, LAW = range(5)
PREDICT, GREEN, ITERATE, COMMIT = range(4)
LAW_PREDICT, LAW_FLOW, LAW_STEP, LAW_COMMIT = range(4)
#: What the kernel knows of each block. ``function`` is the address of a law's.
BLOCKS = np.dtype(
    [(x, np.int64) for x in ("cell", "material", "keeps", "kind", "triples", "systems", "function")]
)


class Arrays(NamedTuple):
    """All that the compiled function works on, besides the FFTs' results. Each is contiguous."""

    blocks: np.ndarray  #: of `BLOCKS`
    voxels: np.ndarray  #: (blocks, WIDTH)
    state: np.ndarray  #: (blocks, rows, WIDTH)
    materials: np.ndarray  #: (materials, columns)
    controls: np.ndarray  #: (batch,), in the kernel's precision
    T: np.ndarray  #: (9, voxels)
    modes: np.ndarray  #: (batch × blocks of modes, WIDTH)
    directions: np.ndarray  #: (blocks of modes, 3, WIDTH): k/|k|
    block_cuts: np.ndarray  #: (threads + 1,): where each thread's share starts
    mode_cuts: np.ndarray
    scratch: np.ndarray  #: (threads, rows, WIDTH)
    sums: np.ndarray  #: (threads, batch)


class Block(NamedTuple):
    """In compiled code: the parts of `Arrays` that belong to one block of voxels."""

    state: Any
    material: Any
    controls: Any
    scratch: Any
    log_dt: Any  #: log₂ Δt
    kind: int
    triples: int  #: 0 for the kind `LAW`
    entry: Any  #: its record of `BLOCKS`; ``keeps`` asks for Lp and each system's shear
