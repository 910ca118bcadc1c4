"""Stand-ins for tensors, which record what a law computes so that it can be compiled.

A `Term` has the operators and some of the methods of a torch tensor (voxels, systems). What depends
only on the constants is worked out at once, and derivatives are recorded by the chain rule.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

#: Over the systems: a sum with optional weights, the largest, and a product with a matrix.
REDUCTIONS = "total", "largest", "coupled"
_LEAST_BASE = 1e-30
_FOLDS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "negative": np.negative,
    "inverse": np.reciprocal,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp2": np.exp2,
    "log2": np.log2,
    "power": lambda x, y, _: np.power(x, y),
    "copysign": np.copysign,
    "select": lambda x, y, then, otherwise: np.where(x < y, then, otherwise),
}


def _binary(function: Callable[["Term", "Term"], "Term"], reflected: bool = False) -> Any:
    """An operator, which acts on each entry of a small tensor."""

    def apply(self: "Term", other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return np.frompyfunc(lambda entry: apply(self, entry), 1, 1)(other)
        other = self.record.term(other)
        return function(other, self) if reflected else function(self, other)

    return apply


def _add(a: "Term", b: "Term") -> "Term":
    return b if a.equals(0) else a if b.equals(0) else a.record.node("add", a, b)


def _multiply(a: "Term", b: "Term") -> "Term":
    if a.equals(0) or b.equals(1):
        return a
    return b if b.equals(0) or a.equals(1) else a.record.node("multiply", a, b)


def _subtract(a: "Term", b: "Term") -> "Term":
    return a + -b


def _divide(a: "Term", b: "Term") -> "Term":
    return a * b.record.node("inverse", b)


def _power(a: "Term", b: "Term") -> "Term":
    """The logarithm is a term of its own, since the systems may share it."""
    if b.equals(0.5):
        return a.sqrt()
    base = a.clamp(min=_LEAST_BASE)
    return a.record.node("power", base, b, a.record.node("log2", base))


class Term:
    """The result of an ``operation`` on ``operands``. It ``varies`` if each system has its own.

    A ``number`` and a ``constant`` (materials, systems or 1) hold their ``value``. For an
    ``input``, that says where it lies, and for ``coupled`` it is the matrix.
    """

    __array_ufunc__ = None  # NumPy leaves mixed operations to the methods below

    def __init__(
        self,
        record: "Record",
        operation: str,
        operands: tuple["Term", ...],
        value: Any,
        varies: bool,
    ) -> None:
        self.record, self.operation, self.operands = record, operation, operands
        self.value, self.varies = value, varies

    __add__ = __radd__ = _binary(_add)
    __mul__ = __rmul__ = _binary(_multiply)
    __sub__, __rsub__ = _binary(_subtract), _binary(_subtract, reflected=True)
    __truediv__, __rtruediv__ = _binary(_divide), _binary(_divide, reflected=True)
    __pow__ = _binary(_power)

    def __neg__(self) -> "Term":
        return self.record.node("negative", self)

    def __lt__(self, other: Any) -> "Less":
        return Less(self, other)

    def __gt__(self, other: Any) -> "Less":
        return Less(other, self)

    def __bool__(self) -> bool:
        raise TypeError("a compiled law cannot branch on a tensor; use where")

    def __getitem__(self, new_axes: Any) -> "Term":
        return self

    def __matmul__(self, matrix: np.ndarray) -> "Term":
        if not self.varies:
            return self * self.record.constant(matrix.sum(0))
        return Term(self.record, "coupled", (self,), matrix.T, varies=True)

    @property
    def known(self) -> bool:
        """Whether the value is known before the solver runs."""
        return self.operation in ("number", "constant")

    def equals(self, number: float) -> bool:
        """Whether this is that very number, whatever the constants are."""
        return self.operation == "number" and self.value == number

    def new_tensor(self, values: Any) -> Any:
        """A constant for each system, or a matrix for ``@``."""
        return values if np.ndim(values) == 2 else self.record.constant(values)

    def new_ones(self, shape: Any) -> "Term":
        """1."""
        return self.record.term(1)

    def abs(self) -> "Term":
        """|x|."""
        return self.record.node("abs", self)

    def sqrt(self) -> "Term":
        """√x."""
        return self.record.node("sqrt", self.clamp(min=_LEAST_BASE))

    def exp(self) -> "Term":
        """eˣ, held between 2⁻⁵⁰ and 2⁶⁰ unless it is a constant."""
        return self.record.node("exp2", self * (1 / math.log(2)))

    def log(self) -> "Term":
        """Ln x."""
        return self.record.node("log2", self) * math.log(2)

    def copysign(self, other: "Term") -> "Term":
        """|x| with the other's sign."""
        return self.record.node("copysign", self, other)

    def sign(self) -> "Term":
        """+1 or −1."""
        return self.new_ones(()).copysign(self)

    def where(self, condition: "Less", other: Any) -> "Term":
        """X where the condition holds, else the other."""
        x, y, other = map(self.record.term, (condition.x, condition.y, other))
        return self if self is other else self.record.node("select", x, y, self, other)

    def maximum(self, other: Any) -> "Term":
        """The larger."""
        return self.record.term(other).where(self < other, self)

    def minimum(self, other: Any) -> "Term":
        """The smaller."""
        return self.record.term(other).where(self > other, self)

    def clamp(self, min: Any = None, max: Any = None) -> "Term":
        """X held between the bounds."""
        low = self if min is None else self.maximum(min)
        return low if max is None else low.minimum(max)

    def sum(self, axis: int, keepdim: bool) -> "Term":
        """Over the systems."""
        return self.record.total(self, self.record.term(1))

    def amax(self, axis: int, keepdim: bool) -> "Term":
        """The largest among the systems."""
        return self.record.node("largest", self) if self.varies else self


