"""What ``--load`` may be: a DAMASK load file, or components typed on the command line."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ..crystal.checks import Floats, check_load
from ..crystal.history import History, LoadStep
from ..errors import InputError
from .damask.load import check_count, damask_history, end_of_first_step, parse_tensor
from .parsing.guards import located, quoted
from .parsing.text import (
    PASCALS,
    parse_number,
    parse_pairs,
    plain_key,
    split_unit,
    stress_unit,
)

#: Few metals stay elastic beyond this strain.
ELASTIC_STRAIN = 0.005
#: Of the component of a typed load that changes most, in 1/s.
RATE = 1e-3
#: In seconds, for a typed load that prescribes no strain.
DURATION = 10.0
#: The elastic range gets this many increments, and later ones take this much strain.
_YIELD_INCREMENTS, _LATER_STRAIN = 20, 0.002

_AXES = str.maketrans("xyz", "123")
_EXAMPLES = "tension_x=0.2%, compression_y=100MPa, shear_xy=0.1% or F22=1.004,P11=0"


class Timing(NamedTuple):
    """How a plastic problem reaches the end of a typed load. `read_problem` describes these."""

    rate: float | None = None
    duration: float | None = None
    increments: int | None = None


def typed_history(source: str, unit: str, timing: Timing | None, notes: list[str]) -> History:
    """Read a typed load, with its stresses in ``unit``. Without a ``timing`` it is elastic."""
    with located("--load"):
        F, P = _typed(parse_pairs(source), unit, notes) if "=" in source else _nine(source)
        check_load(F[None], P[None])
    return History.to(F, P) if timing is None else _steps_to(F, P, *timing)


def history_of_damask(tree: Any, unit: str, timing: Timing | None, notes: list[str]) -> History:
    """That of a parsed DAMASK load file."""
    if timing is None:
        F, P = end_of_first_step(tree, notes)
        return History.to(F, P / _pascals(unit) if np.nan_to_num(P).any() else P)
    if timing != Timing():
        raise InputError("a load file has its own times; drop --rate, --duration and --increments")
    return damask_history(tree, notes)


def note_large_strain(steps: History, shear_modulus: float, notes: list[str]) -> None:
    """Say so if an elastic load's largest principal strain is far past the elastic range."""
    F, P = steps.end()
    stretches = np.linalg.svd(np.where(np.isnan(F), np.eye(3), F), compute_uv=False)
    from_stress = np.abs(np.nan_to_num(P)).max() / (2.6 * shear_modulus)
    if (strain := max(np.abs(stretches - 1).max(), from_stress)) > ELASTIC_STRAIN * (1 + 1e-6):
        notes.append(
            f"the load strains the cell by about {100 * strain:.3g} %, far past the elastic range "
            "of most metals; the stresses are elastic all the same, with no yielding"
        )


def _steps_to(
    F: Floats, P: Floats, rate: float | None, duration: float | None, increments: int | None
) -> History:
    """Go straight to an end state. By default the increments are shorter while it yields."""
    if rate is not None and duration is not None:
        raise InputError("give --rate or --duration, not both")
    for name, value in ("--rate", rate), ("--duration", duration), ("--increments", increments):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be positive, not {quoted(value)}")
    H = F - np.eye(3)
    strain = float(np.abs(np.nan_to_num(H)).max())
    if rate is not None and not strain:
        raise InputError("--rate needs a load that prescribes a strain; give --duration instead")
    t = duration or (strain / (rate or RATE) if strain else DURATION)
    first = ELASTIC_STRAIN / strain if strain > 2 * ELASTIC_STRAIN else 1.0
    if increments is not None or first == 1:
        count = increments or 2 * _YIELD_INCREMENTS
        return History([LoadStep(t, check_count(count), F=np.eye(3) + H, P=P)])
    later = max(math.ceil((strain - ELASTIC_STRAIN) / _LATER_STRAIN - 1e-9), _YIELD_INCREMENTS)
    yielding = LoadStep(first * t, _YIELD_INCREMENTS, F=np.eye(3) + first * H, P=first * P)
    return History([yielding, LoadStep((1 - first) * t, check_count(later), F=np.eye(3) + H, P=P)])


def _nine(source: str) -> tuple[Floats, Floats]:
    """The components of F, with no stress where one is x."""
    words = re.findall(r"[^\s,;\[\]()]+", source)
    if len(words) != 9:
        raise InputError(
            f"{quoted(source)} is not a file, the nine numbers of F, or a load like {_EXAMPLES}"
        )
    F = parse_tensor(words)
    return F, np.where(np.isnan(F), 0.0, math.nan)


def _typed(pairs: dict[str, str], unit: str, notes: list[str]) -> tuple[Floats, Floats]:
    """Components that are not named keep F = I."""
    given: dict[tuple[int, int], tuple[str, float]] = {}
    unloaded = []
    for name, text in pairs.items():
        with located(quoted(name)):
            kind, i, j = _component(name)
            number, own_unit = split_unit(text)
            value = parse_number(number) * (-1 if kind == "compression" else 1)
            if (i, j) in given:
                raise InputError(f"component {i + 1}{j + 1} is prescribed twice")
            if kind == "p" or (kind != "f" and own_unit not in ("", "%")):
                given[i, j] = "P", _stress(value, own_unit, unit, notes)
            elif kind == "f" and own_unit:
                raise InputError("F has no unit; write F22=1.004 for a strain of 0.4 %")
            else:
                strain = value / 100 if own_unit else value
                given[i, j] = "F", strain + (kind != "f" and i == j)
            if kind in ("tension", "compression"):
                unloaded = [(k, k) for k in range(3)]
    F, P = np.eye(3), np.full((3, 3), math.nan)
    for index, (tensor, value) in (dict.fromkeys(unloaded, ("P", 0.0)) | given).items():
        F[index], P[index] = (value, math.nan) if tensor == "F" else (math.nan, value)
    return F, P


def _component(name: str) -> tuple[str, int, int]:
    key = plain_key(name).translate(_AXES)
    match = re.fullmatch(r"(f|p|shear)([123])([123])|(tension|compression)([123])", key)
    if not match or (match[1] == "shear" and match[2] == match[3]):
        raise InputError(f"unknown component; loads look like {_EXAMPLES}")
    i, j = (int(index or match[5]) - 1 for index in (match[2], match[3]))
    return match[1] or match[4], i, j


def _stress(value: float, own_unit: str, unit: str, notes: list[str]) -> float:
    if own_unit and value:
        return value * PASCALS[stress_unit(own_unit)] / _pascals(unit)
    if value and unit:
        notes.append(f"the stress {value:g} of --load has no unit and is taken to be in {unit}")
    return value


def _pascals(unit: str) -> float:
    if not unit:
        raise InputError("the stress has a unit, but the elastic constants have none; give --unit")
    return PASCALS[unit]
