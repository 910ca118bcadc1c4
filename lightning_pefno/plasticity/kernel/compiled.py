"""Calling the compiled kernel. Once it is on disk, that needs no numba."""

import ctypes
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import PefnoError
from .layout import Arrays
from .program import Program

#: That of `loops.run`. A call through ctypes releases the interpreter's lock.
_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p
)
#: For each precision, and each law in it: the function, or why there is none.
_kernels: dict[str, Any] = {}


class CompilationError(PefnoError):
    """The kernel cannot be had on this machine."""


def kernel(arrays: Arrays) -> Callable[..., None]:
    """`loops.run`, bound to ``arrays``, which the caller must keep alive."""
    if (precision := arrays.T.dtype.name) not in _kernels:
        try:
            _kernels[precision] = _SIGNATURE(_load(arrays))
        except Exception as error:
            _kernels[precision] = f"{type(error).__name__}: {error}".splitlines()[0]
    if isinstance(function := _kernels[precision], str):
        raise CompilationError(f"numba cannot compile the plastic solver ({function})")
    return partial(function, b"".join(map(described, arrays)))


def law_function(program: Program, dtype: np.dtype[Any]) -> int:
    """The address of a law's function. Laws that differ only in their constants share one."""
    from ...support.machine_code import address_of

    def translate() -> tuple[str, str]:
        from . import emitting

        return emitting.translate(program, 8 * dtype.itemsize)

    if (name := f"law-{program.fingerprint()}-{dtype.name}") not in _kernels:
        try:
            _kernels[name] = address_of(name, _sources("emitting program"), translate)
        except Exception as error:
            raise CompilationError(f"the plastic law cannot be compiled ({error})") from error
    return _kernels[name]


def described(array: np.ndarray) -> bytes:
    """The structure that stands for an array in numba's code, with no owner and no count."""
    start = ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # which must be contiguous
    fields = 0, 0, array.size, array.itemsize, start, *array.shape, *array.strides
    return struct.pack(f"{len(fields)}q", *fields)


def _load(arrays: Arrays) -> int:
    from ...support.machine_code import address_of

    def translate() -> tuple[str, str]:
        from . import loops

        return loops.translate(arrays)

    return address_of(
        f"plasticity-{arrays.T.dtype.name}",
        _sources("algebra flow lanes loops stages ../engine"),
        translate,
    )


def _sources(names: str) -> list[Path]:
    """The files whose change calls for new code."""
    return [Path(__file__).parent / f"{name}.py" for name in ("layout", "vectors", *names.split())]
