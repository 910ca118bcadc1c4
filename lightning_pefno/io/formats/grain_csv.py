"""The averages over each grain, as CSV."""

import csv
from pathlib import Path

import numpy as np

from ...errors import printable
from ...mechanics.tensors import VOIGT_PAIRS
from ...support.atomic import atomic_path
from ..result import Result


def write_grain_csv(path: Path, result: Result) -> None:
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
