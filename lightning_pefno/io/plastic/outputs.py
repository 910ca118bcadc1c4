"""Writing a plastic result: its fields, its curve, and a series of frames for ParaView."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ...errors import InputError
from ...plasticity.rotations import rotation_matrices
from ...support.atomic import write_atomically
from ..formats.npz import FORMAT_VERSION, save_arrays
from ..formats.vti_writer import write_cell_data
from .result import PlasticResult

_COMPONENTS = [f"{i + 1}{j + 1}" for i, j in np.ndindex(3, 3)]


def write_plastic_result(path: str | os.PathLike[str], result: PlasticResult) -> None:
    """Write the fields (.npz, .vti) or the stress–strain curve (.csv), atomically."""
    target, writers = Path(path), {".npz": _write_npz, ".vti": _write_vti, ".csv": _write_csv}
    if target.suffix.lower() not in writers:
        raise InputError(f"cannot write {target}: the suffix must be one of {', '.join(writers)}")
    writers[target.suffix.lower()](target, result)


def _write_npz(path: Path, result: PlasticResult) -> None:
    specimen = result.problem.specimen
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "complete": result.complete}
    arrays |= {name: result.field(name) for name in ("P", "F", "slip", "plastic_strain")}
    arrays |= dict(zip(("time", "P_curve", "F_curve"), result.curves(), strict=True))
    arrays |= {"orientation_final": result.field("orientation"), "grain_ids": specimen.grain_ids}
    arrays |= {"size": specimen.size, "filled": specimen.filled, "void": specimen.void}
    arrays |= {k: getattr(specimen, k) or None for k in ("unit", "derivative", "notes", "sources")}
    save_arrays(path, {key: array for key, array in arrays.items() if array is not None})


def _write_vti(path: Path, result: PlasticResult) -> None:
    specimen = result.problem.specimen
    facts: dict[str, str | float] = {"format_version": FORMAT_VERSION, "unit": specimen.unit}
    facts["time"] = float(result.solution.time[-1])
    facts |= {k: "\n".join(x) for k in ("notes", "sources") if (x := getattr(specimen, k))}
    write_cell_data(path, specimen, _cell_data(result), facts)


def _cell_data(result: PlasticResult) -> Iterator[tuple[str, np.ndarray]]:
    specimen = result.problem.specimen
    yield "von_mises", result.stress.von_mises
    yield from ((name, result.field(name)) for name in ("slip", "plastic_strain", "P", "F"))
    yield "cauchy", result.stress.cauchy()
    matrices = rotation_matrices(result.field("orientation").reshape(4, -1).T).astype(np.float32)
    yield "orientation", np.moveaxis(matrices, 0, -1).reshape(3, 3, *specimen.shape)
    yield "grain_ids", specimen.grain_ids
    for key in ("filled", "void"):
        if (mask := getattr(specimen, key)) is not None:
            yield key, mask.astype(np.int8)


def _write_csv(path: Path, result: PlasticResult) -> None:
    (time, P, F), (strain, stress) = result.curves(), result.equivalent_curve()
    titles = ["time_s", "equivalent_strain", "von_mises_MPa", *(f"F{c}" for c in _COMPONENTS)]
    titles += [f"P{c}_MPa" for c in _COMPONENTS]
    table = np.column_stack([time, strain, stress / 1e6, F.reshape(-1, 9), P.reshape(-1, 9) / 1e6])
    rows = (",".join(f"{x:.10g}" for x in row) for row in table)
    write_atomically(path, "\n".join([",".join(titles), *rows, ""]))


class Series:
    """A .pvd file that lists one .vti frame for every ``every``-th increment, and for the last."""

    def __init__(self, path: Path, every: int, increments: int) -> None:
        self.path = path
        digits, folder = len(str(increments)), path.with_name(f"{path.stem}_frames")
        numbers = [*range(every, increments, every), increments]
        #: The file of each increment that gets one, counted from 1.
        self.frames = {n: folder / f"{n:0{digits}}.vti" for n in numbers}

    def add(self, result: PlasticResult) -> None:
        """Write the result's frame, and list it with the earlier ones."""
        times = result.solution.time.tolist()
        _write_vti(self.frames[len(times)], result)
        names = {n: f"{path.parent.name}/{path.name}" for n, path in self.frames.items()}
        lines = [
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>',
            *(
                f'<DataSet timestep="{times[n - 1]!r}" file={quoteattr(name)}/>'
                for n, name in names.items()
                if n <= len(times) and self.frames[n].exists()
            ),
            "</Collection>\n</VTKFile>\n",
        ]
        write_atomically(self.path, "\n".join(lines))
