"""Lightning DataModules: synthetic polycrystals, and the user's own fields."""

from .base import StressDataModule
from .files import ResultFiles
from .loads import FixedLoad, Loading, RandomLoad
from .materials import Crystals, IsotropicGrains, Materials
from .microstructures import Inclusions, Laminate, Microstructure, Voronoi
from .plastic import PlasticPolycrystals
from .plastic_materials import PlasticMaterials, Ramp, SlippingCrystals, ViscoplasticGrains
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
    "PlasticMaterials",
    "PlasticPolycrystals",
    "Polycrystals",
    "Ramp",
    "RandomLoad",
    "ResultFiles",
    "SlippingCrystals",
    "StressDataModule",
    "ViscoplasticGrains",
    "Voronoi",
]
