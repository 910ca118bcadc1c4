"""DAMASK's numerics file, of which only the derivative scheme bears on the answer."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..parsing.guards import MAX_TABLE_FILE_BYTES, listed, located, quoted
from ..parsing.text import read_text
from ..parsing.yaml_tree import find, parse_yaml

_SCHEMES = {"continuous": "spectral", "fwbw_difference": "willot"}


def read_numerics(path: Path, notes: list[str]) -> str | None:
    """The derivative scheme that the file names, if any."""
    with located(path):
        tree = parse_yaml(read_text(path, MAX_TABLE_FILE_BYTES, notes))
        misplaced = any(find(tree, key) is not None for key in ("loadstep", "material"))
        if misplaced or not isinstance(tree, dict):
            raise InputError("this is not DAMASK's numerics file")
        settings = dict(_settings(tree))
        integrator = settings.pop("integrator_state", settings.pop("integrator", "FPI"))
        if integrator != "FPI":
            raise InputError(
                f"simulate does not support the integrator_state {quoted(integrator)}; "
                "it takes backward Euler steps, as FPI does"
            )
        scheme = settings.pop("derivative", None)
        if scheme is not None and str(scheme).lower() not in _SCHEMES:
            raise InputError(
                f"simulate does not support the derivative {quoted(scheme)}, only continuous and "
                "FWBW_difference"
            )
    if settings:
        notes.append(
            f"{listed(settings, 4)} of {path.name} steer DAMASK's own iteration; here --tolerance "
            "sets the accuracy"
        )
    return None if scheme is None else _SCHEMES[scheme.lower()]


def _settings(tree: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each key with a value, at any depth: DAMASK's versions nest them differently."""
    pending, seen = [tree], set()
    while pending:
        if id(mapping := pending.pop()) not in seen:  # an alias repeats a mapping
            seen.add(id(mapping))
            pending += [value for value in mapping.values() if isinstance(value, dict)]
            yield from (item for item in mapping.items() if not isinstance(item[1], dict))
