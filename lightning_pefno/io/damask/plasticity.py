"""The plastic law of a phase in DAMASK's material file. What would be left out is refused."""

import re
from dataclasses import fields
from typing import Any

import numpy as np

from ...crystal.slip import family_sizes
from ...errors import InputError
from ...plasticity.interactions import interaction_matrix, places_of
from ...plasticity.laws import LAWS, CrystalLaw, DilatantPlasticity, Dislotwin, FlowLaw, Twinning
from ...support.released import padded_weights
from ..materials.table import Material
from ..parsing.guards import listed, located, quoted
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find
from .keys import TEMPERATURE_TERM, at_room_temperature

_REMARKS = "type|output|references|atol_.*"
#: Older names of constants. Hyphens, which older names lack, are not compared at all.
_OLDER_NAMES = {
    **{f"gamma_dot_0{end}": f"dot_gamma_0{end}" for end in ("", "_sl", "_tw")},
    **{f"{name}_f": f"{name}_xi" for name in ("h_0", "h_inf")},
    **{f"{name}_b": f"{name}_chi" for name in ("h_0", "h_inf")},
    "xi_inf_f": "xi_inf",
    "xi_inf_b": "chi_inf",
    "f_sl_sat_tw": "f_sat_sl_tw",
    "Q_s": "Q_sl",
    "no_dipole_formation": "omit_dipoles",
}
#: The key that makes a law into one with more to it.
_EXTENSIONS = {Twinning: "N_tw", DilatantPlasticity: "dilatation"}
#: What a key switches on that is missing here, for each type and for all.
_MISSING = {
    "": {
        "a_nonSchmid": "non-Schmid stresses",
        "a_non-Schmid": "non-Schmid stresses",
        "h_int": "a hardening offset",
        "N_tw": "twinning in this law",
        "dilatation": "plastic dilatation in this law",
    },
    "isotropic": {"h_ln": "rate-dependent hardening", "c_1": "rate-dependent saturation"},
    "dislotwin": {
        "extended_dislocations": "DAMASK reads extend_dislocations",
        "N_tr": "transformation",
        "gamma_0_sb": "shear bands",
        "v_sb": "shear bands",
    },
}
#: The keys that have no effect while those are off.
_IDLE = {
    "phenopowerlaw": r".*_tw(_.*)?|c_[1-4]",
    "isotropic": "c_[2-4]",
    "dislotwin": rf".*_(tw|tr|sb)(_.*)?|(Gamma_sf|Delta_G)({TEMPERATURE_TERM})?"
    "|T_ref|x_c|V_cs|V_mol|c/a_hP|D_0",
}
#: DAMASK takes a value for each system of these alone.
_BY_SYSTEM = "xi_0_sl", "xi_inf_sl", "rho_mob_0", "rho_dip_0"
_TWINS_ALONE = "N_tw needs slip systems too: without them DAMASK hardens only one twin"
#: In Pa: it needs a finite xi_inf.
_NO_SATURATION = 1e20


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


def is_plastic(phase: Any) -> bool:
    """Whether an entry under ``phase`` names a plastic law, be it ours or not."""
    kind = find(phase, "mechanical", "plastic", "type")
    return isinstance(kind, str) and kind.lower() not in ("", "none")


def check_grain(material: Material) -> None:
    """Refuse what a material's own entry and its homogenization add to its phase."""
    assert material.damask is not None
    _, entry, scheme = material.damask
    refuse_others(entry, "constituents|homogenization|references", "material")
    for constituent in find(entry, "constituents") or []:
        refuse_others(constituent, "phase|O|v|V_e", "constituents")
    refuse_others(scheme, "N_constituents|mechanical|thermal|references", "homogenization")
    if (kind := find(scheme, "mechanical", "type")) not in (None, "none", "pass", "isostrain"):
        raise InputError(f"simulate does not support the homogenization {quoted(kind)}")


def law_of_phase(material: Material) -> FlowLaw | None:
    """The law under ``mechanical/plastic``, or None for an elastic phase.

    Without a thermal solver the temperature stays, so heat and thermal expansion change nothing.
    """
    assert material.damask is not None
    phase = material.damask.phase
    mechanical = find(phase, "mechanical")
    refuse_others(phase, "lattice|c/a|rho|references|mechanical|thermal")
    refuse_others(mechanical, "elastic|plastic|eigen|output|references", "mechanical")
    elastic = rf"type|references|T_ref|C_\d\d({TEMPERATURE_TERM})?"
    refuse_others(find(mechanical, "elastic"), elastic, "elastic")
    for eigen in (
        entries if isinstance(entries := find(mechanical, "eigen") or [], list) else [entries]
    ):
        if (kind := find(eigen, "type")) not in ("thermalexpansion", "thermal_expansion"):
            raise InputError(f"simulate does not support the eigen type {quoted(kind or eigen)}")
    if not (plastic := find(mechanical, "plastic")) or (kind := find(plastic, "type")) == "none":
        return None
    if not (laws := [law for law in LAWS if law.damask_type == kind]):
        types = ", ".join(dict.fromkeys(law.damask_type for law in LAWS))
        raise InputError(
            f"the plastic type is {quoted(kind or plastic)}, but simulate has only {types} and none"
        )
    extended = (law for law in laws[1:] if _is_set(plastic.get(_EXTENSIONS[law], "")))
    return _read(next(extended, laws[0]), plastic, material)


