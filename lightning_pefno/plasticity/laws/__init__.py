"""Flow and hardening laws, one in each file, with DAMASK's names for the constants."""

from .base import Constant, FlowLaw, Point, Variable, constant
from .crystal import CrystalLaw
from .dilatant import DilatantPlasticity
from .dislotwin import Dislotwin
from .kinehardening import Kinehardening
from .power import IsotropicPlasticity, Phenopowerlaw, PlasticLaw
from .twinning import Twinning

#: The built-in laws. Of those that share DAMASK's type, the later has more constants.
LAWS = Phenopowerlaw, Twinning, IsotropicPlasticity, DilatantPlasticity, Dislotwin, Kinehardening

__all__ = [
    "LAWS",
    "Constant",
    "CrystalLaw",
    "DilatantPlasticity",
    "Dislotwin",
    "FlowLaw",
    "IsotropicPlasticity",
    "Kinehardening",
    "Phenopowerlaw",
    "PlasticLaw",
    "Point",
    "Twinning",
    "Variable",
    "constant",
]
