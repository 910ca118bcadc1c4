"""Using a trained model: loading its checkpoint, and predicting with a measure of the error."""

from .checkpoint import load_surrogate
from .plastic import PlasticPrediction
from .prediction import Prediction, packaged_checkpoint, predict

__all__ = ["PlasticPrediction", "Prediction", "load_surrogate", "packaged_checkpoint", "predict"]
