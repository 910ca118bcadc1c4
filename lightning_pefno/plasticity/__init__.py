"""Crystal plasticity at finite strain: slip systems, laws, load histories and an FFT solver."""

from .cell import PlasticCell
from .history import LoadStep
from .laws import IsotropicPlasticity, Phenopowerlaw, PlasticLaw
from .solution import PlasticSolution
from .solver import Simulation, coarse_solve, simulate

__all__ = [
    "IsotropicPlasticity",
    "LoadStep",
    "Phenopowerlaw",
    "PlasticCell",
    "PlasticLaw",
    "PlasticSolution",
    "Simulation",
    "coarse_solve",
    "simulate",
]
