"""Callbacks that log pictures and summaries to the loggers, and save them in the run's folder."""

from lightning_pefno.support import released

if __name__ == "callbacks":  # as it can be in a checkout
    import lightning_pefno.callbacks  # noqa: F401

    released.alias_folder(__name__)

from .bound import ErrorBound
from .fields import DivergenceMaps, ErrorFields, PotentialMaps
from .paths import PathCurves
from .pictures import SamplePictures
from .summary import RunSummary
from .worst import WorstSamples

__all__ = [
    "DivergenceMaps",
    "ErrorBound",
    "ErrorFields",
    "PathCurves",
    "PotentialMaps",
    "RunSummary",
    "SamplePictures",
    "WorstSamples",
]
