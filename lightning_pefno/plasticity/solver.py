"""The stepping solver: a cell along a load history, converged or on a fixed budget."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, fields

import numpy as np
import torch

from ..errors import ConvergenceError, InputError
from ..mechanics.solver import check_tolerance
from ..support.options import at_least
from .batched import TorchEngine
from .cell import PlasticCell
from .engine import STATE, Engine
from .history import LoadStep
from .laws import IsotropicPlasticity, Phenopowerlaw
from .solution import PlasticSolution
from .stepper import Increment, Progress, Stepper

TOLERANCE = 5e-5
#: Tolerances from this one up are reached in float32.
_SINGLE_PRECISION = 1e-5
#: A failed increment is tried again with this much caution before it is cut back.
_CAUTION = 2


class Simulation:
    """A run that can be watched, saved and continued. Iterating it solves each increment in turn.

    Args:
        cell: The grains and their laws.
        steps: The load history.
        tolerance: An increment has converged once the law's stress and the equilibrated one differ
            by this share, in the L2 norm. Below 1e-5 the solver works in float64.
        max_iterations: For one attempt at an increment.
        max_cutbacks: How often an increment that fails may be halved.
        backend: ``numba`` or ``torch``. By default numba, for the built-in laws on a CPU.
        budget: If given, each increment gets just this many iterations, converged or not.
        carry: The share of each increment in which the material flows at the rates of the
            increment before. DAMASK's backward Euler step has 0, and the trapezoidal rule 0.5.
            With any other value than 0, no increment is cut back.
    """

    def __init__(
        self,
        cell: PlasticCell,
        steps: LoadStep | Sequence[LoadStep],
        *,
        tolerance: float = TOLERANCE,
        max_iterations: int = 5000,
        max_cutbacks: int = 8,
        backend: str | None = None,
        budget: int | None = None,
        carry: float = 0.0,
    ) -> None:
        check_tolerance(tolerance)
        self.cell, self.steps = cell, [steps] if isinstance(steps, LoadStep) else list(steps)
        sizes = {len(x) for step in self.steps for x in (step.deformation, step.stress)}
        if not sizes or not sizes <= {1, cell.batch}:
            raise InputError(
                f"give load steps with one load, or one for each of {cell.batch} cells"
            )
        self.tolerance, self._limit = tolerance, at_least("max_iterations", max_iterations, 1)
        if budget is not None:
            self.tolerance, self._limit = 0.0, at_least("iterations", budget, 1)
        self._carry = check_carry(carry)
        self._max_cutbacks = 0 if carry else at_least("max_cutbacks", max_cutbacks, 0)
        dtype = torch.float32 if tolerance >= _SINGLE_PRECISION else torch.float64
        self._engine = _engine(cell, backend, dtype)
        self._stepper = Stepper(cell, self._engine, torch.finfo(dtype).eps)
        self._times: list[float] = []
        self._means: list[np.ndarray] = []  # P̄ and F̄ at those times
        self._caution = 0
        #: How many increments have been halved.
        self.cutbacks = 0
        #: The time that the fields belong to, in seconds.
        self.time = 0.0

    def __len__(self) -> int:
        return sum(step.N for step in self.steps)

    @property
    def solved(self) -> int:
        """How many increments of the load are done."""
        return len(self._times)

    @property
    def residual(self) -> np.ndarray:
        """(batch,): about ‖gap‖₂ / ‖P‖₂ in the last increment that was solved."""
        return self._stepper.progress.residual

    def __iter__(self) -> Iterator[float]:
        """Solve the increments that are left, and yield the time after each.

        Raises:
            ConvergenceError: If cutting back does not help. `solution` still has what was solved.
        """
        first, start = 0, 0.0
        for step in self.steps:
            ends = [0.0, *step.ends()]
            carried = [0.0, *self._carry * np.diff(ends[1:]), 0.0]
            for i in range(self.solved - first, step.N):
                now = self._stepper.progress
                P, F = self._means[first - 1] if first else (np.zeros((3, 3)), np.eye(3))
                dt = ends[i + 1] - ends[i]
                dF = step.change_of_F(F, now.F, dt)
                stress = step.stress_at(P, ends[i + 1])
                load = Increment(dt, dF, stress, step.free, *carried[i : i + 2])
                if i == 0 and not self._stepper.continues(load):
                    now.dt = np.zeros(())
                self._solve(load)
                self.time = start + ends[i + 1]
                self._times.append(self.time)
                self._means.append(np.array([now.P, now.F]))
                yield self.time
            first, start = first + step.N, start + step.t

    def run(self) -> PlasticSolution:
        """Solve all the increments that are left."""
        for _ in self:
            pass
        return self.solution()

    def solution(self) -> PlasticSolution:
        """The fields at `time`, and the curves up to it."""
        now = self._stepper.progress
        P, F = np.reshape(self._means, (-1, 2, self.cell.batch, 3, 3)).transpose(1, 2, 0, 3, 4)
        curves = np.array(self._times), P, F
        return PlasticSolution(self.cell, self._engine, curves, now.residual, int(now.iterations))

    def field(self, name: str) -> np.ndarray:
        """One field of the `state`, without copying the others."""
        return self._engine.get(name)

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs, as plain arrays. A field has one row for each voxel."""
        state = {name: self.field(name) for name in STATE}
        state |= {f"mean_{name}": x for name, x in asdict(self._stepper.progress).items()}
        counts = np.array([self._caution, self.cutbacks])
        return state | {
            "times": np.array(self._times),
            "means": np.array(self._means),
            "counts": counts,
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from a `state` that was taken between two increments of the same problem."""
        for name in STATE:
            self._engine.set(name, state[name])
        remembered = (np.array(state[f"mean_{entry.name}"]) for entry in fields(Progress))
        self._stepper.progress = Progress(*remembered)
        self._times, self._means = state["times"].tolist(), list(state["means"])
        self._caution, self.cutbacks = state["counts"].tolist()
        self.time = self._times[-1] if self._times else 0.0

    def _solve(self, load: Increment) -> None:
        """One increment of the load. If it fails, the state is that before it."""
        if self._attempt(load):
            return
        before = self.state()
        try:
            self._cut_back(load, self._max_cutbacks)
        except ConvergenceError:
            self.restore(before)
            raise

    def _attempt(self, load: Increment) -> bool:
        for caution in self._caution, _CAUTION - self._caution:
            with np.errstate(all="ignore"), torch.no_grad():  # a divergence shows in the residual
                if self._stepper.advance(load, self.tolerance, self._limit, caution):
                    self._caution, self.time = caution, self.time + load.dt
                    return True
        return False

    def _cut_back(self, load: Increment, cutbacks: int) -> None:
        """Solve an increment that has failed in two halves."""
        if not cutbacks:
            raise ConvergenceError(
                f"no convergence in increment {self.solved + 1} of {len(self)}, at t = "
                f"{self.time:g} s: the residual is {self._stepper.residual:.2g} for a tolerance of "
                f"{self.tolerance:g}, after {self._max_cutbacks} cutbacks to {load.dt:g} s"
            )
        self.cutbacks += 1
        second = load._replace(dt=load.dt / 2, dF=load.dF / 2)
        for half in second._replace(P=(self._stepper.progress.P + load.P) / 2), second:
            if not self._attempt(half):
                self._cut_back(half, cutbacks - 1)


def simulate(
    cell: PlasticCell,
    steps: LoadStep | Sequence[LoadStep],
    *,
    tolerance: float = TOLERANCE,
    backend: str | None = None,
) -> PlasticSolution:
    """Solve a load history, with every increment converged. `Simulation` explains the options.

    Raises:
        ConvergenceError: If an increment fails even when it is cut back.
    """
    return Simulation(cell, steps, tolerance=tolerance, backend=backend).run()


def coarse_solve(
    cell: PlasticCell,
    steps: LoadStep | Sequence[LoadStep],
    *,
    iterations: int,
    carry: float = 0.0,
    backend: str | None = None,
) -> PlasticSolution:
    """Spend just so many iterations on each increment, in float32. The result is not converged.

    P is still in equilibrium and F compatible, and ``gap`` shows how far they miss the law. A
    cell's result does not depend on the others in its batch. `Simulation` explains ``carry``.
    """
    return Simulation(cell, steps, budget=iterations, carry=carry, backend=backend).run()


def check_carry(carry: float) -> float:
    """Beyond the trapezoidal rule, the steps would be unstable."""
    if not 0 <= carry <= 0.5:
        raise InputError(f"carry must be from 0 to 0.5, not {carry}")
    return carry


def _engine(cell: PlasticCell, backend: str | None, dtype: torch.dtype) -> Engine:
    """An engine in the initial state."""
    built_in = all(
        type(law) in (Phenopowerlaw, IsotropicPlasticity) for law in filter(None, cell.laws)
    )
    compiled = built_in and cell.device.type == "cpu"
    if backend not in (None, "numba", "torch"):
        raise InputError(f"the backend must be numba or torch, not {backend!r}")
    if backend == "numba" and not compiled:
        raise InputError("the numba backend runs only the built-in laws, and only on a CPU")
    engine: Engine
    if compiled and backend != "torch":
        from .kernel import KernelEngine

        engine = KernelEngine(cell, np.dtype(f"f{dtype.itemsize}"))
    else:
        engine = TorchEngine(cell, dtype)
    xi = np.zeros((len(cell.phase), cell.n_systems))
    for phase, law in enumerate(cell.laws):
        if law is not None:
            rows = (cell.phase == phase) & ~cell.void
            xi[rows, : law.n_systems] = cell.constants(law)["xi_0"][rows]
    precision = f"f{dtype.itemsize}"
    rotations = cell.rotations().astype(precision)[cell.rows]
    for name, values in (
        ("G", rotations),
        ("Fe", rotations),
        ("xi", xi.astype(precision)[cell.rows]),
    ):
        engine.set(name, values)
    return engine
