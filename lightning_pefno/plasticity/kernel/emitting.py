"""Writing a law's `Program` as an LLVM function of (stage, systems, state, material, scratch)."""

import operator
from collections.abc import Callable
from itertools import groupby
from typing import Any

from llvmlite import ir

from . import layout as at
from .layout import WIDTH
from .program import Program
from .terms import REDUCTIONS, Term
from .vectors import Vector, splat

_INDEX = ir.IntType(64)
#: So many sums stay in the processor's registers during one loop.
_SUMS_AT_A_TIME = 6
_OPERATIONS: dict[str, Callable[..., Vector]] = {
    "copy": lambda x: x,
    "add": operator.add,
    "multiply": operator.mul,
    "negative": operator.neg,
    "inverse": lambda x: 1 / x,
    "abs": abs,
    "sqrt": lambda x: x.call("sqrt"),
    "exp2": Vector.exp2,
    "log2": Vector.log2,
    "power": lambda _, y, logarithm: (y * logarithm).exp2(),
    "copysign": lambda x, y: x.call("copysign", y),
    "select": lambda x, *others: x.choose("<", *others),
}


def translate(program: Program, bits: int) -> tuple[str, str]:
    """The module's text, and the function's name in it."""
    number, module = ir.FloatType() if bits == 32 else ir.DoubleType(), ir.Module()
    rows = ir.VectorType(number, WIDTH).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [_INDEX, _INDEX, rows, number.as_pointer(), rows])
    function = ir.Function(module, kind, "law")
    start, end = function.append_basic_block(), function.append_basic_block()
    choice = ir.IRBuilder(start).switch(function.args[0], end)
    for stage in range(len(program.stages)):
        builder = ir.IRBuilder(function.append_basic_block())
        choice.add_case(_INDEX(stage), builder.block)
        _Stage(program, stage, builder).emit()
        builder.branch(end)
    ir.IRBuilder(end).ret_void()
    return str(module), function.name


