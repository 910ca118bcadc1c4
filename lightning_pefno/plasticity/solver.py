"""The stepping solver: a cell along a load history, converged or on a fixed budget."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from ..accuracy.increments import (
    STAND_IN_TOLERANCE,
    TIGHTER_TOLERANCE,
    TimeError,
    stand_in,
    time_error,
)
from ..crystal.history import History, LoadStep
from ..crystal.voigt import MANDEL_BASIS
from ..errors import ConvergenceError, InputError
from ..support.options import at_least, check_tolerance
from ..support.released import STORED_PROGRESS
from .cell import PlasticCell
from .engine import Engine
from .laws import Phenopowerlaw
from .outputs import ON_REQUEST, output
from .solution import PlasticSolution
from .stepper import Increment, Progress, Stepper

TOLERANCE = 5e-5
#: Tolerances from this one up are reached in float32.
_SINGLE_PRECISION = 1e-5
#: A failed increment is tried again with this much caution before it is cut back.
_CAUTION = 2
_UNLOADED = np.zeros((3, 3)), np.eye(3)
_STORED = {x.name: f"mean_{STORED_PROGRESS.get(x.name, x.name)}" for x in fields(Progress)}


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
        outputs: The names that `output` will be asked for. Only ``L_p``, ``L_i`` and
            ``gamma_sl`` must be among them, since keeping these takes a little time.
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
        outputs: Collection[str] = (),
    ) -> None:
        check_tolerance(tolerance)
        self.cell, self.steps = cell, History.of(steps, cell.batch)
        self.tolerance, self._limit = tolerance, at_least("max_iterations", max_iterations, 1)
        if budget is not None:
            self.tolerance, self._limit = 0.0, at_least("iterations", budget, 1)
        self._carry = check_carry(carry)
        self._max_cutbacks = 0 if carry else at_least("max_cutbacks", max_cutbacks, 0)
        dtype: np.dtype[Any] = np.dtype("float32" if tolerance >= _SINGLE_PRECISION else "float64")
        #: What the user should know of this run. Each note is also given as a warning.
        self.notes: list[str] = []
        self._dtype, self._keeps = dtype, not ON_REQUEST.isdisjoint(outputs)
        self._engine = self._choose_engine(backend, guides=False)
        self._needed = list(self._engine.shapes)
        slipping = (law for law in cell.laws if isinstance(law, Phenopowerlaw))
        self._can_guide = budget is None and any("gamma" not in law.variables for law in slipping)
        self._backend = "torch" if self.notes else backend
        _set_initial_state(self._engine, cell, dtype)
        self._stepper = Stepper(cell, self._engine, float(np.finfo(dtype).eps))
        self._times: list[float] = []
        self._means: list[np.ndarray] = []  # P̄ and F̄ at those times
        #: How many increments have been halved.
        self.cutbacks = 0
        #: The time that the fields belong to, in seconds.
        self.time = 0.0

    def __len__(self) -> int:
        return self.steps.n_increments

    @property
    def solved(self) -> int:
        """How many increments of the load are done."""
        return len(self._times)

    @property
    def iterations(self) -> int:
        """All so far, with those of failed attempts."""
        return int(self._stepper.progress.iterations)

    @property
    def residual(self) -> np.ndarray:
        """(batch,): about ‖gap‖₂ / ‖P‖₂ in the last increment that was solved."""
        return self._stepper.progress.residual

    @property
    def means(self) -> np.ndarray:
        """(2, batch, 3, 3): P̄ and F̄ at the end of the last increment that was solved."""
        return self._means[-1].copy()

    def __iter__(self) -> Iterator[float]:
        """Solve the increments that are left, and yield the time after each.

        Raises:
            ConvergenceError: If cutting back does not help. `solution` still has what was solved.
        """
        first, start = 0, 0.0
        for before, step in zip([self.steps[0], *self.steps], self.steps, strict=False):
            ends, free = [0.0, *step.ends()], step.free_basis()
            carried = [0.0, *self._carry * np.diff(ends[1:]), 0.0]
            for i in range(self.solved - first, step.N):
                P, F = before.from_grid(self._means[first - 1]) if first else _UNLOADED
                dt, on_grid = ends[i + 1] - ends[i], self._stepper.progress.F
                own = (step if i else before).from_grid(on_grid)
                dF = step.to_grid(own) - on_grid + step.to_grid(step.change_of_F(F, own, dt))
                stress = step.to_grid(step.stress_at(P, ends[i + 1]))
                load = Increment(dt, dF, stress, free, *carried[i : i + 2])
                if i == 0:
                    self._stepper.start_step(load)
                self._solve(load)
                self.time, now = start + ends[i + 1], self._stepper.progress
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
        judge = partial(_judge_steps, self.cell, self.steps, self._backend, self._carry)
        facts = now.residual, self.iterations, judge
        return PlasticSolution(self.cell, self._engine, curves, *facts)

    def field(self, name: str) -> np.ndarray:
        """One field of the `state`, without copying the others."""
        return self._engine.get(name)

    def output(self, name: str, phase: int = 0) -> np.ndarray:
        """A field of one phase as DAMASK writes it, with a row for each of its voxels in C order.

        The names are ``F``, ``P``, ``S``, ``F_e``, ``F_i``, ``F_p``, ``L_p``, ``L_i``, ``O`` and
        those in the ``outputs`` of the law ``cell.laws[phase]``. Systems are in DAMASK's order.
        """
        if name in ON_REQUEST and not self._keeps:
            raise InputError(f"{name} is kept only if it is among the simulation's outputs")
        return output(self.cell, self.field, name, phase)

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs, as plain arrays. A field has one row for each voxel."""
        state = {name: self.field(name) for name in self._engine.shapes}
        state |= {_STORED[name]: x.copy() for name, x in vars(self._stepper.progress).items()}
        state["times"], state["means"] = np.array(self._times), np.array(self._means)
        return state | {"counts": np.append(self._stepper.caution, self.cutbacks)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from a `state` that was taken between two increments of the same problem."""
        if missing := [name for name in self._needed if name not in state]:
            raise InputError(
                f"the state lacks {missing[0]}: it was saved with other laws or outputs"
            )
        for name in self._engine.shapes.keys() & state.keys():
            self._engine.set(name, state[name])
        now = Progress(**{name: np.array(state[key]) for name, key in _STORED.items()})
        now.dt = np.full(self.cell.batch, now.dt)  # it may be stored once for all cells
        self._stepper.progress = now
        self._times, self._means = state["times"].tolist(), list(state["means"])
        self._stepper.caution[:], self.cutbacks = state["counts"][:-1], int(state["counts"][-1])
        self.time = self._times[-1] if self._times else 0.0

    def _choose_engine(self, backend: str | None, guides: bool) -> Engine:
        laws = {type(law) for law in self.cell.laws if law is not None}
        on_cpu = self.cell.device_name.startswith("cpu")
        compilable = on_cpu and all(vars(law).get("compiled") for law in laws)
        if backend not in (None, "numba", "torch"):
            raise InputError(f"the backend must be numba or torch, not {backend!r}")
        if backend == "numba" and not compilable:
            raise InputError("the numba backend runs only the built-in laws, and only on a CPU")
        if compilable and backend != "torch":
            from .kernel.compiled import CompilationError
            from .kernel.driver import KernelEngine

            try:
                return KernelEngine(self.cell, self._dtype, self._keeps, guides)
            except CompilationError as error:
                if backend == "numba":
                    raise
                self.notes.append(f"{error}, so the slower torch backend is used")
                warnings.warn(self.notes[-1], stacklevel=3)
        from .batched import TorchEngine

        return TorchEngine(self.cell, self._dtype, self._keeps, guides)

    def _solve(self, load: Increment) -> None:
        """One increment of the load. If it fails, the state is that before it."""
        cells = np.ones(self.cell.batch, dtype=bool)
        if not (failed := self._attempt(load, cells)).any():
            return
        if self._can_guide:
            self._start_guiding()
            self._solve(load)
            return
        before = self.state()
        try:
            self._cut_back(load, cells, failed, self._max_cutbacks)
        except ConvergenceError:
            self.restore(before)
            raise

    def _start_guiding(self) -> None:
        """Go on with slower but safer Newton steps, since a cutback would change the answer."""
        fields = {name: self.field(name) for name in self._engine.shapes}
        self._engine = self._stepper.engine = self._choose_engine(self._backend, guides=True)
        for name, values in fields.items():
            self._engine.set(name, values)
        self._can_guide = False

    def _attempt(self, load: Increment, cells: np.ndarray) -> np.ndarray:
        """Advance the ``cells``, or tell which of them fail, both with and without caution."""
        caution, retried = self._stepper.caution, np.zeros_like(cells)
        while True:
            with np.errstate(all="ignore"):  # a divergence shows in the residual
                failed = self._stepper.advance(load, self.tolerance, self._limit, cells)
            if not (again := failed & ~retried).any():
                break
            caution[again], retried[again] = _CAUTION - caution[again], True
        caution[failed] = _CAUTION - caution[failed]
        return failed

    def _cut_back(self, load: Increment, cells: np.ndarray, failed: np.ndarray, left: int) -> None:
        """Solve an increment in two halves for the cells that failed, and whole for the others."""
        if left < 1:
            raise ConvergenceError(
                f"no convergence in increment {self.solved + 1} of {len(self)}, at t = "
                f"{self.time:g} s: the residual is {self._stepper.residual:.2g} for a tolerance of "
                f"{self.tolerance:g}, after {self._max_cutbacks} cutbacks to {load.dt:g} s"
            )
        self.cutbacks += 1
        others, start = cells & ~failed, self.time
        if others.any() and (more := self._attempt(load, others)).any():
            self._cut_back(load, others, more, left)
        second = load._replace(dt=load.dt / 2, dF=load.dF / 2)
        first = second._replace(P=(self._stepper.progress.P + load.P) / 2)
        for i, half in enumerate([first, second]):
            self.time = start + i * half.dt
            if (again := self._attempt(half, failed)).any():
                self._cut_back(half, failed, again, left - 1)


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


def _judge_steps(
    cell: PlasticCell,
    steps: History,
    backend: str | None,
    carry: float,
    sample: int,
    P_curve: np.ndarray,
    F_curve: np.ndarray,
) -> TimeError:
    """Estimate the error of one cell's time steps, from a tiny cell of its grains."""
    if carry or not len(P_curve):
        return TimeError.not_known("no backward Euler step was taken")
    ids = cell.grain_ids[sample]
    tiny = cell.rearranged(sample, stand_in(ids))

    def solve(some: list[LoadStep], tolerance: float = STAND_IN_TOLERANCE) -> Any:
        solution = simulate(tiny, some, tolerance=tolerance, backend=backend)
        return [solution.array(name)[0] for name in ("P", "P_curve", "F_curve")]

    tighter = partial(solve, tolerance=TIGHTER_TOLERANCE)
    return time_error(solve, steps.of_sample(sample), P_curve, F_curve, ids.size, tighter)


def _set_initial_state(engine: Engine, cell: PlasticCell, dtype: np.dtype[Any]) -> None:
    initial: dict[str, np.ndarray] = {}
    for phase, law in enumerate(cell.laws):
        if law is not None:
            rows = (cell.phase == phase) & ~cell.void
            own = law.with_tensors({name: x[rows] for name, x in cell.constants(law).items()})
            for name, values in own.initial_state().items():
                whole = initial.setdefault(name, np.zeros((len(rows), cell.n_systems), dtype))
                whole[rows, : law.n_systems] = values
    if (Fi := cell.inelastic) is not None:
        initial["Ee"] = (np.eye(3) - Fi.swapaxes(1, 2) @ Fi).reshape(-1, 9) @ MANDEL_BASIS.T / 2
        initial["S"] = np.einsum("gij,gj->gi", cell.stiffness, initial["Ee"])
        R, S = cell.rotations(), (initial["S"] @ MANDEL_BASIS).reshape(-1, 3, 3)
        initial["P"] = initial["P_next"] = R @ S @ R.swapaxes(1, 2)
    for name, values in initial.items():
        engine.set(name, values[cell.rows])
    rotations = cell.rotations().astype(dtype)[cell.rows]
    engine.set("G", rotations)
    engine.set("Fe", rotations)
