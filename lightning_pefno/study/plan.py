"""A study file: a title, and the command line of each run."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

import yaml

from ..config_files import find_config, read_config
from ..errors import InputError

_KEYS = {"title": str, "paper_figures": bool, "common": str, "runs": dict}


class Plan(NamedTuple):
    """What ``compare`` is to train."""

    name: str
    title: str
    paper_figures: bool  #: whether the runs share their test set, and are drawn as in the paper
    runs: dict[str, list[str]]  #: the arguments of ``fit`` under each run's name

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
        except (ValueError, yaml.YAMLError) as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
        title = content.get("title", path.stem)
        return cls(path.stem, title, content.get("paper_figures", False), runs)
