"""DAMASK's numerics file, of which only the derivative scheme bears on the answer."""

from collections.abc import Iterator
from typing import Any

from ...errors import InputError
from ..parsing.guards import listed, located, quoted
from ..parsing.text import parse_number
from ..parsing.yaml_tree import find

#: DAMASK's name for each of our schemes.
DERIVATIVES = {
    "spectral": "continuous",
    "willot": "FWBW_difference",
    "central": "central_difference",
}
_SCHEMES = {theirs.lower(): ours for ours, theirs in DERIVATIVES.items()}
#: Of the relative tolerance of equilibrium, in DAMASK's versions.
_TOLERANCE_KEYS = "eps_rel_div(P)", "eps_div_rtol"


def scheme_of(numerics: Any, load: Any) -> str | None:
    """The derivative scheme that a job's parsed files ask for, if any. Either may be None.

    The solver FEM takes no notice of the numerics' scheme. Its elements, with one integration
    point each, have the equations of Willot's.
    """
    scheme = _checked(numerics).get("derivative")
    if scheme is not None and str(scheme).lower() not in _SCHEMES:
        known = ", ".join(DERIVATIVES.values())
        raise InputError(f"the derivative {quoted(scheme)} is not one of {known}")
    if str(find(load, "solver", "mechanical")).upper() == "FEM":
        return "willot"
    return None if scheme is None else _SCHEMES[scheme.lower()]


def tolerance_of(numerics: Any) -> float | None:
    """The relative tolerance of equilibrium, if the file sets one."""
    settings = _checked(numerics)
    for key in _TOLERANCE_KEYS:
        if isinstance(text := settings.get(key), str) and text:
            with located(key):
                return parse_number(text)
    return None


def note_iteration(numerics: Any, notes: list[str]) -> None:
    """Name the settings that mean nothing to our solver."""
    if settings := [key for key in _checked(numerics) if key != "derivative"]:
        notes.append(
            f"{listed(settings, 4)} of the numerics steer DAMASK's own iteration; here "
            "--tolerance sets the accuracy"
        )


def _checked(numerics: Any) -> dict[str, Any]:
    """The settings but the integrator, which must be ours."""
    if numerics is None:
        return {}
    misplaced = any(find(numerics, key) is not None for key in ("loadstep", "material"))
    if misplaced or not isinstance(numerics, dict):
        raise InputError("this is not DAMASK's numerics file")
    settings = dict(_settings(numerics))
    integrator = settings.pop("integrator_state", settings.pop("integrator", "FPI"))
    if integrator != "FPI":
        raise InputError(
            f"simulate does not support the integrator_state {quoted(integrator)}; "
            "it takes backward Euler steps, as FPI does"
        )
    return settings


def _settings(tree: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each key with a value, at any depth: DAMASK's versions nest them differently."""
    pending, seen = [tree], set()
    while pending:
        if id(mapping := pending.pop()) not in seen:  # an alias repeats a mapping
            seen.add(id(mapping))
            pending += [value for value in mapping.values() if isinstance(value, dict)]
            yield from (item for item in mapping.items() if not isinstance(item[1], dict))
