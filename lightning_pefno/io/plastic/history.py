"""A load history, from DAMASK's load file or from a typed load."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ...mechanics import Load
from ...plasticity import LoadStep
from ..damask.load import mechanical_conditions, parse_tensor
from ..parsing.guards import located, quoted
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find, flatten, require
from .entries import refuse_others

#: Of the component that changes most, in 1/s.
RATE = 1e-3
#: In seconds, for a load that prescribes no strain.
DURATION = 10.0
#: Metals yield within this strain, so it gets this many increments; later ones are this large.
_YIELD_STRAIN, _YIELD_INCREMENTS, _LATER_STRAIN = 0.005, 20, 0.002
_MOST_INCREMENTS = 10**7
_TENSORS = "F", "dot_F", "L", "P", "dot_P"


def damask_steps(tree: Any) -> list[LoadStep]:
    """All the steps of a parsed load file, with stresses in Pa."""
    if find(tree, "loadstep") is None and find(tree, "phase") is not None:
        raise InputError("this is DAMASK's material file, which belongs to --material")
    entries = require(tree, list, "loadstep")
    refuse_others(tree, "solver|loadstep|references")
    refuse_others(find(tree, "solver"), "mechanical", "solver")
    if str(find(tree, "solver", "mechanical")).upper() == "FEM":
        raise InputError("simulate does not support the solver FEM, only the spectral ones")
    steps = []
    for number, entry in enumerate(entries, 1):
        with located(f"load step {number}"):
            steps.append(_step(entry))
    return steps


def _step(entry: Any) -> LoadStep:
    conditions = mechanical_conditions(entry)
    refuse_others(entry, "boundary_conditions?|discretization|f_out|f_restart|estimate_rate")
    for key in ("boundary_conditions", "boundary_condition"):
        refuse_others(find(entry, key), "mechanical", key)
    refuse_others(conditions, "|".join([*_TENSORS, "R"]), "mechanical")
    if (rotation := find(conditions, "R")) and parse_number(flatten(rotation, 4)[3]) % 360:
        raise InputError("a rotated load (R) is not supported; give it in the frame of the grid")
    refuse_others(find(entry, "discretization"), "t|N|r", "discretization")
    values: dict[str, Any] = {}
    for key in ("t", "N", *["r"] * (find(entry, "discretization", "r") is not None)):
        text = require(entry, str, "discretization", key)
        with located(key):
            values[key] = parse_number(text)
    for key in _TENSORS:
        if (tensor := find(conditions, key)) is not None:
            with located(key):
                values[key] = parse_tensor(tensor)
    _check_count(values["N"])
    return LoadStep(**values)


def steps_to(
    end: Load, rate: float | None, duration: float | None, increments: int | None
) -> list[LoadStep]:
    """Go straight to the state ``end``. By default the increments are shorter while it yields."""
    if rate is not None and duration is not None:
        raise InputError("give --rate or --duration, not both")
    for name, value in ("--rate", rate), ("--duration", duration), ("--increments", increments):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be positive, not {quoted(value)}")
    H, P = end.F_mean[0].numpy() - np.eye(3), end.P_mean[0].numpy()
    strain = float(np.abs(np.nan_to_num(H)).max())
    if rate is not None and not strain:
        raise InputError("--rate needs a load that prescribes a strain; give --duration instead")
    t = duration or (strain / (rate or RATE) if strain else DURATION)
    first = _YIELD_STRAIN / strain if strain > 2 * _YIELD_STRAIN else 1.0
    if increments is not None or first == 1:
        count = increments or 2 * _YIELD_INCREMENTS
        return [LoadStep(t, _check_count(count), F=np.eye(3) + H, P=P)]
    later = max(math.ceil((strain - _YIELD_STRAIN) / _LATER_STRAIN - 1e-9), _YIELD_INCREMENTS)
    return [
        LoadStep(first * t, _YIELD_INCREMENTS, F=np.eye(3) + first * H, P=first * P),
        LoadStep((1 - first) * t, _check_count(later), F=np.eye(3) + H, P=P),
    ]


def _check_count(count: int) -> int:
    if count > _MOST_INCREMENTS:
        raise InputError(f"{count:g} increments are more than the {_MOST_INCREMENTS:,} allowed")
    return count
