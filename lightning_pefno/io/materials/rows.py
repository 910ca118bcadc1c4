"""The columns of a table of materials, whether it comes as CSV, as YAML or typed in an option."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...crystal.checks import Floats
from ...crystal.metals import METALS, metal_stiffness
from ...crystal.rotations import as_unit, from_euler
from ...crystal.voigt import isotropic
from ...errors import InputError
from ..parsing.guards import listed, located, quoted
from ..parsing.text import (
    PASCALS,
    parse_number,
    plain_key,
    split_unit,
    stress_unit,
    uses_decimal_comma,
)
from .names import VOID, find_builtin, suggestion
from .table import LATTICES, Material, MaterialTable, check_stable

EULER = ("phi1", "Phi", "phi2")
QUATERNION = ("q0", "q1", "q2", "q3")
VOIGT = tuple(f"C{i}{j}" for i in range(1, 7) for j in range(1, 7))

_SPELLINGS = {
    "grain": "id label grainid grainids featureid featureids grey gray greyvalue colour color",
    "phase": "phaseid phasename",
    "name": "grainname",
    "metal": "material element",
    "E": "young youngs youngsmodulus youngmodulus elasticmodulus emodul",
    "nu": "ν poisson poissons poissonsratio poissonratio",
    "phi1": "φ1 euler1",
    "Phi": "φ euler2",
    "phi2": "φ2 euler3",
    "q0": "qw",
    "q1": "qx",
    "q2": "qy",
    "q3": "qz",
} | dict.fromkeys(VOIGT, "")
_COLUMNS = {
    plain_key(spelling): column
    for column, others in _SPELLINGS.items()
    for spelling in (column, *others.split())
}
_TEXT_COLUMNS = ("grain", "phase", "name", "metal")
_RADIANS = {"rad": 1.0, "radian": 1.0, "radians": 1.0} | dict.fromkeys(
    ("°", "deg", "degree", "degrees"), np.pi / 180
)
_TITLES_WITH_UNIT = re.compile(r"(.+?)[(\[](.*)[)\]]"), re.compile(r"(.+?)(?:[ _]in)?[ _/]+(\S+)")
_NO_VALUE = ("", "-", "n/a", "na", "none", "null")


class Row(NamedTuple):
    """The cells of one material under their titles, and its place for messages."""

    place: str
    cells: list[tuple[str, str]]


@lru_cache(maxsize=256)
def column_of(title: str) -> tuple[str, str] | None:
    """Return the column and the unit that a title such as ``E (GPa)`` names, if it is known."""
    title = unicodedata.normalize("NFKC", title).strip()
    if plain_key(title) in _COLUMNS:
        return _COLUMNS[plain_key(title)], "°" * ("°" in title)
    for pattern in _TITLES_WITH_UNIT if len(title) < 80 else ():
        if (match := pattern.fullmatch(title)) and plain_key(match[1]) in _COLUMNS:
            column, unit = _COLUMNS[plain_key(match[1])], match[2].strip().lower()
            is_unit = unit in _RADIANS or unit.endswith(("pa", "psi", "ksi", "bar", "mm2"))
            if is_unit or title[-1] in ")]":
                return column, unit
    return None


def builtin_material(key: str, name: str) -> Material:
    """The material of a key that `find_builtin` returns, with its constants in Pa."""
    if key == VOID:
        return Material(name, np.zeros((6, 6)), builtin=VOID)
    return Material(
        name, metal_stiffness(key), None, METALS[key].lattice, METALS[key].c_over_a, key
    )


def build_table(rows: list[Row], unit: str | None, notes: list[str]) -> MaterialTable:
    """Read each row's constants and orientation. ``unit`` is that of bare elastic constants."""
    if not rows:
        raise InputError("the table lists no material")
    titles = dict.fromkeys(title for row in rows for title, _ in row.cells)
    if unknown := [title for title in titles if title and not column_of(title)]:
        notes.append(f"ignored columns of the material table: {listed(unknown)}")
    entries = []
    for row in rows:
        with located(row.place):
            entries.append(_known_cells(row))
    numbers = (split_unit(e[c][0])[0] for e in entries for c in e if c not in _TEXT_COLUMNS)
    reader = _Reader(unit, uses_decimal_comma(numbers))
    key = next((c for c in ("grain", "phase") if any(c in entry for entry in entries)), None)
    materials = []
    for row, entry in zip(rows, entries, strict=True):
        with located(row.place):
            if key and key not in entry:
                raise InputError(f"the {key} is missing")
            materials.append(reader.material(entry))
    reader.check_units()
    keys = [entry[key][0] for entry in entries] if key else []
    known_unit = "Pa" if all(reader.units_known) else ""
    return MaterialTable(materials, keys, "label" if key == "grain" else "phase", known_unit)


Entry = dict[str, tuple[str, str]]  # each column's text, and the unit in its title


