"""Writing a problem as the input of DAMASK's grid solver."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...errors import InputError
from ...mechanics import Anisotropic, Cell, Isotropic
from ...support.atomic import write_atomically
from ..constants import Constants, CrystalGrid, Moduli
from ..formats.vti_writer import write_cell_data
from ..materials.table import LATTICES
from ..microstructure import Floats, Frame
from ..orientations import IDENTITY, multiply
from ..parsing.guards import located
from ..parsing.text import PASCALS
from ..problem import Problem
from ..specimen import Assignment
from .lattices import crystal_frame

FILES = ("grid.vti", "material.yaml", "load.yaml", "numerics.yaml")
COMMAND = "DAMASK_grid --geom {} --material {} --load {} --numerics {}".format(*FILES)

_LATTICE_NAMES = {"cubic": "cF", "hexagonal": "hP", "tetragonal": "tI"}
# DAMASK requires c/a, on which elasticity does not depend.
_AXIAL_RATIOS = {"hexagonal": round(math.sqrt(8 / 3), 6), "tetragonal": 1.0}
_DERIVATIVES = {"willot": "FWBW_difference", "spectral": "continuous"}
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def write_damask_input(folder: str | os.PathLike[str], problem: Problem) -> None:
    """Write the grid, the materials, the load, and numerics that select the same scheme."""
    if not problem.unit:
        raise InputError("DAMASK needs constants in Pa, but their unit is not known; give --unit")
    if problem.void is not None:
        raise InputError(
            "DAMASK has no empty voxels; give the pores a soft material in a table, "
            "such as a thousandth of the solid's Young's modulus"
        )
    problem = problem.periodic()
    pascals, crystals = PASCALS[problem.unit], Assignment.of(problem.constants)
    documents = _material(crystals, pascals), _load(problem, pascals), _numerics(problem)
    grid, *others = (Path(folder) / name for name in FILES)
    write_cell_data(grid, problem, [("material", crystals.ids)])
    for path, document in zip(others, documents, strict=True):
        options: dict[str, Any] = {"sort_keys": False, "default_flow_style": None, "width": 200}
        write_atomically(path, yaml.dump(document, Dumper=_DUMPER, **options))


def problem_of_cell(cell: Cell, unit: str) -> Problem:
    """The first cell of a batch, whose moduli are in ``unit``."""
    first = cell.select(slice(1))
    stiffness = first.stiffness
    constants: Constants
    if isinstance(stiffness, Isotropic):
        constants = Moduli(*(x[0].double().numpy(force=True) for x in (stiffness.E, stiffness.nu)))
    else:
        assert isinstance(stiffness, Anisotropic)
        voigt = stiffness.voigt[0].double().numpy(force=True)
        ids = stiffness.grain_ids[0].numpy(force=True)
        constants = CrystalGrid(ids, voigt, np.tile(IDENTITY, (len(voigt), 1)))
    problem = Problem(constants, first.load, Frame(cell.grid.size), unit)
    problem.derivative = cell.grid.derivative
    problem.strain = "small" if cell.law.linear else "finite"
    return problem


def _material(crystals: Assignment, pascals: float) -> dict[str, Any]:
    matrices, matrix_of = [m.stiffness for m in crystals.materials], crystals.material_of
    phases: dict[str, Any] = {}
    name_of: dict[tuple[str, ...], str] = {}
    names, turns = [], []
    for number, matrix in enumerate(matrices):
        with located(f"grain {(matrix_of == number).argmax()}"):
            symmetry, stiffness, turn = crystal_frame(matrix * pascals)
        constants = {
            f"C_{ij}": float(stiffness[int(ij[0]) - 1, int(ij[1]) - 1])
            for ij in LATTICES[symmetry][0]
        }
        # Constants that were recovered from turned copies of one crystal differ by round-off.
        key = tuple(f"{value:.8e}" for value in constants.values())
        names.append(name_of.setdefault(key, f"phase_{len(name_of)}"))
        phases.setdefault(names[-1], _phase(symmetry, constants))
        turns.append(turn)
    orientations = multiply(crystals.orientation, np.array(turns)[matrix_of])
    orientations *= np.where(orientations[:, :1] < 0, -1, 1)  # DAMASK wants q₀ ≥ 0
    return {
        "homogenization": {"SX": {"N_constituents": 1, "mechanical": {"type": "pass"}}},
        "phase": phases,
        "material": [
            {"homogenization": "SX", "constituents": [{"phase": names[n], "v": 1.0, "O": q}]}
            for n, q in zip(matrix_of.tolist(), orientations.tolist(), strict=True)
        ],
    }


def _phase(symmetry: str, constants: dict[str, float]) -> dict[str, Any]:
    ratio = {"c/a": _AXIAL_RATIOS[symmetry]} if symmetry in _AXIAL_RATIOS else {}
    mechanical = {"output": ["F", "P"], "elastic": {"type": "Hooke"} | constants}
    return {"lattice": _LATTICE_NAMES[symmetry], **ratio, "mechanical": mechanical}


def _load(problem: Problem, pascals: float) -> dict[str, Any]:
    conditions = {"F": _masked(problem.load.F_mean[0].numpy())}
    if problem.load.mixed:
        conditions["P"] = _masked(problem.load.P_mean[0].numpy() * pascals)
    step = {"boundary_conditions": {"mechanical": conditions}, "discretization": {"t": 1, "N": 1}}
    return {"solver": {"mechanical": "spectral_basic"}, "loadstep": [step | {"f_out": 1}]}


def _masked(tensor: Floats) -> list[list[float | str]]:
    return [["x" if math.isnan(value) else value for value in row] for row in tensor.tolist()]


def _numerics(problem: Problem) -> dict[str, Any]:
    """DAMASK's default tolerances, near 1e-3, would hide the agreement that users look for."""
    mechanical = {"N_iter_max": 2000, "eps_rel_div(P)": 1e-9, "eps_abs_P": 1.0, "eps_rel_P": 1e-9}
    scheme = {"derivative": _DERIVATIVES[problem.derivative]}
    return {"solver": {"grid": {"mechanical": mechanical, "FFT": scheme}}}
