"""Callbacks that log pictures and summaries to W&B, and save them in the run's folder."""

from .bound import ErrorBound
from .fields import DivergenceMaps, ErrorFields, PotentialMaps
from .pictures import SamplePictures
from .summary import RunSummary
from .worst import WorstSamples

__all__ = [
    "DivergenceMaps",
    "ErrorBound",
    "ErrorFields",
    "PotentialMaps",
    "RunSummary",
    "SamplePictures",
    "WorstSamples",
]
