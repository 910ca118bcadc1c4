"""Writing a result in the format that a file's suffix names."""

import os
from collections.abc import Callable
from html import escape
from pathlib import Path

from ..errors import InputError
from ..support.atomic import write_atomically
from .formats.npz import write_npz
from .formats.tables import write_csv
from .formats.vti_writer import write_vti
from .result import Result

WRITERS: dict[str, Callable[[Path, Result], None]] = {
    ".npz": write_npz,
    ".vti": write_vti,
    ".csv": write_csv,
}


def write_result(path: str | os.PathLike[str], result: Result) -> None:
    """Write the fields (.npz, .vti) or the curve or the grains' averages (.csv), atomically."""
    target = Path(path)
    if target.suffix.lower() not in WRITERS:
        raise InputError(f"cannot write {target}: the suffix must be one of {', '.join(WRITERS)}")
    WRITERS[target.suffix.lower()](target, result)


class Series:
    """A .pvd file that lists one .vti frame for every ``every``-th increment, and for the last."""

    def __init__(self, path: Path, every: int, increments: int) -> None:
        self.path = path
        digits, folder = len(str(increments)), path.with_name(f"{path.stem}_frames")
        numbers = [*range(every, increments, every), increments]
        #: The file of each increment that gets one, counted from 1.
        self.frames = {n: folder / f"{n:0{digits}}.vti" for n in numbers}

    def add(self, result: Result) -> None:
        """Write the result's frame, and list it with the earlier ones."""
        assert result.curve is not None
        times = result.curve.time.tolist()
        write_vti(self.frames[len(times)], result)
        names = {n: f"{path.parent.name}/{path.name}" for n, path in self.frames.items()}
        lines = [
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>',
            *(
                f'<DataSet timestep="{times[n - 1]!r}" file="{escape(name)}"/>'
                for n, name in names.items()
                if n <= len(times) and self.frames[n].exists()
            ),
            "</Collection>\n</VTKFile>\n",
        ]
        write_atomically(self.path, "\n".join(lines))
