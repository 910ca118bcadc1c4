"""A numba type for the small tensors of a block of voxels, with one voxel in each SIMD lane.

Compiled code treats a `Lanes` value as one voxel's number, vector or matrix, and every operation
acts on the whole block. So the kernel reads like the equations, and is always vectorised.
This is the one module that uses numba's internals.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model

from .layout import WIDTH
from .vectors import Vector, splat

Function = Callable[..., Any]
#: In compiled code: `Lanes` values, a contiguous array, and an entry of a structured array.
Local: TypeAlias = Any
Locals: TypeAlias = tuple[Any, ...]
Rows: TypeAlias = Any
Record: TypeAlias = Any
#: No reference counts, which threads would fight over, and no exceptions.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
#: Marks a function that is compiled into its callers.
inlined: Function = register_jitable(forceinline=True, **OPTIONS)
#: Marks a function of its arguments' types, which returns a signature and a writer of the code.
_emitted: Function = intrinsic(prefer_literal=True)


class Lanes(types.Type):
    """A tensor of ``shape`` in each voxel of a block."""

    def __init__(self, dtype: Any, shape: tuple[int, ...]) -> None:
        self.dtype, self.shape = dtype, shape
        super().__init__(f"Lanes({dtype}, {shape})")


def vector_type(dtype: Any) -> Any:
    """LLVM's type of one number in each lane."""
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), WIDTH)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        stored = ir.ArrayType(vector_type(kind.dtype), math.prod(kind.shape))
        super().__init__(manager, kind, stored)


def unpack(builder: Any, kind: Lanes, value: Any) -> Any:
    """The array of `Vector` that a compiled value holds."""
    parts = [Vector(builder, builder.extract_value(value, i)) for i in range(math.prod(kind.shape))]
    return np.array(parts).reshape(kind.shape)[()]


def pack(builder: Any, tensor: Any) -> Any:
    """The compiled value of an array of `Vector`."""
    return cgutils.pack_array(builder, [part.value for part in np.ravel(tensor)])


def lanewise(function: Function, *operands: tuple[Any, ...]) -> Function:
    """Let compiled code call ``function``, which is plain NumPy on arrays of `Vector`.

    It runs while compiling, so its loops are unrolled. Numbers among its arguments become vectors.
    """

    def precision(kinds: tuple[Any, ...]) -> Any:
        return next((kind.dtype for kind in kinds if isinstance(kind, Lanes)), None)

    @cache
    def result(kinds: tuple[Any, ...]) -> Lanes:
        scratch = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "scratch")
        blank = ir.Constant(vector_type(precision(kinds)), None)
        one = Vector(ir.IRBuilder(scratch.append_basic_block()), blank)
        tensors = (np.full(getattr(kind, "shape", ()), one)[()] for kind in kinds)
        return Lanes(precision(kinds), np.shape(function(*tensors)))

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
            return None if precision(kinds) is None else result(kinds)(*kinds)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tensors = [
            unpack(builder, kind, value)
            if isinstance(kind, Lanes)
            else splat(builder, context.cast(builder, value, kind, precision(signature.args)))
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return pack(builder, function(*tensors))

    infer_global(function, types.Function(Template))
    for kinds in operands or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *kinds)(emit)
    return function


for _binary in operator.add, operator.sub, operator.mul, operator.truediv, operator.matmul:
    lanewise(_binary, (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes))
for _unary in operator.neg, abs:
    lanewise(_unary, (Lanes,))


def elementwise(function: Function) -> Function:
    """Let compiled code apply a function of vectors to each entry of its arguments."""
    each = np.frompyfunc(function, function.__code__.co_argcount, 1)
    return lanewise(lambda *tensors: each(*tensors))


def _addresses(context: Any, builder: Any, kind: Any, values: Any, count: int) -> list[Any]:
    """Where so many entries or rows of a contiguous array start, from the row ``values[1]`` on."""
    data = context.make_array(kind)(context, builder, values[0]).data
    if kind.ndim == 2:
        data = builder.bitcast(data, vector_type(kind.dtype).as_pointer())
    return [builder.gep(data, [builder.add(values[1], values[1].type(i))]) for i in range(count)]