class _Stage:
    def __init__(self, program: Program, stage: int, builder: Any) -> None:
        self.program, self.stage, self.builder = program, stage, builder
        _, self.count, state, self.table, scratch = builder.function.args
        self.arrays = {"state": state, "scratch": scratch}
        self.zero = Vector(builder, ir.Constant(state.type.pointee, [0.0] * WIDTH))
        self.triples = builder.udiv(self.index(2, (self.count, 1)), _INDEX(3))
        self.values: dict[Term, Vector] = {}

    def emit(self) -> None:
        program, results = self.program, self.program.stages[self.stage]
        last = program.last_pass(self.stage)
        for number in range(last + 1):
            terms = self.terms_of(number, reductions=False)
            for term in (x for x in terms if not x.varies):
                self.compute(term, self.values, None)
            reductions = self.terms_of(number + 1, reductions=True)
            own = {k: x for k, x in results.items() if k[0] == "variable" and number == last}
            self.for_each_system([x for x in terms if x.varies], reductions, own)
            self.reduce(reductions)
        self.write({k: x for k, x in results.items() if k[0] != "variable"}, self.values, None)

    def terms_of(self, number: int, reductions: bool) -> list[Term]:
        terms = (term for term, when in self.program.when.items() if when == (self.stage, number))
        return [term for term in terms if (term.operation in REDUCTIONS) == reductions]

    def for_each_system(self, terms: list[Term], reductions: list[Term], results: Any) -> None:
        read = dict.fromkeys(x.operands[0] for x in reductions if not x.operands[0].operands)

        def body(system: Any, _: list[Vector]) -> list[Vector]:
            values = dict(self.values)
            for term in terms:
                self.compute(term, values, system)
            for term in read:
                self.store(self.value(term, values, system), self.slot(term, system))
            self.write(results, values, system)
            return []

        if terms or read or results:
            self.loop(_INDEX(0), self.count, [], body)

    def reduce(self, reductions: list[Term]) -> None:
        ordered = sorted(reductions, key=lambda x: self.program.slots[x.operands[0]])
        for term in (x for x in ordered if x.operation == "coupled"):
            self.couple(term)
        sums = [term for term in ordered if term.operation != "coupled"]
        for _, group in groupby(enumerate(sums), lambda pair: pair[0] // _SUMS_AT_A_TIME):
            self.add_up([term for _, term in group])

    def add_up(self, terms: list[Term]) -> None:
        def body(system: Any, sums: list[Vector]) -> list[Vector]:
            found = []
            for term, before in zip(terms, sums, strict=True):
                x = self.load(self.slot(term.operands[0], system))
                for weight in term.operands[1:]:
                    x = x * self.value(weight, {}, system)
                found.append(
                    before + x if term.operation == "total" else x.choose("<", before, before, x)
                )
            return found

        first = [self.zero.like(0 if x.operation == "total" else -1e30) for x in terms]
        for term, value in zip(terms, self.loop(_INDEX(0), self.count, first, body), strict=True):
            self.finish(term, value, self.values, None)

    def couple(self, term: Term) -> None:
        builder, program = self.builder, self.program
        size = self.index(2, (builder.mul(self.triples, self.count), 3))
        before = (self.count, len(program.columns)), (size, program.matrices.index(term))
        start = self.index(at.CONSTANTS + len(program.entries), *before)
        places = (builder.gep(self.table, [self.index(i, (start, 1))]) for i in range(2))
        first, stop = (builder.fptosi(builder.load(place), _INDEX) for place in places)

        def strip(triple: Any, _: list[Vector]) -> list[Vector]:
            corner = self.index(2, (start, 1), (builder.mul(triple, self.count), 3))

            def column(system: Any, sums: list[Vector]) -> list[Vector]:
                x = self.load(self.slot(term.operands[0], system))
                places = (self.index(i, (corner, 1), (system, 3)) for i in range(3))
                return [y + x * self.constant(i) for y, i in zip(sums, places, strict=True)]

            for i, value in enumerate(self.loop(first, stop, [self.zero] * 3, column)):
                self.store(value, self.slot(term, self.index(i, (triple, 3))))
            return []

        self.loop(_INDEX(0), self.triples, [], strip)

    def compute(self, term: Term, values: dict[Term, Vector], system: Any) -> None:
        operands = [self.value(x, values, system) for x in term.operands]
        self.finish(term, _OPERATIONS[term.operation](*operands), values, system)

    def finish(self, term: Term, value: Vector, values: dict[Term, Vector], system: Any) -> None:
        values[term] = value
        if term in (self.program.slots if term.varies else self.program.rows):
            self.store(value, self.slot(term, system))

    def value(self, term: Term, values: dict[Term, Vector], system: Any) -> Vector:
        program = self.program
        if term in values:
            return values[term]
        if term.operation == "number":
            return self.zero.like(term.value)
        if term in program.entries:
            return self.constant(_INDEX(at.CONSTANTS + program.entries[term]))
        if term in program.columns:
            first = at.CONSTANTS + len(program.entries) + program.columns[term]
            return self.constant(self.index(first, (system, len(program.columns))))
        is_input = term.operation == "input"
        return self.load(self.place(term.value, system) if is_input else self.slot(term, system))

    def write(self, results: Any, values: dict[Term, Vector], system: Any) -> None:
        """All are read before any is written, since a result may replace an input."""
        found = {place: self.value(term, values, system) for place, term in results.items()}
        for place, value in found.items():
            self.store(value, self.place(place, system))

    def place(self, place: tuple[Any, ...], system: Any) -> Any:
        if place[0] != "variable":
            return self.builder.gep(self.arrays[place[0]], [_INDEX(place[1])])
        triple = self.builder.udiv(system, _INDEX(3))
        steps = (self.triples, at.TRIPLE_ROWS * place[1]), (triple, at.TRIPLE_ROWS - 3), (system, 1)
        return self.builder.gep(self.arrays["state"], [self.index(at.TRIPLES + place[2], *steps)])

    def slot(self, term: Term, system: Any) -> Any:
        rows, slots = self.program.rows, self.program.slots
        if not term.varies:
            return self.place(("scratch", at.LAW_ROWS + rows[term]), None)
        row = self.index(at.LAW_ROWS + len(rows) + slots[term], (system, len(slots)))
        return self.builder.gep(self.arrays["scratch"], [row])

    def index(self, first: int, *steps: tuple[Any, int]) -> Any:
        """``first`` + Σ count × length."""
        index = _INDEX(first)
        for count, length in steps:
            index = self.builder.add(self.builder.mul(count, _INDEX(length)), index)
        return index

    def constant(self, index: Any) -> Vector:
        return splat(self.builder, self.builder.load(self.builder.gep(self.table, [index])))

    def load(self, address: Any) -> Vector:
        return Vector(self.builder, self.builder.load(address, align=4))

    def store(self, value: Vector, address: Any) -> None:
        self.builder.store(value.value, address, align=4)

    def loop(self, first: Any, stop: Any, carried: list[Vector], body: Any) -> list[Vector]:
        """``carried = body(i, carried)`` for each i of a range that is not empty."""
        builder, before = self.builder, self.builder.block
        inside, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(inside)
        builder.position_at_end(inside)
        starts = [first, *(x.value for x in carried)]
        counter, *others = current = [builder.phi(x.type) for x in starts]
        results = body(counter, [Vector(builder, x) for x in others])
        ends = [builder.add(counter, _INDEX(1)), *(x.value for x in results)]
        for phi, start, end in zip(current, starts, ends, strict=True):
            phi.add_incoming(start, before)
            phi.add_incoming(end, builder.block)
        builder.cbranch(builder.icmp_signed("<", ends[0], stop), inside, after)
        builder.position_at_end(after)
        return results
