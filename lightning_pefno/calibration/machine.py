"""A virtual testing machine: the loads of uniaxial tests, and a cell's answer to them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..crystal.checks import Floats
from ..crystal.history import History, LoadStep
from ..crystal.voigt import MANDEL_BASIS
from ..io import Problem
from ..io.texture import parts_of
from ..plasticity import FlowLaw, PlasticCell, Simulation

_X = math.nan
#: The axis stays along x₁, and all other stress vanishes, so an anisotropic bar may shear.
UNIAXIAL = np.array([[1, _X, _X], [0, _X, _X], [0, 0, _X]])
MEGAPASCAL = 1e6


class Grading(NamedTuple):
    """Increments of strain that start short, where a curve bends, and grow to a limit."""

    first: float
    ratio: float
    longest: float
    fewest: int = 1  #: in a whole test, however short that is

    def steps(self, direction: Floats, strain: float, rate: float, angle: float) -> list[LoadStep]:
        """Add ``strain`` times ``direction`` to F̄, on axes that are turned about x₃."""
        growing = max(1, math.ceil(math.log(self.longest / self.first, self.ratio)))
        ends = np.cumsum(self.first * self.ratio ** np.arange(growing))
        if (rest := strain - ends[-1]) < self.longest:
            parts = [(strain, int(np.searchsorted(ends, strain)) + 1, self.ratio)]
        else:
            parts = [(ends[-1], growing, self.ratio), (rest, math.ceil(rest / self.longest), 1)]
        load: dict[str, Any] = {"dot_F": rate * direction, "R": [0, 0, 1, angle]}
        load["P"] = np.where(np.isnan(direction), 0, _X)
        return [LoadStep(length / rate, N, r=r, **load) for length, N, r in parts]


class Trial(NamedTuple):
    """A uniaxial test: through the strains ``turns``, at a steady rate of engineering strain."""

    turns: Floats
    rate: float
    angle: float
    travel: Floats  #: where the stress is wanted: the strain so far, summed without its sign

    def history(self, grading: Grading) -> History:
        """Increments start short again after each turn."""
        longest = min(grading.longest, np.abs(np.diff(self.turns)).sum() / grading.fewest)
        grading = grading._replace(first=min(grading.first, longest), longest=longest)
        runs = ((np.sign(run) * UNIAXIAL, abs(run)) for run in np.diff(self.turns))
        return History(step for run in runs for step in grading.steps(*run, self.rate, self.angle))

    def stress(self, cell: PlasticCell, history: History, tolerance: float) -> Floats:
        """(batch, points): the engineering stress in MPa, linear between the increments."""
        # A batch holds trial constants, and others are tried sooner than long waited for.
        patience: dict[str, Any] = {"max_iterations": 150, "max_cutbacks": 2}
        simulation = Simulation(
            cell, history, tolerance=tolerance, **patience if cell.batch > 1 else {}
        )
        P = history[0].from_grid(simulation.run().array("P_curve"))[..., 0, 0] / MEGAPASCAL
        travel = np.append(0, self.rate * history.times())
        return np.array([np.interp(self.travel, travel, np.append(0, row)) for row in P])


def with_laws(problem: Problem, changes: Mapping[Any, FlowLaw | None]) -> Problem:
    """The same, with some laws in place of others."""
    return replace(problem, laws=[changes.get(law, law) for law in parts_of(problem)[1]])


def copies(problem: Problem, count: int) -> PlasticCell:
    """A batch of one cell, whose laws may have constants for each copy."""
    crystals, laws = parts_of(problem)
    return PlasticCell(
        np.broadcast_to(crystals.ids, (count, *crystals.ids.shape)),
        crystals.stiffness,
        list(dict.fromkeys(laws)),
        orientation=crystals.orientation,
        phase=crystals.phases_under(laws),
        size=[edge / problem.size[0] for edge in problem.size],
        derivative=problem.derivative,
    )


def compliance(problem: Problem) -> Floats:
    """(9, 9), in 1/MPa: from a cell's mean stress to its mean elastic strain."""
    strain, elastic = 1e-4, with_laws(problem, dict.fromkeys(parts_of(problem)[1]))
    step = LoadStep(1, 1, dot_F=strain * MANDEL_BASIS.reshape(6, 3, 3))
    P = Simulation(copies(elastic, 6), step, tolerance=1e-4).run().array("P_curve")
    stiffness = MANDEL_BASIS @ P.reshape(6, 9).T / (strain * MEGAPASCAL)
    return np.asarray(MANDEL_BASIS.T @ np.linalg.inv(stiffness) @ MANDEL_BASIS)


def youngs_modulus(compliances: Floats, angle: float) -> float:
    """In MPa, at so many degrees from x₁ towards x₂."""
    axis = np.array([math.cos(math.radians(angle)), math.sin(math.radians(angle)), 0])
    along = np.outer(axis, axis).ravel()
    return float(1 / (along @ compliances @ along))