def reader(*shape: int) -> Function:
    """``read(array, row)``: the tensor of ``shape`` that starts at ``row``.

    The array is a block's (rows, WIDTH), or has one axis, and then holds for all its voxels.
    """

    def read(_: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = _addresses(context, builder, array, values, math.prod(shape))
            loaded = [builder.load(place, align=4) for place in places]
            parts = [splat(builder, x) if array.ndim == 1 else Vector(builder, x) for x in loaded]
            return pack(builder, parts)

        return Lanes(array.dtype, shape)(array, types.intp), emit

    return _emitted(read)


@_emitted
def write(_: Any, block: Any, row: Any, tensor: Any) -> Any:
    """``write(block, row, tensor)`` is the reverse of reading."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = np.ravel(unpack(builder, tensor, values[2]))
        places = _addresses(context, builder, block, values, len(parts))
        for part, place in zip(parts, places, strict=True):
            builder.store(part.value, place, align=4)

    return types.void(block, types.intp, tensor), emit


def _field(record: Any, name: Any) -> Lanes:
    """The precision and the shape of a record's field."""
    kind = record.typeof(name.literal_value)
    return Lanes(getattr(kind, "dtype", kind), getattr(kind, "shape", ()))


def _entries(builder: Any, record: Any, name: Any, value: Any) -> list[Any]:
    """Where the numbers of a record's field lie."""
    field, offset = _field(record, name), record.offset(name.literal_value)
    first = cgutils.get_record_member(builder, value, offset, vector_type(field.dtype).element)
    return [cgutils.gep(builder, first, i) for i in range(math.prod(field.shape))]


@_emitted
def uniform(_: Any, record: Any, name: Any) -> Any:
    """``uniform(record, "name")``: that field, the same in each voxel."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _entries(builder, record, name, values[0])
        return pack(builder, [splat(builder, builder.load(place)) for place in places])

    return _field(record, name)(record, name), emit


@_emitted
def accumulate(_: Any, sums: Any, name: Any, tensor: Any) -> Any:
    """``accumulate(sums, "name", tensor)`` adds the tensor's sum over the block to that field."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = np.ravel(unpack(builder, tensor, values[2]))
        for part, place in zip(parts, _entries(builder, sums, name, values[0]), strict=True):
            term = context.cast(builder, part.total(), tensor.dtype, types.float64)
            builder.store(builder.fadd(builder.load(place), term), place)

    return types.void(sums, name, tensor), emit


@_emitted
def call(_: Any, address: Any, stage: Any, count: Any, state: Any, table: Any, scratch: Any) -> Any:
    """Call the C function at ``address`` with two integers and the starts of three arrays."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = zip(signature.args[3:], values[3:], strict=True)
        given = [
            *values[1:3],
            *(context.make_array(x)(context, builder, y).data for x, y in arrays),
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.void(types.int64, types.int64, types.int64, state, table, scratch), emit


def _copy(context: Any, builder: Any, kinds: Any, values: Any, block: Any, out: bool) -> None:
    """Copy between a block's rows and a field (rows, voxels), by whole vectors where possible."""
    field = context.make_array(kinds[0])(context, builder, values[0])
    row, voxels = values[1], context.make_array(kinds[2])(context, builder, values[2]).data
    first, last = (builder.load(cgutils.gep(builder, voxels, i)) for i in (0, WIDTH - 1))
    rows, length = block.type.pointee.count, builder.extract_value(field.shape, 1)
    starts = [builder.mul(builder.add(row, row.type(i)), length) for i in range(rows)]

    def move(kind: Any, lane: Any, voxel: Any) -> None:
        numbers = builder.bitcast(block, field.data.type)
        for i, start in enumerate(starts):
            inside = builder.gep(numbers, [builder.add(lane, lane.type(i * WIDTH))])
            outside = builder.gep(field.data, [builder.add(start, voxel)])
            source, target = (inside, outside) if out else (outside, inside)
            value = builder.load(builder.bitcast(source, kind), align=4)
            builder.store(value, builder.bitcast(target, kind), align=4)

    adjacent = builder.icmp_signed("==", builder.sub(last, first), first.type(WIDTH - 1))
    with builder.if_else(adjacent) as (then, otherwise):
        with then:
            move(ir.VectorType(field.data.type.pointee, WIDTH).as_pointer(), first.type(0), first)
        with otherwise, cgutils.for_range(builder, first.type(WIDTH)) as loop:
            move(field.data.type, loop.index, builder.load(builder.gep(voxels, [loop.index])))


def gatherer(*shape: int) -> Function:
    """``gather(field, row, voxels)``: the tensor of ``shape`` that starts at a field's ``row``.

    The ``voxels`` of a block rise, and a block that is not full repeats its first.
    """

    def gather(_: Any, field: Any, row: Any, voxels: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            block = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
            _copy(context, builder, signature.args, values, block, out=False)
            return builder.load(block)

        return Lanes(field.dtype, shape)(field, types.intp, voxels), emit

    return _emitted(gather)


@_emitted
def scatter(_: Any, field: Any, row: Any, voxels: Any, tensor: Any) -> Any:
    """``scatter(field, row, voxels, tensor)`` is the reverse of gathering."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        block = cgutils.alloca_once_value(builder, values[3])
        _copy(context, builder, signature.args, values, block, out=True)

    return types.void(field, types.intp, voxels, tensor), emit
