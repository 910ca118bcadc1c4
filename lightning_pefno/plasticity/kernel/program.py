"""Putting a law's terms in order: which loop computes each, and where it is kept.

A stage runs in passes. Each pass computes what a voxel has once, then loops over the systems, and
then takes the sums over them that the next pass needs. Nothing depends on the number of systems.
"""

import hashlib
from typing import Any, TypeAlias

import numpy as np

from . import layout as at
from .terms import REDUCTIONS, Term

#: The terms that a stage writes, by their places.
Results: TypeAlias = dict[tuple[Any, ...], Term]
#: Smaller constants count as zero, since subnormal numbers are slow.
_LEAST = 1e-36


class Program:
    """The ``stages`` of a law, of which each may use what an earlier one has computed."""

    def __init__(self, stages: list[Results], n_systems: int) -> None:
        self.stages, self._n_systems = stages, n_systems
        #: The stage and the pass of each term that is computed. Operands come first.
        self.when: dict[Term, tuple[int, int]] = {}
        #: The places of the constants that a material has once, and for each system.
        self.entries: dict[Term, int] = {}
        self.columns: dict[Term, int] = {}
        #: Likewise, in the scratch rows, of terms that are kept for a later pass.
        self.rows: dict[Term, int] = {}
        self.slots: dict[Term, int] = {}
        for stage, results in enumerate(stages):
            for term in results.values():
                self._schedule(term, stage)
        self.matrices = [term for term in self.when if term.operation == "coupled"]
        for term, when in self.when.items():
            reduces = term.operation in REDUCTIONS
            if reduces:
                self.slots.setdefault(term.operands[0], len(self.slots))
            if term.operation == "coupled":
                self.slots.setdefault(term, len(self.slots))
            for operand in () if reduces else term.operands:
                self._keep(operand, when)
        for stage, results in enumerate(stages):
            for term in results.values():
                self._keep(term, (stage, self.last_pass(stage)))

    def last_pass(self, stage: int) -> int:
        """The one that writes the results."""
        return max((number for own, number in self.when.values() if own == stage), default=0)

    @property
    def scratch_rows(self) -> int:
        """How many the code needs."""
        return at.LAW_ROWS + len(self.rows) + len(self.slots) * (self._n_systems + 2)

    def table(self, count: int) -> np.ndarray:
        """For so many materials: the entries, each system's columns, and the matrices.

        A matrix starts with the range of its columns that are not zero, and lies in strips of
        three rows.
        """
        n = self._n_systems
        entries, columns = (
            np.empty((count, len(self.entries))),
            np.empty((count, n, len(self.columns))),
        )
        for term, i in self.entries.items():
            entries[:, i] = term.value[:, 0]
        for term, i in self.columns.items():
            columns[..., i] = term.value
        parts = [entries, columns.reshape(count, -1)]
        for term in self.matrices:
            used = np.flatnonzero(term.value.any(0))
            strips = np.pad(term.value, [(0, -n % 3), (0, 0)]).reshape(-1, 3, n).swapaxes(1, 2)
            flat = np.append((used[0], used[-1] + 1) if len(used) else (0, 1), strips)
            parts.append(np.broadcast_to(flat, (count, len(flat))))
        table = np.hstack(parts)
        return np.where(np.abs(table) < _LEAST, 0, table)

    def fingerprint(self) -> str:
        """Equal for programs that differ only in their tables."""
        number = {term: i for i, term in enumerate([*self.when, *self.entries, *self.columns])}

        def named(term: Term) -> Any:
            return number.get(term, term.value if term.operation != "coupled" else None)

        lines: list[Any] = [(x.operation, *map(named, x.operands), y) for x, y in self.when.items()]
        lines += [(*place, named(x)) for stage in self.stages for place, x in stage.items()]
        return hashlib.sha256(repr((lines, len(self.entries))).encode()).hexdigest()[:16]

    def _schedule(self, term: Term, stage: int) -> int:
        """The first pass of the stage in which the term is known."""
        if term.operation == "constant":
            places = self.columns if term.varies else self.entries
            places.setdefault(term, len(places))
        if not term.operands:
            return 0
        if term not in self.when:
            ready = max(self._schedule(operand, stage) for operand in term.operands)
            self.when[term] = stage, ready + (term.operation in REDUCTIONS)
        own, number = self.when[term]
        return number if own == stage else 0

    def _keep(self, term: Term, needed: tuple[int, int]) -> None:
        made = self.when.get(term, needed)
        if term.varies and made != needed:
            self.slots.setdefault(term, len(self.slots))
        elif made[0] != needed[0]:
            self.rows.setdefault(term, len(self.rows))
