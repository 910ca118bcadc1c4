"""DAMASK's load case: the state at the end of its first step."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ..microstructure import Floats
from ..parsing.guards import listed, located
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find, flatten, require

_DEFORMATIONS, _STRESSES = ("F", "dot_F", "L"), ("P", "dot_P")
_OLDER_NAMES = {"f_dot": "dot_F", "p_dot": "dot_P"}


def damask_load(tree: Any, notes: list[str]) -> tuple[Floats, Floats]:
    """Return F̄, and P̄ in Pa, with NaN where the file has x."""
    if find(tree, "loadstep") is None and find(tree, "phase") is not None:
        raise InputError("this is DAMASK's material file, which belongs to --material")
    step, *later = require(tree, list, "loadstep")
    conditions = mechanical_conditions(step)
    known = {name.lower() for name in (*_DEFORMATIONS, *_STRESSES, "R")}
    if unknown := [name for name in conditions if name.lower() not in known]:
        raise InputError(f"unknown boundary condition {listed(unknown)}")
    if (rotation := find(conditions, "R")) and parse_number(flatten(rotation, 4)[3]) % 360:
        raise InputError("a rotated load (R) is not supported; give it in the frame of the grid")
    kind, values = _one_of(conditions, _DEFORMATIONS)
    if not kind:
        raise InputError("the first load step gives none of F, dot_F and L")
    if kind == "dot_F":
        values = np.eye(3) + _duration(step) * values
    F = _flow(_duration(step) * values) if kind == "L" else values
    kind, P = _one_of(conditions, _STRESSES)
    if later:
        notes.append(
            f"the load is the end of the first of {1 + len(later)} load steps; the rest are ignored"
        )
    fields = find(tree, "solver")
    if isinstance(fields, dict) and (others := [k for k in fields if k.lower() != "mechanical"]):
        notes.append(f"ignored solvers of the load file: {listed(others)}")
    return F, _duration(step) * P if kind == "dot_P" else P


def mechanical_conditions(step: Any) -> dict[str, Any]:
    """The conditions of a load step, with the keys of newer DAMASK under their older names."""
    newer = find(step, "boundary_condition") is not None
    if newer and find(step, "boundary_conditions") is not None:
        raise InputError("a load step cannot give both boundary_condition and boundary_conditions")
    given = require(step, dict, "boundary_condition" + "s" * (not newer), "mechanical")
    conditions = {_OLDER_NAMES.get(key.lower(), key): value for key, value in given.items()}
    if len(conditions) < len(given):
        raise InputError("a load step gives one rate twice, as in dot_F and F_dot")
    return conditions


def parse_tensor(tree: Any) -> Floats:
    """Read nine values, row by row, of which x stands for one that is not prescribed."""
    values = [math.nan if x.lower() in ("x", "nan") else parse_number(x) for x in flatten(tree, 9)]
    return np.reshape(values, (3, 3))


def _one_of(conditions: dict[str, Any], names: tuple[str, ...]) -> tuple[str, Floats]:
    given = [name for name in names if find(conditions, name) is not None]
    if len(given) > 1:
        raise InputError(f"a load step cannot give both {given[0]} and {given[1]}")
    if not given:
        return "", np.full((3, 3), math.nan)
    with located(given[0]):
        return given[0], parse_tensor(find(conditions, given[0]))


def _duration(step: Any) -> float:
    text = require(step, str, "discretization", "t")
    with located("t"):
        if not 0 <= (duration := parse_number(text)) < 1e30:
            raise InputError(f"a duration cannot be {duration:g}")
    return duration


def _flow(Lt: Floats) -> Floats:
    """F = exp(L t), which solves Ḟ = L F."""
    from scipy.linalg import expm

    free, known = np.isnan(Lt), np.nan_to_num(Lt)
    if np.abs(known).max() > 10:
        raise InputError(f"L times t reaches {np.abs(known).max():g}, which is no elastic load")
    if free.any() and known[~np.eye(3, dtype=bool)].any():
        raise InputError("L with both shear and x has no one end state; give F or dot_F instead")
    return np.where(free, math.nan, expm(known))
