"""Turning a file's orientations to the crystal axes in which its materials are given."""

from dataclasses import replace

import numpy as np

from ...crystal.checks import Floats, Integers
from ...crystal.rotations import IDENTITY, multiply
from ...errors import InputError
from ..conventions import laue_class, turn_to_our_axes
from ..microstructure import GrainMap, Orientations, Phase, compact, describe_phases
from .names import SYMMETRIES
from .table import Material


def in_our_axes(
    grid: GrainMap, rows: Integers, materials: list[Material], symmetries: list[str]
) -> GrainMap:
    """This waits for the materials, since they tell the symmetry where the file does not.

    ``rows`` is each voxel's index into the materials and their symmetries.
    """
    if grid.orientations is None or grid.phase_ids is None:
        return grid
    turns, turn_of = [IDENTITY], np.zeros(rows.shape, np.int64)
    for number, phase in grid.phases.items():
        here = grid.phase_ids == number
        for row in compact(rows[here])[0].tolist() if here.any() else ():
            turn = _turn(number, phase, materials[row], symmetries[row])
            if not np.allclose(turn, IDENTITY):
                turn_of[here & (rows == row)] = len(turns)
                turns.append(turn)
    if len(turns) == 1:
        return grid
    quaternions, index = grid.orientations
    pairs, index = compact(index * len(turns) + turn_of)
    old, turned_by = np.divmod(pairs, len(turns))
    turned = multiply(quaternions[old], np.array(turns)[turned_by])
    return replace(grid, orientations=Orientations(turned, index))


def _turn(number: int, phase: Phase, material: Material, symmetry: str) -> Floats:
    if not phase.program:
        return IDENTITY
    known = SYMMETRIES.get(material.lattice, "" if symmetry == "isotropic" else symmetry)
    try:
        laue = phase.laue or laue_class(known, "")
        return turn_to_our_axes(phase.program, laue, phase.angles)
    except InputError as error:
        if material.orientation is not None or (symmetry == "isotropic" and not material.lattice):
            return IDENTITY  # the file's orientations have no effect
        raise InputError(
            f"phase {describe_phases({number: phase})} {error}; add --crystal_axes edax if the "
            "orientations have x along a, or the same axes as the constants, or --crystal_axes "
            "oxford if they have x along a* and z along c"
        ) from error