def entry_of(law: FlowLaw, constants: dict[str, np.ndarray], pascals: float) -> dict[str, Any]:
    """The reverse of `law_of_phase`, for one grain's constants, which run over the systems."""
    if type(law) not in LAWS:
        raise InputError(f"DAMASK does not have the law {type(law).__name__}")
    if isinstance(law, Twinning) and not any(law.N_sl):
        raise InputError(_TWINS_ALONE)
    if isinstance(law, Dislotwin) and pascals != law.pascals:
        raise InputError(
            f"dislotwin counts stress in {law.pascals:g} Pa, and not in {pascals:g} Pa"
        )
    entry: dict[str, Any] = {"type": law.damask_type}
    if isinstance(law, DilatantPlasticity):
        entry["dilatation"] = True
    for name, facts in law.declared().items():
        key, values = (
            key_of(type(law), name),
            constants[name] * (pascals if name in law.stresses() else 1),
        )
        values = np.minimum(values, _NO_SATURATION) if facts.unbounded else values
        if isinstance(law, CrystalLaw) and facts.per != "phase":
            entry[key] = _by_family(law, key, values, facts.per == "twin")
        elif np.ptp(values):
            raise InputError(f"DAMASK takes one value of {key} for all systems")
        else:
            entry[key] = float(values[0])
    for name in _settings(type(law)):
        value = getattr(law, name)
        if name.startswith("N_") and isinstance(law, CrystalLaw):
            value = [int(n) for n in value][: len(family_sizes(law.lattice, name == "N_tw"))]
        if name.startswith("h_"):
            value = [x * (pascals if name in law.stresses() else 1) for x in _weights(law, name)]
        entry[key_of(type(law), name)] = value
    return entry


def _read(law: type[FlowLaw], plastic: Any, material: Material) -> FlowLaw | None:
    """Keys are matched in their exact case here, since N_sl and n_sl differ in no other way."""
    kind, keys = law.damask_type, {name: key_of(law, name) for name in law.declared()}
    keys |= {name: key_of(law, name) for name in _settings(law)}
    spelled = _spellings(plastic)
    for key, feature in (_MISSING[""] | _MISSING.get(kind, {})).items():
        if _is_set(plastic.get(spelled.pop(_plain(key), ""), "")) and key != _EXTENSIONS.get(law):
            raise InputError(f"simulate does not support {key} ({feature})")
    spelled |= {"N_tw": "N_tw"} if law is Twinning else {}
    used = set(map(_plain, keys.values()))
    idle = re.compile(f"{_REMARKS}|{_IDLE.get(kind, '')}")
    others = (key for name, key in spelled.items() if name not in used and not idle.fullmatch(name))
    refuse_others({key: plastic[key] for key in others}, "")
    given = {name: plastic.get(spelled.get(_plain(key), ""), "") for name, key in keys.items()}
    if given.get("Gamma_sf"):
        given["Gamma_sf"] = repr(at_room_temperature(plastic, "Gamma_sf"))
    if not issubclass(law, CrystalLaw):
        return law(**_constants(law, given, keys, {}))
    counts = {
        per: _counts(given, key, material) for per, key in (("slip", "N_sl"), ("twin", "N_tw"))
    }
    if not any(map(any, counts.values())):
        return None
    if not any(counts["slip"]):
        raise InputError(_TWINS_ALONE)
    values = _constants(law, given, keys, counts)
    for name in (name for name in _settings(law) if not name.startswith("N_")):
        if name.startswith("h_"):
            values[name] = np.atleast_1d(_numbers(given[name], keys[name])).tolist()
        elif given[name]:
            values[name] = _is_set(given[name]) if getattr(law, name) is False else given[name]
    if "h_sl_sl" in values:
        values["h_sl_sl"] = _todays_weights(values["h_sl_sl"], spelled["h_sl_sl"], material, counts)
    values |= {"N_sl": counts["slip"]} | ({"N_tw": counts["twin"]} if law is Twinning else {})
    return law(lattice=material.lattice, c_over_a=material.c_over_a, **values)


def _constants(
    law: type[FlowLaw], given: dict[str, Any], keys: dict[str, str], counts: dict[str, list[int]]
) -> dict[str, Any]:
    """If one lists a family's systems, all run over the systems, and ``counts`` may grow."""
    values: dict[str, Any] = {}
    nested = any(isinstance(x, list) for name in law.declared() for x in given[name])
    for name, facts in law.declared().items():
        value, own = given[name], counts.get(facts.per)
        if value == "" and facts.optional:
            continue
        if not isinstance(value, list):
            values[name] = _numbers(value, keys[name])
        elif own is None:
            raise InputError(f"{keys[name]} must be one number, not a list")
        elif len(value) != len(own):
            raise InputError(
                f"{keys[name]} has {len(value)} values, but there are {len(own)} families"
            )
        elif nested:
            pairs = zip(value, own, strict=True)
            values[name] = np.concatenate([_of_family(x, n, keys[name]) for x, n in pairs])
        else:
            values[name] = _numbers(value, keys[name])
    for own in counts.values():
        own += [0] * (nested and sum(own) == len(own))  # or they would be taken for families
    return values


