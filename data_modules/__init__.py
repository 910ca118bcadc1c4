"""Lightning DataModules: synthetic polycrystals, and the user's own fields."""

from lightning_pefno.support import released

if __name__ == "data_modules":  # as it can be in a checkout
    import lightning_pefno.data_modules  # noqa: F401

    released.alias_folder(__name__)

from .base import StressDataModule
from .files import ResultFiles
from .loads import FixedLoad, Loading, RandomLoad
from .materials import Crystals, IsotropicGrains, Materials
from .microstructures import Inclusions, Laminate, Microstructure, Voronoi
from .plastic import PlasticPolycrystals
from .plastic_materials import (
    MaterialFile,
    Paths,
    PlasticMaterials,
    Ramp,
    SlippingCrystals,
    ViscoplasticGrains,
)
from .synthetic import Polycrystals

__all__ = [
    "Crystals",
    "FixedLoad",
    "Inclusions",
    "IsotropicGrains",
    "Laminate",
    "Loading",
    "MaterialFile",
    "Materials",
    "Microstructure",
    "Paths",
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
