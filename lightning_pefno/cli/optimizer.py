"""Making ``--optimizer`` agree with the model's options for the optimiser that it replaces."""

import inspect
import pydoc
from typing import Any

from lightning.pytorch.utilities import rank_zero_info

from ..errors import InputError
from ..training import StressModule

#: The model's name for each option, and the optimiser's.
_SHARED = {"learning_rate": "lr", "weight_decay": "weight_decay"}


def reconcile(config: Any, argv: list[str]) -> None:
    """Give both the value that the user chose, so that the recorded one is the one that acts.

    The command line wins over a file. Within files, the optimiser's own value wins.
    """
    if not config.get("optimizer"):
        if config.get("lr_scheduler"):
            raise InputError("--lr_scheduler needs an --optimizer too, such as --optimizer AdamW")
        return
    typed = {word.partition("=")[0].replace(".init_args", "") for word in argv}
    model, optimizer = config.model.get("init_args", {}), config.optimizer.get("init_args", {})
    for ours, theirs in _SHARED.items():
        if ours not in model or model[ours] == optimizer.get(theirs):
            continue
        ours_typed, theirs_typed = f"--model.{ours}" in typed, f"--optimizer.{theirs}" in typed
        if ours_typed and theirs_typed:
            raise InputError(f"--model.{ours} and --optimizer.{theirs} differ; give only one")
        if theirs not in optimizer:
            if ours_typed:
                raise InputError(f"--model.{ours} does not act on {config.optimizer.class_path}")
            continue
        ours_set = model[ours] != _default(StressModule, ours) and not config.ckpt_path
        default = _default(pydoc.locate(config.optimizer.class_path), theirs)
        if ours_typed or (ours_set and not theirs_typed and optimizer[theirs] == default):
            rank_zero_info(f"optimizer.{theirs} is {model[ours]}, as model.{ours} says")
            optimizer[theirs] = model[ours]
        else:
            model[ours] = optimizer[theirs]


def _default(cls: Any, name: str) -> Any:
    parameter = inspect.signature(cls).parameters.get(name)
    return parameter and parameter.default
