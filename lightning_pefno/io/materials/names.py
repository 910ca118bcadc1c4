"""Finding the built-in material behind a phase's name and its lattice, taken together."""

import difflib
import re
from contextlib import suppress
from itertools import product

from ...crystal.metals import METALS, find_metal
from ...errors import InputError
from ..microstructure import Phase
from ..parsing.text import plain_key

VOID = "void"
SYMMETRIES = {"cF": "cubic", "cI": "cubic", "hP": "hexagonal", "tI": "tetragonal"}
LATTICE_WORDS = {"cF": "fcc", "cI": "bcc", "hP": "hcp"}

_VOID_NAMES = (VOID, "voids", "pore", "pores", "porosity")
_GREEK = str.maketrans({"α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta"})
_QUALIFIER = "alpha|beta|gamma|delta|fcc|bcc|hcp|hexagonal|hex|cubic|old|new|phase"
_QUALIFIERS = re.compile(f"({_QUALIFIER})*")
#: Names that leave the lattice open, and the materials that they may then stand for.
_FAMILIES = {
    r"iron|fe|(stainless|duplex)?steel": ("iron", "austenite"),
    r"titanium|ti|ti64|ti6al4v": ("titanium", "beta_titanium"),
    r"zircall?oy[24]?|zry[24]?": ("zirconium",),
    r"(ni|nickel)(base|based)?superalloy|(inconel|in|alloy)(600|625|718)": ("nickel_superalloy",),
}
_GREEK_LATTICES = {
    "iron": {"alpha": "cI", "delta": "cI", "gamma": "cF"},
    "austenite": {"alpha": "cI", "gamma": "cF"},
    "titanium": {"alpha": "hP", "beta": "cI"},
    "zirconium": {"alpha": "hP", "beta": "cI"},
    "cobalt": {"alpha": "cF", "beta": "cF", "gamma": "cF"},
}
_WORD_LATTICES = {"fcc": "cF", "bcc": "cI", "hcp": "hP", "hex": "hP", "hexagonal": "hP"}
#: The edge of iron's unit cell, in ångström, tells its two cubic lattices apart.
_IRON_EDGES = {"cI": (2.75, 3.0), "cF": (3.45, 3.75)}


def find_builtin(name: str) -> str | None:
    """Return `VOID` or the key in `METALS` of a name that a user gives, if it has one."""
    if plain_key(name) in _VOID_NAMES:
        return VOID
    with suppress(InputError):
        return find_metal(name) or material_of_phase(Phase(name))
    return None


def suggestion(name: str) -> str:
    """Words for a message on a name that is not built in."""
    names = [*METALS, "ferrite", "zircaloy", VOID]
    close = difflib.get_close_matches(name.lower()[:40], names, n=1)
    return f"did you mean {close[0]}?" if close else f"the built-in ones are {', '.join(names)}"


def lattice_of(phase: Phase) -> str:
    """The lattice of a phase, by its header or else by its name; empty if neither tells."""
    return phase.lattice or next(iter(_read_name(phase)[1]), "")


def material_of_phase(phase: Phase) -> str:
    """Return `VOID` or the key in `METALS` of the crystal that a scan's phase is.

    Raises:
        InputError: With the reason that there is none, worded to follow the phase's name.
    """
    if plain_key(phase.name) in _VOID_NAMES:
        return VOID
    candidates, lattices = _read_name(phase)
    if not candidates:
        raise InputError("is no built-in material")
    lattices = list(dict.fromkeys(filter(None, [phase.lattice, *lattices])))
    kinds = [LATTICE_WORDS[lattice] for lattice in lattices]
    if len(lattices) > 1:
        raise InputError(f"is both {kinds[0]} and {kinds[1]} by its name and its header")
    fitting = [
        key
        for key in candidates
        if lattices in ([], [METALS[key].lattice])
        and phase.symmetry in ("", SYMMETRIES[METALS[key].lattice])
        and not ("cubic" in phase.name.lower() and METALS[key].lattice == "hP")
    ]
    if not fitting:
        found = " and ".join(filter(None, [phase.symmetry, *kinds])) or "cubic"
        own = LATTICE_WORDS[METALS[candidates[0]].lattice]
        raise InputError(f"is {found}, but the built-in {candidates[0]} is {own}")
    if fitting == ["iron", "austenite"]:
        raise InputError("may be ferrite or austenite")
    return fitting[0]


def _read_name(phase: Phase) -> tuple[tuple[str, ...], list[str]]:
    """Return the crystals that a name may stand for, and each lattice that it points to."""
    name = phase.name[:60]
    stem, words, candidates = _read_word(name)
    if not candidates:  # it may say the same twice, as "Copper (Cu)" does
        parts = [_read_word(part) for part in re.findall(r"\w+", name)]
        words = [word for part in parts for word in part[1]]
        stems = [part for part in parts if part[0]]
        stem = next((part[0] for part in stems if part[0].endswith("ite")), "")
        choices = [part[2] for part in stems] or [()]
        candidates = tuple(key for key in choices[0] if all(key in keys for keys in choices))
    greek = _GREEK_LATTICES.get(candidates[0], {}) if candidates else {}
    lattices = [found for word in words if (found := (_WORD_LATTICES | greek).get(word))]
    if {"iron", "austenite"} & set(candidates):
        lattices += [key for key, (low, high) in _IRON_EDGES.items() if low < phase.edge < high]
    return candidates, lattices or [
        METALS[key].lattice for key in candidates if stem.endswith("ite")
    ]


def _read_word(name: str) -> tuple[str, list[str], tuple[str, ...]]:
    """Return a stem, the qualifiers around it, and the crystals that the stem may stand for.

    The longest known stem counts, so that gold keeps its "old".
    """
    key = plain_key(name).translate(_GREEK)
    starts = [n for n in range(len(key) + 1) if _QUALIFIERS.fullmatch(key[:n])]
    ends = [n for n in range(len(key), -1, -1) if _QUALIFIERS.fullmatch(key[n:])]
    for start, end in product(starts, ends):
        stem = key[start:end]
        candidates = next((keys for p, keys in _FAMILIES.items() if re.fullmatch(p, stem)), ())
        if not candidates and (metal := find_metal(stem)) and METALS[metal].lattice:
            candidates = (metal,)
        if candidates or start == end:
            return stem, re.findall(_QUALIFIER, key[:start] + key[end:]), candidates
    return key, [], ()
