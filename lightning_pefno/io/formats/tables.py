"""A result as CSV: its stress–strain curve if it has one, and else the averages over each grain."""

import csv
from pathlib import Path

import numpy as np

from ...crystal.voigt import VOIGT_PAIRS
from ...errors import printable
from ...support.atomic import atomic_path, write_atomically
from ..result import Curve, Result


def write_csv(path: Path, result: Result) -> None:
    """Write the table that suits the result."""
    if result.curve is None:
        _write_grains(path, result)
    else:
        _write_curve(path, result.curve, result.problem.display_unit[0])


def _write_curve(path: Path, curve: Curve, to_MPa: float) -> None:
    (time, P, F), (strain, stress) = curve, curve.equivalent()
    components = [f"{i + 1}{j + 1}" for i, j in np.ndindex(3, 3)]
    titles = ["time_s", "equivalent_strain", "von_mises_MPa", *(f"F{c}" for c in components)]
    titles += [f"P{c}_MPa" for c in components]
    columns = time, strain, stress * to_MPa, F.reshape(-1, 9), P.reshape(-1, 9) * to_MPa
    rows = (",".join(f"{x:.10g}" for x in row) for row in np.column_stack(columns))
    write_atomically(path, "\n".join([",".join(titles), *rows, ""]))


def _write_grains(path: Path, result: Result) -> None:
    """Write one row for each grain, in MPa where the input's unit is known."""
    grains, cauchy = result.grains, result.cauchy()
    peak = np.zeros(len(grains.ids), result.von_mises.dtype)
    np.maximum.at(peak, grains.of_voxel, result.von_mises.ravel())
    stresses = {"von_mises": grains.mean(result.von_mises), "von_mises_max": peak}
    stresses |= {f"P{i + 1}{j + 1}": grains.mean(result.P[i, j]) for i, j in np.ndindex(3, 3)}
    stresses |= {f"cauchy{i + 1}{j + 1}": grains.mean(cauchy[i, j]) for i, j in VOIGT_PAIRS}
    factor, unit = result.problem.display_unit
    titles = [f"{title}_{unit}" if unit else title for title in stresses]
    values = np.stack(list(stresses.values()), axis=1) * factor
    if result.problem.filled is not None:
        titles.append("filled_fraction")
        values = np.column_stack([values, grains.mean(result.problem.filled)])
    if result.specks.any():
        titles.append("speck")
        values = np.column_stack([values, result.specks])
    if result.grain_errors is not None:
        titles.append("von_mises_grid_error" + f"_{unit}" * bool(unit))
        values = np.column_stack([values, factor * result.grain_errors.von_mises])
    names = [as_text(result.problem.names.get(grain, "")) for grain in grains.ids.tolist()]
    # Spreadsheets take a file for UTF-8 only if it is marked.
    encoding = "utf-8" if all(name.isascii() for name in names) else "utf-8-sig"
    with atomic_path(path) as scratch, scratch.open("w", encoding=encoding, newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["grain", "name", "voxels", "volume_fraction", *titles])
        for grain, name, voxels, row in zip(grains.ids, names, grains.voxels, values, strict=True):
            numbers = (f"{x:.8g}" for x in (voxels / grains.of_voxel.size, *row))
            writer.writerow([grain, name, voxels, *numbers])


def as_text(name: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would run as a formula.

    That includes what follows a semicolon, at which some locales split the cells.
    """
    parts = printable(name).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(tuple("=+-@")) else p for p in parts)
