"""Crystal plasticity at finite strain: slip systems, laws, load histories and an FFT solver."""

from ..crystal.history import LoadStep
from .cell import PlasticCell
from .laws import (
    DilatantPlasticity,
    Dislotwin,
    FlowLaw,
    IsotropicPlasticity,
    Kinehardening,
    Phenopowerlaw,
    PlasticLaw,
    Twinning,
)
from .solution import PlasticSolution
from .solver import Simulation, coarse_solve, simulate

__all__ = [
    "DilatantPlasticity",
    "Dislotwin",
    "FlowLaw",
    "IsotropicPlasticity",
    "Kinehardening",
    "LoadStep",
    "Phenopowerlaw",
    "PlasticCell",
    "PlasticLaw",
    "PlasticSolution",
    "Simulation",
    "Twinning",
    "coarse_solve",
    "simulate",
]
