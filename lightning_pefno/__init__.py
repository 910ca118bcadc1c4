"""Neural operators for the stress field in polycrystals."""

from pathlib import Path

__version__ = "0.1.0"

# In a checkout, callbacks/, conf/ and data_modules/ lie beside this package rather than in it.
_checkout = Path(__file__).resolve().parent.parent
if (_checkout / "setup.cfg").is_file() and (_checkout / "data_modules").is_dir():
    __path__.append(str(_checkout))