def _known_cells(row: Row) -> Entry:
    known = [(column, text.strip()) for title, text in row.cells if (column := column_of(title))]
    if repeated := [c for c, n in Counter(column for (column, _), _ in known).items() if n > 1]:
        raise InputError(f"{repeated[0]} is given twice")
    return {
        column: (text, unit)
        for (column, unit), text in known
        if text and (column in _TEXT_COLUMNS or text.lower() not in _NO_VALUE)
    }


class _Reader:
    """Reads the rows of one table, and remembers what must agree between them."""

    def __init__(self, unit: str | None, decimal_comma: bool) -> None:
        self.unit, self.decimal_comma = unit, decimal_comma
        self.units_known: set[bool] = set()
        self.bare_angles: list[float] = []

    def material(self, entry: Entry) -> Material:
        name = next((entry[c][0] for c in ("name", "metal", "phase") if c in entry), "")
        if any(column in entry for column in ("E", "nu", *VOIGT)):
            return Material(name, check_stable(self._stiffness(entry)), self._orientation(entry))
        names = [entry[c][0] for c in ("metal", "phase", "name") if c in entry]
        key = next(filter(None, map(find_builtin, names[:1] if "metal" in entry else names)), None)
        if key is None and "metal" in entry:
            raise InputError(f"unknown metal {quoted(names[0])}; {suggestion(names[0])}")
        if key is None:
            raise InputError("no elastic constants: give E and nu, C11, C12 and C44, or a metal")
        if key != VOID:  # which has no stiffness in any unit
            self.units_known.add(True)
        return builtin_material(key, name)._replace(orientation=self._orientation(entry))

    def check_units(self) -> None:
        if len(self.units_known) > 1:
            raise InputError("only some elastic constants have a unit; give the others' by --unit")
        if 0 < max(map(abs, self.bare_angles), default=0) <= 2 * np.pi + 1e-3:
            raise InputError(
                "no angle is above 2 pi, so they could be degrees or radians; "
                "write the unit in their titles, as in phi1_deg or phi1_rad"
            )

    def _stiffness(self, entry: Entry) -> Floats:
        voigt = {c[1:]: self._stress(entry, c) for c in VOIGT if c in entry}
        if voigt and ("E" in entry or "nu" in entry):
            raise InputError("give E and nu, or C11, C12 and so on, but not both")
        if voigt:
            return _matrix(voigt)
        return isotropic(self._stress(entry, "E"), self._plain(entry, "nu"))

    def _orientation(self, entry: Entry) -> Floats | None:
        if any(column in entry for column in QUATERNION):
            if any(column in entry for column in EULER):
                raise InputError("give Euler angles or a quaternion, but not both")
            return as_unit([self._plain(entry, column) for column in QUATERNION])
        if any(column in entry for column in EULER):
            return from_euler([self._angle(entry, column) for column in EULER])
        return None

    def _number(self, entry: Entry, column: str) -> tuple[float, str]:
        if column not in entry:
            raise InputError(f"{column} is missing")
        text, unit = split_unit(entry[column][0])
        with located(column):
            return parse_number(text, self.decimal_comma), unit or entry[column][1]

    def _plain(self, entry: Entry, column: str) -> float:
        value, unit = self._number(entry, column)
        if unit not in ("", "-", "1", "%"):
            raise InputError(f"{column} has no unit, but {quoted(unit)} is given")
        return value / 100 if unit == "%" else value

    def _stress(self, entry: Entry, column: str) -> float:
        value, own_unit = self._number(entry, column)
        unit = own_unit or self.unit
        self.units_known.add(bool(unit))
        return value * PASCALS[stress_unit(unit)] if unit else value

    def _angle(self, entry: Entry, column: str) -> float:
        value, unit = self._number(entry, column)
        if not unit:
            self.bare_angles.append(value)
        elif unit not in _RADIANS:
            raise InputError(f"{column} is in deg or rad, not {quoted(unit)}")
        return value * _RADIANS[unit or "deg"]


def _matrix(constants: dict[str, float]) -> Floats:
    """Complete the constants of one of the `LATTICES`, or else of any symmetric matrix."""
    for names, build in LATTICES.values():
        if set(constants) == set(names):
            return build(*(constants[name] for name in names))
    if not all(f"{i}{i}" in constants for i in range(1, 7)):
        raise InputError(
            f"{', '.join('C' + name for name in constants)} make no stiffness: give C11, C12 and "
            "C44 (cubic), C13 and C33 too (hexagonal), or all that are not zero"
        )
    matrix = np.zeros((6, 6))
    for name, value in constants.items():
        if abs(constants.get(name[::-1], value) - value) > 1e-6 * abs(constants["11"]):
            raise InputError(f"C{name} and C{name[::-1]} differ, but a stiffness is symmetric")
        i, j = (int(digit) - 1 for digit in name)
        matrix[i, j] = matrix[j, i] = value
    return matrix
