"""YAML as nested lists and dicts whose leaves are all strings.

PyYAML would take ``200e9`` for a string, ``010`` for eight and ``no`` for false, and would keep
the last of two equal keys. Building the tree from its events leaves numbers to `parse_number`.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ...errors import InputError
from .guards import MAX_TABLE_FILE_BYTES, located, quoted
from .text import read_text

_MAX_DEPTH = 32
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_yaml(path: Path, notes: list[str], *, may_be_empty: bool = False) -> Any:
    """Return the one document in a file."""
    with located(path):
        return parse_yaml(read_text(path, MAX_TABLE_FILE_BYTES, notes), may_be_empty=may_be_empty)


def parse_yaml(text: str, *, may_be_empty: bool = False) -> Any:
    """Return the one document in ``text``, or None if it may be empty and is."""
    tab = _indenting_tab(text)
    try:
        events = yaml.parse(text.expandtabs(2), Loader=_LOADER)
        documents = [
            _build(next(events), events, {}, 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML: {error.problem}{tab}") from error
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from error
    documents = [document for document in documents if document]
    if may_be_empty and not documents:
        return None
    if len(documents) != 1:
        raise InputError(f"expected one YAML document, but found {len(documents)}")
    return documents[0]


def _indenting_tab(text: str) -> str:
    """Refuse tabs among spaces, which leave the nesting open. Return a remark on any others."""
    tab = re.search(r"^ *\t[ \t]*[^\s#\[]", text, re.MULTILINE) if "\t" in text else None
    if tab is None:
        return ""
    number = text.count("\n", 0, tab.start()) + 1
    remark = f"line {number} is indented with a tab, which YAML forbids; use spaces"
    if re.search(r"^ +[^\s#\[]", text, re.MULTILINE):
        raise InputError(remark)
    return f"; {remark}"


def find(tree: Any, *keys: str) -> Any:
    """Follow keys, in any letter case, down nested mappings; return None if one is missing."""
    for key in keys:
        if not isinstance(tree, dict):
            return None
        matches = (value for name, value in tree.items() if name.lower() == key.lower())
        tree = tree[key] if key in tree else next(matches, None)
    return tree


def require(tree: Any, kind: type, *keys: str) -> Any:
    """Like `find`, but the entry must be there and be a non-empty ``kind``."""
    entry = find(tree, *keys)
    if not isinstance(entry, kind) or not entry:
        expected = "a value" if kind is str else quoted(kind())
        raise InputError(f"expected {expected} under {quoted('/'.join(keys))}")
    return entry


def flatten(tree: Any, count: int) -> list[str]:
    """Return the ``count`` values of a list, or of a square matrix given row by row."""
    values = tree if isinstance(tree, list) else []
    if len(values) ** 2 == count and all(
        isinstance(row, list) and len(row) == len(values) for row in values
    ):
        values = [value for row in values for value in row]
    if len(values) != count or not all(isinstance(value, str) for value in values):
        raise InputError(f"expected a list of {count} values")
    return values


def _build(event: Any, events: Iterator[Any], anchors: dict[str, Any], depth: int) -> Any:
    line = event.start_mark.line + 1
    if depth > _MAX_DEPTH:
        raise InputError(f"line {line}: nested more than {_MAX_DEPTH} deep")
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise InputError(f"line {line}: the alias {quoted(event.anchor)} is not defined")
        return anchors[str(event.anchor)]
    if isinstance(event, yaml.ScalarEvent):
        node: Any = "" if event.value in ("~", "null") else event.value.strip()
    else:
        node = []
        while not isinstance(child := next(events), yaml.CollectionEndEvent):
            node.append(_build(child, events, anchors, depth + 1))
        if isinstance(event, yaml.MappingStartEvent):
            node = _mapping(node[::2], node[1::2], line)
    if event.anchor:
        anchors[event.anchor] = node
    return node


def _mapping(keys: list[Any], values: list[Any], line: int) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in zip(keys, values, strict=True):
        if not isinstance(key, str) or key in mapping:
            raise InputError(f"line {line} and below: {quoted(key)} is repeated, or is not a key")
        mapping[key] = value
    inherited = mapping.pop("<<", [])
    for parent in inherited if isinstance(inherited, list) else [inherited]:
        if not isinstance(parent, dict):
            raise InputError(f"line {line} and below: only mappings can be merged with <<")
        mapping = parent | mapping
    return mapping
