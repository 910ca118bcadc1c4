"""What a training module adds to Lightning's checkpoints, and checks when it takes one back."""

from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..inference import checkpoint as stored
from ..support.description import describe, find_class, public_path, restore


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


def class_of(header: dict[str, Any], asked: type, base: type) -> Any:
    """The class that wrote a checkpoint. A user's class gets itself, or a subclass that did."""
    written_by = header["model"]["class_path"]
    if asked.__module__.startswith("lightning_pefno."):
        return find_class(written_by, (base,))
    try:
        return find_class(written_by, (asked,))
    except InputError:
        return asked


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


def note_domains(module: Any, state: Any, prefix: str, metadata: Any) -> None:
    """The weights carry their domain, so that they can come back from a spawned process."""
    metadata.update(stored.domains(module.backbone))


def take_domains(module: Any, state: Any, prefix: str, metadata: Any, *_: Any) -> None:
    """Size the network for the weights that are about to be loaded."""
    if "built_for" in metadata:
        stored.size_as(module.backbone, metadata, module.head)
    module.backbone.provisional = False
