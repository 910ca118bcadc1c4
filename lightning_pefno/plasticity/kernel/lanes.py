"""A numba type for the small tensors of a block of voxels, with one voxel in each SIMD lane.

Compiled code treats a `Lanes` value as one voxel's number, vector or matrix, and every operation
acts on the whole block. So the kernel reads like the equations, and is always vectorised.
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
from numba.extending import lower_builtin, models, register_jitable, register_model

from .vectors import WIDTH, Vector, splat

Function = Callable[..., Any]
#: In compiled code: a `Lanes` value, and a contiguous array.
Local: TypeAlias = Any
Rows: TypeAlias = Any
#: No reference counts, which threads would fight over, and no exceptions.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
#: Marks a function that is compiled into its callers.
inlined: Function = register_jitable(forceinline=True, **OPTIONS)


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