class Less:
    """The condition x < y."""

    def __init__(self, x: Any, y: Any) -> None:
        self.x, self.y = x, y


class Record:
    """Makes the terms of one computation for so many systems, and each of them only once."""

    def __init__(self, n_systems: int) -> None:
        self.n_systems = n_systems
        self._made: dict[Any, Term] = {}

    def term(self, x: Any) -> Term:
        """A number as a term, or the term itself."""
        return x if isinstance(x, Term) else self._once("number", (), float(x), varies=False)

    def input(self, place: tuple[Any, ...], varies: bool = False) -> Term:
        """What the compiled code reads from a place."""
        return self._once("input", (), place, varies)

    def constant(self, values: Any) -> Term:
        """From values (systems or 1,) or (materials, systems or 1)."""
        values = np.atleast_2d(np.asarray(values, dtype=np.float64))
        return Term(self, "constant", (), values, values.shape[1] > 1)

    def node(self, operation: str, *operands: Term) -> Term:
        """The result of an operation."""
        key = operation, operands, None
        if key not in self._made and operation in _FOLDS and all(x.known for x in operands):
            with np.errstate(all="ignore"):
                value = _FOLDS[operation](*(x.value for x in operands))
            self._made[key] = self.constant(value) if np.ndim(value) else self.term(value)
        varies = operation not in REDUCTIONS and any(x.varies for x in operands)
        return self._once(operation, operands, None, varies)

    def total(self, x: Term, weights: Term) -> Term:
        """Σ xᵅ weightsᵅ."""
        if x.equals(0):
            return x
        if not (x.varies or weights.varies):
            return x * weights * self.constant([self.n_systems])
        if weights.varies and weights.known and x.varies:
            return self.node("total", x, weights)
        return (
            self.node("total", x * weights) if weights.varies else self.node("total", x) * weights
        )

    def _once(self, operation: str, operands: tuple[Term, ...], value: Any, varies: bool) -> Term:
        if (key := (operation, operands, value)) not in self._made:
            self._made[key] = Term(self, operation, operands, value, varies)
        return self._made[key]


class Derivatives:
    """A function's values and, by the chain rule, its slopes."""

    def __init__(self, function: Callable[[dict[str, Term]], Any], inputs: dict[str, Term]) -> None:
        self._inputs = {k: Term(x.record, "copy", (x,), None, x.varies) for k, x in inputs.items()}
        self.values: dict[str, Term] = function(self._inputs)

    def slopes(self, name: str, step: Any = None) -> dict[str, Term]:
        """When that input rises by 1 in every system."""
        record = self._inputs[name].record
        found = {x: record.term(key == name) for key, x in self._inputs.items()}

        def slope(term: Term) -> Term:
            if term not in found:
                changes = [slope(x) for x in term.operands]
                constant = all(change.equals(0) for change in changes)
                found[term] = record.term(0) if constant else _chain(term, *changes)
            return found[term]

        return {key: slope(value) for key, value in self.values.items()}


def _chain(y: Term, *d: Term) -> Term:
    """The change of y, for the changes d of its operands x."""
    x = y.operands
    rules: dict[str, Callable[[], Term]] = {
        "add": lambda: operator.add(*d),
        "multiply": lambda: d[0] * x[1] + x[0] * d[1],
        "negative": lambda: -d[0],
        "inverse": lambda: -(y * d[0]) * y,
        "abs": lambda: x[0].sign() * d[0],
        "sqrt": lambda: 0.5 * d[0] / y,
        "exp2": lambda: y * (math.log(2) * d[0]),
        "log2": lambda: d[0] / (math.log(2) * x[0]),
        "power": lambda: y * x[1] / x[0] * d[0] + y * d[1] * x[0].log(),
        "copysign": lambda: x[0].sign() * y.sign() * d[0],
        "select": lambda: d[2].where(x[0] < x[1], d[3]),
        "total": lambda: y.record.total(d[0], x[1] if x[1:] else y.record.term(1)),
        "coupled": lambda: d[0] @ y.value.T,
    }
    return rules[y.operation]()
