"""The ``pefno`` command. Each subcommand is one module, which is imported only when it is used."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .. import __version__
from ..errors import InputError, PefnoError, printable
from ..support.allocator import keep_freed_memory

COMMANDS = {
    "fit": "train a model, and score it on the test set",
    "validate": "score a checkpoint on the validation set",
    "test": "score a checkpoint on the test set",
    "generate": "fill the data cache that fit would use",
    "compare": "run the paper's study, and write a report",
    "dashboard": "sort what the runs log into a W&B workspace",
    "score": "score a plastic model on a standard problem, beside our baselines",
    "predict": "predict the stress in a microstructure, with an error bound",
    "solve": "find that stress with the reference FFT solver",
    "simulate": "follow a plastic polycrystal along a load history",
    "calibrate": "fit plastic constants to measured stress-strain curves",
    "anisotropy": "find the r-values and the yield locus of a sheet",
    "stiffness": "find the effective stiffness of a microstructure",
    "export": "write a model that runs without this package",
    "to-damask": "write a cell as the input of DAMASK's grid solver",
}
_TRAINER_COMMANDS = ("fit", "validate", "test")


def main(argv: list[str] | None = None) -> int:
    """Run one command and return its exit status."""
    return exit_status(partial(_run, sys.argv[1:] if argv is None else list(argv)))


def exit_status(command: Callable[[], None]) -> int:
    """Run it, and print any error in one line. PEFNO_TRACEBACK=1 shows where that arose."""
    for stream in (sys.stdout, sys.stderr):  # not every console has Greek letters
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="replace")
    keep_freed_memory()
    try:
        command()
    except (PefnoError, OSError) as error:
        if os.environ.get("PEFNO_TRACEBACK"):
            raise
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _run(words: list[str]) -> None:
    command = _parser().parse_args(words[:1] or ["--help"]).command
    words = _import_own_code(words)
    if command in _TRAINER_COMMANDS:
        importlib.import_module(".commands.train", __name__).main(command, words[1:])
    else:
        name = command.replace("-", "_")
        importlib.import_module(f".commands.{name}", __name__).main(words[1:])


def _import_own_code(words: list[str]) -> list[str]:
    """Import what each ``--import`` names, and return the other words.

    As under ``python -m``, a config can name a class in a file of the working folder.
    """
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    words = [
        w for word in words for w in (word.split("=", 1) if word[:9] == "--import=" else [word])
    ]
    while "--import" in words[:-1]:
        name = words.pop((place := words.index("--import")) + 1)
        del words[place]
        if name.endswith(".py"):
            sys.path.append(str(Path(name).resolve().parent))
        try:
            importlib.import_module(Path(name).stem if name.endswith(".py") else name)
        except (ImportError, SyntaxError) as error:
            raise InputError(f"cannot import {name}: {error}") from error
    return words


def _parser() -> argparse.ArgumentParser:
    table = "\n".join(f"  {name:<10} {purpose}" for name, purpose in COMMANDS.items())
    parser = argparse.ArgumentParser(
        "pefno",
        usage="%(prog)s COMMAND [options]",
        description=f"Neural operators for the stress field in polycrystals.\n\ncommands:\n{table}",
        epilog="Start with: pefno fit --config conf/pefno.yaml. Each command has its own --help.\n"
        "Add --import FILE.py to any command whose checkpoint holds a network of your own.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="one of the above")
    parser.add_argument("--version", action="version", version=__version__)
    return parser
