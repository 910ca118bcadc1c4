"""Compiling the kernel once for each precision, and keeping it on disk where that is possible."""

import hashlib
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from .lanes import OPTIONS
from .loops import run_blocks, run_modes


@cache
def kernels(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """The compiled `run_blocks` and `run_modes`, which release the interpreter's lock."""
    # numba's cache watches only this file and the closure, so the closure names all the sources.
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), folder.parent / "engine.py"]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    stamp = int(version, 16)

    def blocks(arguments: Any) -> int:
        run_blocks(*arguments)
        return stamp

    def modes(arguments: Any) -> int:
        run_modes(*arguments)
        return stamp

    real, whole = numba.from_dtype(dtype), numba.int64
    table, index = real[:, ::1], whole[:, ::1]
    for_blocks = (
        whole,
        whole,
        whole,
        index,
        index,
        real[:, :, ::1],
        *[table] * 5,
        numba.float64[:, ::1],
    )
    for_modes = whole, whole, index, real[:, :, ::1], table, table
    with event.install_listener("numba:compile", _Notice()):
        return _compile(blocks, for_blocks), _compile(modes, for_modes)


def _compile(function: Any, kinds: tuple[Any, ...]) -> Any:
    signature = (numba.types.Tuple(kinds),)
    try:
        return numba.njit(signature, cache=True, nogil=True, **OPTIONS)(function)
    except (RuntimeError, OSError):  # no folder takes the cache
        return numba.njit(signature, nogil=True, **OPTIONS)(function)


class _Notice(event.Listener):
    """Says once that the wait is for the compiler."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            print("Compiling the plastic solver for this processor, once ...", file=sys.stderr)
        self.said = True

    def on_end(self, _: Any) -> None:
        pass
