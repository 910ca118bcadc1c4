"""Every alias and migration that keeps a released name, or a stored file, working.

Nothing here is needed to understand the rest of the package.
"""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any


def attach(self: Any, cell: Any) -> tuple[Any, Any]:
    """``CoarseSolve.attach``: what ``prepare`` and ``deformation`` give."""
    cell = self.prepare(cell)
    return cell, self.deformation(cell)


# Restart files and `Simulation.state`

#: The keys under which fields of the plastic solver's `Progress` are stored, if not their names.
STORED_PROGRESS = {"recurring": "trust"}


def io_plastic(read_problem: Callable[..., Any]) -> ModuleType:
    """The module ``io.plastic``, whose reader is now an option of ``read_problem``."""

    def read_plastic_problem(
        path: Any,
        material: Any = None,
        load: Any = None,
        numerics: Any = None,
        *,
        derivative: str | None = None,
        rate: float | None = None,
        duration: float | None = None,
        increments: int | None = None,
        **options: Any,
    ) -> Any:
        options |= {"rate": rate, "duration": duration, "increments": increments}
        options |= {"numerics": numerics, "derivative": derivative}
        return read_problem(path, material, load, plastic=True, **options)

    name = "lightning_pefno.io.plastic"
    module = sys.modules[name] = ModuleType(name)
    vars(module)["read_plastic_problem"] = read_plastic_problem
    return module


class AsPlasticProblem:
    """The attributes that a ``Problem`` had when ``read_plastic_problem`` gave it."""

    @property
    def specimen(self: Any) -> Any:
        """The grid, the grains and the notes."""
        return self

    @property
    def phases(self: Any) -> list[tuple[str, Any]]:
        """The name and the law of each phase."""
        laws, materials = self.laws or [], self.crystals.materials if self.laws else []
        return [(materials[laws.index(law)].name, law) for law in dict.fromkeys(laws)]

    @property
    def phase_of(self: Any) -> Any:
        """Each crystal's index into ``phases``."""
        return None if self.laws is None else self.crystals.phases_under(self.laws)


class AsLoad:
    """The field ``Problem.load``: a view of ``Problem.steps``, made when it is first asked for."""

    def __init__(self, load_of: Callable[..., Any], steps_to: Callable[..., Any]) -> None:
        self._load_of, self._steps_to = load_of, steps_to

    def __get__(self, problem: Any, owner: type | None = None) -> Any:
        if problem is None or problem.plastic:
            return None
        if vars(problem).get("_load_is_of") is not problem.steps:
            problem._load, problem._load_is_of = self._load_of(problem.steps), problem.steps
        return problem._load

    def __set__(self, problem: Any, load: Any) -> None:
        if load is not None:
            problem.steps = self._steps_to(load.F_mean, load.P_mean)
            problem._load, problem._load_is_of = load, problem.steps


def renamed(name: str) -> Any:
    """The released name of an attribute, such as ``Cell.m``."""
    return property(lambda self: getattr(self, name), lambda self, x: setattr(self, name, x))


def alias_folder(folder: str) -> None:
    """Make ``data_modules`` or ``callbacks``, and its modules, other names for the package's."""
    own = f"lightning_pefno.{folder}"
    for name, module in sys.modules.copy().items():
        if name.startswith(own):
            sys.modules[name.removeprefix("lightning_pefno.")] = module


# Lists of interaction weights

#: For the last family of slip in use: how short the list ``h_sl_sl`` of a law may be.
_FEWEST_WEIGHTS = {"cF": (7, 10), "cI": (4, 20, 28), "hP": (2, 6, 14, 31, 58)}


def padded_weights(weights: Any, lattice: str, N_sl: Any, places: Any) -> Any:
    """A list that stops short: a missing pair counts as its reverse, or else as the last weight."""
    if not hasattr(weights, "__len__") or lattice not in _FEWEST_WEIGHTS or not places.size:
        return weights
    if len(weights) < _FEWEST_WEIGHTS[lattice][max(i for i, n in enumerate(N_sl) if n)]:
        return weights
    reverse, given = dict(zip(places.flat, places.T.flat, strict=True)), len(weights)
    missing = range(given + 1, places.max() + 1)
    return [*weights, *(weights[min(reverse.get(place, place), given) - 1] for place in missing)]
