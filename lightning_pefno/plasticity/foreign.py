"""A law of another program, of which only a name and some numbers are known."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

from typing_extensions import override

from ..errors import InputError
from .laws.base import FlowLaw, setting


@dataclass(frozen=True, kw_only=True, eq=False)
class ForeignLaw(FlowLaw):
    """A network can learn it from that program's results. The solver refuses it.

    Attributes:
        name: Such as ``DAMASK's dislotwin``.
        lattice: Empty if the law does not depend on a crystal's orientation.
        values: Every number that the phase is given, in the other program's units.
    """

    variables: ClassVar[dict[str, Any]] = {}

    name: str = setting()
    lattice: str = setting()
    values: Mapping[str, float] = setting()

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(f"{self.name} was read only as numbers, so the solver cannot follow it")

    initial_state = flow = rates = slip_of = directions = _for_systems = _refuse  # type: ignore[assignment]

    @property
    @override
    def n_systems(self) -> int:
        return 1
