"""Running a law's stages on terms, which gives the `Program` that the kernel calls for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from typing_extensions import override

from ..laws import CrystalLaw, FlowLaw, Variable
from ..material import UNIT, Algebra, Material, State
from ..newton import flow_of
from . import layout as at
from .program import Program, Results
from .terms import Derivatives, Record, Term


class TermAlgebra(Algebra):
    """Small tensors are NumPy arrays of terms, whose axes of voxels and systems have length 1."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @override
    def array(self, values: np.ndarray) -> np.ndarray:
        if values.ndim < 3:
            return values
        return np.array([[[self._record.constant(column) for column in values[0].T]]])

    @override
    def linearised(self, function: Callable[[State], State], inputs: State) -> Derivatives:
        return Derivatives(function, inputs)

    @override
    def directions(self, material: Material, S: np.ndarray) -> np.ndarray:
        if isinstance(material.law, CrystalLaw):
            return self.array(material.law.schmid.reshape(1, -1, 9))
        return material.unit_deviator(S)

    @override
    def resolve(self, m: np.ndarray, S: np.ndarray) -> Term:
        return self.dot(m, S)

    @override
    def combine(self, weights: Term, tensors: np.ndarray) -> np.ndarray:
        return np.array([[self._record.total(weights, entry) for entry in tensors.flat]])

    @override
    def squares(self, weights: Term, m: np.ndarray) -> np.ndarray:
        J, row = np.empty((1, 6, 6), object), m.ravel()
        for i, j in zip(*np.tril_indices(6), strict=True):
            J[0, i, j] = J[0, j, i] = self._record.total(weights, row[i] * row[j])
        return J

    @override
    def dot(self, a: np.ndarray, b: np.ndarray) -> Term:
        return a.ravel() @ b.ravel()

    @override
    def solve(self, J: np.ndarray, r: np.ndarray) -> np.ndarray:
        """By Gaussian elimination on the lower triangle."""
        J, x = J[0].copy(), r[0].copy()
        for k in range(6):
            for i in range(k + 1, 6):
                J[k, i] = J[i, k] / J[k, k]
                J[i, k + 1 : i + 1] -= J[k + 1 : i + 1, k] * J[k, i]
                x[i] -= J[k, i] * x[k]
        for k in reversed(range(6)):
            x[k] = x[k] / J[k, k] - J[k, k + 1 :] @ x[k + 1 :]
        return x[None]


class _Tracer:
    """The inputs of one stage, for materials that differ in their constants."""

    def __init__(
        self,
        law: FlowLaw,
        variables: dict[str, Variable],
        constants: dict[str, np.ndarray],
        pull: np.ndarray | None,
    ) -> None:
        self.record, self._names = Record(law.n_systems), list(variables)
        ones = np.ones(law.n_systems)  # so that the code is the same however they were given
        law = law.with_tensors({k: self.record.constant(x * ones) for k, x in constants.items()})
        own = None if pull is None else self.matrix(pull)[0]
        self.material = Material(TermAlgebra(self.record), law, variables, own)

    def matrix(self, values: np.ndarray) -> np.ndarray:
        entries = [self.record.constant(x[:, None]) for x in values.reshape(len(values), -1).T]
        return np.array(entries).reshape(1, *values.shape[1:])

    def given(self, row: int) -> Term:
        return self.record.input(("scratch", row))

    def vector(self, array: str, row: int) -> np.ndarray:
        return np.array([[self.record.input((array, row + i)) for i in range(6)]])

    def state(self, row: int) -> State:
        places = enumerate(self._names)
        return {name: self.record.input(("variable", i, row), varies=True) for i, name in places}

    def into(self, array: str, row: int, values: Any) -> Results:
        return {(array, row + i): self.record.term(x) for i, x in enumerate(np.ravel(values))}

    def into_state(self, row: int, state: State) -> Results:
        return {("variable", i, row): state[name] for i, name in enumerate(self._names)}


def program_of(
    law: FlowLaw,
    variables: dict[str, Variable],
    constants: dict[str, np.ndarray],
    compliance: np.ndarray,
    pull: np.ndarray | None,
) -> Program:
    """Each array has a row for each material of the law."""
    tracers = [_Tracer(law, variables, constants, pull) for _ in range(3)]
    stages = [_predict(tracers[0]), *_newton_step(tracers[1], compliance), _commit(tracers[2])]
    return Program(stages, law.n_systems)


def _predict(x: _Tracer) -> Results:
    given = x.state(at.XI), x.state(at.D_XI), x.given(at.MOMENTUM), x.given(at.RATE)
    S, state = x.material.predicted(x.vector("state", at.S), *given)
    return x.into("state", at.NEW_S, S) | x.into_state(at.NEW_XI, state)


def _newton_step(x: _Tracer, compliance: np.ndarray) -> tuple[Results, Results]:
    """In two stages, between which the kernel works out the elastic strain."""
    S = x.vector("state", at.NEW_S)
    flow = flow_of(x.material, S, x.state(at.NEW_XI), x.state(at.XI), x.given(at.DT))
    reference = x.given(at.SHEAR) * np.eye(6) + x.given(at.COUPLING) * np.outer(UNIT, UNIT)
    strain = x.vector("scratch", at.STRAIN)
    step = flow.step(x.matrix(compliance), reference, strain, x.given(at.VOLUME))
    results = x.into("state", at.NEW_S, step.S) | x.into_state(at.NEW_XI, step.state)
    results |= x.into("state", at.NEW_L, step.L) | x.into("state", at.NEW_SLIP, [step.slip])
    sums = [step.squares, flow.shear.slope.sum(1, keepdim=True)]
    return x.into("scratch", at.FLOW, flow.L), results | x.into("scratch", at.SQUARES, sums)


def _commit(x: _Tracer) -> Results:
    given = x.state(at.NEW_XI), x.state(at.XI), x.given(at.CARRY)
    state, changes = x.material.committed(x.vector("state", at.NEW_S), *given)
    return x.into_state(at.XI, state) | x.into_state(at.D_XI, changes)
