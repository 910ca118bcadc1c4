"""Checks of constructor arguments, each with a message that names the option."""

import math
from collections.abc import Sequence
from typing import TypeVar

from ..errors import InputError

Number = TypeVar("Number", int, float)


def at_least(name: str, value: Number, least: float) -> Number:
    """Return ``value`` if it is finite and no less than ``least``."""
    if not least <= value < math.inf:
        raise InputError(f"{name} must be at least {least:g}, not {value:g}")
    return value


def interval(
    name: str, ends: Sequence[Number], above: float = 0, below: float = math.inf
) -> tuple[Number, Number]:
    """Return a range [low, high] that lies strictly between ``above`` and ``below``."""
    if len(ends) != 2 or not above < ends[0] <= ends[1] < below:
        limit = f" < {below:g}" if below < math.inf else ""
        raise InputError(
            f"{name} must be [low, high] with {above:g} < low <= high{limit}, not {list(ends)}"
        )
    return ends[0], ends[1]


def check_tolerance(tolerance: float) -> None:
    """Refuse a tolerance that is no relative error."""
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must lie between 0 and 1, not {tolerance:g}")
