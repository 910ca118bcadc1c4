"""The options with which one input is read, and the notes that reading it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import InputError

_CHOICES = {
    "angles": ("degrees", "radians"),
    "first_phase": (0, 1),
    "axes": ("xyz", "zyx"),
    "crystal_axes": ("edax", "oxford"),
}


@dataclass
class Reading:
    """What every reader is given. `read_problem` describes the options."""

    unit: str | None = None
    edges: str = "periodic"
    voxel_size: Sequence[float] | None = None
    scan_frame: str | None = None
    threshold: float | str = "auto"
    seed: int = 0
    angles: str | None = None
    first_phase: int | None = None
    array: str | None = None
    axes: str | None = None
    crystal_axes: str | None = None
    fill_missing: bool = False
    #: Receives whatever a reader assumes, fills in or ignores.
    notes: list[str] = field(default_factory=list)
    #: Those of the notes that make a wrong answer likely.
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"{name} must be {choices[0]} or {choices[1]}, not {value!r}")
