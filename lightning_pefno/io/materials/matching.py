"""Which row of a table of materials belongs to which voxels."""

import re
from dataclasses import replace

import numpy as np

from ...crystal.checks import Integers
from ...errors import InputError
from ..microstructure import GrainMap, Phase, compact, describe_phases
from ..parsing.guards import listed, quoted
from ..parsing.text import plain_key
from .names import VOID, find_builtin, material_of_phase
from .rows import builtin_material
from .table import Material, MaterialTable

_UNINDEXED = "unindexed"


def named_materials(grid: GrainMap) -> MaterialTable:
    """The built-in materials that an input's phases name."""
    advice = "add --material with a name such as copper, a table or DAMASK's material.yaml"
    if not any(phase.name for phase in grid.phases.values()):
        labels = listed(compact(grid.grain_ids)[0].tolist())
        raise InputError(f"it has no elastic constants; {advice}. Its labels are {labels}")
    materials = []
    for number, phase in grid.phases.items():
        try:
            materials.append(builtin_material(material_of_phase(phase), phase.name))
        except InputError as error:
            raise InputError(
                f"it has no elastic constants, and phase {describe_phases({number: phase})} "
                f"{error}; {advice}. Its phases are {describe_phases(grid.phases)}"
            ) from error
    return MaterialTable(materials, list(map(str, grid.phases)), "phase")


def with_unindexed_phase(grid: GrainMap, table: MaterialTable) -> GrainMap:
    """Make a phase of the unindexed points, if the table has a row for them, or for phase 0."""
    keys = set(map(_key, table.keys)) if table.keyed_by != "label" else set()
    wanted = _UNINDEXED in keys or (0 in keys and 0 not in grid.phases)
    if not wanted or grid.filled is None or grid.phase_ids is None:
        return grid
    unindexed = grid.filled if grid.unscanned is None else grid.filled & ~grid.unscanned
    if not unindexed.any():
        return grid
    number = -1 if 0 in grid.phases else 0
    return replace(
        grid,
        grain_ids=np.where(unindexed, grid.grain_ids.max() + 1, grid.grain_ids),
        phase_ids=np.where(unindexed, number, grid.phase_ids),
        phases=grid.phases | {number: Phase(_UNINDEXED)},
        filled=grid.unscanned,
    )


def goes_by_phase(grid: GrainMap, table: MaterialTable) -> bool:
    """Whether the table's rows belong to the grid's phases, and not to its labels."""
    solids = [grid.phases[number] for number in set(grid.phases) - _pore_phases(grid)]
    if not solids or (grid.numbered and (table.keyed_by == "label" or not table.keys)):
        return False
    if not grid.numbered or len(solids) > 1 or (solids[0].name and grid.orientations):
        return True
    # Some files have one phase only as a formality. Then a row for each grain means the grains.
    labels = set(compact(grid.grain_ids)[0].tolist()) - {0}
    return len(labels) < 2 or not labels <= set(map(_key, table.keys))


def match(
    grid: GrainMap, table: MaterialTable, notes: list[str]
) -> tuple[Integers, list[Material]]:
    """Return each voxel's index into the materials that occur, and those materials."""
    materials, pores = list(table.materials), _pore_phases(grid)
    solid = np.ones(grid.grain_ids.shape, bool)
    if pores and grid.phase_ids is not None and not set(map(_key, table.keys)) & {VOID, *pores}:
        solid = ~np.isin(grid.phase_ids, list(pores))
    rows = np.full(solid.shape, len(materials))
    materials.append(builtin_material(VOID, VOID))
    by_phase = goes_by_phase(grid, table)
    ids = (grid.phase_ids if by_phase and grid.phase_ids is not None else grid.grain_ids)[solid]
    if len(table.materials) == 1 and not table.keys and table.phases is None:
        if len(solids := {n: p for n, p in grid.phases.items() if n not in pores}) > 1:
            notes.append(f"all phases get the same material: {describe_phases(solids)}")
        rows[solid] = 0
    elif ids.size and not table.keys:
        rows[solid] = _by_order(ids, len(table.materials), grid.first_label, notes)
    elif ids.size:
        rows[solid] = _by_key(ids, grid.phases if by_phase else {}, table, materials, notes)
    used, rows = compact(rows)
    return rows, [materials[row] for row in used]


def _pore_phases(grid: GrainMap) -> set[int]:
    return {number for number, phase in grid.phases.items() if find_builtin(phase.name) == VOID}


def _by_key(
    ids: Integers,
    phases: dict[int, Phase],
    table: MaterialTable,
    materials: list[Material],
    notes: list[str],
) -> Integers:
    """Look up labels, or phases by name or number. A phase that is left out may name its own."""
    rows: dict[int | str, int] = {}
    for row, key in enumerate(table.keys):
        if rows.setdefault(_key(key), row) != row:
            raise InputError(f"the material table lists {quoted(key)} twice")
    values, index = compact(ids)
    found = {
        n: rows.get(_key(phases[n].name), rows.get(n)) if phases else rows.get(n)
        for n in values.tolist()
    }
    missing = [n for n, row in found.items() if row is None]
    # A row that matches nothing may be misspelt, and then no phase is left to name itself.
    spare = set(rows.values()) - set(found.values()) - {rows.get(_UNINDEXED)}
    for n in missing if phases and not spare and table.unit else ():
        try:
            materials.append(builtin_material(material_of_phase(phases[n]), phases[n].name))
        except InputError:
            continue
        found[n] = len(materials) - 1
        notes.append(f"phase {describe_phases({n: phases[n]})} is {materials[-1].builtin}")
    if missing := [n for n in missing if found[n] is None]:
        raise InputError(
            f"no material is given for {'phase' if phases else 'label'} {listed(missing)}: "
            f"the input has {describe_phases(phases) or listed(values.tolist())}, "
            f"and --material has {listed(table.keys)}"
        )
    return np.array(list(found.values()))[index]


def _by_order(ids: Integers, count: int, first: int, notes: list[str]) -> Integers:
    """The n-th material belongs to label n, counted from 0 unless that cannot be."""
    low, high = int(ids.min()), int(ids.max())
    if low >= 1 and (high == count or (first == 1 and high < count)):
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


def _key(text: str) -> int | str:
    """Read a label such as ``7``, ``7.0`` or ``#ff0000``; anything else is a name."""
    if match := re.fullmatch(r"([+-]?\d{1,18})(?:[.,]0{1,2})?", text):
        return int(match[1])
    return int(text[1:], 16) if re.fullmatch(r"#[0-9a-fA-F]{6}", text) else plain_key(text)
