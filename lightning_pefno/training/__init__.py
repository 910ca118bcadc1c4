"""The LightningModules, with their losses, metrics and logger."""

from .logger import WandbRun
from .models import LabelFree, PeFNO, PgFNO, PiFNO
from .module import StressModule
from .soap import SOAP

__all__ = ["SOAP", "LabelFree", "PeFNO", "PgFNO", "PiFNO", "StressModule", "WandbRun"]