def _of_family(value: Any, count: int, key: str) -> np.ndarray:
    if isinstance(value, list) and count and len(value) != count:
        raise InputError(f"{key} has {len(value)} values for a family of {count} systems")
    return np.resize(_numbers(value, key), count)


def _counts(given: dict[str, Any], key: str, material: Material) -> list[int]:
    if key not in given:
        return []
    counts = np.atleast_1d(_numbers(given[key], key))
    if (counts % 1).any():
        raise InputError(f"{key} must hold whole numbers, not {counts.tolist()}")
    if len(counts) > len(sizes := family_sizes(material.lattice, key == "N_tw")):
        raise InputError(
            f"{key} lists {len(counts)} families, but {material.lattice} has those of {sizes} "
            "systems; early versions of DAMASK 3 counted them otherwise"
        )
    return [int(count) for count in counts]


def _todays_weights(
    weights: list[float], key: str, material: Material, counts: dict[str, list[int]]
) -> list[float]:
    """Early versions had six kinds of cubic pairs (Roters et al. 2019), and more hP families."""
    lattice, N_sl = material.lattice, counts["slip"]
    if lattice == "hP" and key == "h_sl_sl" and (any(N_sl[2:]) or len(set(weights)) > 1):
        raise InputError(
            "h_sl_sl is from an early DAMASK 3, which counted the families and pairs of hP "
            "otherwise; give N_sl and h_sl-sl in today's order"
        )
    if len(weights) == 6 and lattice == "cF" and not any(N_sl[1:]):
        return [*weights[:5], *weights[4:]]  # one weight for both glissile junctions
    if len(weights) == 6 and lattice == "cI" and len(set(weights[3:])) == 1 and not any(N_sl[2:]):
        itself, coplanar, collinear, other = weights[:4]
        return [itself, collinear, coplanar, *[other] * 4, collinear, collinear, *[other] * 15]
    interaction_matrix(lattice, N_sl, weights)  # refuses a list that DAMASK finds too short
    return weights


def _by_family(law: CrystalLaw, key: str, values: np.ndarray, twins: bool) -> list[Any]:
    """A family that does not take part gets the first value, which is in range."""
    counts = getattr(law, "N_tw" if twins else "N_sl")[: len(family_sizes(law.lattice, twins))]
    order = law.output_sources["xi_tw"][1] if twins else law.order
    values = np.broadcast_to(values, law.n_systems)
    families = np.split(values[order], np.cumsum(counts, dtype=int))[:-1]
    if not any(len(set(family)) > 1 for family in families):
        return [float([*family, *values[order]][0]) for family in families]
    if key not in _BY_SYSTEM:
        raise InputError(f"DAMASK takes one value of {key} for all systems of a family")
    return [family.tolist() or float(values[0]) for family in families]


def _weights(law: Any, name: str) -> list[float]:
    kind, given = name[2:].replace("_", "-"), getattr(law, name)
    rows, columns = (getattr(law, f"N_{end}") for end in kind.split("-"))
    places = places_of(law.lattice, rows, kind, columns)
    if given is None:
        return [float(kind != "sl-tw")] * int(places.max(initial=1))
    whole = padded_weights(given, law.lattice, rows, places) if kind == "sl-sl" else given
    return [float(weight) for weight in whole]


def _settings(law: type[FlowLaw]) -> list[str]:
    """Those that stand in the law's own entry."""
    names = (entry.name for entry in fields(law) if entry.metadata.get("setting"))
    return [name for name in names if name not in ("lattice", "c_over_a", "pascals")]


def key_of(law: type[FlowLaw], name: str) -> str:
    """The key under which DAMASK's files hold a law's constant."""
    return law.damask_keys.get(name) or re.sub(r"_(sl|tw)_(sl|tw)$", r"_\1-\2", name)


def _plain(key: str) -> str:
    return _OLDER_NAMES.get(key := key.replace("-", "_"), key)


def _spellings(plastic: dict[str, Any]) -> dict[str, str]:
    spelled: dict[str, str] = {}
    for key in plastic:
        if (other := spelled.setdefault(_plain(key), key)) != key:
            raise InputError(f"a constant is given twice, as {other} and as {key}")
    return spelled


def _numbers(value: Any, key: str) -> np.ndarray:
    if value == "":
        raise InputError(f"the plastic law lacks {key}")
    with located(key):
        if isinstance(value, list):
            return np.array([parse_number(x) for x in value])
        return np.array(parse_number(value))


def _is_set(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_is_set, value))
    return bool(value) and not re.fullmatch(r"false|[-+]?0*\.?0*(e[-+]?\d+)?", str(value), re.I)
