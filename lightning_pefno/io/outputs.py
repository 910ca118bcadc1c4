"""Writing a result in the format that a file's suffix names."""

import os
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from .formats.grain_csv import write_grain_csv
from .formats.npz import write_npz
from .formats.vti_writer import write_vti
from .result import Result

WRITERS: dict[str, Callable[[Path, Result], None]] = {
    ".npz": write_npz,
    ".vti": write_vti,
    ".csv": write_grain_csv,
}


def write_result(path: str | os.PathLike[str], result: Result) -> None:
    """Write the fields (.npz, .vti) or the averages over each grain (.csv), atomically."""
    target = Path(path)
    if target.suffix.lower() not in WRITERS:
        raise InputError(f"cannot write {target}: the suffix must be one of {', '.join(WRITERS)}")
    WRITERS[target.suffix.lower()](target, result)
