"""Reading and writing the tensors of a block of voxels, in compiled code."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import Function, Lanes, pack, unpack, vector_type
from .vectors import WIDTH, Vector, splat


def _address(context: Any, builder: Any, kind: Any, values: Any, offset: int) -> Any:
    """Where entry or row ``row + offset`` of a contiguous array starts."""
    array, row = values[:2]
    view = context.make_array(kind)(context, builder, array)
    index = builder.add(row, row.type(offset))
    if kind.ndim == 1:
        return builder.gep(view.data, [index])
    start = builder.gep(view.data, [builder.mul(index, row.type(WIDTH))])
    return builder.bitcast(start, vector_type(kind.dtype).as_pointer())


def reader(*shape: int) -> Function:
    """``read(array, row)``: the tensor of ``shape`` that starts at ``row``.

    The array is a block's (rows, WIDTH), or has one axis, and then holds for all its voxels.
    """

    def read(_: Any, array: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            places = (_address(context, builder, array, values, i) for i in range(math.prod(shape)))
            loaded = [builder.load(place, align=4) for place in places]
            parts = [splat(builder, x) if array.ndim == 1 else Vector(builder, x) for x in loaded]
            return pack(builder, parts)

        return Lanes(array.dtype, shape)(array, types.intp), emit

    return intrinsic(read)


def _write(_: Any, array: Any, row: Any, tensor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for i, part in enumerate(np.ravel(unpack(builder, tensor, values[2]))):
            builder.store(part.value, _address(context, builder, array, values, i), align=4)

    return types.void(array, types.intp, tensor), emit


def _accumulate(_: Any, sums: Any, row: Any, tensor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for i, part in enumerate(np.ravel(unpack(builder, tensor, values[2]))):
            place = _address(context, builder, sums, values, i)
            term = context.cast(builder, part.total(), tensor.dtype, sums.dtype)
            builder.store(builder.fadd(builder.load(place), term), place)

    return types.void(sums, types.intp, tensor), emit


#: ``write(block, row, tensor)`` is the reverse of reading.
write: Function = intrinsic(_write)
#: ``accumulate(sums, row, tensor)`` adds the tensor's sum over the block to an array of one axis.
accumulate: Function = intrinsic(_accumulate)


def _copy(
    builder: Any, field: Any, row: Any, voxels: Any, block: Any, rows: int, out: bool
) -> None:
    """Copy between a block's rows and a field (rows, voxels), by whole vectors where possible."""
    first, last = (builder.load(cgutils.gep(builder, voxels, i)) for i in (0, WIDTH - 1))
    length = builder.extract_value(field.shape, 1)
    starts = [builder.mul(builder.add(row, row.type(i)), length) for i in range(rows)]

    def move(kind: Any, lane: Any, voxel: Any) -> None:
        numbers = builder.bitcast(block, field.data.type)
        for i, start in enumerate(starts):
            inside = builder.gep(numbers, [builder.add(lane, lane.type(i * WIDTH))])
            outside = builder.gep(field.data, [builder.add(start, voxel)])
            source, target = (
                builder.bitcast(x, kind) for x in (outside, inside)[:: -1 if out else 1]
            )
            builder.store(builder.load(source, align=4), target, align=4)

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
            source = context.make_array(field)(context, builder, values[0])
            index = context.make_array(voxels)(context, builder, values[2]).data
            _copy(builder, source, values[1], index, block, math.prod(shape), out=False)
            return builder.load(block)

        return Lanes(field.dtype, shape)(field, types.intp, voxels), emit

    return intrinsic(gather)


def _scatter(_: Any, field: Any, row: Any, voxels: Any, tensor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        block = cgutils.alloca_once_value(builder, values[3])
        target = context.make_array(field)(context, builder, values[0])
        index = context.make_array(voxels)(context, builder, values[2]).data
        _copy(builder, target, values[1], index, block, math.prod(tensor.shape), out=True)

    return types.void(field, types.intp, voxels, tensor), emit


#: ``scatter(field, row, voxels, tensor)`` is the reverse of gathering.
scatter: Function = intrinsic(_scatter)
