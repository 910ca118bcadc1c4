"""A table of materials in YAML: a list of rows, a mapping from labels to rows, or a single row."""

from typing import Any

from ...errors import InputError
from ..parsing.guards import listed, located, quoted
from ..parsing.yaml_tree import find, flatten
from .rows import EULER, QUATERNION, VOIGT, Row, build_table, column_of
from .table import MaterialTable

_SECTIONS = {"grains": "grain", "labels": "grain", "phases": "phase", "materials": "phase"}
_LISTS = {
    "orientation": QUATERNION,
    "stiffness": VOIGT,
    "euler": EULER,
    "euler_deg": tuple(f"{angle}_deg" for angle in EULER),
    "euler_rad": tuple(f"{angle}_rad" for angle in EULER),
}


def yaml_table(tree: Any, unit: str | None, notes: list[str]) -> MaterialTable:
    """Read the rows at the top of a document, or under ``grains`` or ``phases``."""
    key = "phase"
    if isinstance(tree, dict):
        if isinstance(own_unit := find(tree, "unit"), str):
            unit, tree = own_unit, {k: v for k, v in tree.items() if k.lower() != "unit"}
        if section := next((name for name in tree if name.lower() in _SECTIONS), None):
            if others := [name for name in tree if name != section]:
                notes.append(f"ignored entries of the material file: {listed(others)}")
            tree, key = tree[section], _SECTIONS[section.lower()]
    if isinstance(tree, list):
        rows = [_row(f"entry {number}", entry) for number, entry in enumerate(tree, 1)]
    elif not isinstance(tree, dict):
        raise InputError("expected a list or a mapping of materials")
    elif any(_is_column(name, value) for name, value in tree.items()):
        rows = [_row("the material", tree)]
    else:
        rows = [_row(f"entry {quoted(name)}", entry, (key, name)) for name, entry in tree.items()]
    return build_table(rows, unit, notes)


def _is_column(name: str, value: Any) -> bool:
    return not isinstance(value, dict) and (name.lower() in _LISTS or column_of(name) is not None)


def _row(place: str, entry: Any, *cells: tuple[str, str]) -> Row:
    row = Row(place, list(cells))
    with located(place):
        if isinstance(entry, list):
            raise InputError("expected a metal's name or a mapping of constants, but found a list")
        for name, value in ({"metal": entry} if isinstance(entry, str) else entry).items():
            if titles := _LISTS.get(name.lower()):
                with located(name):
                    row.cells.extend(zip(titles, flatten(value, len(titles)), strict=True))
            elif isinstance(value, str) or not column_of(name):
                row.cells.append((name, value if isinstance(value, str) else ""))
            else:
                raise InputError(f"{quoted(name)} must be one value, but is {quoted(value)}")
    return row
