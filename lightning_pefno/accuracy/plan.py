"""The cheapest split, tolerance and increments that reach a wanted accuracy.

The total error is the relative L2 distance of P from the answer with ever finer voxels and time
steps. Its three parts have unrelated patterns, so their squares add.
"""

import math
from itertools import count
from typing import NamedTuple

from ..errors import InputError
from .grid import share_left
from .increments import TimeError
from .splitting import split_shape

#: The tolerance of the first solve, from which the errors are estimated.
FIRST_TOLERANCE = 1e-3
#: By whether the cell is plastic: the iteration's usual error, over the tolerance.
_ERROR_TO_TOLERANCE = {False: 0.6, True: 3.5}
#: Likewise: the tightest tolerance that is ever of use, and the loosest that is safe.
_TOLERANCES = {False: (1e-9, 1e-3), True: (2e-5, 3e-3)}
_SPLITS = range(1, 17)
_CUTS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64


def error_to_tolerance(plastic: bool, steps: TimeError | None) -> float:
    """The iteration's error over its tolerance: the usual one, or more if that was measured."""
    return max(_ERROR_TO_TOLERANCE[plastic], 0 if steps is None else steps.magnification)


class Task(NamedTuple):
    """What a plan needs to know of a cell."""

    shape: tuple[int, ...]  #: of the whole periodic grid
    derivative: str = "willot"
    pores: bool = False
    systems: int = 0  #: the most resistances that a voxel has; none if the cell is elastic

    def share_left(self, split: int) -> float:
        """Of the grid's error, after a split."""
        plastic = self.systems > 0
        return share_left(split, plastic=plastic, derivative=self.derivative, pores=self.pores)

    def memory(self, split: int) -> int:
        """About the most bytes that the solver takes."""
        each = 1400 + 25 * self.systems if self.systems else 1200 if self.pores else 800
        return each * math.prod(split_shape(self.shape, split))

    def check_memory(self, split: int, free: float) -> None:
        """Refuse a split for which there is no room."""
        if self.memory(split) > free:
            most = next(n for n in count(1) if self.memory(n + 1) > free)
            raise InputError(
                f"a split of {split} needs about {self.memory(split) / 1e9:.3g} GB of memory, but "
                f"{free / 1e9:.3g} GB are free, which is enough for --refine {most}"
            )

    def tolerance(self, grid_error: float, split: int, steps: TimeError | None = None) -> float:
        """A tolerance that adds next to nothing to what a split leaves of the grid's error."""
        return _tolerance(self, 0.3 * self.share_left(split) * grid_error, steps)


class Plan(NamedTuple):
    """How to solve."""

    split: int
    cuts: int  #: each increment is cut into so many
    tolerance: float
    error: float  #: the total that is expected


def plan(
    task: Task,
    accuracy: float,
    grid_error: float,
    time_error: TimeError | None = None,
    memory: float = math.inf,
) -> Plan:
    """Choose the quickest solve whose expected error is at most ``accuracy``.

    Args:
        task: The cell.
        accuracy: The wanted total error, as a fraction. The curve's time error keeps to it too.
        grid_error: Of a solve without a split, to `FIRST_TOLERANCE`.
        time_error: Of that solve, if it is plastic.
        memory: The bytes that are free.

    Raises:
        InputError: If that cannot be reached, with the accuracy that can.
    """
    field, curve = (0.0, 0.0) if time_error is None else (time_error.field, time_error.curve)
    if not 0 < accuracy < 1:
        raise InputError(f"the accuracy must lie between 0 and 100 %, not {100 * accuracy:g} %")
    if not math.isfinite(grid_error + field + curve):
        raise InputError("the error of the first solve is unknown, so no accuracy can be promised")
    plans = []
    for split in _SPLITS:
        for cuts in _CUTS if task.systems else [1]:
            fixed = math.hypot(task.share_left(split) * grid_error, field / cuts)
            room = math.sqrt(max(accuracy**2 - fixed**2, 0))
            tolerance = _tolerance(task, 0.9 * room, time_error)
            error = math.hypot(fixed, error_to_tolerance(task.systems > 0, time_error) * tolerance)
            plans.append(Plan(split, cuts, tolerance, max(error, curve / cuts)))
    good = [option for option in plans if option.error <= accuracy]
    fitting = [
        option for option in plans if option.split == 1 or task.memory(option.split) <= memory
    ]
    if possible := set(good) & set(fitting):
        return min(possible, key=lambda option: (_cost(task, option), option))
    cause = f"needs a split beyond {_SPLITS[-1]}, or shorter time steps than can be chosen"
    if good:
        split = min(option.split for option in good)
        needed = f"{task.memory(split) / 1e9:.3g} GB of memory"
        cause = f"needs a split of {split} and {needed}, but {memory / 1e9:.3g} GB are free"
    best = _rounded_up(100 * min(option.error for option in fitting))
    raise InputError(f"an accuracy of {100 * accuracy:g} % {cause}; {best:g} % can be had")


def _tolerance(task: Task, error: float, steps: TimeError | None) -> float:
    tightest, loosest = _TOLERANCES[task.systems > 0]
    return min(max(tightest, error / error_to_tolerance(task.systems > 0, steps)), loosest)


def _cost(task: Task, option: Plan) -> float:
    """In any unit of time. A shorter increment takes fewer iterations."""
    voxels = math.prod(split_shape(task.shape, option.split))
    return float(voxels * option.cuts**0.7 * option.tolerance**-0.3)


def _rounded_up(value: float) -> float:
    """To two digits, so that asking for it succeeds."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return (math.floor(value / unit) + 1) * unit
