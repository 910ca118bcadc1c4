"""Keeping a compiled function on disk, and loading it without its compiler.

numba's own cache needs all of numba and much of scipy, which take longer to import than a small
cell takes to solve. A function that calls no library needs only llvmlite's loader.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from ..errors import PefnoError
from .atomic import write_atomically

_ENTRY = "run"
_DIGEST_BYTES = 32
_loaded: list[Any] = []  # an engine owns its function's memory


def address_of(name: str, sources: Sequence[Path], translate: Callable[[], tuple[str, str]]) -> int:
    """Load a C function, which is compiled first if this processor or these sources are new.

    ``translate`` returns the text of an LLVM module, and the function's name in it.
    """
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = {"cpu": llvm.get_host_cpu_name(), "features": ""}
    with suppress(RuntimeError):  # not every system lists its features
        processor["features"] = llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(**processor, opt=3, jit=True)

    key = hashlib.sha256(repr((machine.triple, processor, llvmlite.__version__)).encode())
    for source in *sources, Path(__file__):
        key.update(source.read_bytes())
    paths = [folder / f"{name}-{key.hexdigest()[:16]}.bin" for folder in _folders()]
    if not (code := _read(paths)):
        print("Compiling the solver for this processor, once ...", file=sys.stderr)
        code = machine.emit_object(_standalone(*translate()))
        _write(paths, code)

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _loaded.append(engine)
    return int(engine.get_function_address(_ENTRY))


def _standalone(text: str, entry: str) -> Any:
    """The module, if it calls nothing outside itself. A missing symbol would end the process."""
    module = llvm.parse_assembly(text)
    module.get_function(entry).name = _ENTRY
    for symbol in *module.functions, *module.global_variables:
        if symbol.is_declaration and not symbol.name.startswith("llvm."):
            raise RuntimeError(f"the compiled code depends on {symbol.name}")
    return module


def _folders() -> list[Path]:
    """The folder that numba is told to use, or else the package's and then the user's own."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    folders = [Path(__file__).parent / "__pycache__"]
    with suppress(RuntimeError):  # the user has no home
        own = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folders.append(Path(own, "lightning_pefno"))
    return folders


def _read(paths: list[Path]) -> bytes | None:
    for path in paths:
        with suppress(OSError):
            stored = path.read_bytes()
            digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if digest == hashlib.sha256(code).digest():  # damaged code would crash
                return code
    return None


def _write(paths: list[Path], code: bytes) -> None:
    for path in paths:
        with suppress(PefnoError):
            return write_atomically(path, hashlib.sha256(code).digest() + code)
