"""Periodic elasticity in plain torch: operators, laws, loads, a solver and an error bound."""

from ..crystal.grid import Grid
from ..crystal.metals import metal_stiffness
from ..crystal.voigt import cubic, hexagonal, rotate_stiffness
from .cell import Cell
from .laws import Law, SaintVenantKirchhoff, SmallStrain, law_for
from .load import Load
from .operators import curl, divergence, gradient, project_compatible, project_equilibrium
from .solver import Solution, effective_stiffness, solve
from .stiffness import Anisotropic, Isotropic, Stiffness

__all__ = [
    "Anisotropic",
    "Cell",
    "Grid",
    "Isotropic",
    "Law",
    "Load",
    "SaintVenantKirchhoff",
    "SmallStrain",
    "Solution",
    "Stiffness",
    "cubic",
    "curl",
    "divergence",
    "effective_stiffness",
    "gradient",
    "hexagonal",
    "law_for",
    "metal_stiffness",
    "project_compatible",
    "project_equilibrium",
    "rotate_stiffness",
    "solve",
]
