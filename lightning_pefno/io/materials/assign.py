"""Giving each voxel of a microstructure its material and its orientation."""

from dataclasses import replace

import numpy as np

from ...crystal.checks import Integers
from ...crystal.rotations import IDENTITY, random_orientations
from ...crystal.voigt import hill_moduli, isotropic
from ...errors import InputError
from ..assignment import Assignment
from ..constants import CrystalGrid, Elasticity, Moduli
from ..microstructure import GrainMap, Phase, compact, describe_phases
from ..parsing.guards import quoted
from .axes import in_our_axes
from .matching import goes_by_phase, match, with_unindexed_phase
from .names import LATTICE_WORDS, find_builtin, lattice_of
from .table import LATTICES, Material, MaterialTable, symmetry_of

#: Beyond this many crystals of one material, they share its matrix in memory.
_MOST_COPIES = 2**16


def assign(
    grid: GrainMap, table: MaterialTable, seed: int, notes: list[str]
) -> tuple[GrainMap, Assignment]:
    """Give every voxel its material and its orientation. The grid learns its phases' symmetry."""
    if grid.orientations is not None and table.phases is not None:
        table = table.phases
        notes.append("the list under 'material' is ignored: the input has its own orientations")
    grid = with_unindexed_phase(grid, table)
    if (filled := grid.filled) is not None:
        advice = "; if they are pores, give --material unindexed=void"
        may_be_pores = grid.unscanned is None
        notes.append(
            f"{filled.sum():,} of {filled.size:,} points ({filled.mean():.1%}) are unindexed or "
            "missing, and were filled from their nearest indexed neighbour" + advice * may_be_pores
        )
    rows, materials = match(grid, table, notes)
    if all(material.void for material in materials):
        raise InputError("every voxel is void, so nothing carries the load")
    if _has_no_grains(grid, table, materials):
        materials = [_averaged(material, notes) for material in materials]
    symmetries = _symmetries(materials)
    grid = _check_lattices(grid, rows, materials, symmetries, notes)
    if grid.orientations is not None and set(symmetries) == {"isotropic"}:
        notes.append("the material is isotropic, so the input's orientations have no effect")
    grid = in_our_axes(grid, rows, materials, symmetries)
    return grid, _oriented(grid, rows, materials, symmetries, seed, notes)


def constants_of(crystals: Assignment) -> Elasticity:
    """The elastic constants of every voxel, in the simplest form that holds them."""
    solid = next(material for material in crystals.materials if not material.void)
    stiffness = np.array([(solid if m.void else m).stiffness for m in crystals.materials])
    constants: Elasticity
    if set(_symmetries(crystals.materials)) != {"isotropic"}:
        shape = len(crystals.material_of), 6, 6
        shared = len(stiffness) == 1 and shape[0] > _MOST_COPIES
        table = np.broadcast_to(stiffness, shape) if shared else stiffness[crystals.material_of]
        constants = CrystalGrid(crystals.ids, table, crystals.orientation)
    else:
        lam, mu, rows = stiffness[:, 0, 1], stiffness[:, 3, 3], crystals.material_of[crystals.ids]
        nu = lam / (2 * (lam + mu))
        constants = Moduli((2 * mu * (1 + nu))[rows], nu[rows])
    return constants if (void := crystals.void) is None else constants.with_pores(void)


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


def _has_no_grains(grid: GrainMap, table: MaterialTable, materials: list[Material]) -> bool:
    """Whether the grid shows only phases, as a micrograph or a segmented tomogram does."""
    if grid.orientations is not None or len(table.materials) == 1:
        return False
    if goes_by_phase(grid, table):
        return not grid.numbered
    distinct = {material.stiffness.tobytes() for material in materials}
    return table.keyed_by == "phase" and bool(table.keys) and len(distinct) == len(materials)


def _averaged(material: Material, notes: list[str]) -> Material:
    """A phase of many grains that the grid does not resolve, unless it is given an orientation."""
    if material.orientation is not None or symmetry_of(material.stiffness) not in LATTICES:
        return material
    notes.append(
        "the input shows phases but no orientations, so each crystal is replaced by the isotropic "
        "(Hill) average of its polycrystal"
    )
    stiffness = isotropic(*hill_moduli(material.stiffness))
    return material._replace(stiffness=stiffness, lattice="", c_over_a=None)


def _check_lattices(
    grid: GrainMap,
    rows: Integers,
    materials: list[Material],
    symmetries: list[str],
    notes: list[str],
) -> GrainMap:
    """Refuse a crystal of another lattice than its phase's, and pass on what only one knows."""
    phases = dict(grid.phases)
    for number, phase in grid.phases.items():
        for row in compact(rows[grid.phase_ids == number])[0].tolist():
            material, symmetry = materials[row], symmetries[row]
            if symmetry not in LATTICES:
                continue
            if not (kinds := _mismatch(phase, material, symmetry)):
                materials[row] = material._replace(lattice=material.lattice or lattice_of(phase))
                phases[number] = phase._replace(symmetry=phase.symmetry or symmetry)
                continue
            name = f" {quoted(material.name)}" if material.name else ""
            fault = (
                f"phase {describe_phases({number: phase})} is {kinds[0]} in the input, "
                f"but its material{name} is {kinds[1]}"
            )
            if not _is_synthetic(grid, phase):
                raise InputError(
                    f"{fault}; give each phase its own, as in --material 1=austenite,2=ferrite, "
                    "or leave out --material if the phases name built-in materials"
                )
            notes.append(fault)
    return replace(grid, phases=phases)


def _mismatch(phase: Phase, material: Material, symmetry: str) -> tuple[str, str] | None:
    """The words for the phase's lattice and the material's, if they differ."""
    nearly_cubic = (phase.symmetry, material.builtin) == ("tetragonal", "martensite")
    if phase.symmetry not in ("", symmetry) and not nearly_cubic:
        return phase.symmetry, symmetry
    lattices = lattice_of(phase), material.lattice
    if all(lattices) and lattices[0] != lattices[1]:
        return LATTICE_WORDS[lattices[0]], LATTICE_WORDS.get(lattices[1], lattices[1])
    return None


def _is_synthetic(grid: GrainMap, phase: Phase) -> bool:
    """Whether a generator drew one orientation for each grain, which then suits any crystal."""
    if not grid.numbered or find_builtin(phase.name) or lattice_of(phase):
        return False
    grains = len(compact(grid.grain_ids)[0])
    return grid.orientations is None or len(grid.orientations.quaternions) <= grains + 1
