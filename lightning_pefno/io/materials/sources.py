"""What ``--material`` may be: a metal's name, typed constants, or a file."""

from pathlib import Path

from ...errors import InputError
from ..damask.material import damask_table, is_damask_material, whole_material_file
from ..parsing.guards import MAX_TABLE_FILE_BYTES, listed, located, names_a_file, quoted
from ..parsing.text import parse_pairs, read_text
from ..parsing.yaml_tree import parse_yaml
from .csv_table import csv_rows
from .names import find_builtin, suggestion
from .rows import Row, build_table, column_of
from .table import MaterialTable
from .yaml_table import yaml_table

_YAML_SUFFIXES = (".yaml", ".yml", ".json")


def read_materials(source: str, unit: str | None, notes: list[str]) -> MaterialTable:
    """Read ``copper``, ``E=200GPa,nu=0.3``, ``dark=iron,bright=copper`` or a file's path."""
    if names_a_file(source) and ("." in source or "/" in source or not find_builtin(source)):
        with located(source):
            text = read_text(Path(source), MAX_TABLE_FILE_BYTES, notes)
            if Path(source).suffix.lower() not in _YAML_SUFFIXES:
                return build_table(csv_rows(text, notes), unit, notes)
            tree = whole_material_file(parse_yaml(text), Path(source).stem)
            if is_damask_material(tree):
                return damask_table(tree)
            return yaml_table(tree, unit, notes)
    with located("--material"):
        return build_table(_typed_rows(source), unit, notes)


def _typed_rows(source: str) -> list[Row]:
    if "=" not in source:
        if not find_builtin(source):
            hint = suggestion(source)
            raise InputError(f"{quoted(source)} is neither a file nor a built-in metal; {hint}")
        return [Row(source, [("metal", source)])]
    pairs = parse_pairs(source)
    if not any(map(column_of, pairs)):
        return [Row(quoted(key), [("phase", key), ("metal", name)]) for key, name in pairs.items()]
    if unknown := [name for name in pairs if not column_of(name)]:
        raise InputError(f"{listed(unknown)} is no elastic constant and no angle")
    return [Row(quoted(source, 60), list(pairs.items()))]
