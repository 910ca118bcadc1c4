"""Arithmetic on SIMD vectors, written out as LLVM instructions.

A `Vector` holds one number of each of `WIDTH` voxels. NumPy arrays of them are small tensors, on
which ``+``, ``@`` and the rest work as usual, and emit instructions instead of computing.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from .layout import WIDTH

_INT32 = ir.IntType(32)


def _operator(name: str, reflected: bool = False) -> Callable[["Vector", Any], Any]:
    def apply(self: "Vector", other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        pair = self.value, self.like(other).value
        emit = getattr(self.builder, name)
        return Vector(self.builder, emit(*pair[:: -1 if reflected else 1], flags=("contract",)))

    return apply


class Vector:
    """One float of each voxel in a block."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Vector":
        return self.call("fabs")

    @property
    def bits(self) -> int:
        """32 or 64."""
        return 32 if self.value.type.element == ir.FloatType() else 64

    def like(self, number: Any) -> "Vector":
        """``number`` as a vector of this one's type."""
        if isinstance(number, Vector):
            return number
        return Vector(self.builder, ir.Constant(self.value.type, [float(number)] * WIDTH))

    def call(self, name: str, *others: Any) -> "Vector":
        """One of LLVM's own functions, such as ``sqrt``."""
        values = [self.value, *(self.like(other).value for other in others)]
        signature = ir.FunctionType(self.value.type, [self.value.type] * len(values))
        full_name = f"llvm.{name}.v{WIDTH}f{self.bits}"
        function = self.builder.module.declare_intrinsic(full_name, fnty=signature)
        return Vector(self.builder, self.builder.call(function, values))

    def choose(self, relation: str, other: Any, then: Any, otherwise: Any) -> "Vector":
        """``then`` where ``self relation other`` holds, else ``otherwise``."""
        holds = self.builder.fcmp_ordered(relation, self.value, self.like(other).value)
        chosen = self.builder.select(holds, self.like(then).value, self.like(otherwise).value)
        return Vector(self.builder, chosen)

    def log2(self) -> "Vector":
        """For x = 2ᵉ m > 0 with m near 1: e + 2 artanh((m − 1)/(m + 1)) / ln 2, as a series."""
        builder, kind, digits = self.builder, self.value.type, self._integer(self._digits)
        root_half = builder.bitcast(self.like(math.sqrt(0.5)).value, digits.type)
        raw = builder.bitcast(self.value, digits.type)
        e = builder.ashr(builder.sub(raw, root_half), digits)
        m = Vector(builder, builder.bitcast(builder.sub(raw, builder.shl(e, digits)), kind))
        e = builder.sitofp(builder.trunc(e, ir.VectorType(_INT32, WIDTH)), kind)
        z = (m - 1) / (m + 1)
        series = [2 / math.log(2) / (2 * k + 1) for k in range(4 if self.bits == 32 else 9)]
        return z * _polynomial(series, z * z) + Vector(builder, e)

    def exp2(self) -> "Vector":
        """2ˣ, held below 2⁶⁰. Tiny results are zero, since subnormal numbers are slow."""
        builder, kind, digits = self.builder, self.value.type, self._integer(self._digits)
        bias, least, terms = (127, -50, 7) if self.bits == 32 else (1023, -200, 13)
        x = self.choose(">", 60, 60, self)
        shifted = x + (rounder := 1.5 * 2**self._digits + bias)  # its last bits are round(x) + bias
        whole = builder.shl(builder.bitcast(shifted.value, digits.type), digits)
        series = [math.log(2) ** k / math.factorial(k) for k in range(terms)]
        rest = _polynomial(series, x - (shifted - rounder))
        return x.choose("<", least, 0, rest * Vector(builder, builder.bitcast(whole, kind)))

    def total(self) -> Any:
        """The sum over the block, as one LLVM number."""
        builder, value, n = self.builder, self.value, WIDTH
        while n := n // 2:
            halves = (ir.Constant(ir.VectorType(_INT32, n), [*range(i, i + n)]) for i in (0, n))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, _INT32(0))

    @property
    def _digits(self) -> int:
        return 23 if self.bits == 32 else 52

    def _integer(self, number: int) -> Any:
        return ir.Constant(ir.VectorType(ir.IntType(self.bits), WIDTH), [number] * WIDTH)


def splat(builder: Any, number: Any) -> Vector:
    """An LLVM number, the same in every voxel."""
    empty = ir.Constant(ir.VectorType(number.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, number, _INT32(0))
    zeros = ir.Constant(ir.VectorType(_INT32, WIDTH), None)
    return Vector(builder, builder.shuffle_vector(first, empty, zeros))


def _polynomial(coefficients: list[float], x: Vector) -> Vector:
    value = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value
