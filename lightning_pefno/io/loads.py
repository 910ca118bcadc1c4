"""What ``--load`` may be: a DAMASK load file, or components typed on the command line."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mechanics import Load
from .damask.load import damask_load, parse_tensor
from .microstructure import Floats
from .parsing.guards import MAX_TABLE_FILE_BYTES, located, names_a_file, quoted
from .parsing.text import (
    PASCALS,
    parse_number,
    parse_pairs,
    plain_key,
    read_text,
    split_unit,
    stress_unit,
)
from .parsing.yaml_tree import parse_yaml

#: Few metals stay elastic beyond this strain.
ELASTIC_STRAIN = 0.005

_AXES = str.maketrans("xyz", "123")
_EXAMPLES = "tension_x=0.2%, compression_y=100MPa, shear_xy=0.1% or F22=1.004,P11=0"


def read_load(source: str, unit: str, notes: list[str]) -> Load:
    """Read a load, with its stresses in ``unit``, that of the elastic constants."""
    if names_a_file(source):
        with located(source):
            tree = parse_yaml(read_text(Path(source), MAX_TABLE_FILE_BYTES, notes))
            return load_of_damask(tree, unit, notes)
    with located("--load"):
        if "=" in source:
            return checked_load(*_typed(parse_pairs(source), unit, notes))
        words = re.findall(r"[^\s,;\[\]()]+", source)
        if len(words) != 9:
            raise InputError(
                f"{quoted(source)} is not a file, the nine numbers of F, or a load like {_EXAMPLES}"
            )
        F = parse_tensor(words)
        return checked_load(F, np.where(np.isnan(F), 0.0, math.nan))


def load_of_damask(tree: Any, unit: str, notes: list[str]) -> Load:
    """The load of a parsed DAMASK load file."""
    F, P = damask_load(tree, notes)
    return checked_load(F, P / _pascals(unit) if np.nan_to_num(P).any() else P)


def checked_load(F_mean: Floats | None, P_mean: Floats | None) -> Load:
    """A load that has exactly one solution."""
    load = Load(F_mean, P_mean)
    load.validate()
    return load


def note_large_strain(load: Load, shear_modulus: float, notes: list[str]) -> None:
    """Say so if the load's largest principal strain is far past the elastic range."""
    stretches = np.linalg.svd(np.eye(3) + load.H_mean[0].numpy(), compute_uv=False)
    from_stress = np.abs(np.nan_to_num(load.P_mean.numpy())).max() / (2.6 * shear_modulus)
    if (strain := max(np.abs(stretches - 1).max(), from_stress)) > ELASTIC_STRAIN * (1 + 1e-6):
        notes.append(
            f"the load strains the cell by about {100 * strain:.3g} %, far past the elastic range "
            "of most metals; the stresses are elastic all the same, with no yielding"
        )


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
