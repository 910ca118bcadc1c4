"""The plastic law of a phase in DAMASK's material file. What would be left out is refused."""

import re
from typing import Any

import numpy as np

from ...errors import InputError
from ...plasticity import IsotropicPlasticity, Phenopowerlaw, PlasticLaw
from ..materials.table import Material
from ..parsing.guards import listed, located, quoted
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find, flatten

_REMARKS = "type|output|references|atol_.*"
_OLDER_NAMES = {"gamma_dot_0": "dot_gamma_0", "gamma_dot_0_sl": "dot_gamma_0_sl"}
_SLIP_KEYS = {f"{name}_sl": name for name in ("xi_0", "xi_inf", "a", "n", "dot_gamma_0")}
_SLIP_KEYS["h_0_sl-sl"] = "h_0"
_ISOTROPIC_KEYS = "xi_0", "xi_inf", "h_0", "a", "n", "dot_gamma_0", "M"
#: What a key stands for, if it is there to switch something on.
_FEATURES = {
    "N_tw": "twinning",
    "a_nonSchmid": "non-Schmid stresses",
    "a_non-Schmid": "non-Schmid stresses",
    "h_int": "a hardening offset",
    "h_ln": "rate-dependent hardening",
    "c_1": "rate-dependent saturation",
    "dilatation": "plastic dilatation; for pores use the material void",
}


def refuse_others(entry: Any, known: str, place: str = "") -> None:
    """Refuse a mapping's keys that the pattern ``known`` does not match, unless they are empty."""
    if not isinstance(entry, dict):
        return
    if others := [k for k, value in entry.items() if value and not re.fullmatch(known, k, re.I)]:
        where = f" under {place}" if place else ""
        raise InputError(
            f"simulate does not support {listed(others)}{where}, and would give another answer "
            "than DAMASK"
        )


def check_grain(material: Material) -> None:
    """Refuse what a material's own entry and its homogenization add to its phase."""
    assert material.damask is not None
    _, entry, scheme = material.damask
    refuse_others(entry, "constituents|homogenization|references", "material")
    for constituent in find(entry, "constituents") or []:
        refuse_others(constituent, "phase|O|v|V_e", "constituents")
        if (stretch := find(constituent, "V_e")) is not None and not np.array_equal(
            [parse_number(x) for x in flatten(stretch, 9)], np.eye(3).ravel()
        ):
            raise InputError("simulate does not support an initial stretch V_e")
    refuse_others(scheme, "N_constituents|mechanical|references", "homogenization")
    if (kind := find(scheme, "mechanical", "type")) not in (None, "pass", "isostrain"):
        raise InputError(f"simulate does not support the homogenization {quoted(kind)}")


def law_of_phase(material: Material) -> PlasticLaw | None:
    """The law under ``mechanical/plastic``, or None for an elastic phase."""
    assert material.damask is not None
    phase = material.damask.phase
    refuse_others(phase, "lattice|c/a|rho|references|mechanical")
    refuse_others(find(phase, "mechanical"), "elastic|plastic|output|references", "mechanical")
    refuse_others(find(phase, "mechanical", "elastic"), r"type|references|C_\d\d|T_ref", "elastic")
    if not (plastic := find(phase, "mechanical", "plastic")):
        return None
    kind = find(plastic, "type")
    if kind not in ("none", "phenopowerlaw", "isotropic"):
        raise InputError(
            f"the plastic type is {quoted(kind or plastic)}, but simulate has only phenopowerlaw, "
            "isotropic and none"
        )
    if kind == "none":
        return None
    # Keys are matched exactly from here on, since N_sl and n_sl differ only in their case.
    given = {_OLDER_NAMES.get(key, key): value for key, value in plastic.items()}
    if len(given) < len(plastic):
        raise InputError("the reference rate is given twice, as dot_gamma_0 and as gamma_dot_0")
    for key, feature in _FEATURES.items():
        if key == "c_1" and kind != "isotropic":
            continue  # there it belongs to twinning
        if _is_set(given.pop(key, "")):
            raise InputError(f"simulate does not support {key} ({feature})")
    return _isotropic(given) if kind == "isotropic" else _crystal(given, material)


def _crystal(given: dict[str, Any], material: Material) -> Phenopowerlaw | None:
    without_twins = r".*[_-]tw(-.*)?|c_[1-4]"  # these have no effect
    refuse_others(given, "|".join([_REMARKS, without_twins, "N_sl|h_sl-sl", *_SLIP_KEYS]))
    counts = np.atleast_1d(_numbers(given, "N_sl"))
    if not counts.any():
        return None
    if (counts % 1).any():
        raise InputError(f"N_sl must hold whole numbers, not {counts.tolist()}")
    constants = {name: _numbers(given, key) for key, name in _SLIP_KEYS.items()}
    for key, name in _SLIP_KEYS.items():
        if constants[name].shape not in ((), counts.shape):
            raise InputError(
                f"{key} has {len(constants[name])} values, but N_sl has {len(counts)} families"
            )
    return Phenopowerlaw(
        lattice=material.lattice,
        N_sl=[int(count) for count in counts],
        c_over_a=material.c_over_a,
        h_sl_sl=np.atleast_1d(_numbers(given, "h_sl-sl")).tolist(),
        **constants,
    )


def _isotropic(given: dict[str, Any]) -> IsotropicPlasticity:
    refuse_others(given, "|".join([_REMARKS, "h|c_[2-4]", *_ISOTROPIC_KEYS]))
    constants = {key: _numbers(given, key) for key in (*_ISOTROPIC_KEYS, *["h"] * ("h" in given))}
    if lists := [key for key, value in constants.items() if value.ndim]:
        raise InputError(f"{listed(lists)} of the isotropic law must be one number, not a list")
    return IsotropicPlasticity(**constants)


def _numbers(given: dict[str, Any], key: str) -> np.ndarray:
    if (value := given.get(key, "")) == "":
        raise InputError(f"the plastic law lacks {key}")
    with located(key):
        if isinstance(value, list):
            return np.array([parse_number(x) for x in value])
        return np.array(parse_number(value))


def _is_set(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_is_set, value))
    return bool(value) and not re.fullmatch(r"false|[-+]?0*\.?0*(e[-+]?\d+)?", str(value), re.I)
