"""Writing files so that a reader sees the old content or the new, never a part."""

import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, PefnoError

_ABANDONED_AFTER_SECONDS = 3600


def local_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a URL such as ``s3://bucket``, which ``Path`` would take for a folder ``s3:``."""
    if scheme := re.match(r"([A-Za-z][\w+:]+):[/\\]", os.fspath(path)):
        raise InputError(
            f"cannot write to {scheme[1]}://, since files there cannot be replaced safely; "
            "give a local folder, or one that is mounted"
        )
    return Path(path)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden scratch path beside ``path``, and move it there if the block succeeds.

    The scratch name ends in ``.partial``, so writers must not go by its suffix.
    """
    target = local_path(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target.parent)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise PefnoError(f"cannot write {target}: {cause}. Earlier files are unchanged.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomically(path: str | os.PathLike[str], content: str | bytes | memoryview) -> None:
    """Write bytes, or text as UTF-8."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def _remove_abandoned(folder: Path) -> None:
    """Delete the scratch files of writers that were killed long ago."""
    for scratch in folder.glob(f".*.{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                scratch.unlink()
