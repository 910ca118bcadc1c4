"""A study file: a title, and the command line of each run."""

import itertools
import re
import shlex
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..errors import InputError
from ..io.configs import find_config, read_config

_KEYS = {"title": str, "paper_figures": bool, "common": str, "runs": dict, "search": dict}


class Plan(NamedTuple):
    """What ``compare`` is to train."""

    name: str
    title: str
    paper_figures: bool  #: whether the runs share their test set, and are drawn as in the paper
    runs: dict[str, list[str]]  #: the arguments of ``fit`` under each run's name
    search: dict[str, list[list[str]]]  #: the overrides among which validation cells choose
    follows: dict[str, str]  #: runs that take the choice of another

    @classmethod
    def read(cls, study: str, overrides: list[str]) -> "Plan":
        """Read a file, or the packaged study of that name.

        Each run gets its configs, the ``common`` overrides, its own, and then the user's.
        """
        path = find_config(study if Path(study).suffix else f"conf/studies/{study}.yaml")
        try:
            content = yaml.safe_load(read_config(path))
            for key, value in content.items():
                if not isinstance(value, _KEYS.get(key, ())):
                    raise InputError(
                        f"{key!r} is not one of {', '.join(_KEYS)}, or has a wrong type"
                    )
            common, runs = shlex.split(content.get("common", "")), {}
            for name, line in content.get("runs", {}).items():
                if not re.fullmatch(r"\w[\w.+-]{0,60}", str(name)) or not isinstance(line, str):
                    raise InputError(f"the run {name!r} needs a plain name and a command line")
                words, k = shlex.split(line), 0
                while words[k : k + 1] == ["--config"]:
                    k += 2
                runs[str(name)] = [*words[:k], *common, *words[k:], *overrides]
            if not runs:
                raise InputError("it lists no runs")
            search, follows = _read_search(content.get("search", {}), runs)
        except (ValueError, yaml.YAMLError) as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
        title = content.get("title", path.stem)
        return cls(path.stem, title, content.get("paper_figures", False), runs, search, follows)


def _read_search(
    entries: dict[Any, Any], runs: dict[str, list[str]]
) -> tuple[dict[str, list[list[str]]], dict[str, str]]:
    """Every combination of each run's values, and the runs that name another run instead."""
    search, follows = {}, {}
    for name, space in entries.items():
        if str(name) not in runs:
            raise InputError(f"search names {name!r}, which is not one of the runs")
        if isinstance(space, str) and isinstance(entries.get(space), dict):
            follows[str(name)] = space
        elif isinstance(space, dict) and all(isinstance(v, list) and v for v in space.values()):
            options = [[f"--{key}={value}" for value in values] for key, values in space.items()]
            search[str(name)] = [list(words) for words in itertools.product(*options)]
        else:
            raise InputError(
                f"the search of {name!r} must give a list of values for each option, "
                "or the name of a run that does"
            )
    return search, follows
