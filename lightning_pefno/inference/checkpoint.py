"""Reading trained networks, without Lightning and without pickle.

A checkpoint is Lightning's dict with one more entry, ``pefno``, which holds the format version,
the description of the training module, and the domains that sized and trained its network.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ..errors import InputError
from ..nn import Backbone, Domain, Features, Head
from ..nn.backbone import Calibration
from ..support.description import restore

FORMAT_VERSION = 3
#: A checkpoint can make objects of these kinds, and of no other.
PARTS = (nn.Module, Features, Head, torch.optim.Optimizer)


def domains(network: Backbone) -> dict[str, Any]:
    """The entries of the header that describe the data."""
    entries = {"domain": asdict(network.domain), "built_for": asdict(network.built_for)}
    return entries | ({"calibration": network.calibration._asdict()} if network.calibration else {})


def size_as(network: Backbone, stored: dict[str, Any], head: Head) -> bool:
    """Give a network the layers and the domain of a header; return whether layers were made."""
    rebuilt = network.size_for(Domain(**stored.get("built_for", stored["domain"])), head)
    network.domain, network.provisional = Domain(**stored["domain"]), False
    network.calibration = Calibration(**stored["calibration"]) if "calibration" in stored else None
    return rebuilt


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a checkpoint onto the CPU, and make sure that it is one of ours."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such checkpoint file")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch does not document its errors
        raise InputError(
            f"{path}: not a readable checkpoint; it may be cut off, or need pickle"
        ) from error
    if not isinstance(content, dict) or not isinstance(content.get("pefno"), dict):
        raise InputError(f"{path}: not a checkpoint of lightning-pefno")
    if (version := content["pefno"].get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: its format version is {version}, but this release reads up to version "
            f"{FORMAT_VERSION}; upgrade lightning-pefno"
        )
    return content


def load_surrogate(path: str | os.PathLike[str]) -> Backbone:
    """The trained network of a checkpoint, frozen and ready for ``predict``."""
    content = read_checkpoint(path)
    with naming(path), torch.random.fork_rng(devices=[]):
        stored = content["pefno"]
        if stored.get("own_forward"):
            name = stored["model"]["class_path"]
            raise InputError(
                f"{name} has a forward of its own, so its backbone alone would be wrong; "
                "pass the result of its load_from_checkpoint to predict"
            )
        network: Backbone = restore(stored["model"]["init_args"]["backbone"], PARTS)
        size_as(network, stored, restore(stored["head"], PARTS))
        network.load_state_dict(backbone_weights(content))
    return network.eval().requires_grad_(False)


def backbone_weights(content: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint's weights, less any that a subclass keeps beside the backbone."""
    # Earlier releases stored the names that ``torch.compile`` gives to a part that it wraps.
    weights = {key.replace("_orig_mod.", ""): x for key, x in content["state_dict"].items()}
    entries = ((key.partition("."), value) for key, value in weights.items())
    return {name: value for (owner, _, name), value in entries if owner == "backbone"}


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in whatever goes wrong while its content is used."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path}: the checkpoint is damaged, or its classes have changed: {error!r:.300}"
        ) from error
