"""Which constants of a law are fitted. Each is the given one times eˣ, so it keeps its sign."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..crystal.checks import Floats
from ..errors import InputError
from ..io.curves.trimming import Curve
from ..io.damask.plasticity import key_of
from ..io.parsing.guards import quoted
from ..plasticity import FlowLaw
from ..plasticity.laws import CrystalLaw, Dislotwin, Kinehardening, Phenopowerlaw, Twinning

#: What the shape of a curve depends on, for the laws where that is not every stress and ``a``.
_SHAPE = {
    Dislotwin: ("tau_0", "rho_mob_0", "i_sl"),
    Twinning: ("xi_0", "xi_inf", "h_0", "a", "xi_0_tw"),
}
_OF_RATE = "n", "Q_sl"
#: Rates must differ by this factor to tell anything.
_OTHER_RATE = 3
#: No constant moves further than this factor.
_FURTHEST = 1e4
#: With a smaller exponent a, hardening stops so abruptly that solvers stall there.
_LEAST_EXPONENT = 0.75


class Unknown(NamedTuple):
    """One constant. Its families keep their ratios, unless ``family`` picks one."""

    name: str
    family: int | None = None


class Unknowns:
    """The fitted constants of one law."""

    def __init__(self, law: FlowLaw, unknowns: Sequence[Unknown]) -> None:
        self.law, self.unknowns = law, list(unknowns)
        facts = [law.declared()[unknown.name] for unknown in unknowns]
        #: As in DAMASK's material file.
        self.keys = [
            key_of(type(law), name) + ("" if family is None else f"[{family + 1}]")
            for name, family in unknowns
        ]
        self.units = [fact.unit for fact in facts]
        sizes = [np.abs(self._given(unknown)) for unknown in unknowns]
        facts = [
            fact._replace(least=min(_LEAST_EXPONENT, size.min())) if name == "a" else fact
            for (name, _), fact, size in zip(unknowns, facts, sizes, strict=True)
        ]
        #: The range of x.
        self.least = np.log(
            [max(f.least / x.min(), 1 / _FURTHEST) for f, x in zip(facts, sizes, strict=True)]
        )
        self.most = np.log(
            [min(f.most / x.max(), _FURTHEST) for f, x in zip(facts, sizes, strict=True)]
        )
        #: Each one's given value; that of the first family that takes part, if it has several.
        self.given = np.array([self._given(unknown)[0] for unknown in unknowns])

    def __len__(self) -> int:
        return len(self.unknowns)

    def cap(self, name: str, most: float) -> None:
        """Keep a constant, if it is fitted, below a value, or else below its given one."""
        for k, unknown in enumerate(self.unknowns):
            if unknown.name == name:
                factor = max(most / np.abs(self._given(unknown)).max(), 1)
                self.most[k] = min(self.most[k], math.log(factor))

    def at_limits(self, x: Floats) -> list[str]:
        """The keys of those that the range of x holds back."""
        room = np.minimum(x - self.least, self.most - x)
        return [key for key, some in zip(self.keys, room, strict=True) if some < 0.01]

    def law_at(self, x: Floats) -> FlowLaw:
        """The law for x of the shape (unknowns,), or for a batch (cells, unknowns)."""
        changes: dict[str, Any] = {}
        for (name, family), logs in zip(self.unknowns, np.moveaxis(x, -1, 0), strict=True):
            factors = np.exp(logs)[:, None] if x.ndim > 1 else np.exp(logs)
            if isinstance(self.law, CrystalLaw):
                factors = factors[..., None]
            if family is not None:
                factors = np.where(np.arange(len(_counts(self.law, name))) == family, factors, 1)
            changes[name] = changes.get(name, np.asarray(getattr(self.law, name))) * factors
        return replace(self.law, **changes)

    def _given(self, unknown: Unknown) -> Floats:
        values = _values(self.law, unknown)
        if not _is_scalable(values):
            raise InputError(
                f"{key_of(type(self.law), unknown.name)} is 0 or infinite, and a fit multiplies "
                "it; give it a rough value in the material file"
            )
        return values[values != 0]


def named_unknowns(law: FlowLaw, names: str | Sequence[str], option: str = "--fit") -> Unknowns:
    """Read names such as ``xi_0,h_0_sl-sl,xi_inf_sl[2]``, or ``none``."""
    words = re.findall(r"[^\s,;]+", names if isinstance(names, str) else ",".join(names))
    known = {
        spelling: name for name in law.declared() for spelling in (name, key_of(type(law), name))
    }
    unknowns = []
    for word in [] if words == ["none"] else words:
        match = re.fullmatch(r"(.*?)(?:\[(\d{1,3})])?", word)
        if match is None or match[1] not in known:
            keys = ", ".join(key_of(type(law), name) for name in law.declared())
            raise InputError(f"{option}: {quoted(word)} is none of this law's constants, {keys}")
        name, family = known[match[1]], int(match[2]) - 1 if match[2] else None
        counts = _counts(law, name)
        by_family = np.size(getattr(law, name)) in (1, len(counts))
        if family is not None and not (0 <= family < len(counts) and counts[family] and by_family):
            raise InputError(
                f"{option}: {word} is no family with one value; they have {counts} systems"
            )
        unknowns.append(Unknown(name, family))
    if len(set(unknowns)) < len(unknowns):
        raise InputError(f"{option} names a constant twice")
    return Unknowns(law, unknowns)


def default_unknowns(law: FlowLaw, curves: Sequence[Curve], notes: list[str]) -> Unknowns:
    """The constants that shape a curve, and those of rates and reversals if the tests have any."""
    declared, rates = law.declared(), [curve.rate for curve in curves]
    stresses = [name for name, facts in declared.items() if facts.unit == "Pa" or name == "a"]
    names = [*_SHAPE.get(type(law), stresses), *(name for name in _OF_RATE if name in declared)]
    reasons = {
        "one rate says nothing of the dependence on it": [
            name for name in _OF_RATE if max(rates) < _OTHER_RATE * min(rates)
        ],
        "only a reversal tells a back stress from other hardening": [
            name for name in names if law.back_stress and law.back_stress in name
        ]
        * (not any(curve.is_cyclic for curve in curves)),
        "given as 0 or infinite": [n for n in names if not _is_scalable(_values(law, Unknown(n)))],
    }
    if "xi_inf" in names and "a" in names and np.isinf(law.constants["xi_inf"]).all():
        reasons["linear hardening has no exponent"] = ["a"]
    for reason, held in reasons.items():
        if keys := [key_of(type(law), name) for name in held if name in names]:
            notes.append(f"not fitted: {', '.join(keys)} ({reason})")
        names = [name for name in names if name not in held]
    return Unknowns(law, list(map(Unknown, names)))


def with_back_stress(law: Phenopowerlaw) -> Kinehardening:
    """A start for cycles, on the same slip systems: a third of the strength soon turns round."""
    kept = "lattice", "N_sl", "c_over_a", "h_sl_sl", "dot_gamma_0", "n"
    shares = {"xi_0": 0.7, "xi_inf": 0.2, "h_0_xi": 1, "h_inf_xi": 0}
    shares |= {"chi_inf": 0.4, "h_0_chi": 50, "h_inf_chi": 3}
    constants = {name: share * np.asarray(law.xi_0) for name, share in shares.items()}
    return Kinehardening(**{name: getattr(law, name) for name in kept}, **constants)


def _counts(law: FlowLaw, name: str) -> list[int]:
    """The systems in each family that a constant has a value for."""
    lists = {"slip": "N_sl", "twin": "N_tw", "phase": ""}
    return list(getattr(law, lists[law.declared()[name].per], ()))


def _values(law: FlowLaw, unknown: Unknown) -> Floats:
    values = np.atleast_1d(np.asarray(getattr(law, unknown.name), dtype=np.float64))
    counts = _counts(law, unknown.name)
    if len(values) != len(counts):
        return values
    return values[np.flatnonzero(counts) if unknown.family is None else [unknown.family]]


def _is_scalable(values: Floats) -> bool:
    return 0 < np.abs(values).max(initial=0) < math.inf
