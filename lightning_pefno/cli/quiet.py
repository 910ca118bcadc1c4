"""Hiding those of Lightning's hints that do not apply here. Only their words tell them apart."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_WARNINGS = (
    ".*does not have many workers",  # reading a batch takes a few milliseconds
    ".*is smaller than the logging interval",
    ".*Checkpoint directory .* exists and is not empty",  # as it is when a run is resumed
    ".*configure_optimizers` will be overridden by",  # which is what --optimizer asks for
    ".*The dirpath has changed from",
    ".*Total length of `list` across ranks is zero",
    ".*it is recommended to use `Trainer.devices=1",  # the sampler counts no sample twice
    ".*isinstance.treespec, LeafSpec",
    # These concern jsonargparse 5, and spellings that Lightning itself uses.
    ".*(instantiate_classes|skip_none|JsonargparseDeprecation|Changing class_path)",
)
_NOTES = ("Tip:", "TPU available", "Seed set to")


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide them within the block."""
    names = "pytorch.utilities.rank_zero", "fabric.utilities.seed"
    loggers = [logging.getLogger(f"lightning.{name}") for name in names]

    def relevant(record: logging.LogRecord) -> bool:
        return not any(note in record.getMessage() for note in _NOTES)

    with warnings.catch_warnings():
        for pattern in _WARNINGS:
            warnings.filterwarnings("ignore", f"(?s){pattern}")
        for logger in loggers:
            logger.addFilter(relevant)
        try:
            yield
        finally:
            for logger in loggers:
                logger.removeFilter(relevant)
