"""Writing a problem as the input of DAMASK's grid solver."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...crystal.checks import Floats
from ...crystal.history import History, LoadStep
from ...crystal.rotations import IDENTITY, multiply
from ...crystal.voigt import MANDEL_MATRIX
from ...errors import InputError
from ...plasticity import PlasticCell
from ...plasticity.laws import CrystalLaw
from ...support.atomic import write_atomically
from ..assignment import Assignment
from ..constants import CrystalGrid, Elasticity, Moduli
from ..formats.vti_writer import write_cell_data
from ..materials.assign import constants_of
from ..materials.names import SYMMETRIES
from ..materials.table import LATTICES, Material, of_lattice
from ..microstructure import Frame
from ..parsing.guards import located
from ..parsing.text import PASCALS
from ..problem import Problem
from .lattices import crystal_frame
from .numerics import DERIVATIVES
from .plasticity import entry_of

FILES = ("grid.vti", "material.yaml", "load.yaml", "numerics.yaml")
COMMAND = "DAMASK_grid --geom {} --material {} --load {} --numerics {}".format(*FILES)

_LATTICE_NAMES = {"cubic": "cF", "hexagonal": "hP", "tetragonal": "tI"}
# DAMASK requires c/a, on which elasticity does not depend.
_AXIAL_RATIOS = {"hexagonal": round(math.sqrt(8 / 3), 6), "tetragonal": 1.0}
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
    pascals = PASCALS[problem.unit]
    crystals = (problem.plastic and problem.crystals) or Assignment.of(problem.constants)
    material = _material(crystals, problem.cell() if problem.plastic else None, pascals)
    documents = material, _load(problem.steps, pascals), _numerics(problem)
    grid, *others = (Path(folder) / name for name in FILES)
    write_cell_data(grid, problem, [("material", crystals.ids)])
    for path, document in zip(others, documents, strict=True):
        options: dict[str, Any] = {"sort_keys": False, "default_flow_style": None, "width": 200}
        write_atomically(path, yaml.dump(document, Dumper=_DUMPER, **options))


def problem_of_cell(cell: Any, unit: str, steps: History | None = None) -> Problem:
    """A ``Cell``, or a ``PlasticCell`` with ``steps``: a batch of one, with moduli in ``unit``."""
    problem: dict[str, Any] = {"frame": Frame(cell.grid.size), "unit": unit}
    problem["derivative"] = cell.grid.derivative
    if steps is not None:  # each grain is a material, since its constants may be its own
        materials = [Material("", C / MANDEL_MATRIX) for C in cell.stiffness]
        crystals = Assignment(
            cell.grain_ids[0], cell.orientation, np.arange(len(materials)), materials
        )
        problem |= {"crystals": crystals, "laws": [cell.laws[phase] for phase in cell.phase]}
        return Problem(constants_of(crystals), steps=steps, **problem)
    from ...mechanics import Isotropic

    C = cell.stiffness
    constants: Elasticity
    if isinstance(C, Isotropic):
        constants = Moduli(*(x[0].double().numpy(force=True) for x in (C.E, C.nu)))
    else:
        voigt, ids = C.voigt[0].double().numpy(force=True), C.grain_ids[0].numpy(force=True)
        constants = CrystalGrid(ids, voigt, np.tile(IDENTITY, (len(voigt), 1)))
    return Problem(constants, cell.load, strain="small" if cell.law.linear else "finite", **problem)


def _material(crystals: Assignment, cell: PlasticCell | None, pascals: float) -> dict[str, Any]:
    """Materials that are alike share a phase. ``cell`` has the plastic laws, if there are any."""
    phases: dict[str, Any] = {}
    name_of: dict[str, str] = {}
    names, turns = {}, np.empty((len(crystals.materials), 4))
    constants = {law: cell.constants(law) for law in cell.laws if law} if cell else {}
    grains = range(int(crystals.ids.max()) + 1)
    for number, grain in zip(
        *np.unique(crystals.material_of[grains], return_index=True), strict=True
    ):
        law = cell.laws[cell.phase[grain]] if cell else None
        with located(f"grain {grain}"):
            phase, turns[number] = _phase(crystals.materials[number].stiffness * pascals, law)
            if law is not None:
                own = {name: values[grain] for name, values in constants[law].items()}
                phase["mechanical"]["plastic"] = entry_of(law, own, pascals)
        # Constants that were recovered from turned copies of one crystal differ by round-off.
        key = repr(json.loads(json.dumps(phase), parse_float=lambda x: f"{float(x):.8e}"))
        names[number] = name_of.setdefault(key, f"phase_{len(name_of)}")
        phases.setdefault(names[number], phase)
    material_of = crystals.material_of[grains]
    orientations = multiply(crystals.orientation[grains], turns[material_of])
    orientations *= np.where(orientations[:, :1] < 0, -1, 1)  # DAMASK wants q₀ ≥ 0
    pairs = zip(material_of.tolist(), orientations.tolist(), strict=True)
    constituents = [{"phase": names[n], "v": 1.0, "O": q} for n, q in pairs]
    if cell is not None and cell.stretch is not None:
        for constituent, stretch in zip(constituents, cell.stretch, strict=False):
            constituent["V_e"] = stretch.tolist()
    return {
        "homogenization": {"SX": {"N_constituents": 1, "mechanical": {"type": "pass"}}},
        "phase": phases,
        "material": [{"homogenization": "SX", "constituents": [x]} for x in constituents],
    }


def _phase(matrix: Floats, law: Any) -> tuple[dict[str, Any], Floats]:
    """The lattice and the elastic constants, and the turn from that lattice to the matrix."""
    if isinstance(law, CrystalLaw):
        lattice, symmetry, turn = law.lattice, SYMMETRIES[law.lattice], IDENTITY
        ratio = law.c_over_a if lattice in ("hP", "tI") else None
        if not np.allclose(of_lattice(matrix, symmetry), matrix, 0, 1e-5 * matrix.max()):
            raise InputError(f"DAMASK needs a {symmetry} stiffness for the lattice {lattice}")
    else:
        symmetry, matrix, turn = crystal_frame(matrix)
        lattice, ratio = _LATTICE_NAMES[symmetry], _AXIAL_RATIOS.get(symmetry)
    constants = {
        f"C_{ij}": float(matrix[int(ij[0]) - 1, int(ij[1]) - 1]) for ij in LATTICES[symmetry][0]
    }
    mechanical = {"output": ["F", "P"], "elastic": {"type": "Hooke"} | constants}
    return {"lattice": lattice, **({"c/a": ratio} if ratio else {}), "mechanical": mechanical}, turn


def _load(steps: History, pascals: float) -> dict[str, Any]:
    entries = [_step(step, pascals) for step in steps]
    return {"solver": {"mechanical": "spectral_basic"}, "loadstep": entries}


def _step(step: LoadStep, pascals: float) -> dict[str, Any]:
    conditions: dict[str, Any] = {step.deformation_key: _masked(step.deformation[0])}
    if step.free.any():
        conditions[step.stress_key] = _masked(step.stress[0] * pascals)
    if step.R is not None:  # DAMASK takes angles from 0° to 180°
        angle = math.remainder(step.R[3], 360)
        conditions["R"] = [*(math.copysign(1, angle) * x for x in step.R[:3]), abs(angle)]
    times = {"t": step.t, "N": step.N} | ({} if step.r == 1 else {"r": step.r})
    return {"boundary_conditions": {"mechanical": conditions}, "discretization": times, "f_out": 1}


def _masked(tensor: Floats) -> list[list[float | str]]:
    return [["x" if math.isnan(value) else value for value in row] for row in tensor.tolist()]


def _numerics(problem: Problem) -> dict[str, Any]:
    """DAMASK's default tolerances, near 1e-3, would hide the agreement that users look for."""
    share = 1e-5 if problem.plastic else 1e-9
    mechanical = {"N_iter_max": 2000, "eps_rel_div(P)": share, "eps_abs_P": 1.0, "eps_rel_P": share}
    scheme = {"derivative": DERIVATIVES[problem.derivative]}
    return {"solver": {"grid": {"mechanical": mechanical, "FFT": scheme}}}
