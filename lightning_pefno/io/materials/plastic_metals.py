"""Example plastic constants for some of the built-in metals."""

from typing import Any, NamedTuple

import numpy as np

from ...crystal.metals import METALS
from ...errors import InputError
from ...plasticity import FlowLaw, IsotropicPlasticity, Phenopowerlaw
from .table import Material
from .template import way_on

#: The Taylor factor of a cubic polycrystal without texture.
_TAYLOR = 3.06
_FCC_JUNCTIONS = 1, 1, 5.123, 0.574, 1.123, 1.123, 1
_FCC, _BCC = (1, 1, *[1.4] * 5), (1, 1.4, 1, *[1.4] * 21)


class SlipConstants(NamedTuple):
    """The constants of `Phenopowerlaw`, with stresses in MPa."""

    source: str
    N_sl: tuple[int, ...]
    xi_0: Any
    xi_inf: Any
    h_0: float
    a: float
    h_sl_sl: tuple[float, ...] | None
    n: float = 20
    dot_gamma_0: float = 1e-3


#: Each set is as the example files of DAMASK give it, and they name the source.
EXAMPLES = {
    "aluminium": SlipConstants("DAMASK's grid example", (12,), 31, 63, 75, 2.25, _FCC),
    "aluminium_alloy": SlipConstants(
        "AA6022-T4, fitted to Barrett and Knezevic 2019", (12,), 76, 266, 1020, 3.7, _FCC_JUNCTIONS
    ),
    "copper": SlipConstants(
        "annealed crystals, fitted to Takeuchi 1975",
        *((12,), 1.6, 96.4, 350, 0.6, _FCC_JUNCTIONS),
        dot_gamma_0=3e-3,
    ),
    "gold": SlipConstants("Ma et al. 2016", (12,), 26.25, 53, 75, 1, _FCC, n=83.3),
    "iron": SlipConstants(
        "the ferrite of Tasan et al. 2014", (12, 12), (95, 96), (222, 412), 1000, 2.25, _BCC
    ),
    "martensite": SlipConstants(
        "Tasan et al. 2014", (12, 12), (405.8, 456.7), (872.9, 971.2), 563e3, 2, _BCC
    ),
    "nickel_superalloy": SlipConstants(
        "IN625 of Prabhu and Diehl", (12,), 143.5, 470, 1120, 1, _FCC_JUNCTIONS, 40, 2e-4
    ),
    "titanium": SlipConstants(
        "Zambaldi et al.", (3, 3, 0, 12), (349, 150, 0, 1107), (568, 1500, 0, 3420), 200, 2, None
    ),
}


def example_law(material: Material, notes: list[str], sources: list[str]) -> FlowLaw:
    """The law of a built-in metal, in Pa. Without a lattice it is that of its polycrystal."""
    key = material.builtin
    if key not in EXAMPLES:
        raise InputError(
            f"there are no built-in plastic constants for {key}, only for {', '.join(EXAMPLES)}; "
            + way_on(material)
        )
    example = EXAMPLES[key]
    notes.append(f"the plastic constants of {key} are an example, not those of your alloy")
    sources.append(f"{key}, plastic: {example.source}, from DAMASK's example files")
    stresses = {name: 1e6 * np.array(getattr(example, name)) for name in ("xi_0", "xi_inf", "h_0")}
    others = {"a": example.a, "n": example.n, "dot_gamma_0": example.dot_gamma_0}
    if material.lattice:
        return Phenopowerlaw(
            lattice=material.lattice,
            c_over_a=material.c_over_a,
            N_sl=example.N_sl,
            h_sl_sl=example.h_sl_sl,
            **stresses,
            **others,
        )
    if METALS[key].lattice == "hP":
        raise InputError(f"{key} needs orientations: no isotropic law stands for hexagonal slip")
    notes.append(f"{key} has no orientations here, so it follows the isotropic law, M = {_TAYLOR}")
    return IsotropicPlasticity(M=_TAYLOR, **{k: x.mean() for k, x in stresses.items()}, **others)
