"""What ``calibrate`` and ``anisotropy`` share: the options of a texture, and their progress."""

import argparse
import sys
from collections.abc import Collection, Iterable
from pathlib import Path

from ..errors import InputError, printable
from .destinations import protect
from .file_options import INPUT_HELP, add_scan_options, files_read

TEXTURE_HELP = f"a table of Euler angles or quaternions; DAMASK's material.yaml; {INPUT_HELP}"


def add_texture_options(parser: argparse.ArgumentParser, grid: int) -> None:
    """Add the folder, and what turns a texture into a cell."""
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder to write"
    )
    add = parser.add_argument_group("texture and cell").add_argument
    add("--grid", type=int, default=grid, help=f"voxels along an edge, two to a grain ({grid})")
    add("--seed", type=int, default=0, help="of the grains (0)")
    add_scan_options(add)
    add("--unit", help="of elastic constants that are bare numbers")
    add("--derivative", choices=("willot", "spectral"), help="the scheme (default: willot)")


def check_folder(options: argparse.Namespace, read: Iterable[Path], files: Collection[str]) -> None:
    """Refuse a folder that is a file, or where results would replace an input or another fit."""
    if options.out.is_file():
        raise InputError(f"--out {options.out} is a file, but it must be a folder")
    for picture, command in ("fit.png", "calibrate"), ("anisotropy.png", "anisotropy"):
        if picture not in files and (options.out / picture).exists():
            raise InputError(f"{options.out} holds the fit.json of {command}; choose another --out")
    protect(files_read(read, options), [options.out / name for name in files])


def show(line: str) -> None:
    """Print a note, or a line of progress."""
    print(printable(line), file=sys.stderr, flush=True)
