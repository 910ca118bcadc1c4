"""Giving each voxel of a microstructure its material and its orientation."""

import re

import numpy as np

from ..errors import InputError
from .constants import Constants, Crystals, Moduli
from .guards import listed, quoted
from .materials import MaterialTable, symmetry_of
from .microstructure import Integers, Microstructure, compact
from .orientations import IDENTITY, random_orientations
from .text import plain_key


def assign(
    grid: Microstructure, table: MaterialTable, seed: int, notes: list[str]
) -> tuple[Constants, dict[int, str]]:
    """Return the constants of every voxel, and the name of each grain that has one."""
    if grid.orientations is not None and table.phases is not None:
        table = table.phases
        notes.append("the list under 'material' is ignored: the input has its own orientations")
    rows = _rows_of_voxels(grid, table, notes)
    used, rows = compact(rows)
    table = table._replace(materials=[table.materials[row] for row in used])
    stiffness = np.array([material.stiffness for material in table.materials])
    distinct = {matrix.tobytes(): matrix for matrix in stiffness}
    kinds = {content: symmetry_of(matrix) for content, matrix in distinct.items()}
    symmetries = [kinds[matrix.tobytes()] for matrix in stiffness]
    _note_other_symmetry(grid, rows, symmetries, notes)

    labels, grains = compact(grid.grain_ids)
    row_of_grain = np.zeros(len(labels), np.int64)
    row_of_grain[grains] = rows
    named = zip(labels.tolist(), (table.materials[row].name for row in row_of_grain), strict=True)
    names = {label: name for label, name in named if name}
    if set(symmetries) != {"isotropic"}:
        return _crystals(grid, grains, rows, table, symmetries, seed, notes), names
    if grid.orientations is not None:
        notes.append("the material is isotropic, so the input's orientations have no effect")
    lam, mu = stiffness[:, 0, 1], stiffness[:, 3, 3]
    nu = lam / (2 * (lam + mu))
    return Moduli((2 * mu * (1 + nu))[rows], nu[rows]), names


def _crystals(
    grid: Microstructure,
    grains: Integers,
    rows: Integers,
    table: MaterialTable,
    symmetries: list[str],
    seed: int,
    notes: list[str],
) -> Crystals:
    """Orient each voxel as its material says, or else as the input does, or else at random."""
    given = [material.orientation for material in table.materials]
    if grid.orientations is None:
        quaternions, index = random_orientations(int(grains.max()) + 1, seed), grains
        # Only a lattice is turned at random: any other matrix is taken to be in the sample frame.
        fixed = np.array([symmetry in ("isotropic", "") for symmetry in symmetries])
        fixed |= [q is not None for q in given]
        if not fixed.all():
            count = len(compact(grains[~fixed[rows]])[0])
            notes.append(
                f"{count:,} grains have no orientation and got random ones (--seed {seed})"
            )
    else:
        quaternions, index = grid.orientations
        fixed = np.array([q is not None for q in given])
        if fixed.any():
            notes.append("the orientations of --material replace the input's own")
    pairs, ids = compact(np.where(fixed[rows], 0, index) * len(given) + rows)
    index, rows = np.divmod(pairs, len(given))
    own = np.array([IDENTITY if q is None else q for q in given])
    stiffness = np.array([material.stiffness for material in table.materials])
    return Crystals(
        ids, stiffness[rows], np.where(fixed[rows, None], own[rows], quaternions[index])
    )


def _rows_of_voxels(grid: Microstructure, table: MaterialTable, notes: list[str]) -> Integers:
    if len(table.materials) == 1 and not table.keys and table.phases is None:
        if len(grid.phases) > 1:
            notes.append(f"all phases get the same material: {describe_phases(grid)}")
        return np.zeros(grid.grain_ids.shape, np.int64)
    by_label = grid.numbered and (table.keyed_by == "label" or not table.keys)
    by_phase = grid.phase_ids is not None and not by_label
    ids = grid.phase_ids if by_phase and grid.phase_ids is not None else grid.grain_ids
    if not table.keys:
        return _by_order(ids, len(table.materials), notes)
    rows: dict[int | str, int] = {}
    for row, key in enumerate(table.keys):
        if rows.setdefault(_key(key), row) != row:
            raise InputError(f"the material table lists {quoted(key)} twice")
    values, index = compact(ids)
    found = [
        rows.get(_key(grid.phases[n].name), rows.get(n)) if by_phase else rows.get(n)
        for n in values.tolist()
    ]
    if missing := [n for n, row in zip(values.tolist(), found, strict=True) if row is None]:
        raise InputError(
            f"no material is given for {'phase' if by_phase else 'label'} {listed(missing)}: "
            f"the input has {describe_phases(grid) if by_phase else listed(values.tolist())}, "
            f"and --material has {listed(table.keys)}"
        )
    return np.array(found)[index]


def _by_order(ids: Integers, count: int, notes: list[str]) -> Integers:
    """The n-th material belongs to label n, counted from 0 unless that cannot be."""
    low, high = int(ids.min()), int(ids.max())
    if low >= 1 and high == count:
        notes.append("the grid's labels are taken to count from 1")
        return ids - 1
    if low < 0 or high >= count:
        raise InputError(
            f"the grid's labels run from {low} to {high}, but {count} materials are listed, "
            f"for the labels 0 to {count - 1}"
        )
    if low == 1:
        notes.append("the grid has no label 0, so the first material is unused, as in DAMASK")
    return ids


def describe_phases(grid: Microstructure) -> str:
    """List the phases by number and name, for a message."""
    return ", ".join(
        f"{number} ({quoted(phase.name)})" if phase.name else str(number)
        for number, phase in list(grid.phases.items())[:8]
    )


def _key(text: str) -> int | str:
    """Read a label such as ``7``, ``7.0`` or ``#ff0000``; anything else is a name."""
    if match := re.fullmatch(r"([+-]?\d{1,18})(?:[.,]0{1,2})?", text):
        return int(match[1])
    return int(text[1:], 16) if re.fullmatch(r"#[0-9a-fA-F]{6}", text) else plain_key(text)


def _note_other_symmetry(
    grid: Microstructure, rows: Integers, symmetries: list[str], notes: list[str]
) -> None:
    for number, phase in grid.phases.items():
        if phase.symmetry:
            given = {symmetries[row] for row in compact(rows[grid.phase_ids == number])[0]}
            if wrong := sorted(given - {phase.symmetry, "isotropic", ""}):
                notes.append(
                    f"phase {number} ({quoted(phase.name)}) is {phase.symmetry} in the input, "
                    f"but its material is {wrong[0]}"
                )
