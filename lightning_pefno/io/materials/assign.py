"""Giving each voxel of a microstructure its material and its orientation."""

import re

import numpy as np

from ...errors import InputError
from ..constants import Constants, CrystalGrid, Moduli
from ..microstructure import GrainMap, Integers, compact
from ..orientations import IDENTITY, random_orientations
from ..parsing.guards import listed, quoted
from ..parsing.text import plain_key
from ..specimen import Assignment
from .table import Material, MaterialTable, symmetry_of


def assign(grid: GrainMap, table: MaterialTable, seed: int, notes: list[str]) -> Assignment:
    """Give every voxel its material and its orientation."""
    if grid.orientations is not None and table.phases is not None:
        table = table.phases
        notes.append("the list under 'material' is ignored: the input has its own orientations")
    rows = _rows_of_voxels(grid, table, notes)
    used, rows = compact(rows)
    materials = [table.materials[row] for row in used]
    symmetries = _symmetries(materials)
    _note_other_symmetry(grid, rows, symmetries, notes)
    if grid.orientations is not None and set(symmetries) == {"isotropic"}:
        notes.append("the material is isotropic, so the input's orientations have no effect")
    return _oriented(grid, rows, materials, symmetries, seed, notes)


def constants_of(crystals: Assignment) -> Constants:
    """The elastic constants of every voxel, in the simplest form that holds them."""
    stiffness = np.array([material.stiffness for material in crystals.materials])
    if set(_symmetries(crystals.materials)) != {"isotropic"}:
        return CrystalGrid(crystals.ids, stiffness[crystals.material_of], crystals.orientation)
    lam, mu, rows = stiffness[:, 0, 1], stiffness[:, 3, 3], crystals.material_of[crystals.ids]
    nu = lam / (2 * (lam + mu))
    return Moduli((2 * mu * (1 + nu))[rows], nu[rows])


def grain_names(grid: GrainMap, crystals: Assignment) -> dict[int, str]:
    """The name of each grain whose material has one."""
    labels, grains = compact(grid.grain_ids)
    rows = np.zeros(len(labels), np.int64)
    rows[grains] = crystals.material_of[crystals.ids]
    named = zip(labels.tolist(), (crystals.materials[row].name for row in rows), strict=True)
    return {label: name for label, name in named if name}


def _symmetries(materials: list[Material]) -> list[str]:
    distinct = {material.stiffness.tobytes(): material.stiffness for material in materials}
    kinds = {content: symmetry_of(matrix) for content, matrix in distinct.items()}
    return [kinds[material.stiffness.tobytes()] for material in materials]


def _oriented(
    grid: GrainMap,
    rows: Integers,
    materials: list[Material],
    symmetries: list[str],
    seed: int,
    notes: list[str],
) -> Assignment:
    """Orient each voxel as its material says, or else as the input does, or else at random."""
    given = [material.orientation for material in materials]
    if grid.orientations is None:
        grains = compact(grid.grain_ids)[1]
        quaternions, index = random_orientations(int(grains.max()) + 1, seed), grains
        # Only a lattice is turned at random: any other matrix is taken to be in the sample frame.
        fixed = np.array([symmetry in ("isotropic", "") for symmetry in symmetries])
        fixed &= [not material.lattice for material in materials]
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
    orientation = np.where(fixed[rows, None], own[rows], quaternions[index])
    return Assignment(ids, orientation, rows, materials)


def _rows_of_voxels(grid: GrainMap, table: MaterialTable, notes: list[str]) -> Integers:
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


def describe_phases(grid: GrainMap) -> str:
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
    grid: GrainMap, rows: Integers, symmetries: list[str], notes: list[str]
) -> None:
    for number, phase in grid.phases.items():
        if phase.symmetry:
            given = {symmetries[row] for row in compact(rows[grid.phase_ids == number])[0]}
            if wrong := sorted(given - {phase.symmetry, "isotropic", ""}):
                notes.append(
                    f"phase {number} ({quoted(phase.name)}) is {phase.symmetry} in the input, "
                    f"but its material is {wrong[0]}"
                )
