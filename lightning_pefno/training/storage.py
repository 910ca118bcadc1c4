"""What a training module adds to Lightning's checkpoints, and checks when it takes one back."""

from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..inference import checkpoint as stored
from ..support.description import describe, public_path, restore


def write_header(module: Any, checkpoint: dict[str, Any], own_forward: bool) -> None:
    """Add the ``pefno`` entry, and turn objects among the hyperparameters into plain data."""
    arguments = dict(module.hparams, backbone=module.backbone, learning_rate=module.learning_rate)
    arguments |= {"head": module.head} if "head" in arguments else {}
    arguments = {name: describe(value) for name, value in arguments.items() if name != "domain"}
    checkpoint[module.CHECKPOINT_HYPER_PARAMS_KEY] = dict(arguments)
    checkpoint["pefno"] = stored.domains(module.backbone) | {
        "format_version": stored.FORMAT_VERSION,
        "model": {"class_path": public_path(type(module)), "init_args": arguments},
        "head": describe(module.head),
        "own_forward": own_forward,
    }


def reopen_unfinished_epoch(checkpoint: dict[str, Any]) -> None:
    """Lightning counts an epoch that ``max_steps`` or ``max_time`` cut short as done. Undo that."""
    loop = checkpoint["loops"]["fit_loop"]
    batches = loop["epoch_loop.batch_progress"]
    if batches["current"]["processed"] and not batches["is_last_batch"]:
        for epochs in loop["epoch_progress"].values():
            epochs["processed"] = epochs["completed"] = epochs["started"] - 1
    for loader in loop["state_dict"].get("combined_loader", ()):
        if "batches_served" in loader:  # a signal may arrive while a batch is being worked on
            loader["batches_served"] = batches["current"]["processed"]


def arguments_of(header: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the module that wrote a checkpoint, with the ``given`` ones winning."""
    described = header["model"]["init_args"].items()
    return {
        key: restore(value, stored.PARTS) for key, value in described if key not in given
    } | given


def check_same_network(module: Any, header: dict[str, Any], with_head: bool = True) -> None:
    """Refuse weights that were trained for another network."""
    saved = {"backbone": header["model"]["init_args"]["backbone"], "head": header["head"]}
    own = dict(_options("backbone", describe(module.backbone)))
    own |= dict(_options("head", describe(module.head))) if with_head else {}
    for part, description in saved.items():
        for key, value in _options(part, description):
            if own.get(key, value) != value and key not in module.backbone.adjustable:
                raise InputError(
                    f"model.{key} cannot be {own[key]}: the checkpoint's weights were trained "
                    f"with {value}"
                )


def _options(key: str, description: Any) -> Iterator[tuple[str, Any]]:
    """A description as the dotted options that would set it. Classes go by their bare names."""
    match description:
        case {"class_path": path, "init_args": arguments}:
            yield key, path.rpartition(".")[2]
            for name, value in arguments.items():
                yield from _options(f"{key}.{name}", value)
        case {"items": items}:
            for name, value in items:
                yield from _options(f"{key}.{name}", value)
        case {"class": path}:
            yield key, path.rpartition(".")[2]
        case {"unstored": _}:
            pass
        case _:
            yield key, description
