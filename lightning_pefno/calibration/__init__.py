"""Fitting a plastic law to measured curves, and virtual tests of the fitted metal."""

from .fit import Fit, calibrate
from .sheet import Sheet, anisotropy
from .uncertainty import Estimate

__all__ = ["Estimate", "Fit", "Sheet", "anisotropy", "calibrate"]
