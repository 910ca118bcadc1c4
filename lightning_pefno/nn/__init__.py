"""The networks, in plain torch: the backbones, their input features and their output heads."""

from .backbone import Backbone, Output
from .coarse import CoarseSolve
from .corrector import Corrector
from .domain import Domain
from .features import Constants, Features, Physical
from .field_network import FieldNetwork
from .fno import FNO
from .green_operator import GreenOperator
from .heads import Beltrami, CoulombGauge, Curl, Direct, Head, Projection
from .local_operator import LocalOperator
from .unet import UNet

__all__ = [
    "FNO",
    "Backbone",
    "Beltrami",
    "CoarseSolve",
    "Constants",
    "Corrector",
    "CoulombGauge",
    "Curl",
    "Direct",
    "Domain",
    "Features",
    "FieldNetwork",
    "GreenOperator",
    "Head",
    "LocalOperator",
    "Output",
    "Physical",
    "Projection",
    "UNet",
]
