"""DAMASK's load file."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...crystal.checks import Floats
from ...crystal.history import History, LoadStep
from ...errors import InputError
from ..parsing.guards import listed, located, quoted
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find, flatten, require
from .plasticity import refuse_others

_DEFORMATIONS, _STRESSES = ("F", "dot_F", "L"), ("P", "dot_P")
_OLDER_NAMES = {"f_dot": "dot_F", "p_dot": "dot_P"}
_MOST_INCREMENTS = 10**7
#: The spectral solvers differ only in how they iterate, and reach the same answer.
_SOLVERS = "spectral_basic", "spectral_polarization", "spectral_Galerkin", "FEM"


class Schedule(NamedTuple):
    """The increments, counted from 1 over all steps, after which a job writes its files."""

    results: set[int]
    restarts: set[int]


def damask_history(tree: Any, notes: list[str]) -> History:
    """All the steps of a parsed load file, with stresses in Pa.

    ``estimate_rate`` chooses only the first guess of DAMASK's iteration, and so changes nothing.
    """
    entries, history = _entries(tree), History()
    refuse_others(tree, "solver|loadstep|references")
    refuse_others(find(tree, "solver"), "mechanical", "solver")
    solver = find(tree, "solver", "mechanical") or _SOLVERS[0]
    if str(solver).lower().replace("isation", "ization") not in map(str.lower, _SOLVERS):
        raise InputError(f"the solver {quoted(solver)} is not one of {', '.join(_SOLVERS)}")
    for number, entry in enumerate(entries, 1):
        with located(f"load step {number}"):
            tensors: dict[str, Any] = _tensors(entry)
            refuse_others(
                entry, "boundary_conditions?|discretization|f_out|f_restart|estimate_rate"
            )
            for key in ("boundary_conditions", "boundary_condition"):
                refuse_others(find(entry, key), "mechanical", key)
            refuse_others(find(entry, "discretization"), "t|N|r", "discretization")
            t, N = _number(entry, "t"), check_count(_number(entry, "N"))
            r = 1.0 if find(entry, "discretization", "r") is None else _number(entry, "r")
            history.append(LoadStep(t, N, r=r, R=_rotation(entry), **tensors))
    if any(first.R != second.R for first, second in pairwise(history)):
        notes.append(
            "the load steps differ in R; as in DAMASK, the deformation so far turns with the "
            "load's axes in one increment"
        )
    return history


def schedule_of(tree: Any) -> Schedule:
    """Read ``f_out`` and ``f_restart``, which count the increments of their own step."""
    schedule, done = Schedule(set(), set()), 0
    for number, entry in enumerate(_entries(tree), 1):
        with located(f"load step {number}"):
            end = done + int(_number(entry, "N"))
            for chosen, key, default in zip(
                schedule, ("f_out", "f_restart"), ("1", "none"), strict=True
            ):
                if (text := find(entry, key) or default) == "none":
                    continue
                if not (isinstance(text, str) and text.isdecimal() and int(text)):
                    raise InputError(f"{key} must be a whole number from 1, not {quoted(text)}")
                chosen.update(range(done + int(text), end + 1, int(text)))
        done = end
    return schedule


def end_of_first_step(tree: Any, notes: list[str]) -> tuple[Floats, Floats]:
    """The elastic load: F̄, and P̄ in Pa, with NaN where the file has x."""
    entry, *later = _entries(tree)
    tensors = _tensors(entry)
    for rate in tensors.keys() - {"F", "P"}:
        if not 0 <= (duration := _number(entry, "t")) < 1e30:
            raise InputError(f"t: a duration cannot be {duration:g}")
        change = duration * tensors[rate]
        if rate == "dot_P":
            tensors["P"] = change
        else:
            tensors["F"] = _flow(change) if rate == "L" else np.eye(3) + change
    if later:
        notes.append(
            f"the load is the end of the first of {1 + len(later)} load steps; the rest are ignored"
        )
    fields = find(tree, "solver")
    if isinstance(fields, dict) and (others := [k for k in fields if k.lower() != "mechanical"]):
        notes.append(f"ignored solvers of the load file: {listed(others)}")
    F, P = tensors["F"], tensors.get("P", np.full((3, 3), math.nan))
    if (R := _rotation(entry)) is None:
        return F, P
    return LoadStep(1, 1, F=F, P=P, R=R).masked(F, P)


def check_count(count: int) -> int:
    """Refuse more increments than could ever be solved."""
    if count > _MOST_INCREMENTS:
        raise InputError(f"{count:g} increments are more than the {_MOST_INCREMENTS:,} allowed")
    return count


def parse_tensor(tree: Any) -> Floats:
    """Read nine values, row by row, of which x stands for one that is not prescribed."""
    values = [math.nan if x.lower() in ("x", "nan") else parse_number(x) for x in flatten(tree, 9)]
    return np.reshape(values, (3, 3))


def _entries(tree: Any) -> list[Any]:
    if find(tree, "loadstep") is None and find(tree, "phase") is not None:
        raise InputError("this is DAMASK's material file, which belongs to --material")
    return require(tree, list, "loadstep")


def _tensors(entry: Any) -> dict[str, Floats]:
    """What a step prescribes, under the names of `LoadStep`."""
    conditions, tensors = _conditions(entry), {}
    known = {name.lower() for name in (*_DEFORMATIONS, *_STRESSES, "R")}
    if unknown := [
        name for name, value in conditions.items() if value and name.lower() not in known
    ]:
        raise InputError(f"unknown boundary condition {listed(unknown)}")
    for names in _DEFORMATIONS, _STRESSES:
        given = [name for name in names if find(conditions, name) is not None]
        if len(given) > 1:
            raise InputError(f"a load step cannot give both {given[0]} and {given[1]}")
        for name in given:
            with located(name):
                tensors[name] = parse_tensor(find(conditions, name))
    if not tensors.keys() & set(_DEFORMATIONS):
        raise InputError("a load step gives none of F, dot_F and L")
    return tensors


def _rotation(entry: Any) -> list[float] | None:
    if not (R := find(_conditions(entry), "R")):
        return None
    with located("R"):
        return [parse_number(x) for x in flatten(R, 4)]


def _conditions(step: Any) -> dict[str, Any]:
    """The conditions of a load step, with the keys of newer DAMASK under their older names."""
    newer = find(step, "boundary_condition") is not None
    if newer and find(step, "boundary_conditions") is not None:
        raise InputError("a load step cannot give both boundary_condition and boundary_conditions")
    given = require(step, dict, "boundary_condition" + "s" * (not newer), "mechanical")
    conditions = {_OLDER_NAMES.get(key.lower(), key): value for key, value in given.items()}
    if len(conditions) < len(given):
        raise InputError("a load step gives one rate twice, as in dot_F and F_dot")
    return conditions


def _number(entry: Any, key: str) -> Any:
    text = require(entry, str, "discretization", key)
    with located(key):
        return parse_number(text)


def _flow(Lt: Floats) -> Floats:
    """F = exp(L t), which solves Ḟ = L F."""
    from scipy.linalg import expm

    free, known = np.isnan(Lt), np.nan_to_num(Lt)
    if np.abs(known).max() > 10:
        raise InputError(f"L times t reaches {np.abs(known).max():g}, which is no elastic load")
    if free.any() and known[~np.eye(3, dtype=bool)].any():
        raise InputError("L with both shear and x has no one end state; give F or dot_F instead")
    return np.where(free, math.nan, expm(known))
