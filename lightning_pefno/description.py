"""Objects as plain data, in the ``class_path`` and ``init_args`` form of the configs.

Checkpoints and cache keys hold such descriptions in place of pickles. A class can be described
if it keeps each constructor argument as an attribute of the same name.
"""

import importlib
import inspect
import sys
from typing import Any

from .errors import InputError

_PACKAGE = "lightning_pefno"


def describe(value: Any) -> Any:
    """Numbers, strings, lists and dicts that say how to construct ``value``."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    cls = type(value)
    names = _argument_names(cls)
    if missing := [name for name in names if not hasattr(value, name)]:
        raise InputError(f"{cls.__name__} must keep its argument as self.{missing[0]}")
    arguments = {name: describe(getattr(value, name)) for name in names}
    return {"class_path": _public_path(cls), "init_args": arguments}


def restore(description: Any, kinds: tuple[type, ...]) -> Any:
    """Construct what was described, from subclasses of ``kinds`` alone.

    A file never causes the import of another package, since that would run its code.
    """
    if not isinstance(description, dict):
        return description
    module, _, name = description["class_path"].rpartition(".")
    if module.split(".")[0] == _PACKAGE and "__" not in module:
        importlib.import_module(module)
    cls = getattr(sys.modules.get(module), name, None)
    if not (isinstance(cls, type) and issubclass(cls, kinds)):
        raise InputError(
            f"it needs the class {description['class_path']!r}; if that is your own, "
            "import it in Python before you load the file"
        )
    return cls(**{key: restore(value, kinds) for key, value in description["init_args"].items()})


def _public_path(cls: type) -> str:
    """Our classes go by their subpackage, so that stored files outlive a move between files."""
    parts = cls.__module__.split(".")
    return ".".join([*(parts[:2] if parts[0] == _PACKAGE else parts), cls.__qualname__])


def _argument_names(cls: type) -> list[str]:
    """Those of the constructor, and of the base classes to which it passes ``**kwargs``."""
    names: list[str] = []
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base):
            parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
            names += [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
            if not any(p.kind is p.VAR_KEYWORD for p in parameters):
                break
    return names
