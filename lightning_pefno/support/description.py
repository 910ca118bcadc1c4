"""Objects as plain data, in the ``class_path`` and ``init_args`` form of the configs.

Checkpoints and cache keys hold such descriptions in place of pickles. An object can be described
if its class keeps each constructor argument as an attribute of the same name.
"""

import enum
import functools
import hashlib
import inspect
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError

_PACKAGE = "lightning_pefno"


def describe(value: Any, as_key: bool = False) -> Any:
    """Numbers, strings, lists and dicts that say how to construct ``value``.

    What cannot be described, such as a function, is marked ``unstored``. ``as_key`` refuses it
    instead, since two different values must never look alike, and adds the content of files.
    """
    if isinstance(value, type):
        return {"class": public_path(value)}
    if isinstance(value, enum.Enum):
        return str(value) if as_key else {"unstored": str(value)}
    if hasattr(value, "tolist"):
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [describe(item, as_key) for item in value]
    if isinstance(value, Mapping):
        return {"items": describe(list(value.items()), as_key)}
    if isinstance(value, os.PathLike):
        path = Path(value)
        known = as_key and path.is_file()
        return {
            "path": str(path),
            "sha256": known and hashlib.sha256(path.read_bytes()).hexdigest(),
        }
    try:
        arguments = _arguments(value, as_key)
    except InputError as error:
        if as_key:
            raise InputError(f"the cache cannot tell such data apart: {error}") from error
        return {"unstored": str(error)}
    described = {name: describe(argument, as_key) for name, argument in arguments.items()}
    return {"class_path": public_path(type(value)), "init_args": described}


def restore(description: Any, kinds: tuple[type, ...]) -> Any:
    """Construct what was described, from subclasses of ``kinds`` alone."""
    match description:
        case list():
            return [restore(item, kinds) for item in description]
        case {"items": items}:
            return dict(restore(items, kinds))
        case {"path": path}:
            return Path(path)
        case {"class": path}:
            return find_class(path, kinds)
        case {"unstored": reason}:
            raise InputError(
                f"a part of the model is not stored ({reason}); "
                "pass that argument to load_from_checkpoint"
            )
        case {"class_path": path, "init_args": arguments}:
            cls = find_class(path, kinds)
            return cls(**{name: restore(value, kinds) for name, value in arguments.items()})
    return description


def find_class(path: str, kinds: tuple[type, ...]) -> Any:
    """A subclass of ``kinds`` that Python already knows. Nothing is imported, so no file runs.

    A class that was defined in a script may have been imported from that script since.
    """
    known = [cls for kind in kinds for cls in _family(kind)]
    found = [cls for cls in known if public_path(cls) == path]
    if not found and path.startswith("__main__."):
        found = list({cls for cls in known if f"__main__.{cls.__qualname__}" == path})
        found *= len(found) == 1 and not found[0].__module__.startswith((_PACKAGE, "torch"))
    if not found:
        raise InputError(
            f"it needs the class {path!r}; if that is your own, import it before you load the "
            "file, or give the command --import FILE"
        )
    return found[-1]  # the newest, where a notebook has defined it again


def public_path(cls: type) -> str:
    """Our classes go by their subpackage, so that stored files outlive a move between files."""
    parts = cls.__module__.replace("__mp_main__", "__main__").split(".")
    return ".".join([*(parts[:2] if parts[0] == _PACKAGE else parts), cls.__qualname__])


def _family(cls: type) -> Iterator[type]:
    yield cls
    child: type
    for child in type.__subclasses__(cls):
        yield from _family(child)


def _arguments(value: Any, as_key: bool) -> dict[str, Any]:
    """Those of the constructor, and of the base classes to which it passes ``**kwargs``."""
    cls = type(value)
    routine = inspect.isroutine(value) or isinstance(value, functools.partial)
    if routine or not hasattr(value, "__dict__"):
        raise InputError(
            f"{getattr(value, '__name__', 'a value')} is a {cls.__name__}; "
            "use an object that keeps its arguments as attributes"
        )
    names: list[str] = []
    open_ended = False
    for base in (base for base in cls.__mro__[:-1] if "__init__" in vars(base)):
        if base.__module__ == "torch.nn.modules.module":
            break
        parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        names += [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        kinds = {p.kind for p in parameters}
        open_ended = bool(kinds & {inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL})
        if inspect.Parameter.VAR_KEYWORD not in kinds:
            if open_ended and not as_key:
                raise InputError(f"{cls.__name__} is made from a list of arguments")
            break
    if missing := [name for name in names if not hasattr(value, name)]:
        raise InputError(f"{cls.__name__} must keep its argument as self.{missing[0]}")
    unnamed = vars(value) if open_ended and as_key else {}
    return unnamed | {name: getattr(value, name) for name in names}
