"""Finding and checking config files, before anything heavy is imported."""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from .. import __path__ as package_folders
from ..errors import InputError
from .parsing.text import decode

_MAX_BYTES = 2**20


def find_config(name: str | Path) -> Path:
    """The file itself or, if there is none and it is named as in ``conf/``, the packaged copy."""
    path = Path(name)
    if path.exists():
        return path
    if path.parts[:1] == ("conf",):
        for folder in package_folders:
            if (packaged := Path(folder) / path).is_file():
                return packaged
    shipped = (p.name for folder in package_folders for p in Path(folder).glob("conf/*.yaml"))
    raise InputError(f"{name}: no such config; conf/ has {', '.join(sorted(shipped))}")


def read_config(path: Path) -> str:
    """The text of a YAML mapping, in whichever Unicode encoding an editor saved it."""
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: over 1 MiB, so this is no config")
    guessed: list[str] = []
    try:
        text = decode(content, guessed)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    try:
        tree = yaml.compose(text, yaml.SafeLoader)
        if not isinstance(tree, yaml.MappingNode):
            raise InputError(f"{path}: a config must be a YAML mapping, but this is not, or empty")
        _check_tree(tree, path, bool(guessed), set())
    except (yaml.YAMLError, RecursionError) as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{place}: not valid YAML: {cause or error}") from error
    return "\n".join(text.splitlines()) + "\n"


def as_ascii(text: str) -> str:
    """The same YAML with escapes for all that is not ASCII, so that any locale reads it alike."""
    tree = None if text.isascii() else yaml.compose(text, yaml.SafeLoader)
    return text if tree is None else yaml.serialize(tree)


def option_values(argv: list[str], *names: str) -> Iterator[tuple[int, str]]:
    """The place and the value of each use of an option, in words that ``split_options`` gave."""
    return ((k, word) for k, word in enumerate(argv) if k and argv[k - 1] in names)


def split_options(argv: list[str]) -> list[str]:
    """Write ``--config=FILE``, and the other options that name a file, as two words."""
    joined = re.compile("--(config|ckpt_path|init_from)=")
    return [w for word in argv for w in (word.split("=", 1) if joined.match(word) else [word])]


def _check_tree(node: yaml.Node, path: Path, guessed: bool, visited: set[int]) -> None:
    """Refuse values whose encoding is a guess, and repeated keys, of which YAML keeps the last."""
    if isinstance(node, yaml.ScalarNode) and guessed and not node.value.isascii():
        line = node.start_mark.line + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8; save the file in that encoding")
    if id(node) in visited or isinstance(node, yaml.ScalarNode):
        return
    visited.add(id(node))
    keys = set()
    for child in node.value:
        if isinstance(node, yaml.MappingNode):
            key, child = child
            if str(key.value) in keys:
                line = key.start_mark.line + 1
                raise InputError(f"{path}, line {line}: the key {key.value} is given twice")
            keys.add(str(key.value))
        _check_tree(child, path, guessed, visited)
