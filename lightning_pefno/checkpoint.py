"""Reading trained networks, without Lightning and without pickle.

A checkpoint is Lightning's dict with one more entry, ``pefno``, which holds the format version,
the description of the training module and the domain of its data.
"""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from .description import describe, restore
from .errors import InputError
from .nn import Backbone, Domain, Features, Head

FORMAT_VERSION = 1
PARTS = (Backbone, Features, Head)


def header(module: Any) -> dict[str, Any]:
    """The ``pefno`` entry of a training module's checkpoint."""
    return {
        "format_version": FORMAT_VERSION,
        "model": describe(module),
        "head": describe(module.head),
        "domain": asdict(module.backbone.domain),
    }


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a checkpoint onto the CPU, and make sure that it is one of ours."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such checkpoint file")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch does not document its errors
        raise InputError(f"{path}: not a readable checkpoint; it may be cut off") from error
    if not isinstance(content, dict) or not isinstance(content.get("pefno"), dict):
        raise InputError(f"{path}: not a checkpoint of lightning-pefno")
    if (version := content["pefno"].get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version is {version}, but this release reads version "
            f"{FORMAT_VERSION}; upgrade lightning-pefno"
        )
    return content


def load_surrogate(path: str | os.PathLike[str]) -> Backbone:
    """The trained network of a checkpoint, frozen and ready for ``predict``."""
    content = read_checkpoint(path)
    try:
        stored = content["pefno"]
        network: Backbone = restore(stored["model"]["init_args"]["backbone"], PARTS)
        with torch.random.fork_rng(devices=[]):
            network.build(Domain(**stored["domain"]), restore(stored["head"], PARTS))
        weights = content["state_dict"].items()
        network.load_state_dict({key.removeprefix("backbone."): value for key, value in weights})
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError, ImportError, RuntimeError) as error:
        raise InputError(f"{path}: the checkpoint is damaged: {error!r:.200}") from error
    return network.eval().requires_grad_(False)
