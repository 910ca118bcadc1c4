"""Lightning DataModules: synthetic polycrystals, and the user's own fields."""

from .base import StressDataModule
from .files import ResultFiles
from .loads import FixedLoad, Loading, RandomLoad
from .materials import Crystals, IsotropicGrains, Materials
from .microstructures import Inclusions, Laminate, Microstructure, Voronoi
from .synthetic import Polycrystals

__all__ = [
    "Crystals",
    "FixedLoad",
    "Inclusions",
    "IsotropicGrains",
    "Laminate",
    "Loading",
    "Materials",
    "Microstructure",
    "Polycrystals",
    "RandomLoad",
    "ResultFiles",
    "StressDataModule",
    "Voronoi",
]
