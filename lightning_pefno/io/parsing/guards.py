"""Limits on what is read, and the wrappers that turn any fault of a file into one message."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ...errors import InputError, PefnoError

MAX_VOXELS = 512**3
MAX_GRID_FILE_BYTES = 2**31  # scans and VTI files, which are read whole
MAX_TABLE_FILE_BYTES = 2**28  # CSV and YAML


def check_grid(shape: Sequence[int]) -> None:
    """Refuse a grid that is not 2D or 3D, is empty or is too large, before it is allocated."""
    counts = " x ".join(str(n) for n in shape)
    if len(shape) not in (2, 3):
        raise InputError(f"a grid has 2 or 3 axes, but this one has {len(shape)} ({counts})")
    if min(shape) < 1:
        raise InputError(f"the grid of {counts} voxels is empty")
    if math.prod(int(n) for n in shape) > MAX_VOXELS:
        raise InputError(
            f"the grid of {counts} voxels is over the limit of {MAX_VOXELS:,} (512^3); "
            "crop or coarsen it"
        )


def check_file(path: Path, max_bytes: int | None = None) -> None:
    """Refuse a file that is missing, empty or too large."""
    if not path.is_file():
        raise InputError("this is not a regular file" if path.exists() else "no such file")
    size = path.stat().st_size
    if size == 0:
        raise InputError("the file is empty")
    if max_bytes is not None and size > max_bytes:
        raise InputError(
            f"the file has {size / 2**20:,.0f} MiB, over the limit of {max_bytes // 2**20:,} MiB "
            "for its format"
        )


def names_a_file(option: str) -> bool:
    """Tell a path, even of a missing file, from a value that is typed into an option."""
    with suppress(OSError, ValueError):  # too long for a path
        if Path(option).is_file():
            return True
    return "=" not in option and re.search(r"[/\\]|\.[A-Za-z]{2,}$", option) is not None


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put ``place``, such as a file or a line, in front of the block's input errors."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except OSError as error:
        raise InputError(f"{place}: {error.strerror or error}") from error


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report a library's failure on a file as damage: their error types are not documented."""
    try:
        yield
    except (PefnoError, MemoryError, PermissionError):
        raise
    except Exception as error:
        cause = quoted(str(error), 120) if str(error) else type(error).__name__
        raise InputError(f"not a readable {kind}; it may be damaged or cut off: {cause}") from error


def quoted(value: object, width: int = 40) -> str:
    """Quote a piece of a user's file for a message: short, and without control characters."""
    if not isinstance(value, str):
        return {"list": "a list", "dict": "a mapping"}.get(type(value).__name__, "nothing")
    return repr(value if len(value) <= width else value[:width] + "...")


def listed(values: Iterable[object], most: int = 8) -> str:
    """Join values for a message, leaving out the end of a long list."""
    words = [quoted(value) if isinstance(value, str) else str(value) for value in values]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if words[most:] else "")
