"""The networks, in plain torch: two backbones, their input features and their output heads."""

from .backbone import Backbone, Output
from .domain import Domain
from .features import Constants, Features, Physical
from .fno import FNO
from .green_operator import GreenOperator
from .heads import Beltrami, Curl, Direct, Head, Projection

__all__ = [
    "FNO",
    "Backbone",
    "Beltrami",
    "Constants",
    "Curl",
    "Direct",
    "Domain",
    "Features",
    "GreenOperator",
    "Head",
    "Output",
    "Physical",
    "Projection",
]
