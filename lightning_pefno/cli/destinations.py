"""Which files a command writes, settled before any work is done."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError
from .file_options import FORMATS


def destinations(
    inputs: Sequence[Path], outs: Sequence[str], formats: Sequence[str]
) -> list[list[Path]]:
    """Return the files of each input. An ``--out`` is a file by its suffix, or else a folder."""
    names = _distinct_names(inputs)
    targets: list[list[Path]] = [[] for _ in inputs]
    for out in outs:
        path = Path(out)
        if path.is_dir() or out.endswith(("/", os.sep)) or not re.search(r"[A-Za-z]", path.suffix):
            if path.is_file():
                raise InputError(f"--out {out} is a file without a known suffix, and not a folder")
            for files, name in zip(targets, names, strict=True):
                files.extend(path / f"{name}.{suffix}" for suffix in formats)
        elif path.suffix[1:].lower() not in FORMATS:
            raise InputError(
                f"--out {out}: the suffix must be one of .{', .'.join(FORMATS)}; "
                "end a folder's name with /"
            )
        elif len(inputs) > 1:
            raise InputError(f"--out {out} is one file, but {len(inputs)} inputs need a folder")
        else:
            targets[0].append(path)
    return [list(dict.fromkeys(files)) for files in targets]


def protect(read: Iterable[Path], written: Iterable[Path], *, overwrite: bool = True) -> None:
    """The one check before writing: no input is replaced, under whatever name or link.

    Without ``overwrite``, no other file is either.
    """
    identities = {_identity(path) for path in read} - {None}
    existing = [path for path in written if _identity(path) is not None]
    for path in existing:
        if _identity(path) in identities:
            raise InputError(f"{path} is an input and would be overwritten; choose another --out")
    if existing and not overwrite:
        raise InputError(f"{existing[0]} exists; choose another --out, or add --overwrite")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _distinct_names(inputs: Sequence[Path]) -> list[str]:
    """Name results after their input, and add its suffix, folder or number where names clash."""
    names = [path.stem for path in inputs]
    folders = [f"{path.absolute().parent.name}_{path.stem}" for path in inputs]
    suffixes = [f"{path.stem}_{path.suffix[1:]}" for path in inputs]
    for longer in (suffixes, folders):
        counts, later = (Counter(map(str.casefold, some)) for some in (names, longer))
        names = [
            other if counts[name.casefold()] > 1 and later[other.casefold()] == 1 else name
            for name, other in zip(names, longer, strict=True)
        ]
    if len(set(map(str.casefold, names))) < len(names):
        return [f"{number}_{name}" for number, name in enumerate(names, 1)]
    return names
