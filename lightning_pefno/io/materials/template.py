"""A material file to start from, for a built-in metal that has no plastic constants."""

import json
import re
from typing import Any

from ...crystal.metals import METALS
from ...crystal.voigt import hill_moduli
from ...plasticity.interactions import places_of
from .names import SYMMETRIES
from .table import LATTICES, Material

#: The slip systems of each family, and that family's strength against the first's.
_FAMILIES = {"cF": [(12, 1)], "cI": [(12, 1), (12, 1)], "hP": [(3, 1), (3, 1), (0, 0), (12, 3)]}


def way_on(material: Material) -> str:
    """Words for a message: the file on one line, and how to fit its guesses to a curve."""
    name = f"{material.builtin}.yaml"
    tree = {"phase": {material.name or material.builtin: _phase(material)}}
    text = re.sub(r'"([\w/.+-]+)"', r"\1", json.dumps(tree))  # only a phase's name needs quotes
    return (
        "give yours in a material file like DAMASK's, or fit them to a measured curve with "
        f"'pefno calibrate curve.csv --material {name} --out fit'. To start from, save the rest "
        f"of this line as {name}; its plastic constants are mere guesses: {text}"
    )


def _phase(material: Material) -> dict[str, Any]:
    """Slip starts at a 4,000th of Young's modulus, and saturates at three times that."""
    lattice, C = material.lattice or "cF", material.stiffness
    names = LATTICES[SYMMETRIES[lattice]][0]
    elastic = {f"C_{i}{j}": f"{C[int(i) - 1, int(j) - 1]:.6g}" for i, j in map(list, names)}
    start = hill_moduli(C)[0] / 4000
    if material.lattice:
        counts, ratios = zip(*_FAMILIES[lattice], strict=True)
        plastic: dict[str, Any] = {"type": "phenopowerlaw", "N_sl": counts}
        plastic |= {
            "n_sl": 20,
            "a_sl": 2,
            "dot_gamma_0_sl": 0.001,
            "h_0_sl-sl": f"{10 * start:.1g}",
        }
        for key, factor in ("xi_0_sl", 1), ("xi_inf_sl", 3):
            plastic[key] = [f"{factor * ratio * start:.2g}" for ratio in ratios]
        plastic["h_sl-sl"] = [1] * int(places_of(lattice, counts).max())
    else:
        plastic = {"type": "isotropic", "M": 3.06, "n": 20, "a": 2, "dot_gamma_0": 0.001}
        plastic |= {key: f"{x * start:.2g}" for key, x in (("xi_0", 1), ("xi_inf", 3), ("h_0", 10))}
    ratio = {"c/a": METALS[material.builtin].c_over_a} if lattice == "hP" else {}
    mechanical = {"elastic": {"type": "Hooke", **elastic}, "plastic": plastic}
    return {"lattice": lattice, **ratio, "mechanical": mechanical}
