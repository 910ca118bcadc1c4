"""The LightningModules, with their losses, metrics and logger."""

from .logger import WandbRun
from .models import LabelFree, PeFNO, PgFNO, PiFNO
from .module import StressModule

__all__ = ["LabelFree", "PeFNO", "PgFNO", "PiFNO", "StressModule", "WandbRun"]
